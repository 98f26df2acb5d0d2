"""Tracking a first synchronisation through a recording block by block, to find where it holds, slips or jumps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.memory_polynomial import Regression, Structure
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.resampling import excerpt_of
from linksim.recordings.alignment.acquisition import (
    CoarseSync,
    centred,
    independent_share,
    match_strength,
    nearest_peak,
)
from linksim.recordings.alignment.timeline import Segment, Timeline

_NEAR_SAMPLES = 2**13
_FAR_SAMPLES = 2**19
_LOST = 0.3
_FOUND = 0.75
_IDLE = 0.1


@dataclass(frozen=True)
class _Block:
    start: int
    lag: float
    phase_rad: float


class _Match(NamedTuple):
    """A block's best lag, and its coherence there over the expected one."""

    block: _Block
    quality: float


class _Tracker:
    """Compares blocks with a template: what was sent, through a short filter that was fitted at the first match."""

    def __init__(self, sent: Samples, received: Samples, sync: CoarseSync) -> None:
        self._received = received
        self._sync = sync
        count = sync.stop - sync.start
        reach = int(np.clip(count // (60 * len(sent)), 1, 16))
        lags = range(2 * reach + 1)
        block = self._block(sync.start, count)
        structure = Structure(lags, lags, lags, ridge=1e-4)
        inputs = excerpt_of(sent, sync.start - sync.lag - reach, count + 2 * reach, periodic=True)
        regression = Regression(structure, np.ones(len(sent)))
        probe = TrainingData([(inputs, block)])
        model = regression.solve(structure, probe.equations(regression))
        self._template = model(excerpt_of(sent, -reach, sent.shape[1] + 2 * reach, periodic=True), sent.shape[1])
        fitted = centred(probe.outputs_of(model))
        self._signal = np.sum(np.abs(fitted) ** 2) / count
        self._noise = probe.error_energy(model) / count
        # A block is long enough for its coherence to tell a match from chance.
        needed = (16 + 100 * self._noise / self._signal) / independent_share(fitted, fitted)
        shorter = min(sent.shape[1], received.shape[1])
        self.size = int(min(max(256, needed, min(received.shape[1] / 2000, 4096)), shorter // 6))

    def _block(self, start: int, count: int) -> Samples:
        derotation = np.exp(-1j * self._sync.cfo_rad_per_sample * np.arange(start, start + count))
        return centred(self._received[:, start : start + count]) * derotation

    def _match(self, block: Samples, start: int, lag: int) -> _Match | None:
        """The best match within a sample of `lag`. None if nothing was sent."""
        around = centred(excerpt_of(self._template, start - lag - 2, self.size + 4, periodic=True))
        shifts = [around[:, 4 - index : 4 - index + self.size] for index in range(5)]
        energies = np.array([np.vdot(shifted, shifted).real for shifted in shifts])
        if energies[2] < _IDLE * self._signal * self.size:
            return None
        products = np.array([np.vdot(shifted, block) for shifted in shifts]) / np.sqrt(energies + 1e-300)
        best = 1 + int(np.argmax(np.abs(products[1:4])))
        early, peak, late = np.abs(products[best - 1 : best + 2])
        fraction = np.clip((late - early) / max(2 * (2 * peak - early - late), 1e-300), -1, 1)
        expected = energies[2] / (energies[2] + self._noise * self.size)
        quality = peak**2 / (np.vdot(block, block).real + 1e-300) / expected
        return _Match(_Block(start, lag + best - 2 + fraction, float(np.angle(products[best]))), quality)

    def _searched(self, block: Samples, start: int, lag: int, reach: int) -> _Match | None:
        reach = min(reach, self._template.shape[1] // 2)
        window = excerpt_of(self._template, start - lag - reach, self.size + 2 * reach, periodic=True)
        return self._match(block, start, lag + reach - nearest_peak(match_strength(block, window), reach))

    def walk(self, starts: range) -> dict[int, _Block | None]:
        """The blocks that follow, by their start. One in which nothing was sent is None."""
        lag = self._sync.lag
        misses = 0
        blocks = dict[int, _Block | None]()
        for start in starts:
            block = self._block(start, self.size)
            match = self._match(block, start, lag)
            # Searching is slow, so a long dead part is searched ever more rarely.
            if match is not None and match.quality < _FOUND and (misses < 32 or misses % (misses // 16) == 0):
                reach = _FAR_SAMPLES if misses.bit_count() == 1 and misses > 1 else _NEAR_SAMPLES
                found = self._searched(block, start, lag, reach)
                if found is not None and found.quality > max(_FOUND, 1.3 * match.quality):
                    match = found
            if match is None:
                blocks[start] = None
            elif match.quality > _LOST:
                blocks[start] = match.block
                lag = round(match.block.lag)
                misses = 0
            else:
                misses += 1
        return blocks


def _usual_step(blocks: dict[int, _Block | None], size: int) -> tuple[float, float]:
    """How far the lag usually moves from one block to the next, and by how much more a break would move it."""
    steps = []
    for start, block in blocks.items():
        following = blocks.get(start + size)
        if block is not None and following is not None:
            steps.append(following.lag - block.lag)
    steps = steps or [0.0]
    usual = float(np.median(steps))
    return usual, max(0.3, 10 * float(np.median(np.abs(np.array(steps) - usual))))


def _runs(blocks: dict[int, _Block | None], size: int) -> list[list[_Block]]:
    """Unbroken runs of blocks."""
    usual_step, tolerance = _usual_step(blocks, size)

    def jumps(earlier: _Block, later: _Block) -> bool:
        return abs(later.lag - earlier.lag - usual_step * (later.start - earlier.start) / size) > tolerance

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
    return [run for run in runs if len(run) > 2] or [max(runs, key=len)]


def _about_their_means(sets: list[Real], weights: list[Real]) -> Real:
    return np.concatenate([points - np.average(points, weights=own) for points, own in zip(sets, weights)])


def common_slope(times: list[Real], values: list[Real], weights: list[Real]) -> tuple[float, float]:
    """The slope of parallel lines through several sets of points, and its standard error."""
    spans = _about_their_means(times, weights)
    rises = _about_their_means(values, weights)
    weight = np.concatenate(weights)
    freedom = len(spans) - len(times) - 1
    spread = np.sum(weight * spans**2)
    if freedom < 1 or spread == 0:
        return 0.0, np.inf
    slope = np.sum(weight * spans * rises) / spread
    return float(slope), float(np.sqrt(np.sum(weight * (rises - slope * spans) ** 2) / freedom / spread))


def _fit_segments(
    runs: list[list[_Block]], size: int, training_share: float
) -> tuple[tuple[Segment, ...], float, float]:
    """A segment for each run, and the slopes of lag and of phase that the runs' training parts share."""
    times = [np.array([block.start + size / 2 for block in run]) for run in runs]
    lags = [np.array([block.lag for block in run]) for run in runs]
    phases = [np.unwrap([block.phase_rad for block in run]) for run in runs]
    end = times[0][0] + training_share * (times[-1][-1] - times[0][0])
    # A run's first and last block may be partly another's.
    weights = [np.r_[0, own[1:-1] <= end, 0][: len(own)] + 1e-12 for own in times]
    drift, _ = common_slope(times, lags, weights)
    cfo_rad_per_sample, _ = common_slope(times, phases, weights)

    segments = []
    for run, time, lag, phase in zip(runs, times, lags, phases):
        lag_at_zero = float(np.median(lag - drift * time))
        phase_at_zero = float(np.median(phase - cfo_rad_per_sample * time))
        segments.append(Segment(run[0].start, run[-1].start + size, lag_at_zero, phase_at_zero))
    return tuple(segments), drift, cfo_rad_per_sample


def track(sent: Samples, received: Samples, sync: CoarseSync, training_share: float) -> tuple[Timeline, int]:
    """A rough timeline, whose segments are whole blocks, and the size of a block."""
    tracker = _Tracker(sent, received, sync)
    size = tracker.size
    middle = (sync.start + sync.stop) // 2 // size * size
    forwards = tracker.walk(range(middle, received.shape[1] - size + 1, size))
    backwards = tracker.walk(range(middle - size, -1, -size))
    runs = _runs(forwards | backwards, size)
    if not runs[0]:
        runs = [[_Block(start, sync.lag, 0.0) for start in (sync.start, sync.stop - size)]]

    segments, drift, cfo_rad_per_sample = _fit_segments(runs, size, training_share)
    dc = np.mean([received[:, part.start : part.stop].mean(axis=1, keepdims=True) for part in segments], axis=0)
    timeline = Timeline(sent, received, segments, dc, 1 - drift, sync.cfo_rad_per_sample + cfo_rad_per_sample)

    sent_places = np.array([block.start - block.lag for run in runs for block in run])
    repetitions = np.floor((sent_places + size / 2) / sent.shape[1])
    if np.ptp(repetitions) > 0:
        return replace(timeline, looped=True), size
    return timeline.delayed(repetitions[0] * sent.shape[1]), size
