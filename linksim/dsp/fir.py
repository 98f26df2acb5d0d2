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
"""The FFT filter over-reads its input by this much, and must copy the input if those samples are missing."""

_ALWAYS_FFT_TAPS = 512
_MIN_FFT_BLOCK_SAMPLES = 2048
_TAPS_PER_TRANSFORM = 14
"""One chain's transforms cost about as much as this many taps."""


@kernel
def _tap_support(taps: Complex) -> tuple[int, int, int]:
    """The number of non-zero taps, and their first and last lag."""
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
    """An FIR filter's state: the last `memory` samples of each chain."""

    def __init__(self, chains: int, memory: int) -> None:
        self.memory = memory
        self.history = np.zeros((chains, memory), np.complex128)

    def extend(self, samples: Samples, zeros: int = 0) -> Samples:
        """Concatenate the history, `samples`, `zeros` zeros and a tile of padding, and advance the history."""
        end = self.memory + samples.shape[1]
        count = samples.shape[1] + zeros
        padded = np.empty((len(self.history), self.memory + count + TILE_SAMPLES), np.complex128)
        padded[:, : self.memory] = self.history
        padded[:, self.memory : end] = samples
        padded[:, end:] = 0
        self.history = padded[:, count : count + self.memory].copy()
        return padded


class MatrixFilter:
    """A MIMO FIR filter: y[r, n] = sum_c sum_l taps[r, c, l] extended[c, first + n - l].

    `extended` has its history in front. Zero taps cost nothing. Long filters use overlap-save, whose rounding error is
    relative to the strongest sample nearby.
    """

    def __init__(self, taps: Complex) -> None:
        self.taps = np.ascontiguousarray(taps, np.complex128)

    @functools.cached_property
    def _by_fft(self) -> tuple[int, FftFilter] | None:
        """The first non-zero lag and the overlap-save filter from there on, or None if direct form is cheaper."""
        count, first, last = _tap_support(self.taps)
        if count <= _TAPS_PER_TRANSFORM * sum(self.taps.shape[:2]):
            return None
        return first, FftFilter(self.taps[..., first : last + 1])

    def _by_fft_for(self, count: int) -> tuple[int, FftFilter] | None:
        by_fft = self._by_fft if count >= _MIN_FFT_BLOCK_SAMPLES else None
        if by_fft is None:
            return None
        # A batch that is mostly wasted still beats very many taps.
        is_faster = 2 * count >= by_fft[1].batch_samples or np.count_nonzero(self.taps[0, 0]) >= _ALWAYS_FFT_TAPS
        return by_fft if is_faster else None

    def whole_batches(self, count: int) -> int:
        """A block length of at least `count` that fills whole FFT batches."""
        count = max(count, _MIN_FFT_BLOCK_SAMPLES)
        return count if self._by_fft is None else count + -count % self._by_fft[1].batch_samples

    def __call__(self, extended: Samples, first: int, count: int) -> Samples:
        """The `count` outputs from sample `first` of `extended` on. The samples before that are the history."""
        outputs, inputs, lags = self.taps.shape
        if inputs != len(extended) or first < lags - 1 or first + count > extended.shape[1]:
            raise ValueError(f"taps shaped {self.taps.shape} reach outside samples shaped {extended.shape}")
        if (by_fft := self._by_fft_for(count)) is not None:
            return by_fft[1](extended, first - by_fft[0], count)
        output = np.empty((outputs, count), np.complex128)
        if (shortfall := first + TILE_SAMPLES - extended.shape[1]) > 0:
            extended = np.pad(extended, ((0, 0), (0, shortfall)))
        filter_tiles(np.ascontiguousarray(extended), first, self.taps, output)
        return output

    def behind(self, line: DelayLine, samples: Samples) -> Samples:
        """Filter the next block of a stream whose state is in `line`. A long block is not copied."""
        memory = line.memory
        count = samples.shape[1]
        if count < memory or (by_fft := self._by_fft_for(count)) is None:
            return self(line.extend(samples), memory, count)
        history = line.history
        line.history = samples[:, count - memory :].copy()
        return by_fft[1](samples, -by_fft[0], count, history)


def filter_extended(extended: Samples, taps: Complex, first: int, count: int) -> Samples:
    """Apply a `MatrixFilter` to a single block."""
    return MatrixFilter(taps)(extended, first, count)


class Interpolator:
    """A polyphase interpolator with real taps h: y[n] = sum_k x[k] h[n - k factor] (Crochiere and Rabiner, 1983)."""

    def __init__(self, taps: Real, factor: int, chains: int) -> None:
        if len(taps) < factor:
            raise ValueError(f"{len(taps)} taps cannot interpolate by {factor}")
        self._factor = factor
        by_phase = np.concatenate([taps, np.zeros(-len(taps) % factor)]).reshape(-1, factor)
        self._weights = np.ascontiguousarray(by_phase[::-1].T)
        self._line = DelayLine(chains, (len(taps) - 1) // factor)

    def __call__(self, symbols: Samples, zeros: int = 0) -> Samples:
        """Interpolate `symbols`, followed by `zeros` zeros that flush the filter."""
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
    """A decimating matched filter: y[c, n] = sum_l taps[l] samples[c, first + n factor + l], for n < `count`.

    The samples, numbered from `origin`, are first derotated by `normalised_cfo` in cycles per sample.
    """
    if first < 0 or first + (count - 1) * factor + len(taps) > samples.shape[1]:
        raise ValueError(f"{count} outputs from sample {first} reach outside {samples.shape[1]} samples")
    samples = np.ascontiguousarray(samples)
    taps = np.array(taps, np.float64)
    output = np.empty((len(samples), count), np.complex128)
    decimate_tiles(derotate(samples, normalised_cfo, origin), first, taps, factor, output)
    return output


class FractionalDelay:
    """A windowed-sinc fractional-delay filter for one chain: y[n] = x(n - delay_samples - `LATENCY_SAMPLES`)."""

    def __init__(self, delay_samples: float) -> None:
        self._integer_delay = math.floor(delay_samples)
        self._filter = MatrixFilter(delay_taps(np.array([delay_samples - self._integer_delay]))[None])
        self.memory = self._integer_delay + self._filter.taps.shape[2] - 1

    def __call__(self, extended: Samples, first: int, count: int) -> Samples:
        """The `count` outputs from sample `first` of `extended` on, before which lie at least `memory` samples."""
        return self._filter(extended, first - self._integer_delay, count)
