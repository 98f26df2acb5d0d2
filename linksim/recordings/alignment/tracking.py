"""Following a lock through a recording block by block, to find where it holds, slips or jumps."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.memory_polynomial import Regression, Structure
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.resampling import excerpt_of
from linksim.recordings.alignment.acquisition import Lock, centred, independent_share, match_strength, nearest_peak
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


class _Follower:
    """Compares blocks with a template: what was sent, through a short filter that was fitted at the lock."""

    def __init__(self, sent: Samples, received: Samples, lock: Lock) -> None:
        self._received = received
        self._lock = lock
        count = lock.stop - lock.start
        reach = int(np.clip(count // (60 * len(sent)), 1, 16))
        lags = range(2 * reach + 1)
        block = self._block(lock.start, count)
        structure = Structure(lags, lags, lags, ridge=1e-4)
        inputs = excerpt_of(sent, lock.start - lock.lag - reach, count + 2 * reach, periodic=True)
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
        turns = np.exp(-1j * self._lock.turn_rad * np.arange(start, start + count))
        return centred(self._received[:, start : start + count]) * turns

    def _match(self, block: Samples, start: int, lag: int) -> tuple[_Block, float] | None:
        """The best lag within a sample of `lag`, and its coherence over the expected one. None if nothing was sent."""
        around = centred(excerpt_of(self._template, start - lag - 2, self.size + 4, periodic=True))
        shifts = [around[:, 4 - index : 4 - index + self.size] for index in range(5)]
        energies = np.array([np.vdot(each, each).real for each in shifts])
        if energies[2] < _IDLE * self._signal * self.size:
            return None
        products = np.array([np.vdot(each, block) for each in shifts]) / np.sqrt(energies + 1e-300)
        best = 1 + int(np.argmax(np.abs(products[1:4])))
        early, peak, late = np.abs(products[best - 1 : best + 2])
        fraction = np.clip((late - early) / max(2 * (2 * peak - early - late), 1e-300), -1, 1)
        expected = energies[2] / (energies[2] + self._noise * self.size)
        quality = peak**2 / (np.vdot(block, block).real + 1e-300) / expected
        return _Block(start, lag + best - 2 + fraction, float(np.angle(products[best]))), quality

    def _searched(self, block: Samples, start: int, lag: int, reach: int) -> tuple[_Block, float] | None:
        reach = min(reach, self._template.shape[1] // 2)
        window = excerpt_of(self._template, start - lag - reach, self.size + 2 * reach, periodic=True)
        return self._match(block, start, lag + reach - nearest_peak(match_strength(block, window), reach))

    def walk(self, starts: range) -> dict[int, _Block | None]:
        """The blocks that follow, by their start. One in which nothing was sent is None."""
        lag = self._lock.lag
        misses = 0
        blocks = dict[int, _Block | None]()
        for start in starts:
            block = self._block(start, self.size)
            match = self._match(block, start, lag)
            # Searching is slow, so a long dead part is searched ever more rarely.
            if match is not None and match[1] < _FOUND and (misses < 32 or misses % (misses // 16) == 0):
                found = self._searched(
                    block, start, lag, _FAR_SAMPLES if misses.bit_count() == 1 and misses > 1 else _NEAR_SAMPLES
                )
                match = found if found is not None and found[1] > max(_FOUND, 1.3 * match[1]) else match
            if match is None:
                blocks[start] = None
            elif match[1] > _LOST:
                blocks[start] = match[0]
                lag = round(match[0].lag)
                misses = 0
            else:
                misses += 1
        return blocks


def _runs(blocks: dict[int, _Block | None], size: int) -> tuple[list[list[_Block]], float]:
    """Unbroken runs of blocks, and the drift of the lag in a sample."""
    steps = [
        b.lag - a.lag for start, a in blocks.items() if a is not None and (b := blocks.get(start + size)) is not None
    ]
    drift = float(np.median(steps)) if steps else 0.0
    tolerance = max(0.3, 10 * float(np.median(np.abs(np.array(steps or [0.0]) - drift))))
    runs: list[list[_Block]] = [[]]
    for start in sorted(blocks):
        block = blocks[start]
        if start - size not in blocks:
            runs.append([])
        if block is not None:
            if runs[-1] and abs(block.lag - runs[-1][-1].lag - drift * (start - runs[-1][-1].start) / size) > tolerance:
                runs.append([])
            runs[-1].append(block)
    return [run for run in runs if len(run) > 2] or [max(runs, key=len)], drift / size


def common_slope(times: list[Real], values: list[Real], weights: list[Real]) -> tuple[float, float]:
    """The slope of parallel lines through several sets of points, and its standard error."""
    spans, rises = (
        np.concatenate([each - np.average(each, weights=own) for each, own in zip(sets, weights)])
        for sets in (times, values)
    )
    weight = np.concatenate(weights)
    freedom = len(spans) - len(times) - 1
    spread = np.sum(weight * spans**2)
    if freedom < 1 or spread == 0:
        return 0.0, np.inf
    slope = np.sum(weight * spans * rises) / spread
    return float(slope), float(np.sqrt(np.sum(weight * (rises - slope * spans) ** 2) / freedom / spread))


def follow(sent: Samples, received: Samples, lock: Lock, training_share: float) -> tuple[Timeline, int]:
    """A rough timeline, whose segments are whole blocks, and the size of a block."""
    follower = _Follower(sent, received, lock)
    size = follower.size
    middle = (lock.start + lock.stop) // 2 // size * size
    blocks = follower.walk(range(middle, received.shape[1] - size + 1, size)) | follower.walk(
        range(middle - size, -1, -size)
    )
    runs, _ = _runs(blocks, size)
    if not runs[0]:
        runs = [[_Block(start, lock.lag, 0.0) for start in (lock.start, lock.stop - size)]]
    times = [np.array([block.start + size / 2 for block in run]) for run in runs]
    lags = [np.array([block.lag for block in run]) for run in runs]
    phases = [np.unwrap([block.phase_rad for block in run]) for run in runs]
    end = times[0][0] + training_share * (times[-1][-1] - times[0][0])
    # The blocks at a run's ends may be partly another's.
    weights = [np.r_[0, own[1:-1] <= end, 0][: len(own)] + 1e-12 for own in times]
    drift, turn_rad = (common_slope(times, values, weights)[0] for values in (lags, phases))
    segments = tuple(
        Segment(
            run[0].start,
            run[-1].start + size,
            float(np.median(lag - drift * time)),
            float(np.median(phase - turn_rad * time)),
        )
        for run, time, lag, phase in zip(runs, times, lags, phases)
    )
    dc = np.mean([received[:, each.start : each.stop].mean(axis=1, keepdims=True) for each in segments], axis=0)
    timeline = Timeline(sent, received, segments, dc, 1 - drift, lock.turn_rad + turn_rad)
    places = [block.start - block.lag for run in runs for block in run]
    if np.ptp(np.floor((np.array(places) + size / 2) / sent.shape[1])) == 0:
        return timeline.delayed(np.floor((places[0] + size / 2) / sent.shape[1]) * sent.shape[1]), size
    return replace(timeline, looped=True), size
