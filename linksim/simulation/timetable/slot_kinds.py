"""Kinds of slot: whom each serves, its tuning, and the rates that it is predicted to give."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from linksim.arrays import Real
from linksim.design.problem import DesignMethod
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.plan.slot_conditions import SlotConditions
from linksim.prediction.link_prediction import LinkPrediction
from linksim.prediction.sampled_frame import SampledFrame
from linksim.scenario.cells import most_pairs_at_once, user_counts
from linksim.scenario.patterns import SLOT_TYPES, Mode, tdd_letter
from linksim.simulation.control.designer import Designer, Goal


class User(NamedTuple):
    """One user, by the number of its link and its own number among that link's users."""

    link: int
    number: int


class DropUsers(Protocol):
    """The users of one drop. Each method takes the number of one user for each link."""

    def conditions(self, users: tuple[int, ...], neighbours_mode: Mode) -> SlotConditions:
        """Their ways, and what they and their base station hear of other cells in this duplex mode."""

    def realisation(self, users: tuple[int, ...], plan: Plan) -> ChannelRealisation:
        """Their channels, for a `plan` with their conditions."""


@dataclass(frozen=True, eq=False)
class SlotKind:
    """The slots of one `letter` that serve the same one or two `users` with the same tuning."""

    letter: str
    users: tuple[User, ...]
    plan: Plan
    tuning: Tuning
    designer_of: Callable[[Plan], Designer]

    @property
    def designer(self) -> Designer:
        """That of its plan, with its channels. They take megabytes, so they are drawn again when they are needed."""
        return self.designer_of(self.plan)

    @property
    def is_pair(self) -> bool:
        """Whether it serves a user in each direction at once."""
        return len(self.users) > 1

    def link_of(self, user: User) -> LinkPlan:
        """The link that serves one of its users."""
        return self.plan.links[user.link]

    @property
    def rate_scale(self) -> float:
        """From a link's rate with this tuning, which in half duplex counts on taking turns, to that over such slots."""
        turns = len(self.plan.links) if self.tuning.half_duplex else 1
        return turns * SLOT_TYPES[self.letter].used_share

    def resource_share(self, user: User) -> float:
        """The share of the slot's band and time that a user has."""
        framing = self.link_of(user).framing(half_duplex=self.tuning.half_duplex)
        return framing.band_share * SLOT_TYPES[self.letter].used_share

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


Schedule = dict[SlotKind, float]
"""The share of the time that each kind of slot gets."""


