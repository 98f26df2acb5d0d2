"""A study's work as it stands: what is done, and which unit comes next."""

import itertools
import time
from collections.abc import Iterator, Sequence

from linksim.archive.contents import ArchiveContents, Origin
from linksim.campaign.executors.selection import is_short
from linksim.campaign.stopping import PointProgress
from linksim.campaign.work_units import WorkUnit
from linksim.plan.channel_realisation import draw_key
from linksim.plan.point_plan import Plan
from linksim.results.batch import Batch, Failure
from linksim.results.summary import Summariser
from linksim.scenario.study import Study
from linksim.simulation.job import Job

_MIN_UNIT_S = 0.5
_MAX_UNIT_S = 30.0
_UNIT_SHARE_OF_RUN = 0.01
"""Of the time so far. Short units lose little to a kill, and long ones keep a long run's files few."""
_MAX_GROWTH = 4
"""Points differ in cost, so a unit's size rises, and the estimate of a pair's time falls, by at most this factor."""


class Progress:
    """The drops that a study has, and those that it still needs.

    Results belong to (point, drop) pairs, so units can be of any size without changing them.
    """

    def __init__(self, plans: list[Plan], job: Job, summariser: type[Summariser] = Summariser) -> None:
        self.plans = plans
        self.job = job
        self.summariser = summariser
        self._points = [PointProgress(plan, summariser.catalogue, waveforms=job.waveforms) for plan in plans]
        self.batches: list[Batch] = []
        self.set_targets({number: plan.scenario.drops for number, plan in enumerate(plans)})
        self._began = time.monotonic()
        self._pair_seconds = 0.0
        self._unit_pairs = 0

    def set_targets(self, drops: dict[int, int]) -> None:
        """From now on, work on these points alone, until each has that many drops."""
        self._target_drops = drops
        self._pairs = self._missing_pairs()

    def _drops_missing(self, number: int) -> int:
        return 0 if self._points[number].finished else max(self._target_drops[number] - self._points[number].counted, 0)

    def add(self, batch: Batch) -> None:
        """Take a batch's results and failures in."""
        if len(batch.points):
            self.batches.append(batch)
        for row, (point, drop) in enumerate(zip(batch.points.tolist(), batch.drops.tolist())):
            self._points[point].add(drop, batch, row)
        for failure in batch.failures:
            self.fail(failure)
        if batch.seconds and len(batch.points):
            self._pair_seconds = max(batch.seconds / len(batch.points), self._pair_seconds / _MAX_GROWTH)

    def fail(self, failure: Failure) -> None:
        """Note a drop that could not be run."""
        self._points[failure.point].fail(failure)

    def needs(self, point: int, drop: int) -> bool:
        """Whether this drop of this point has yet to be run."""
        return not (self._points[point].finished or self._points[point].has(drop))

    @property
    def failures(self) -> list[Failure]:
        """The failure that has ended each failed point."""
        return [point.failure for point in self._points if point.failure is not None]

    @property
    def counted(self) -> list[int]:
        """The number of drops that count at each point."""
        return [point.counted for point in self._points]

    @property
    def finished(self) -> bool:
        """Whether no more drops are needed."""
        return not any(map(self._drops_missing, self._target_drops))

    @property
    def pairs_left(self) -> int:
        """The pairs of point and drop that are left, if no stopping rule ends a point early."""
        return sum(map(self._drops_missing, self._target_drops))

    def assemble(self, origin: Origin, study: Study, failures: Sequence[str] = ()) -> ArchiveContents:
        """An archive's contents, from the drops that count."""
        return self.summariser(self.plans).assemble(origin, study, self.batches, self.counted, failures)

    def _missing_pairs(self) -> Iterator[tuple[int, int]]:
        """Drop by drop, so that points share channels and a run in progress covers the whole sweep."""
        groups: dict[tuple, list[int]] = {}
        for number in self._target_drops:
            groups.setdefault(draw_key(self.plans[number]), []).append(number)
        numbers = [number for group in groups.values() for number in group]
        for drop in itertools.count(min(self.counted)):
            numbers = [
                number for number in numbers if not self._points[number].finished and drop < self._target_drops[number]
            ]
            if not numbers:
                return
            yield from ((number, drop) for number in numbers if not self._points[number].has(drop))

    def next_unit(self, capacity: int) -> WorkUnit | None:
        """The next pairs to run, sized by the time that earlier ones took; or None if none is left."""
        if not self._unit_pairs:
            # Points in one unit share their channels and much of their designs.
            self._unit_pairs = len(self.plans) if is_short(self.plans, self.job, len(self.plans)) else 1
        if self._pair_seconds:
            seconds = min(max(_UNIT_SHARE_OF_RUN * (time.monotonic() - self._began), _MIN_UNIT_S), _MAX_UNIT_S)
            size = min(seconds / self._pair_seconds, _MAX_GROWTH * self._unit_pairs, self.pairs_left / capacity)
            self._unit_pairs = max(1, int(size))
        if self._unit_pairs > len(self._target_drops):
            self._unit_pairs -= self._unit_pairs % len(self._target_drops)
        if not (pairs := list(itertools.islice(self._pairs, self._unit_pairs))):
            return None
        points = {number: (self.plans[number].scenario, self.plans[number].files) for number, _ in pairs}
        return WorkUnit(pairs, points, self.job)
