"""The spectra of many short segments of a signal, eight at a time in the lanes of each vector."""

from collections.abc import Sequence

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.compiled import kernel
from linksim.dsp._simd.lane_fft import CELL, bit_reversed, forward, new_cells, to_cells, twiddles_for
from linksim.dsp._simd.vector_builder import LANES


@kernel
def _fill_spectra(
    samples: Complex, hop: int, length: int, twiddles: Real, cells: Integers, sign: float, doubles: Real
) -> None:
    work = new_cells(len(cells))
    for first in range(0, doubles.shape[1] // 2, LANES):
        to_cells(samples[first * hop :], hop, length, work)
        work[length * CELL :] = 0
        forward(work, twiddles)
        for index in range(len(cells)):
            cell = np.uint64(cells[index] * CELL)
            for lane in range(np.uint64(LANES)):
                place = np.uint64(2 * first) + np.uint64(2) * lane
                doubles[index, place] = work[cell + lane]
                doubles[index, place + np.uint64(1)] = sign * work[cell + np.uint64(LANES) + lane]


def segment_spectra(
    rows: Sequence[Complex], size: int, hop: int, length: int, segments: int, *, conjugate: bool = False
) -> Complex:
    """The FFTs of `size`, a power of two, of so many `segments` of `length` samples that begin `hop` apart in each row.

    They are shaped (bins, rows, segments rounded up to a multiple of 8). Zeros follow the samples, and `length` is a
    multiple of 4.
    """
    # The spare bin keeps the rows from falling on the same sets of the cache.
    spectra = np.empty((len(rows), size + 1, -(-segments // LANES) * LANES), complex)
    transform = hop, length, twiddles_for(size), bit_reversed(size), -1.0 if conjugate else 1.0
    for row, doubles in zip(rows, spectra.view(np.float64)):
        _fill_spectra(np.ascontiguousarray(row, complex), *transform, doubles)
    return spectra.swapaxes(0, 1)[:size]
