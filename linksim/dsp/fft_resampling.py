"""Long interpolating and decimating filters by overlap-save, for factors that are a power of two.

In bit-reversed order the bins that alias onto each other are neighbours, so only one of the two transforms runs at the
higher rate.
"""

import functools

import numpy as np

from linksim.arrays import Real, Samples
from linksim.compiled import kernel
from linksim.dsp.fft_filter import segment_samples, spectra_of, sum_cells
from linksim.dsp.lane_fft import CELL, forward, from_cells, inverse, new_cells, prefetch, to_cells, twiddles_for
from linksim.dsp.phasor import tone_parts
from linksim.dsp.vector_code import LANES

_FEWEST_SYMBOLS, _FEWEST_TAPS_PER_PHASE = 2048, 32


def gains_by_fft(taps: int, factor: int, symbols: int) -> bool:
    """Whether these are quicker than plain sums, for so many `symbols` at the lower rate."""
    lags = taps // factor
    long_enough = lags >= _FEWEST_TAPS_PER_PHASE and symbols >= max(_FEWEST_SYMBOLS, LANES * segment_samples(lags))
    return long_enough and factor.bit_count() == 1


@kernel
def _interpolate(symbols: Samples, memory: int, spectrum: Real, slow: Real, fast: Real, output: Samples) -> None:
    size, factor = slow.size // 2, fast.size // slow.size
    hop, work = (size - memory) // 4 * 4, new_cells((1 + factor) * size)
    for chain in range(len(symbols)):
        for done in range(0, output.shape[1] // factor, LANES * hop):
            to_cells(symbols[chain, done:], hop, size, work)
            forward(work, slow)
            for index in range(factor * size):
                prefetch(output, chain, factor * done + LANES * index)
                sum_cells(work, index // factor * CELL, 0, spectrum, 2 * index, 1, (size + index) * CELL)
            inverse(work[size * CELL :], fast)
            kept = work[(size + factor * memory) * CELL :]
            from_cells(kept, factor * hop, factor * hop, output[chain, factor * done :])


@kernel
def _decimate(
    samples: Samples,
    first: int,
    reach: int,
    spectrum: Real,
    slow: Real,
    fast: Real,
    turns: float,
    turn_step: float,
    output: Samples,
) -> None:
    size, factor = slow.size // 2, fast.size // slow.size
    hop, work = (size - reach) // 4 * 4, new_cells(factor * size)
    # Each segment is turned as if it were the first, and its outputs then by the rest.
    tone = tone_parts(0.0, turn_step, factor * size)
    by_segment = tone_parts(turns, turn_step * factor * hop, -(-output.shape[1] // hop)).view(np.complex128)
    for chain in range(len(samples)):
        for done in range(0, output.shape[1], LANES * hop):
            to_cells(samples[chain, first + factor * done :], factor * hop, factor * size, work)
            for index in range(factor * size if turn_step else 0):
                sum_cells(work, index * CELL, 0, tone, 2 * index, 1, index * CELL)
            forward(work, fast)
            for index in range(size):
                for alias in range(factor):
                    prefetch(samples, chain, first + factor * (done + LANES * (hop + index)) + LANES * alias)
                sum_cells(work, factor * index * CELL, CELL, spectrum, 2 * factor * index, factor, index * CELL)
            inverse(work, slow)
            from_cells(work, hop, hop, output[chain, done:])
        for segment in range(by_segment.size if turn_step else 0):
            part, turn = output[chain, segment * hop : (segment + 1) * hop], by_segment[segment]
            for index in range(part.size):
                part[index] *= turn


@functools.lru_cache(maxsize=16)
def _prepared(taps: bytes, factor: int, *, correlates: bool) -> tuple[int, Real, Real, Real]:
    """The reach of the taps in symbols, their spectrum, and the twiddles of the lower and of the higher rate."""
    weights = np.frombuffer(taps)
    reach = (len(weights) - 1) // factor
    size = segment_samples(reach)
    spectrum = spectra_of(weights[None], factor * size) * [1, -1 if correlates else 1]
    return reach, spectrum, twiddles_for(size), twiddles_for(factor * size)


def interpolate_by_fft(symbols: Samples, taps: Real, factor: int, output: Samples) -> None:
    """`symbols` begin with (len(taps) - 1) // factor earlier ones."""
    _interpolate(symbols, *_prepared(taps.tobytes(), factor, correlates=False), output)


def correlate_by_fft(
    samples: Samples, first: int, taps: Real, factor: int, tone: tuple[float, float], output: Samples
) -> None:
    """output[c, n] = sum_l taps[l] x[c, first + n factor + l].

    x is `samples` times a `tone`, given by its turns at `first` and its turns in each sample.
    """
    _decimate(samples, first, *_prepared(taps.tobytes(), factor, correlates=True), *tone, output)
