"""The evaluator: each user's rate under a schedule, as its share of each kind of slot times its rate there."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.dsp.seeds import Seeds
from linksim.plan.point_plan import Plan
from linksim.simulation.configuration import Configuration
from linksim.simulation.evaluation.run_record import RunRecord
from linksim.simulation.evaluation.tuning_results import DropResults, explanation_of
from linksim.simulation.recorder import Recorder
from linksim.simulation.run import RunOptions
from linksim.simulation.scheduler import SlotScheduler
from linksim.simulation.slot_kinds import Schedule, SlotKind, User, repeated_rate

_FRAMES_TO_AVERAGE = 4
"""Repeated frames differ in the kinds of slot that their copies fall into."""


class UserRate(NamedTuple):
    """One user's rate over all of the band and the time, in bit/s/Hz."""

    predicted: float
    measured: float
    """It is unbiased, so that of a lost link may be a little under zero. Without a run it is NaN."""


class _Prediction(NamedTuple):
    """What the formulas say of one user's link in one kind of slot, in bit/s/Hz."""

    rate: float
    busy_rate: float
    """With the other direction never idle."""
    explanation: DropResults


class Evaluation:
    """What one `schedule` gives in one drop: a study's, a baseline's, a link's or a cell's.

    It is predicted over the frames of its `run`, or without one for the fresh tunings. If it is `explained`, each
    cause's cost is worked out too; `trusts_fallbacks` says that a controller falls back only on clipping.
    """

    def __init__(
        self, plan: Plan, schedule: Schedule, *, explained: bool = False, trusts_fallbacks: bool = False
    ) -> None:
        self.plan = plan
        self.schedule = schedule
        self._explained = explained
        self._trusts_fallbacks = trusts_fallbacks
        self._predictions: dict[tuple[SlotKind, User], _Prediction] = {}
        self.run: RunRecord | None = None

    def simulate(self, seeds: Seeds, recorder: Recorder, options: RunOptions) -> None:
        """Run the waveforms."""
        self.run = RunRecord(self.plan)
        self.run.run(self.schedule, seeds, recorder, options, self._predict)

    def simulate_beside(self, study: RunRecord, seeds: Seeds) -> None:
        """Run the waveforms as a baseline of the `study`."""
        self.simulate(seeds, Recorder(self.plan, active=False), RunOptions(history=study.history))

    def _predict(self, kind: SlotKind, configuration: Configuration | None) -> None:
        predict = kind.designer.predictor.predicted_rate
        for user in (user for user in kind.users if (kind, user) not in self._predictions):
            link = kind.link_of(user)
            frames = None if configuration is None else configuration.grant_meters[user].sampled_frames()
            explanation = {}
            if self._explained:
                explanation = explanation_of(kind, link, frames, trusts_fallbacks=self._trusts_fallbacks)
                rate = busy_rate = explanation[f"predicted_rate_{link.name}_bps_hz"]
            else:
                rate = busy_rate = predict(link, kind.tuning, frames or [])
            if any(frame.silent for frame in frames or ()):
                busy_rate = predict(link, kind.tuning, [replace(frame, silent=frozenset()) for frame in frames or ()])
            self._predictions[kind, user] = _Prediction(rate, busy_rate, explanation)

    def _prediction(self, kind: SlotKind, user: User) -> _Prediction:
        if (kind, user) not in self._predictions:
            self._predict(kind, None)
        return self._predictions[kind, user]

    def resource_share(self, user: User) -> float:
        """A user's share of the band and the time."""
        return sum(self.schedule.shares[kind] * kind.resource_share(user) for kind in self.schedule.kinds_of(user))

    @functools.cached_property
    def _slot_order(self) -> list[tuple[SlotKind, User]]:
        frames = _FRAMES_TO_AVERAGE * self.plan.link_under_study.repetitions
        slots = SlotScheduler(self.schedule, frames).with_full_buffers()
        return [(kind, user) for kind, users in slots for user in users]

    def _kept_by_repetition(self, user: User) -> float:
        """A user's rate over what it would be without repetitions. A frame's copies may be in several kinds of slot."""
        count = self.plan.links[user.link].repetitions
        kinds = self.schedule.kinds_of(user)
        if count == 1 or not kinds:
            return 1.0
        sinrs = [kind.sinrs[user] for kind, served in self._slot_order if served == user]
        frames = [sinrs[first : first + count] for first in range(0, len(sinrs) - count + 1, count)]
        repeated = self.resource_share(user) * float(np.mean([repeated_rate(copies) for copies in frames]))
        shares = self.schedule.shares
        once = sum(shares[kind] * kind.resource_share(user) * repeated_rate([kind.sinrs[user]]) for kind in kinds)
        return repeated / once if once else 1.0

    def _weighted_predictions(self, user: User) -> list[tuple[float, _Prediction]]:
        """Each kind's prediction, with what it is multiplied by in the user's rate over the schedule."""
        kept = self._kept_by_repetition(user)
        return [
            (self.schedule.shares[kind] * kind.rate_scale * kept, self._prediction(kind, user))
            for kind in self.schedule.kinds_of(user)
        ]

    def explanation(self, user: User) -> list[DropResults]:
        """Each kind's part of a user's rates and of each cause's cost, by their results' names."""
        return [
            {name: weight * value for name, value in prediction.explanation.items()}
            for weight, prediction in self._weighted_predictions(user)
        ]

    def _measured_rate(self, run: RunRecord, user: User, *, busy: bool) -> float:
        """Repeated frames span several kinds of slot. If any was beside an idle link, the rest are no fair mix."""
        kinds = self.schedule.kinds_of(user)
        repetitions = self.plan.links[user.link].repetitions
        total = 0.0
        for group in [kinds] if repetitions > 1 and kinds else [[kind] for kind in kinds]:
            meter = run.meter_of((kind, user) for kind in group)
            time_share = sum(self.schedule.shares[kind] * kind.used_share for kind in group) / repetitions
            is_unfair = busy and len(group) > 1 and meter.was_beside_idle
            total += np.nan if is_unfair else time_share * meter.rate(busy=busy)
        return total

    def rate(self, user: User, *, busy: bool = False) -> UserRate:
        """A user's rates. The measured one is NaN if a kind of slot that it has a share in never had data.

        With `busy`, a pair's slots count only with both of its users sending.
        """
        predicted = sum(
            weight * (prediction.busy_rate if busy else prediction.rate)
            for weight, prediction in self._weighted_predictions(user)
        )
        return UserRate(predicted, np.nan if self.run is None else self._measured_rate(self.run, user, busy=busy))

    def link_rate(self, link: int, *, busy: bool = False) -> UserRate:
        """The sum of the rates of one link's users."""
        users = (User(link, number) for number in range(self.plan.links[link].layout.users))
        return UserRate(*map(sum, zip(*(self.rate(user, busy=busy) for user in users))))

    def run_results(self, prefix: str = "") -> DropResults:
        """What its waveforms gave for each link, with `prefix` before the link's name. Without a run, nothing."""
        results: DropResults = {}
        if self.run is None:
            return results
        for link in self.plan.links:
            metered = self.run.link_results(link.number)
            metered["measured_rate_{}_bps_hz"] = self.link_rate(link.number).measured
            results |= {name.format(prefix + link.name): value for name, value in metered.items()}
        return results

    def baseline_results(self) -> DropResults:
        """The same for a half-duplex baseline that has been run, with the time that it took."""
        assert self.run is not None
        return self.run_results("hd_") | {"simulated_hd_s": self.run.counts["simulated_s"]}
