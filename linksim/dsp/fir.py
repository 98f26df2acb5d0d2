"""FIR filters: matrix-valued, interpolating and decimating."""

import functools
import math
from fractions import Fraction

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel
from linksim.dsp._simd.fft_filter import FftFilter
from linksim.dsp._simd.fir_tiles import TILE_SAMPLES, decimate_tiles, filter_tiles, interpolate_tiles
from linksim.dsp.delay import delay_taps
from linksim.dsp.phasor import derotate

READ_AHEAD_SAMPLES = 8
"""A long filter reads this many samples past those that it needs, and must copy them all if those are missing."""

_TAPS_FOR_ANY_BATCH = 512
_FEWEST_FOR_FFT = 2048
_TAPS_PER_TRANSFORM = 14
"""One chain's transforms cost about as much as this many taps."""


@kernel
def _used_taps(taps: Complex) -> tuple[int, int, int]:
    """How many are not zero, and the first and the last lag of those."""
    count = 0
    first = taps.shape[2]
    last = 0
    for row, column, lag in np.ndindex(taps.shape):
        if taps[row, column, lag] != 0:
            count += 1
            first = min(first, lag)
            last = max(last, lag)
    return count, first, last


class DelayLine:
    """The last `memory` samples of each chain, which is all the state that an FIR filter has."""

    def __init__(self, chains: int, memory: int) -> None:
        self.memory = memory
        self.history = np.zeros((chains, memory), np.complex128)

    def extend(self, samples: Samples, zeros: int = 0) -> Samples:
        """Return history, `samples`, so many `zeros` and a tile of padding in one array, and move the history on."""
        end = self.memory + samples.shape[1]
        count = samples.shape[1] + zeros
        padded = np.empty((len(self.history), self.memory + count + TILE_SAMPLES), np.complex128)
        padded[:, : self.memory] = self.history
        padded[:, self.memory : end] = samples
        padded[:, end:] = 0
        self.history = padded[:, count : count + self.memory].copy()
        return padded


class MatrixFilter:
    """An FIR filter from several chains to several others.

    y[r, n] = sum_c sum_l taps[r, c, l] extended[c, first + n - l], for samples with their history in front. Taps that
    are zero cost nothing. Long filters go by FFT, whose rounding is relative to the strongest sample nearby.
    """

    def __init__(self, taps: Complex) -> None:
        self.taps = np.ascontiguousarray(taps, np.complex128)

    @functools.cached_property
    def _by_fft(self) -> tuple[int, FftFilter] | None:
        """The first lag in use, and the filter from there on."""
        count, first, last = _used_taps(self.taps)
        if count <= _TAPS_PER_TRANSFORM * sum(self.taps.shape[:2]):
            return None
        return first, FftFilter(self.taps[..., first : last + 1])

    def _by_fft_for(self, count: int) -> tuple[int, FftFilter] | None:
        by_fft = self._by_fft if count >= _FEWEST_FOR_FFT else None
        if by_fft is None:
            return None
        # A batch that is mostly wasted still beats very many taps.
        pays = 2 * count >= by_fft[1].batch_samples or np.count_nonzero(self.taps[0, 0]) >= _TAPS_FOR_ANY_BATCH
        return by_fft if pays else None

    def whole_batches(self, count: int) -> int:
        """A block of about `count` samples that wastes no transform."""
        count = max(count, _FEWEST_FOR_FFT)
        return count if self._by_fft is None else count + -count % self._by_fft[1].batch_samples

    def __call__(self, extended: Samples, first: int, count: int) -> Samples:
        """The `count` outputs from sample `first` of `extended` on. The samples before that are the history."""
        outputs, inputs, lags = self.taps.shape
        if inputs != len(extended) or first < lags - 1 or first + count > extended.shape[1]:
            raise ValueError(f"taps shaped {self.taps.shape} reach outside samples shaped {extended.shape}")
        if (by_fft := self._by_fft_for(count)) is not None:
            return by_fft[1](extended, first - by_fft[0], count)
        output = np.empty((outputs, count), np.complex128)
        if (lacking := first + TILE_SAMPLES - extended.shape[1]) > 0:
            extended = np.pad(extended, ((0, 0), (0, lacking)))
        filter_tiles(np.ascontiguousarray(extended), first, self.taps, output)
        return output

    def behind(self, line: DelayLine, samples: Samples) -> Samples:
        """The next block of a stream. A long one is not copied to join it to the `line`."""
        memory = line.memory
        count = samples.shape[1]
        if count < memory or (by_fft := self._by_fft_for(count)) is None:
            return self(line.extend(samples), memory, count)
        history = line.history
        line.history = samples[:, count - memory :].copy()
        return by_fft[1](samples, -by_fft[0], count, history)


def filter_extended(extended: Samples, taps: Complex, first: int, count: int) -> Samples:
    """A `MatrixFilter` for one block."""
    return MatrixFilter(taps)(extended, first, count)


class Interpolator:
    """A polyphase interpolator, which puts `factor` - 1 zeros after each input and filters with real `taps`."""

    def __init__(self, taps: Real, factor: int, chains: int) -> None:
        if len(taps) < factor:
            raise ValueError(f"{len(taps)} taps cannot interpolate by {factor}")
        self._factor = factor
        by_phase = np.concatenate([taps, np.zeros(-len(taps) % factor)]).reshape(-1, factor)
        self._weights = np.ascontiguousarray(by_phase[::-1].T)
        self._line = DelayLine(chains, (len(taps) - 1) // factor)

    def __call__(self, symbols: Samples, zeros: int = 0) -> Samples:
        """So many `zeros` follow the `symbols`."""
        padded = self._line.extend(symbols, zeros)
        count = symbols.shape[1] + zeros
        output = np.empty((len(symbols), count * self._factor), np.complex128)
        interpolate_tiles(padded, self._weights, output)
        return output


def correlate_decimated(
    samples: Samples,
    taps: Real,
    factor: int,
    first: int,
    count: int,
    normalised_cfo: Fraction | float = 0.0,
    origin: int = 0,
) -> Samples:
    """A matched filter with decimation: y[c, n] = sum_l taps[l] samples[c, first + n factor + l].

    It gives `count` outputs. A `normalised_cfo` in cycles per sample is first taken out of the samples, which are
    numbered from `origin` for that.
    """
    if first < 0 or first + (count - 1) * factor + len(taps) > samples.shape[1]:
        raise ValueError(f"{count} outputs from sample {first} reach outside {samples.shape[1]} samples")
    samples = np.ascontiguousarray(samples)
    taps = np.array(taps, np.float64)
    output = np.empty((len(samples), count), np.complex128)
    decimate_tiles(derotate(samples, normalised_cfo, origin), first, taps, factor, output)
    return output


class FractionalDelay:
    """A filter that delays one chain by any number of samples, plus `LATENCY_SAMPLES`."""

    def __init__(self, delay_samples: float) -> None:
        self._whole = math.floor(delay_samples)
        self._filter = MatrixFilter(delay_taps(np.array([delay_samples - self._whole]))[None])
        self.memory = self._whole + self._filter.taps.shape[2] - 1

    def __call__(self, extended: Samples, first: int, count: int) -> Samples:
        """The `count` outputs from sample `first` of `extended` on, before which lie at least `memory` samples."""
        return self._filter(extended, first - self._whole, count)
