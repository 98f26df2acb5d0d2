"""The cross-spectra of two sets of signals, summed over short segments that lie side by side in each vector's lanes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp._simd.lane_fft import CELL, bit_reversed, forward, new_cells, to_cells, twiddles_for
from linksim.dsp._simd.vector_builder import LANES, VectorBuilder

_BATCHES_AT_ONCE = 3
"""Of eight segments each. One bin of that many stays in the first-level cache."""


@intrinsic
def _sum_over_cells(
    _typing: Any, left: Any, left_place: Any, right: Any, right_place: Any, step: Any, count: Any
) -> Any:
    """Both parts of the sum of conj(left) right, over all lanes of `count` cells that lie `step` apart."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = VectorBuilder(context, builder, signature, arguments)
        left, left_place, right, right_place, step, count = code.arguments
        sums = {(left_part, right_part): code.variable() for left_part in (0, 1) for right_part in (0, 1)}
        with code.loop(0, count) as number:
            for (left_part, right_part), total in sums.items():
                one = code.load(left, left_place + number * step + LANES * left_part)
                code.add_product(total, one, code.load(right, right_place + number * step + LANES * right_part))
        products = {parts: builder.load(total) for parts, total in sums.items()}
        parts = code.add(products[0, 0], products[1, 1]), code.subtract(products[0, 1], products[1, 0])
        return context.make_tuple(builder, signature.return_type, list(map(code.sum_of_lanes, parts)))

    return types.UniTuple(types.float64, 2)(left, types.intp, right, types.intp, types.intp, types.intp), generate


_conjugate_dot: Any = _sum_over_cells


@kernel
def _transform(samples: Complex, hop: int, length: int, twiddles: Real, cells: Real) -> None:
    """Each row of `cells` gets the spectra of eight more segments of `length` samples. Zeros follow the samples."""
    for batch in range(len(cells)):
        to_cells(samples[batch * LANES * hop :], hop, length, cells[batch])
        cells[batch, length * CELL :] = 0
        forward(cells[batch], twiddles)


@kernel
def _add_cross_spectra(left: Real, right: Real, spectra: Complex) -> None:
    _, batches, step = left.shape
    for index in range(len(spectra)):
        for one in range(len(left)):
            for other in range(len(right)):
                left_place = one * batches * step + index * CELL
                right_place = other * batches * step + index * CELL
                real, imaginary = _conjugate_dot(left, left_place, right, right_place, step, batches)
                spectra[index, one, other] += complex(real, imaginary)


def _cells_of(rows: Sequence[Complex], size: int, hop: int, length: int, batches: int) -> Real:
    # The spare cell keeps the batches from falling on the same sets of the cache.
    cells = new_cells(len(rows) * batches * (size + 1)).reshape(len(rows), batches, -1)
    for row, own in zip(rows, cells):
        _transform(np.ascontiguousarray(row, complex), hop, length, twiddles_for(size), own)
    return cells


def cross_spectra(longer: Any, others: Any, size: int) -> Complex:
    """The sums of conj(FFT of `longer`) times the FFT of `others`, shaped (bins, rows of `longer`, rows of `others`).

    The `others` are cut into segments that do not overlap. Those of `longer` begin at the same places, and reach as
    much further as it is longer. `size` is a power of two.
    """
    count = len(others[0])
    overlap = len(longer[0]) - count
    hop = (size - overlap) // 4 * 4
    spectra = np.zeros((size, len(longer), len(others)), complex)
    for start in range(0, count, _BATCHES_AT_ONCE * LANES * hop):
        stop = min(start + _BATCHES_AT_ONCE * LANES * hop, count)
        batches = -(-(stop - start) // (LANES * hop))
        left = _cells_of([row[start : stop + overlap] for row in longer], size, hop, size, batches)
        right = _cells_of([row[start:stop] for row in others], size, hop, hop, batches)
        _add_cross_spectra(left, right, spectra)
    return spectra[bit_reversed(size)]
