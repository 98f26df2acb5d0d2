"""A schedule's waveforms, in rounds if it has more pairs than can be held in memory at once."""

import gc
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from linksim.dsp.seeds import Seeds
from linksim.plan.point_plan import Plan
from linksim.scenario.cells import most_pairs_at_once, user_counts
from linksim.simulation.link_results import new_recorder
from linksim.simulation.meters.sinr_and_errors import FrameMeter
from linksim.simulation.network import Network
from linksim.simulation.recorder import Recorder
from linksim.simulation.timetable.outcomes import Outcomes, outcomes_of
from linksim.simulation.timetable.run import TimetableRun
from linksim.simulation.timetable.slot_kinds import Schedule, SlotKind, User
from linksim.simulation.timetable.turns import Timetable, slots_of

_COUNTED_OVER_KINDS = ("adc_samples", "adc_clipped_samples")


class _Metered(NamedTuple):
    """One user's frames in one kind of slot."""

    meter: FrameMeter
    trusts_gain: bool


def _pairs_by_letter(plan: Plan, schedule: Schedule) -> list[list[SlotKind]]:
    """In the order of a Latin square's diagonals, so that any long stretch of them serves all users alike."""
    side = min(user_counts(plan.scenario))
    by_letter = defaultdict(list)
    for kind in sorted(schedule, key=lambda kind: (kind.users[0].number - kind.users[-1].number) % side):
        if kind.is_pair:
            by_letter[kind.letter].append(kind)
    return list(by_letter.values())


def timetables_of_rounds(plan: Plan, schedule: Schedule, pattern: str) -> Iterator[Timetable]:
    """Each round deals its part of every letter's pairs, and lasts as long as their shares ask.

    Users who are served alone take part in every round, and so do a letter's pairs if they are too few to deal.
    """
    slots = slots_of(plan, schedule, plan.scenario.frames)
    count = math.ceil(sum(kind.is_pair for kind in schedule) / most_pairs_at_once(plan.scenario))
    if count <= 1:
        yield Timetable(plan, schedule, pattern, slots)
        return
    dealt = [pairs for pairs in _pairs_by_letter(plan, schedule) if len(pairs) >= count]
    every_dealt = {kind for pairs in dealt for kind in pairs}
    dealt_share = sum(schedule[kind] for pairs in dealt for kind in pairs)
    for number in range(count):
        shares = {kind: share for kind, share in schedule.items() if kind not in every_dealt}
        own_share = 0.0
        for pairs in dealt:
            own = pairs[number * len(pairs) // count : (number + 1) * len(pairs) // count]
            own_shares = np.array([schedule[kind] for kind in own])
            shares |= zip(own, own_shares * sum(map(schedule.__getitem__, pairs)) / own_shares.sum())
            own_share += own_shares.sum()
        yield Timetable(plan, shares, pattern, round(slots * own_share / dealt_share))


class ScheduleRun:
    """All that a `schedule`'s waveforms gave. Only the networks of the `featured` kinds are kept.

    Each round is a run of its own on the drop's channels, with its own sounding, training and queues.
    """

    def __init__(self, plan: Plan, featured: list[SlotKind]) -> None:
        self._plan = plan
        self._featured = featured
        self.networks: dict[SlotKind, Network] = {}
        self.outcomes: Outcomes = {}
        self._metered: defaultdict[tuple[SlotKind, User], list[_Metered]] = defaultdict(list)
        self._deliveries: list[tuple[User, dict[str, Any]]] = []
        self._adc_counts: Counter[str] = Counter()
        self._featured_results: dict[SlotKind, dict[str, Any]] = {}
        self.simulated_s = 0.0
        self._start_up_s = 0.0

    def run(self, schedule: Schedule, pattern: str, seeds: Seeds, recorder: Recorder, *, explained: bool) -> None:
        """Run every round. The `recorder` follows the first one that has a featured kind."""
        for number, timetable in enumerate(timetables_of_rounds(self._plan, schedule, pattern)):
            if number:
                # The last round's networks hold one another, and must go before the next ones are built.
                gc.collect()
            featured = [kind for kind in self._featured if kind in timetable.schedule and kind not in self.networks]
            run = TimetableRun(
                self._plan,
                timetable,
                seeds.within(f"round {number}") if number else seeds,
                recorder if featured else new_recorder(self._plan, active=False),
                featured,
            )
            run.run()
            self._keep(run, featured, explained=explained)
            del run

    def _keep(self, run: TimetableRun, featured: list[SlotKind], *, explained: bool) -> None:
        for kind, network in run.networks.items():
            if (kind, kind.users[0]) not in self.outcomes:
                self.outcomes |= outcomes_of(kind, network, explained=explained)
            for user in kind.users:
                link = kind.link_of(user)
                meter = network.link_into(link.receiver).meter
                self._metered[kind, user].append(_Metered(meter, network.meters[link.name].trusts_gain))
            results = network.meter_results()
            self._adc_counts.update({name: results[name] for name in results if name.endswith(_COUNTED_OVER_KINDS)})
            if kind in featured:
                self.networks[kind] = network
                self._featured_results[kind] = results
        self._deliveries += run.deliveries().items()
        self.simulated_s += run.simulated_s
        self._start_up_s += run.start_up_s

    def _pooled(self, served: list[tuple[SlotKind, User]]) -> _Metered:
        """One meter for the frames of these kinds and users, and whether all their receivers knew their gain."""
        meters, trust = zip(*(metered for key in served for metered in self._metered[key]))
        return _Metered(FrameMeter.pooled(list(meters)), all(trust))

    def rate_in_own_band(self, kinds: list[SlotKind], user: User) -> float:
        """A user's mean sum over streams of log2(1 + SINR), in the frames that it decoded in these kinds of slot."""
        meter, trusts_gain = self._pooled([(kind, user) for kind in kinds])
        return meter.rate_in_own_band(trusts_gain=trusts_gain)

    def busy_rate_in_own_band(self, kinds: list[SlotKind], user: User) -> float:
        """The same without the frames beside which the other direction was idle.

        Frames that are repeated over several kinds of slot give NaN if there were any, since the rest are no fair mix.
        """
        meter, trusts_gain = self._pooled([(kind, user) for kind in kinds])
        if len(kinds) > 1 and meter.was_beside_idle:
            return np.nan
        return meter.busy_rate(trusts_gain=trusts_gain, in_own_band=True)

    def link_results(self, link_number: int) -> dict[str, Any]:
        """The errors, SINRs and deliveries of all users of one link, named with {} where the link's name goes."""
        served = [(kind, user) for kind, user in self._metered if user.link == link_number]
        results: dict[str, Any] = dict.fromkeys(("bits_{}", "bit_errors_{}", "blocks_{}", "block_errors_{}"), 0)
        if served:
            meter, trusts_gain = self._pooled(served)
            results = meter.results(trusts_gain=trusts_gain)
            results["outage_{}_s"] = meter.outage_samples / self._plan.timing.sample_rate_hz
        by_user = [own for user, own in self._deliveries if user.link == link_number]
        return results | {name: sum(own[name] for own in by_user) for name in by_user[0]}

    def meter_results(self) -> dict[str, Any]:
        """What the featured kinds' receivers metered, with the ADCs' samples counted over all kinds."""
        results: dict[str, Any] = {}
        for kind in reversed(self._featured):
            results |= self._featured_results[kind]
        results |= {name: count for name, count in self._adc_counts.items() if name in results}
        return results | {"simulated_s": self.simulated_s, "start_up_s": self._start_up_s}
