"""Change-point detection: the exact samples at which a recording stops following what was sent."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.recordings.alignment.offsets import Reference
from linksim.recordings.alignment.timeline import Segment, Timeline

_CELL_SAMPLES = 16
_SPAN_SAMPLES = 16 * _CELL_SAMPLES
"""The samples over which one gain is fitted."""
_CHUNK_SAMPLES = 2**18
_ERROR_CLIP = 4.0  # errors are clipped at this multiple of the decision level
_MIN_CUSUM = 8.0  # the cumulative cost that it takes to cut off an end of the recording
_OUTLIER_OVER_MEDIAN = 100  # an outlier's error is 20 dB over the typical one
_OUTLIER_OVER_SIGNAL = 0.05  # and no more than 13 dB under the signal
_PARTS = 8
_MAX_COHERENT_GAIN = 6.0
"""The power of n echoes that add coherently is at most n times the sum of their powers."""


def _sample_powers(samples: Samples) -> Real:
    return np.sum(np.abs(samples) ** 2, axis=0)


def _cell_powers(samples: Samples) -> Real:
    return _sample_powers(samples).reshape(-1, _CELL_SAMPLES).mean(axis=1)


def _inverse_duty_cycle(samples: Samples) -> float:
    """The power while a signal is on, over its mean: 1 / duty cycle. The echo of a pulse has the same ratio."""
    cells = _cell_powers(samples[:, : samples.shape[1] // _CELL_SAMPLES * _CELL_SAMPLES])
    return float(len(cells) * np.sum(cells**2) / (np.sum(cells) ** 2 + 1e-300))


class BreakFinder:
    """A cumulative-sum (CUSUM; Page, 1954) search for the segments' edges, on the errors of a reference model."""

    def __init__(self, timeline: Timeline, reference: Reference, block: int) -> None:
        self._timeline = timeline
        self._reference = reference
        self._block = block

    def _errors(self, segment: Segment, start: int, stop: int, *, at_end: bool) -> tuple[Real, float]:
        """Each sample's squared error if it were part of `segment`, and the decision level for such errors."""
        near = min(segment.count, 3 * self._block)
        inside = segment.cut(segment.stop - near, np.inf) if at_end else segment.cut(0, segment.start + near)
        expected, received = self._reference.compare(
            self._timeline, inside.cut(inside.start + near // 3, inside.stop - near // 3)
        )
        gain = np.vdot(expected, received) / (np.vdot(expected, expected) + 1e-300)
        typical = np.mean(_sample_powers(received - gain * expected))
        power = np.mean(_sample_powers(received))
        level = max(np.sqrt(typical * power), 2 * typical * _inverse_duty_cycle(expected)) + 1e-300
        expected, received = self._reference.compare(self._timeline, replace(segment, start=start, stop=stop))
        return _sample_powers(received - gain * expected), level

    def _edge(self, segment: Segment, neighbour: Segment | None, *, at_end: bool) -> int:
        """The edge that gives each sample to what explains it best: this segment, the one beside it, or neither."""
        inward = min(self._block, segment.count // 2)
        # Blocks in which nothing was sent may lie between, so the search is limited to one chunk.
        if at_end:
            start = segment.stop - inward
            end = self._timeline.received.shape[1]
            stop = end if neighbour is None else neighbour.start + min(inward, neighbour.count)
            stop = min(stop, start + _CHUNK_SAMPLES)
        else:
            stop = segment.start + inward
            start = 0 if neighbour is None else neighbour.stop - min(inward, neighbour.count)
            start = max(start, stop - _CHUNK_SAMPLES)
        errors, level = self._errors(segment, start, stop, at_end=at_end)
        others = np.full(stop - start, level)
        if neighbour is not None:
            others = np.minimum(others, self._errors(neighbour, start, stop, at_end=not at_end)[0])
        costs = (np.minimum(errors, _ERROR_CLIP * level) - others) / level
        # Many good samples beyond a dropout must not outweigh it.
        cusum = np.r_[0, np.cumsum(costs if at_end else costs[::-1])]
        beyond = np.flatnonzero(cusum - np.minimum.accumulate(cusum) > self._block)
        taken = int(np.argmin(cusum[: beyond[0] if beyond.size else None]))
        if neighbour is None and cusum[-1] - cusum[taken] < _MIN_CUSUM and not beyond.size:
            taken = stop - start
        return start + taken if at_end else stop - taken

    def exact_segments(self) -> list[Segment]:
        """The segments with sample-exact edges, and without error bursts."""
        coarse: list[Segment | None] = [None, *self._timeline.segments, None]
        exact: list[Segment] = []
        for before, segment, after in zip(coarse, self._timeline.segments, coarse[2:]):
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
        expected = expected.reshape(len(expected), -1, _SPAN_SAMPLES)
        received = received.reshape(len(received), -1, _SPAN_SAMPLES)
        energies = np.sum(np.abs(expected) ** 2, axis=(0, 2)) + 1e-300
        gains = np.sum(received * expected.conj(), axis=(0, 2)) / energies
        # The gain may drift. Taken from the spans around, it cannot hide a span's own fault. A pause gives no gain.
        active = np.flatnonzero(energies >= energies.mean() / 2)
        spans = np.arange(len(gains))
        earlier = gains[active.take(np.searchsorted(active, spans) - 1, mode="clip"), None]
        later = gains[active.take(np.searchsorted(active, spans, "right"), mode="clip"), None]
        with_earlier_gain = _cell_powers(received - earlier * expected)
        with_later_gain = _cell_powers(received - later * expected)
        return np.minimum(with_earlier_gain, with_later_gain), _cell_powers(expected)

    def _outlier_cells(self, segment: Segment) -> list[int]:
        """The first sample of each cell that is an outlier."""
        chunks = []
        for start in range(segment.start, segment.stop - _SPAN_SAMPLES + 1, _CHUNK_SAMPLES):
            count = min(_CHUNK_SAMPLES, (segment.stop - start) // _SPAN_SAMPLES * _SPAN_SAMPLES)
            chunks.append(self._cell_errors(segment.cut(start, start + count)))
        if not chunks:
            return []
        error, power = np.hstack(chunks)
        typical = np.median(error[power >= power.mean() / 2])
        is_outlier = error > _OUTLIER_OVER_MEDIAN * typical
        is_outlier &= error > _OUTLIER_OVER_SIGNAL * np.maximum(power, power.mean() / 4)
        # Between pulses, clutter and echoes count as error. They come with each pulse, whereas a fault is rare.
        parts = zip(np.array_split(error, _PARTS), np.array_split(power, _PARTS))
        error_ratios = [errors.sum() / sent.sum() for errors, sent in parts if sent.sum() > power.sum() / _PARTS**2]
        is_outlier &= error > _MAX_COHERENT_GAIN * np.median(error_ratios or [0]) * power.max()
        # An instrument fills a loss with zeros, which no sum of paths gives.
        raw = self._timeline.received[:, segment.start :][:, : len(power) * _CELL_SAMPLES]
        is_outlier |= (_cell_powers(raw) == 0) & (power >= power.mean() / 2)
        return [segment.start + int(cell) * _CELL_SAMPLES for cell in np.flatnonzero(is_outlier)]

    def _around_bursts(self, segment: Segment) -> Iterator[Segment]:
        """The segment, split around error bursts such as zeros in place of lost samples."""
        start = segment.start
        for stop in self._outlier_cells(segment):
            if stop > start + 4 * _CELL_SAMPLES:
                yield segment.cut(start, stop)
            start = stop + _CELL_SAMPLES
        if start < segment.stop:
            yield segment.cut(start, segment.stop)
