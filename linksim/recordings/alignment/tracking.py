"""Block-by-block tracking of delay and phase, which finds where a coarse synchronisation holds, drifts or jumps."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Structure
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.resampling import excerpt_of
from linksim.recordings.alignment.acquisition import (
    CoarseSync,
    centred,
    effective_sample_ratio,
    nearest_peak,
    normalised_correlation,
)
from linksim.recordings.alignment.timeline import TRAINING_SHARE, Segment, Timeline
from linksim.recordings.echoes.ambiguity import Ambiguity

_NEAR_SAMPLES = 2**13
_FAR_SAMPLES = 2**19
_LOCK_QUALITY = 0.3  # a block with a lower `quality` is out of lock
_GOOD_QUALITY = 0.75  # with a lower one, other lags are searched
_IDLE_POWER = 0.1  # of the mean power: nothing was sent in such a block
_TEMPLATE_CELLS = 2
"""A longer filter would absorb a moving echo as it was at acquisition, and lose lock as that rotates."""
_MAX_TEMPLATE_REACH = 16
_LAG_ERROR_SNR = 170.0
"""A block with this SNR for each squared sample of a cell gives its lag to 0.03 samples, by the Cramer-Rao bound."""
_MIN_CYCLES = 12
_NEARBY_GAIN = 1.3
_DISTANT_GAIN = 3.0
"""Hysteresis: another lag must match this much better. Clutter matches too, so a distant lag needs more."""
_RETURN_BLOCKS = 4
_MIN_JUMP_SAMPLES = 0.5
_EDGE_BLOCKS = 5


class _Block(NamedTuple):
    """A block's best lag, with its phase there, and its coherence there over the expected one."""

    start: int
    lag: float
    phase_rad: float
    quality: float


def short_filter(inputs: Samples, block: Samples) -> tuple[MemoryPolynomial, TrainingData]:
    """The least-squares FIR filter from `inputs` to a shorter `block`, with all taps that fit, and its data."""
    lags = range(inputs.shape[1] - block.shape[1] + 1)
    structure = Structure(lags, lags, lags, ridge=1e-4)
    probe = TrainingData([(inputs, block)])
    return probe.fit(structure, np.ones(len(inputs))), probe


