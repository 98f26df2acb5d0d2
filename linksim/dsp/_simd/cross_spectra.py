"""Cross-spectra of two sets of signals, accumulated over short segments with one segment per SIMD lane."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp._simd.lane_fft import CELL, bit_reversed, forward, new_cells, to_cells, twiddles_for
from linksim.dsp._simd.vector_builder import LANES, VectorBuilder, intrinsic

_BATCHES_AT_ONCE = 3
"""Batches of eight segments. One bin of this many fits the L1 cache."""
_ROWS_AT_ONCE = LANES // 2


@intrinsic
def _add_conjugate_dots(_typing: Any, left: Any, right: Any, place: Any, step: Any, sums: Any) -> Any:
    """Add to four complex `sums` those of conj(left) right, for one row of `left` and four of `right`.

    Each runs over all lanes of the cell at `place` in every batch. Batches lie `step` apart.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorBuilder(context, builder, signature, arguments)
        left, right, place, step, sums = code.arguments
        batches = left.shape[0]
        totals = [(code.variable(), code.variable()) for _ in range(_ROWS_AT_ONCE)]
        with code.loop(0, batches) as batch:
            left_real, left_imaginary = (code.load(left, place + batch * step + part) for part in (0, LANES))
            for row, (real, imaginary) in enumerate(totals):
                cell = place + (batches * row + batch) * step
                right_real, right_imaginary = (code.load(right, cell + part) for part in (0, LANES))
                code.add_product(real, left_real, right_real)
                code.add_product(real, left_imaginary, right_imaginary)
                code.add_product(imaginary, left_real, right_imaginary)
                code.add_product(imaginary, builder.fneg(left_imaginary), right_real)
        added = code.sums_of_lanes([builder.load(total) for pair in totals for total in pair])
        code.store(code.add(code.load(sums, 0), added), sums, 0)

    return types.void(left, right, types.intp, types.intp, sums), generate


@kernel
def _transform(samples: Complex, hop: int, length: int, twiddles: Real, cells: Real) -> None:
    """Each row of `cells` gets the spectra of eight more segments of `length` samples. Zeros follow the samples."""
    for batch in range(len(cells)):
        to_cells(samples[batch * LANES * hop :], hop, length, cells[batch])
        cells[batch, length * CELL :] = 0
        forward(cells[batch], twiddles)


@kernel
def _add_cross_spectra(left: Real, right: Real, spectra: Real) -> None:
    step = left.shape[2]
    for index in range(len(spectra)):
        for other in range(0, len(right), _ROWS_AT_ONCE):
            for one in range(len(left)):
                _add_conjugate_dots(left[one], right[other:], index * CELL, step, spectra[index, one, 2 * other :])


def _cells_of(rows: Sequence[Complex], size: int, hop: int, length: int, shape: tuple[int, int]) -> Real:
    """The segment spectra as cells, for a `shape` of (rows, batches). Padding rows are zero."""
    # One cell of padding avoids cache-set conflicts between batches.
    cells = new_cells(math.prod(shape) * (size + 1)).reshape(*shape, -1)
    cells[len(rows) :] = 0
    for row, row_cells in zip(rows, cells):
        _transform(np.ascontiguousarray(row, complex), hop, length, twiddles_for(size), row_cells)
    return cells


def cross_spectra(longer: Any, others: Any, size: int) -> Complex:
    """The sums of conj(FFT of `longer`) times the FFT of `others`, shaped (bins, rows of `longer`, rows of `others`).

    The `others` are cut into segments that do not overlap. Those of `longer` begin at the same places, and reach as
    much further as it is longer. `size` is a power of two.
    """
    count = len(others[0])
    overlap = len(longer[0]) - count
    hop = (size - overlap) // 4 * 4
    padded_others = len(others) + -len(others) % _ROWS_AT_ONCE
    spectra = np.zeros((size, len(longer), padded_others), complex)
    for start in range(0, count, _BATCHES_AT_ONCE * LANES * hop):
        stop = min(start + _BATCHES_AT_ONCE * LANES * hop, count)
        batches = -(-(stop - start) // (LANES * hop))
        left = _cells_of([row[start : stop + overlap] for row in longer], size, hop, size, (len(longer), batches))
        right = _cells_of([row[start:stop] for row in others], size, hop, hop, (padded_others, batches))
        _add_cross_spectra(left, right, spectra.view(np.float64))
    return spectra[bit_reversed(size), :, : len(others)]
