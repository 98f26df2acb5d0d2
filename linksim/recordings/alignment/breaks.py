"""The exact samples at which a recording stops following what was sent."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linksim.arrays import Real
from linksim.recordings.alignment.offsets import Reference
from linksim.recordings.alignment.timeline import Segment, Timeline

_CELL = 16
_CELLS_IN_A_GAIN = 16
_CHUNK = 2**18
_WORST = 4.0
_EVIDENCE = 8.0


class BreakFinder:
    def __init__(self, timeline: Timeline, reference: Reference, block: int) -> None:
        self._timeline = timeline
        self._reference = reference
        self._block = block

    def _errors(self, segment: Segment, start: int, stop: int, *, at_end: bool) -> tuple[Real, float]:
        """Each sample's squared error if it were part of `segment`, and the level that parts right from wrong."""
        near = min(segment.count, 3 * self._block)
        inside = segment.cut(segment.stop - near, np.inf) if at_end else segment.cut(0, segment.start + near)
        expected, received = self._reference.compare(
            self._timeline, inside.cut(inside.start + near // 3, inside.stop - near // 3)
        )
        gain = np.vdot(expected, received) / (np.vdot(expected, expected) + 1e-300)
        usual, power = (np.mean(np.sum(np.abs(each) ** 2, axis=0)) for each in (received - gain * expected, received))
        expected, received = self._reference.compare(self._timeline, replace(segment, start=start, stop=stop))
        return np.sum(np.abs(received - gain * expected) ** 2, axis=0), max(np.sqrt(usual * power), 2 * usual) + 1e-300

    def _edge(self, segment: Segment, rival: Segment | None, *, at_end: bool) -> int:
        """The edge that gives each sample to what explains it best: this segment, the one beside it, or neither."""
        inward = min(self._block, segment.count // 2)
        if at_end:
            start = segment.stop - inward
            stop = self._timeline.received.shape[1] if rival is None else rival.start + min(inward, rival.count)
        else:
            start = 0 if rival is None else rival.stop - min(inward, rival.count)
            stop = segment.start + inward
        # Blocks in which nothing was sent may lie between, so the search can be long.
        start, stop = (start, min(stop, start + _CHUNK)) if at_end else (max(start, stop - _CHUNK), stop)
        errors, level = self._errors(segment, start, stop, at_end=at_end)
        others = np.full(stop - start, level)
        if rival is not None:
            others = np.minimum(others, self._errors(rival, start, stop, at_end=not at_end)[0])
        costs = (np.minimum(errors, _WORST * level) - others) / level
        # Many good samples beyond a dead part must not outweigh it.
        totals = np.r_[0, np.cumsum(costs if at_end else costs[::-1])]
        beyond = np.flatnonzero(totals - np.minimum.accumulate(totals) > self._block)
        taken = int(np.argmin(totals[: beyond[0] if beyond.size else None]))
        if rival is None and totals[-1] - totals[taken] < _EVIDENCE and not beyond.size:
            taken = stop - start
        return start + taken if at_end else stop - taken

    def exact_segments(self) -> list[Segment]:
        rough: list[Segment | None] = [None, *self._timeline.segments, None]
        exact: list[Segment] = []
        for before, segment, after in zip(rough, self._timeline.segments, rough[2:]):
            start = self._edge(segment, before, at_end=False)
            stop = self._edge(segment, after, at_end=True)
            if exact and exact[-1].lag == segment.lag and start <= exact[-1].stop:
                exact[-1] = replace(exact[-1], stop=stop)
            else:
                exact.append(replace(segment, start=max(start, exact[-1].stop) if exact else start, stop=stop))
        return [part for segment in exact if segment.count > 0 for part in self._around_bursts(segment)]

    def _around_bursts(self, segment: Segment) -> Iterator[Segment]:
        """The segment without short parts that are wholly wrong, such as zeros in place of lost samples."""
        errors = []
        powers = []
        span = _CELL * _CELLS_IN_A_GAIN
        for start in range(segment.start, segment.stop - span + 1, _CHUNK):
            count = min(_CHUNK, (segment.stop - start) // span * span)
            expected, received = (
                each.reshape(len(each), -1, span)
                for each in self._reference.compare(self._timeline, segment.cut(start, start + count))
            )
            gains = np.sum(received * expected.conj(), axis=(0, 2)) / (
                np.sum(np.abs(expected) ** 2, axis=(0, 2)) + 1e-300
            )
            # The gain may drift. Taken from the blocks around, it cannot hide a block's own fault.
            around = np.pad(gains, 1, mode="edge")
            options = [np.abs(received - own[:, None] * expected) ** 2 for own in (around[:-2], around[2:])]
            errors.append(np.min([each.sum(axis=0).reshape(-1, _CELL).mean(axis=1) for each in options], axis=0))
            powers.append(np.sum(np.abs(expected) ** 2, axis=0).reshape(-1, _CELL).mean(axis=1))
        start = segment.start
        if errors:
            error = np.concatenate(errors)
            power = np.concatenate(powers)
            usual = np.median(error[power >= power.mean() / 2])
            for cell in np.flatnonzero((error > 100 * usual) & (error > 0.05 * np.maximum(power, power.mean() / 4))):
                if (stop := segment.start + int(cell) * _CELL) > start + 4 * _CELL:
                    yield segment.cut(start, stop)
                start = stop + _CELL
        if start < segment.stop:
            yield segment.cut(start, segment.stop)