class _Tracker:
    """A correlator of blocks with a template: what was sent, through a short filter fitted at acquisition."""

    def __init__(self, sent: Samples, received: Samples, sync: CoarseSync, ambiguity: Ambiguity) -> None:
        self._received = received
        self._sync = sync
        self._period_samples = ambiguity.period_samples
        count = sync.stop - sync.start
        self._nearby_samples = math.ceil(_TEMPLATE_CELLS * ambiguity.cell_samples)
        reach = int(np.clip(count // (60 * len(sent)), 1, min(self._nearby_samples, _MAX_TEMPLATE_REACH)))
        inputs = excerpt_of(sent, sync.start - sync.lag - reach, count + 2 * reach, periodic=True)
        model, probe = short_filter(inputs, self._block(sync.start, count))
        self._template = model(excerpt_of(sent, -reach, sent.shape[1] + 2 * reach, periodic=True), sent.shape[1])
        fitted = centred(probe.outputs_of(model))
        self._signal = np.sum(np.abs(fitted) ** 2) / count
        self._noise = probe.error_energy(model) / count
        # A block is long enough for its coherence to tell a match from noise.
        snr = max(100, _LAG_ERROR_SNR * min(ambiguity.cell_samples, _TEMPLATE_CELLS) ** 2)
        needed = (16 + snr * self._noise / self._signal) / effective_sample_ratio(fitted, fitted)
        shorter = min(sent.shape[1], received.shape[1])
        # It holds whole cycles, or one block would have a pulse and the next only its echoes.
        cycle = ambiguity.cycle_samples
        needed = max(needed, min(math.ceil(max(needed, 256) / cycle) * cycle, shorter // _MIN_CYCLES))
        self.size = int(min(max(256, needed, min(received.shape[1] / 2000, 4096)), shorter // 6))

    def _block(self, start: int, count: int) -> Samples:
        derotation = np.exp(-1j * self._sync.cfo_rad_per_sample * np.arange(start, start + count))
        return centred(self._received[:, start : start + count]) * derotation

    def _match(self, block: Samples, start: int, lag: int) -> _Block | None:
        """The best match within a sample of `lag`. None if nothing was sent."""
        around = centred(excerpt_of(self._template, start - lag - 2, self.size + 4, periodic=True))
        shifts = [around[:, 4 - index : 4 - index + self.size] for index in range(5)]
        energies = np.array([np.vdot(shifted, shifted).real for shifted in shifts])
        if energies[2] < _IDLE_POWER * self._signal * self.size:
            return None
        products = np.array([np.vdot(shifted, block) for shifted in shifts]) / np.sqrt(energies + 1e-300)
        best = 1 + int(np.argmax(np.abs(products[1:4])))
        early, peak, late = np.abs(products[best - 1 : best + 2])
        fraction = np.clip((late - early) / max(2 * (2 * peak - early - late), 1e-300), -1, 1)
        expected = energies[2] / (energies[2] + self._noise * self.size)
        quality = peak**2 / (np.vdot(block, block).real + 1e-300) / expected
        return _Block(start, lag + best - 2 + fraction, float(np.angle(products[best])), quality)

    def _searched(self, block: Samples, start: int, lag: int, reach: int) -> _Block | None:
        reach = min(reach, self._template.shape[1] // 2)
        window = excerpt_of(self._template, start - lag - reach, self.size + 2 * reach, periodic=True)
        return self._match(block, start, lag + reach - nearest_peak(normalised_correlation(block, window), reach))

    def _hysteresis(self, lag: int, other: _Block) -> float:
        if abs(other.lag - lag) <= self._nearby_samples:
            return _NEARBY_GAIN
        return math.inf if self._is_repetition(lag, other) else _DISTANT_GAIN

    def _is_repetition(self, lag: int, other: _Block) -> bool:
        """Whether a periodic signal merely continues past an end of its file, which is no discontinuity."""
        sent_count = self._template.shape[1]
        is_inside = 0 <= other.start - lag <= sent_count - self.size
        if is_inside or not math.isfinite(self._period_samples):
            return False
        jumps = (other.lag - lag + loops * sent_count for loops in (-1, 0, 1))
        return any(abs(math.remainder(jump, self._period_samples)) <= self._nearby_samples for jump in jumps)

    def walk(self, starts: range) -> dict[int, _Block | None]:
        """The blocks that are in lock, by their start. One in which nothing was sent is None."""
        lag = self._sync.lag
        misses = 0
        last_lags: deque[int] = deque([lag], _RETURN_BLOCKS)
        blocks = dict[int, _Block | None]()
        for start in starts:
            block = self._block(start, self.size)
            match = self._match(block, start, lag)
            # Where the main path drops out for a moment, the search finds clutter. The track then goes back.
            if abs(last_lags[0] - lag) > self._nearby_samples:
                former = self._match(block, start, last_lags[0])
                match = former if former is not None and former.quality > _GOOD_QUALITY else match
            # Searching is slow, so a long dropout is searched with a growing back-off.
            if match is not None and match.quality < _GOOD_QUALITY and (misses < 32 or misses % (misses // 16) == 0):
                reach = _FAR_SAMPLES if misses.bit_count() == 1 and misses > 1 else _NEAR_SAMPLES
                found = self._searched(block, start, lag, reach)
                if found and found.quality > max(_GOOD_QUALITY, self._hysteresis(lag, found) * match.quality):
                    match = found
            if match is None:
                blocks[start] = None
            elif match.quality > _LOCK_QUALITY:
                blocks[start] = match
                lag = round(match.lag)
                if abs(last_lags[0] - lag) <= self._nearby_samples:
                    last_lags.clear()
                last_lags.append(lag)
                misses = 0
            else:
                misses += 1
        return blocks


def _median_step(blocks: dict[int, _Block | None], size: int) -> tuple[float, float]:
    """The median change of the lag between blocks, and the deviation from it that marks a discontinuity."""
    steps = []
    for start, block in blocks.items():
        following = blocks.get(start + size)
        if block is not None and following is not None:
            steps.append(following.lag - block.lag)
    steps = steps or [0.0]
    median = float(np.median(steps))
    return median, max(0.3, 10 * float(np.median(np.abs(np.array(steps) - median))))


def _joined(runs: list[list[_Block]], blocks: dict[int, _Block | None], size: int, slip: float) -> list[list[_Block]]:
    """Merge the runs that only noise has split. Samples are lost whole, and a dropout leaves a gap."""

    def lag_of(some: list[_Block]) -> float:
        return float(np.median([block.lag - slip * block.start for block in some]))

    joined = runs[:1]
    for run in runs[1:]:
        before = joined[-1]
        all_follow = all(start in blocks for start in range(before[-1].start, run[0].start, size))
        if all_follow and abs(lag_of(run[:_EDGE_BLOCKS]) - lag_of(before[-_EDGE_BLOCKS:])) < _MIN_JUMP_SAMPLES:
            before += run
        else:
            joined.append(run)
    return joined


def _runs(blocks: dict[int, _Block | None], size: int) -> list[list[_Block]]:
    """Unbroken runs of blocks."""
    median_step, tolerance = _median_step(blocks, size)

    def jumps(earlier: _Block, later: _Block) -> bool:
        return abs(later.lag - earlier.lag - median_step * (later.start - earlier.start) / size) > tolerance

    runs: list[list[_Block]] = [[]]
    for start in sorted(blocks):
        block = blocks[start]
        if start - size not in blocks:
            runs.append([])
        if block is None:
            continue
        if runs[-1] and jumps(runs[-1][-1], block):
            runs.append([])
        runs[-1].append(block)
    return _joined([run for run in runs if len(run) > 2], blocks, size, median_step / size) or [max(runs, key=len)]


def _demeaned(sets: Sequence[Real], weights: Sequence[Real]) -> Real:
    return np.concatenate([points - np.average(points, weights=weight) for points, weight in zip(sets, weights)])


def common_slope(times: Sequence[Real], values: Sequence[Real], weights: Sequence[Real]) -> tuple[float, float]:
    """The pooled weighted regression slope, sum w dt dv / sum w dt^2 about each set's means; its standard error."""
    spans = _demeaned(times, weights)
    rises = _demeaned(values, weights)
    weight = np.concatenate(weights)
    freedom = len(spans) - len(times) - 1
    spread = np.sum(weight * spans**2)
    if freedom < 1 or spread == 0:
        return 0.0, np.inf
    slope = np.sum(weight * spans * rises) / spread
    return float(slope), float(np.sqrt(np.sum(weight * (rises - slope * spans) ** 2) / freedom / spread))


def _fit_segments(runs: list[list[_Block]], size: int) -> tuple[tuple[Segment, ...], float, float]:
    """A segment for each run, and the slopes of lag and of phase that the runs' training parts share."""
    times = [np.array([block.start + size / 2 for block in run]) for run in runs]
    lags = [np.array([block.lag for block in run]) for run in runs]
    phases = [np.unwrap([block.phase_rad for block in run]) for run in runs]
    end = times[0][0] + TRAINING_SHARE * (times[-1][-1] - times[0][0])
    # A run's first and last block may be partly another's.
    weights = [np.r_[0, time[1:-1] <= end, 0][: len(time)] + 1e-12 for time in times]
    drift, _ = common_slope(times, lags, weights)
    cfo_rad_per_sample, _ = common_slope(times, phases, weights)

    segments = []
    for run, time, lag, phase in zip(runs, times, lags, phases):
        lag_at_zero = float(np.median(lag - drift * time))
        phase_at_zero = float(np.median(phase - cfo_rad_per_sample * time))
        segments.append(Segment(run[0].start, run[-1].start + size, lag_at_zero, phase_at_zero))
    return tuple(segments), drift, cfo_rad_per_sample


def track(sent: Samples, received: Samples, sync: CoarseSync, ambiguity: Ambiguity) -> tuple[Timeline, int]:
    """A coarse timeline, whose segments are whole blocks, and the size of a block."""
    tracker = _Tracker(sent, received, sync, ambiguity)
    size = tracker.size
    middle = (sync.start + sync.stop) // 2 // size * size
    forwards = tracker.walk(range(middle, received.shape[1] - size + 1, size))
    backwards = tracker.walk(range(middle - size, -1, -size))
    runs = _runs(forwards | backwards, size)
    if not runs[0]:
        runs = [[_Block(start, sync.lag, phase_rad=0.0, quality=0.0) for start in (sync.start, sync.stop - size)]]

    segments, drift, cfo_rad_per_sample = _fit_segments(runs, size)
    dc = np.mean([received[:, part.start : part.stop].mean(axis=1, keepdims=True) for part in segments], axis=0)
    timeline = Timeline(sent, received, segments, dc, 1 - drift, sync.cfo_rad_per_sample + cfo_rad_per_sample)

    sent_indices = np.array([block.start - block.lag for run in runs for block in run])
    repetitions = np.floor((sent_indices + size / 2) / sent.shape[1])
    if np.ptp(repetitions) > 0:
        return replace(timeline, looped=True), size
    return timeline.delayed(repetitions[0] * sent.shape[1]), size
