"""The exact samples at which a recording stops following what was sent."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.recordings.alignment.offsets import Reference
from linksim.recordings.alignment.timeline import Segment, Timeline

_CELL = 16
_SPAN = 16 * _CELL
"""Samples that share one gain."""
_CHUNK = 2**18
_WORST = 4.0
_EVIDENCE = 8.0
_PARTS = 8
_ECHOES_IN_PHASE = 6.0
"""Several echoes that add in phase are at most as many times stronger than the sum of their powers."""


def _sample_powers(samples: Samples) -> Real:
    return np.sum(np.abs(samples) ** 2, axis=0)


def _cell_powers(samples: Samples) -> Real:
    return _sample_powers(samples).reshape(-1, _CELL).mean(axis=1)


def _crest(samples: Samples) -> float:
    """The power while a signal is on, over its mean. The echo of a pulse is as much stronger than its own mean."""
    powers = _sample_powers(samples)
    cells = powers[: len(powers) // _CELL * _CELL].reshape(-1, _CELL).mean(axis=1)
    return float(len(cells) * np.sum(cells**2) / (np.sum(cells) ** 2 + 1e-300))


class BreakFinder:
    """A search for the exact edges of a timeline's segments, by comparing samples with a reference model."""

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
        usual = np.mean(_sample_powers(received - gain * expected))
        power = np.mean(_sample_powers(received))
        level = max(np.sqrt(usual * power), 2 * usual * _crest(expected)) + 1e-300
        expected, received = self._reference.compare(self._timeline, replace(segment, start=start, stop=stop))
        return _sample_powers(received - gain * expected), level

    def _edge(self, segment: Segment, neighbour: Segment | None, *, at_end: bool) -> int:
        """The edge that gives each sample to what explains it best: this segment, the one beside it, or neither."""
        inward = min(self._block, segment.count // 2)
        if at_end:
            start = segment.stop - inward
            stop = (
                self._timeline.received.shape[1]
                if neighbour is None
                else neighbour.start + min(inward, neighbour.count)
            )
        else:
            start = 0 if neighbour is None else neighbour.stop - min(inward, neighbour.count)
            stop = segment.start + inward
        # Blocks in which nothing was sent may lie between, so the search can be long.
        if at_end:
            stop = min(stop, start + _CHUNK)
        else:
            start = max(start, stop - _CHUNK)
        errors, level = self._errors(segment, start, stop, at_end=at_end)
        others = np.full(stop - start, level)
        if neighbour is not None:
            others = np.minimum(others, self._errors(neighbour, start, stop, at_end=not at_end)[0])
        costs = (np.minimum(errors, _WORST * level) - others) / level
        # Many good samples beyond a dead part must not outweigh it.
        totals = np.r_[0, np.cumsum(costs if at_end else costs[::-1])]
        beyond = np.flatnonzero(totals - np.minimum.accumulate(totals) > self._block)
        taken = int(np.argmin(totals[: beyond[0] if beyond.size else None]))
        if neighbour is None and totals[-1] - totals[taken] < _EVIDENCE and not beyond.size:
            taken = stop - start
        return start + taken if at_end else stop - taken

    def exact_segments(self) -> list[Segment]:
        """The segments with their edges right to a sample, and without bursts of wrong samples."""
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

    def _cell_errors(self, part: Segment) -> tuple[Real, Real]:
        """The error's power and the expected power in each cell of `part`, which is a whole number of spans."""
        expected, received = self._reference.compare(self._timeline, part)
        expected = expected.reshape(len(expected), -1, _SPAN)
        received = received.reshape(len(received), -1, _SPAN)
        energies = np.sum(np.abs(expected) ** 2, axis=(0, 2)) + 1e-300
        gains = np.sum(received * expected.conj(), axis=(0, 2)) / energies
        # The gain may drift. Taken from the spans around, it cannot hide a span's own fault. A pause tells no gain.
        active = np.flatnonzero(energies >= energies.mean() / 2)
        spans = np.arange(len(gains))
        earlier = gains[active.take(np.searchsorted(active, spans) - 1, mode="clip"), None]
        later = gains[active.take(np.searchsorted(active, spans, "right"), mode="clip"), None]
        with_earlier_gain = _cell_powers(received - earlier * expected)
        with_later_gain = _cell_powers(received - later * expected)
        return np.minimum(with_earlier_gain, with_later_gain), _cell_powers(expected)

    def _wrong_cells(self, segment: Segment) -> list[int]:
        """The first sample of each cell that is wholly wrong."""
        chunks = []
        for start in range(segment.start, segment.stop - _SPAN + 1, _CHUNK):
            count = min(_CHUNK, (segment.stop - start) // _SPAN * _SPAN)
            chunks.append(self._cell_errors(segment.cut(start, start + count)))
        if not chunks:
            return []
        error, power = np.hstack(chunks)
        usual = np.median(error[power >= power.mean() / 2])
        is_wrong = (error > 100 * usual) & (error > 0.05 * np.maximum(power, power.mean() / 4))
        # Between pulses, walls and echoes are all error. They come with each pulse, whereas a fault is rare.
        parts = zip(np.array_split(error, _PARTS), np.array_split(power, _PARTS))
        shares = [own.sum() / sent.sum() for own, sent in parts if sent.sum() > power.sum() / _PARTS**2]
        is_wrong &= error > _ECHOES_IN_PHASE * np.median(shares or [0]) * power.max()
        # An instrument fills a loss with zeros, which no sum of paths gives.
        raw = self._timeline.received[:, segment.start :][:, : len(power) * _CELL]
        is_wrong |= (_cell_powers(raw) == 0) & (power >= power.mean() / 2)
        return [segment.start + int(cell) * _CELL for cell in np.flatnonzero(is_wrong)]

    def _around_bursts(self, segment: Segment) -> Iterator[Segment]:
        """The segment without short parts that are wholly wrong, such as zeros in place of lost samples."""
        start = segment.start
        for stop in self._wrong_cells(segment):
            if stop > start + 4 * _CELL:
                yield segment.cut(start, stop)
            start = stop + _CELL
        if start < segment.stop:
            yield segment.cut(start, segment.stop)
