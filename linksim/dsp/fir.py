"""FIR filters: matrix-valued, interpolating and decimating."""

import numpy as np

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.compiled import kernel
from linksim.dsp.fft_filter import filter_by_fft, segment_samples
from linksim.dsp.vector_tile import TILE_DOUBLES, TILE_SAMPLES, sum_complex_tile, sum_real_tile

_FEWEST_FOR_FFT = 2048
_TAPS_PER_TRANSFORM = 28
"""One chain's transforms cost about as much as this many taps."""
_LANES_FILLED = 6


@kernel
def _filter_row(source: Real, start: int, offsets: Integers, weights: Real, output: Real) -> None:
    tile = np.empty(2 * TILE_DOUBLES)
    for first in range(0, output.size, TILE_DOUBLES):
        sum_complex_tile(tile, source, start + first, offsets, weights)
        part = output[first : first + TILE_DOUBLES]
        for index in range(part.size // 2):
            part[2 * index] = tile[2 * index] - tile[TILE_DOUBLES + 2 * index + 1]
            part[2 * index + 1] = tile[2 * index + 1] + tile[TILE_DOUBLES + 2 * index]


@kernel
def _filter_matrix(padded: Samples, first: int, taps: Complex, output: Samples) -> None:
    outputs, inputs, length = taps.shape
    offsets = np.empty(inputs * length, np.int64)
    weights = np.empty(2 * inputs * length)
    source = padded.reshape(-1).view(np.float64)
    for row in range(outputs):
        used = 0
        for column in range(inputs):
            for lag in range(length):
                tap = taps[row, column, lag]
                if tap != 0:
                    offsets[used] = 2 * (column * padded.shape[1] - lag)
                    weights[2 * used] = tap.real
                    weights[2 * used + 1] = tap.imag
                    used += 1
        _filter_row(source, 2 * first, offsets[:used], weights, output[row].view(np.float64))


@kernel
def _interpolate(padded: Samples, taps: Real, factor: int, memory: int, output: Samples) -> None:
    count = output.shape[1] // factor
    tile = np.empty(TILE_SAMPLES, np.complex128)
    tile_doubles = tile.view(np.float64)
    for phase in range(min(factor, taps.size)):
        weights = taps[phase::factor].copy()
        offsets = 2 * (memory - np.arange(weights.size))
        for chain in range(len(padded)):
            source, row = padded[chain].view(np.float64), output[chain]
            for first in range(0, count, TILE_SAMPLES):
                sum_real_tile(tile_doubles, source, 2 * first, offsets, weights)
                for index in range(min(TILE_SAMPLES, count - first)):
                    row[np.uint64((first + index) * factor + phase)] = tile[index]


@kernel
def _correlate_decimated(samples: Samples, first: int, taps: Real, factor: int, output: Samples) -> None:
    count = output.shape[1]
    stretch = 16 * TILE_SAMPLES  # outputs whose inputs, sorted by phase, fit the first-level cache
    width = stretch + taps.size // factor + 1
    phases = np.zeros(factor * width, np.complex128)
    source = phases.view(np.float64)
    offsets = np.empty(taps.size, np.int64)
    for lag in range(taps.size):
        offsets[lag] = 2 * (lag % factor * width + lag // factor)
    tile = np.empty(TILE_SAMPLES, np.complex128)
    tile_doubles = tile.view(np.float64)
    for chain in range(len(samples)):
        row, result = samples[chain], output[chain]
        for base in range(0, count, stretch):
            for phase in range(factor):
                origin = first + base * factor + phase
                for index in range(min(width, (row.size - origin + factor - 1) // factor)):
                    phases[np.uint64(phase * width + index)] = row[np.uint64(origin + index * factor)]
            for start in range(base, min(count, base + stretch), TILE_SAMPLES):
                sum_real_tile(tile_doubles, source, 2 * (start - base), offsets, taps)
                for index in range(min(TILE_SAMPLES, count - start)):
                    result[np.uint64(start + index)] = tile[index]


class DelayLine:
    """The last `memory` samples of each chain, which is all the state that an FIR filter has."""

    def __init__(self, chains: int, memory: int) -> None:
        self.memory = memory
        self.history = np.zeros((chains, memory), np.complex128)

    def extend(self, samples: Samples) -> Samples:
        """Return history, `samples` and a tile of padding in one array, and move the history on."""
        count = samples.shape[1]
        padded = np.empty((len(self.history), self.memory + count + TILE_SAMPLES), np.complex128)
        padded[:, : self.memory] = self.history
        padded[:, self.memory : self.memory + count] = samples
        padded[:, self.memory + count :] = 0
        self.history = padded[:, count : count + self.memory].copy()
        return padded


def filter_extended(extended: Samples, taps: Complex, first: int, count: int) -> Samples:
    """y[r, n] = sum_c sum_l taps[r, c, l] extended[c, first + n - l], on the output of `DelayLine.extend`.

    Taps that are zero cost nothing. Long filters go by FFT, whose rounding is relative to the strongest sample nearby.
    """
    if taps.shape[1] != len(extended) or first < taps.shape[2] - 1 or first + count + TILE_SAMPLES > extended.shape[1]:
        raise ValueError(f"taps shaped {taps.shape} reach outside samples shaped {extended.shape}")
    if count >= _FEWEST_FOR_FFT and np.count_nonzero(taps) > _TAPS_PER_TRANSFORM * (len(taps) + len(extended)):
        used = np.flatnonzero(taps.any(axis=(0, 1)))
        if _LANES_FILLED * segment_samples(int(used[-1] - used[0]) + 1) <= count:
            return filter_by_fft(extended, taps[..., used[0] : used[-1] + 1], first - int(used[0]), count)
    output = np.empty((len(taps), count), np.complex128)
    _filter_matrix(extended, first, np.ascontiguousarray(taps, np.complex128), output)
    return output


class Interpolator:
    """Puts `factor` - 1 zeros after each input and filters with real `taps`, in polyphase form."""

    def __init__(self, taps: Real, factor: int, chains: int) -> None:
        if len(taps) < factor:
            raise ValueError(f"{len(taps)} taps cannot interpolate by {factor}")
        self._taps, self._factor = np.array(taps, np.float64), factor
        self._line = DelayLine(chains, (len(taps) - 1) // factor)

    def __call__(self, symbols: Samples) -> Samples:
        output = np.empty((len(symbols), symbols.shape[1] * self._factor), np.complex128)
        _interpolate(self._line.extend(symbols), self._taps, self._factor, self._line.memory, output)
        return output


def correlate_decimated(samples: Samples, taps: Real, factor: int, first: int, count: int) -> Samples:
    """y[c, n] = sum_l taps[l] samples[c, first + n factor + l], for `count` outputs."""
    if first < 0 or first + (count - 1) * factor + len(taps) > samples.shape[1]:
        raise ValueError(f"{count} outputs from sample {first} reach outside {samples.shape[1]} samples")
    output = np.empty((len(samples), count), np.complex128)
    _correlate_decimated(np.ascontiguousarray(samples), first, np.array(taps, np.float64), factor, output)
    return output
