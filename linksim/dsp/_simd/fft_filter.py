"""Long MIMO FIR filters by overlap-save fast convolution, with one segment in each of eight SIMD lanes."""

import itertools
from typing import Any

import numpy as np
from numba import types

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel
from linksim.dsp._simd.lane_fft import CELL, forward, from_cells, inverse, new_cells, to_cells, twiddles_for
from linksim.dsp._simd.vector_builder import LANES, VectorBuilder, intrinsic


@intrinsic
def _sum_cells(
    _typing: Any, work: Any, place: Any, step: Any, gains: Any, first_gain: Any, count: Any, target: Any
) -> Any:
    """Make the cell at `target` the sum of `count` cells `step` apart, each times its complex gain."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorBuilder(context, builder, signature, arguments)
        work, place, step, gains, first_gain, count, target = code.arguments
        sums = {parts: code.variable() for parts in itertools.product((0, 1), repeat=2)}
        with code.loop(0, count) as number:
            for (cell_part, gain_part), total in sums.items():
                cell = code.load(work, place + number * step + LANES * cell_part)
                code.add_product(total, cell, code.broadcast(gains, first_gain + number * 2 + gain_part))
        products = {parts: builder.load(total) for parts, total in sums.items()}
        code.store(code.subtract(products[0, 0], products[1, 1]), work, target)
        code.store(code.add(products[0, 1], products[1, 0]), work, target + LANES)

    return types.void(work, types.intp, types.intp, gains, types.intp, types.intp, types.intp), generate


@kernel
def _fill_spectra(taps: Complex, twiddles: Real, spectra: Real) -> None:
    size = len(spectra)
    work = new_cells(len(spectra))
    for first in range(0, len(taps), LANES):
        lanes = min(LANES, len(taps) - first)
        work[:] = 0
        for lane in range(lanes):
            for lag in range(taps.shape[1]):
                work[lag * CELL + lane] = taps[first + lane, lag].real / size
                work[lag * CELL + LANES + lane] = taps[first + lane, lag].imag / size
        forward(work, twiddles)
        for index in range(size):
            for lane in range(lanes):
                spectra[index, first + lane, 0] = work[index * CELL + lane]
                spectra[index, first + lane, 1] = work[index * CELL + LANES + lane]


def _spectra_of(taps: Complex, size: int) -> Real:
    """From taps shaped (filters, lags) to gains shaped (bit-reversed bins, filters, 2), with the inverse's scale."""
    spectra = np.empty((size, len(taps), 2))
    _fill_spectra(np.ascontiguousarray(taps, np.complex128), twiddles_for(size), spectra)
    return spectra


@kernel
def _concatenate(earlier: Complex, later: Complex, count: int) -> Complex:
    joined = np.zeros(count, np.complex128)
    for index in range(min(count, earlier.size + later.size)):
        joined[index] = earlier[index] if index < earlier.size else later[index - earlier.size]
    return joined


@kernel
def _overlap_save(
    history: Samples, samples: Samples, start: int, spectra: Real, overlap: int, twiddles: Real, output: Samples
) -> None:
    """The first segment begins at the sample `start`. Those before zero are in `history`."""
    inputs = len(samples)
    outputs = len(output)
    size = len(spectra)
    hop = (size - overlap) // 4 * 4
    # One cell of padding avoids cache-set conflicts between chains.
    block = (size + 1) * CELL
    work = new_cells((inputs + outputs) * (size + 1))
    for done in range(0, output.shape[1], LANES * hop):
        for chain in range(inputs):
            source = samples[chain, max(start + done, 0) :]
            if start + done < 0:
                source = _concatenate(history[chain, start + done :], source, LANES * size)
            to_cells(source, hop, size, work[chain * block :])
            forward(work[chain * block :], twiddles)
        for index in range(size):
            for row in range(outputs):
                gains = 2 * inputs * (index * outputs + row)
                target = (inputs + row) * block + index * CELL
                _sum_cells(work, index * CELL, block, spectra, gains, inputs, target)
        for row in range(outputs):
            inverse(work[(inputs + row) * block :], twiddles)
            from_cells(work[(inputs + row) * block + overlap * CELL :], hop, hop, output[row, done:])


def segment_samples(lags: int) -> int:
    """The FFT size for a filter of `lags` taps: a power of two over 3 `lags`, and at least 128."""
    return 1 << max(7, (3 * lags).bit_length())


class FftFilter:
    """A matrix filter by overlap-save: y[r, n] = sum_c sum_l taps[r, c, l] samples[c, first + n - l].

    The FFT's `size` is a power of two, and by default suits the taps.
    """

    def __init__(self, taps: Complex, size: int | None = None) -> None:
        self._outputs = len(taps)
        self._lags = taps.shape[2]
        size = size or segment_samples(taps.shape[2])
        self._twiddles = twiddles_for(size)
        self._spectra = _spectra_of(taps.reshape(-1, self._lags), size)
        self.batch_samples = LANES * ((size - self._lags + 1) // 4 * 4)
        """The outputs that one round of transforms makes."""

    def __call__(self, samples: Samples, first: int, count: int, history: Samples | None = None) -> Samples:
        """`history` holds the samples before these, if the taps reach back so far."""
        samples = np.ascontiguousarray(samples)
        overlap = self._lags - 1
        output = np.empty((self._outputs, count), np.complex128)
        earlier = samples if history is None else history
        _overlap_save(earlier, samples, first - overlap, self._spectra, overlap, self._twiddles, output)
        return output
