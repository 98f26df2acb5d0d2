"""Each user's rate under a schedule: its share of the time in each kind of slot, times its rate there."""

from typing import NamedTuple

import numpy as np

from linksim.plan.point_plan import Plan
from linksim.simulation.timetable.outcomes import Outcomes
from linksim.simulation.timetable.rounds import ScheduleRun
from linksim.simulation.timetable.slot_kinds import Schedule, SlotKind, User, repeated_rate
from linksim.simulation.timetable.turns import Timetable, slots_of

_FRAMES_TO_AVERAGE = 4
"""Repeated frames differ in the kinds of slot that their copies fall into."""


class UserRate(NamedTuple):
    """One user's rate over all of the band and the time, in bit/s/Hz."""

    predicted: float
    measured: float
    """It is unbiased, so that of a lost link may be a little under zero. Without a run it is NaN."""


class ScheduleRates:
    """The rates that a `schedule` gives: by formula, and as a `run` has measured them if there is one."""

    def __init__(
        self, plan: Plan, schedule: Schedule, pattern: str, outcomes: Outcomes, run: ScheduleRun | None
    ) -> None:
        self.outcomes = outcomes
        self.schedule = schedule
        self._run = run
        self._plan = plan
        self._order: list[SlotKind] = []
        if (repetitions := plan.link_under_study.repetitions) > 1:
            slots = slots_of(plan, schedule, _FRAMES_TO_AVERAGE * repetitions)
            self._order += Timetable(plan, schedule, pattern, slots).with_full_buffers()

    def kinds_of(self, user: User) -> list[SlotKind]:
        """The kinds of slot that serve a user."""
        return [kind for kind in self.schedule if user in kind.users]

    def _resource_share(self, user: User, kinds: list[SlotKind]) -> float:
        return sum(self.schedule[kind] * kind.resource_share(user) for kind in kinds)

    def resource_share(self, user: User) -> float:
        """A user's share of the band and the time."""
        return self._resource_share(user, self.kinds_of(user))

    def _kept_by_repetition(self, user: User) -> float:
        """A user's rate over what it would be without repetitions. A frame's copies may be in several kinds of slot."""
        count = self._plan.links[user.link].repetitions
        if count == 1:
            return 1.0
        sinrs = [kind.sinrs[user] for kind in self._order if user in kind.users]
        frames = [sinrs[first : first + count] for first in range(0, len(sinrs) - count + 1, count)]
        repeated = self.resource_share(user) * float(np.mean([repeated_rate(copies) for copies in frames]))
        kinds = self.kinds_of(user)
        once = sum(self._resource_share(user, [kind]) * repeated_rate([kind.sinrs[user]]) for kind in kinds)
        return repeated / once if once else 1.0

    def weights(self, user: User) -> dict[SlotKind, float]:
        """What the rate of a user's link in each kind of slot is multiplied by, in its rate over the schedule."""
        kinds = self.kinds_of(user)
        kept = self._kept_by_repetition(user) if kinds else 1.0
        return {kind: self.schedule[kind] * kind.rate_scale * kept for kind in kinds}

    def _rate_in(self, weights: dict[SlotKind, float], user: User, *, busy: bool) -> UserRate:
        outcomes = [(weight, self.outcomes[kind, user]) for kind, weight in weights.items()]
        predicted = sum(weight * (own.predicted_busy if busy else own.predicted) for weight, own in outcomes)
        if self._run is None:
            return UserRate(predicted, np.nan)
        share = self._resource_share(user, list(weights)) / self._plan.links[user.link].repetitions
        rate_in_own_band = self._run.busy_rate_in_own_band if busy else self._run.rate_in_own_band
        return UserRate(predicted, share * rate_in_own_band(list(weights), user))

    def of(self, user: User, *, busy: bool = False) -> UserRate:
        """A user's rates. The measured ones are NaN if a kind of slot that it has a share in never had data.

        With `busy`, a pair's slots count only with both of its users sending.
        """
        weights = self.weights(user)
        if not weights:
            return UserRate(0.0, np.nan if self._run is None else 0.0)
        if self._plan.links[user.link].repetitions > 1:
            return self._rate_in(weights, user, busy=busy)
        by_kind = [self._rate_in({kind: weight}, user, busy=busy) for kind, weight in weights.items()]
        return UserRate(*np.sum(by_kind, axis=0).tolist())
