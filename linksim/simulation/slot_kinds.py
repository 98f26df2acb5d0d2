"""Kinds of slot, and a schedule's share of the time for each."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.arrays import Real
from linksim.design.tuning import Tuning
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.link_prediction import LinkPrediction
from linksim.prediction.sampled_frame import SampledFrame
from linksim.scenario.patterns import SLOT_TYPES
from linksim.simulation.control.designer import Designer, Goal


class User(NamedTuple):
    """One user, by the number of its link in the plan and its own number among that link's users."""

    link: int
    number: int = 0


@dataclass(frozen=True, eq=False)
class SlotKind:
    """The slots of one `letter` that serve the same `users` with the same first tuning, made for `goal`.

    If a kind of several users has a half-duplex tuning, they take turns in its slots.
    """

    letter: str
    users: tuple[User, ...]
    plan: Plan
    tuning: Tuning
    goal: Goal
    designer_of: Callable[[Plan], Designer]

    @property
    def designer(self) -> Designer:
        """That of its plan, with its channels. They take megabytes, so a cell draws them again when it needs them."""
        return self.designer_of(self.plan)

    @property
    def is_pair(self) -> bool:
        """Whether it serves more than one user."""
        return len(self.users) > 1

    @property
    def used_share(self) -> float:
        """The share of a slot's time in which anything is sent."""
        return SLOT_TYPES[self.letter].used_share

    def link_of(self, user: User) -> LinkPlan:
        """The link that serves one of its users."""
        return self.plan.links[user.link]

    @property
    def rate_scale(self) -> float:
        """From a predicted rate, which in half duplex counts on all links' turns, to that over such slots."""
        return self.used_share * len(self.plan.links) / len(self.users)

    def resource_share(self, user: User) -> float:
        """The share of its slots' band and time that a user has."""
        model = self.plan.link_model(self.link_of(user), half_duplex=self.tuning.half_duplex)
        return model.band_share * model.time_share * self.rate_scale

    def prediction(self, user: User) -> LinkPrediction:
        """What is predicted for a user's link in one slot, before its channel ages."""
        return self.designer.predictor.frozen_prediction(self.link_of(user), SampledFrame(self.tuning))

    @functools.cached_property
    def sinrs(self) -> dict[User, Real]:
        """Each user's predicted SINRs in one slot, shaped (frequencies, streams)."""
        return {user: self.prediction(user).sinrs[0] for user in self.users}

    @functools.cached_property
    def rates_bps_hz(self) -> dict[User, float]:
        """Each user's predicted rate, if all slots were of this kind."""
        return {
            user: self.resource_share(user) * repeated_rate([self.sinrs[user]] * self.link_of(user).repetitions)
            for user in self.users
        }


Shares = dict[SlotKind, float]
"""The share of the time that each kind of slot gets."""


class Schedule(NamedTuple):
    """Kinds of slot with their shares. The `pattern` gives each slot's letter; without one any kind may come."""

    shares: Shares
    pattern: str
    slots_per_frame: float = 1
    """A run lasts so many slots for each of the scenario's `frames`."""

    def kinds_of(self, user: User) -> list[SlotKind]:
        """The kinds of slot that serve a user."""
        return [kind for kind in self.shares if user in kind.users]

    @property
    def featured(self) -> list[SlotKind]:
        """The kinds that the meters describe: the pair with the most time, or else each link's kind with the most."""
        ranked = sorted(self.shares, key=lambda kind: (not kind.is_pair, -self.shares[kind]))
        leaders = {user.link: kind for kind in reversed(ranked) for user in kind.users}
        return list(dict.fromkeys(leaders[link] for link in sorted(leaders)))


def repeated_rate(sinrs: list[Real]) -> float:
    """The rate in each slot of a frame whose N copies are Chase-combined: sum_streams log2(1 + sum_n SINR_n) / N."""
    count = max(map(len, sinrs))
    total = sum(copy[np.arange(count) * len(copy) // count] for copy in sinrs)
    return float(np.log2(1 + total).sum()) / count / len(sinrs)