def repeated_rate(sinrs: list[Real]) -> float:
    """The sum over streams of log2(1 + SINR) for each slot, of a frame whose copies have these `sinrs`."""
    count = max(map(len, sinrs))
    total = sum(own[np.arange(count) * len(own) // count] for own in sinrs)
    return float(np.log2(1 + total).sum()) / count / len(sinrs)


class _Designers:
    """The designer of each plan of one drop. Those of half duplex are kept, and of the pairs only the latest."""

    def __init__(self, drop_users: DropUsers, seeds: Seeds, custom: DesignMethod | None, most_pairs: int) -> None:
        self._drop_users = drop_users
        self._seeds = seeds
        self._custom = custom
        self._most_pairs = most_pairs
        self._numbers: dict[Plan, tuple[int, ...]] = {}
        self._of_singles: dict[Plan, Designer] = {}
        self._of_pairs: dict[Plan, Designer] = {}

    def add(self, plan: Plan, numbers: tuple[int, ...]) -> None:
        self._numbers[plan] = numbers

    def of(self, plan: Plan) -> Designer:
        """A new one draws the same channels, and sounds them with the same noise."""
        kept = self._of_singles if plan.scenario.duplex.mode == "half" else self._of_pairs
        designer = kept.pop(plan, None) or Designer(
            plan, self._drop_users.realisation(self._numbers[plan], plan), self._seeds, self._custom
        )
        kept[plan] = designer
        if len(self._of_pairs) > self._most_pairs:
            self.forget(next(iter(self._of_pairs)))
        return designer

    def forget(self, plan: Plan) -> None:
        self._of_pairs.pop(plan, None)


class SlotDesigner:
    """The designer of one drop's kinds of slot. It designs every user's TDD slot at once, and pairs on demand.

    TDD has the same freedom as full duplex: a user's slot takes the beams of a pair on if they serve it better.
    """

    def __init__(self, plan: Plan, drop_users: DropUsers, seeds: Seeds, custom: DesignMethod | None) -> None:
        self.plan = plan
        self._drop_users = drop_users
        self.counts = user_counts(plan.scenario)
        self.users = [User(link, number) for link, count in enumerate(self.counts) for number in range(count)]
        self._plans: dict[tuple, Plan] = {}
        self._designers = _Designers(drop_users, seeds, custom, most_pairs_at_once(plan.scenario))
        self._singles: dict[tuple[str, User, Tuning], SlotKind] = {}
        self.pairs: dict[tuple[str, tuple[int, ...]], SlotKind] = {}
        """Those that have been designed, by their letter and their users' numbers."""
        goal: Goal = "best half duplex" if plan.is_duplex else "as asked"
        tunings = {
            numbers: self._designers.of(self._plan_of("half", "D", numbers)).first_tuning(goal)
            for numbers in dict.fromkeys(map(self._with_partner, self.users))
        }
        self.designs = len(tunings)
        """How often a design method has run."""
        self._first_tunings = {user: tunings[self._with_partner(user)] for user in self.users}
        self._best_tunings = dict(self._first_tunings)

    def _with_partner(self, user: User) -> tuple[int, ...]:
        """Half duplex designs both links apart, so one design serves a user of each."""
        return tuple(user.number % count for count in self.counts)

    def _plan_of(self, mode: Mode, letter: str, numbers: tuple[int, ...]) -> Plan:
        """For a slot of this `letter`, in which our own cell works in this `mode`."""
        slot_type = SLOT_TYPES[letter]
        scenario = self.plan.scenario
        neighbours_mode = slot_type.mode if scenario.is_cell and scenario.cell.has_neighbours else mode
        key = (mode, neighbours_mode, slot_type.used_share, numbers)
        if key not in self._plans:
            conditions = self._drop_users.conditions(numbers, neighbours_mode)
            self._plans[key] = self.plan.for_slot(mode, replace(conditions, used_share=slot_type.used_share))
            self._designers.add(self._plans[key], numbers)
        return self._plans[key]

    def _single_with(self, letter: str, user: User, tuning: Tuning) -> SlotKind:
        if (letter, user, tuning) not in self._singles:
            plan = self._plan_of("half", letter, self._with_partner(user))
            self._singles[letter, user, tuning] = SlotKind(letter, (user,), plan, tuning, self._designers.of)
        return self._singles[letter, user, tuning]

    def single(self, letter: str, user: User) -> SlotKind:
        """The slot that serves this user alone."""
        return self._single_with(letter, user, self._best_tunings[user])

    def in_tdd(self, user: User) -> SlotKind:
        """The user's slot in TDD, where the other cells send in the same direction."""
        return self.single(tdd_letter(self.plan.links[user.link].layout), user)

    def singles(self, letter: str) -> Iterator[SlotKind]:
        """The slot of each user whom this letter can serve."""
        for user in self.users:
            if SLOT_TYPES[letter].carries(self.plan.links[user.link].layout):
                yield self.single(letter, user)

    def _alone_bps_hz(self, user: User) -> float:
        """By the channels as the nodes know them. The first tuning keeps a pair's design apart from the others'."""
        designer = self.in_tdd(user).designer
        return designer.alone_bps_hz(designer.first_csi, self._first_tunings[user])[self.plan.links[user.link].name]

    def _offer_to_tdd(self, user: User, full_duplex: Tuning) -> None:
        """The offers are judged as a scheduler judges pairs, so that no user does better in a pair than alone."""
        best = self.in_tdd(user)
        designer = best.designer
        for tuning in (designer.same_beams(designer.first_csi, full_duplex), full_duplex.in_half_duplex()):
            offer = self._single_with(best.letter, user, tuning)
            if offer.rates_bps_hz[user] > self.in_tdd(user).rates_bps_hz[user]:
                self._best_tunings[user] = tuning

    def pair(self, letter: str, numbers: tuple[int, ...]) -> SlotKind:
        """The slot that serves the users with these `numbers` at once."""
        if (letter, numbers) not in self.pairs:
            plan = self._plan_of(SLOT_TYPES[letter].mode, letter, numbers)
            designer = self._designers.of(plan)
            users = tuple(itertools.starmap(User, enumerate(numbers)))
            tuning = designer.full_duplex_tuning(lambda link: self._alone_bps_hz(users[link.number]))
            self.pairs[letter, numbers] = SlotKind(letter, users, plan, tuning, self._designers.of)
            # This is all that a scheduler needs, and it is worked out while the channels are still there.
            _ = self.pairs[letter, numbers].rates_bps_hz
            self.designs += 1
            for user in users:
                self._offer_to_tdd(user, tuning)
        return self.pairs[letter, numbers]

    def forget_pairs_outside(self, schedule: Schedule) -> None:
        """Let go of the channels of the pairs that a `schedule` does not use."""
        for kind in self.pairs.values():
            if kind not in schedule:
                self._designers.forget(kind.plan)
