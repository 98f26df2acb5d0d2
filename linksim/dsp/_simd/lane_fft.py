"""Eight FFTs at once, one in each lane of a vector, for sizes that are a power of two from 4 up.

A cell holds one sample or bin of all eight: their real parts, and then their imaginary parts. The forward transform
leaves its bins in bit-reversed order and the inverse takes them so, which spares both any sorting. Neither scales.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import types

from linksim.arrays import Complex, Integers, Real
from linksim.compiled import kernel
from linksim.dsp._simd.vector_builder import LANES, VectorBuilder, intrinsic

CELL = 2 * LANES
_Cell = list[Any]


@functools.cache
def bit_reversed(size: int) -> Integers:
    """The bit-reversal permutation, which gives each bin's cell."""
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.reshape(-1)


@functools.cache
def twiddles_for(size: int) -> Real:
    """The twiddle factors exp(-j 2 pi k / size), as real and imaginary parts."""
    return np.exp(-2j * np.pi * np.arange(size) / size).view(np.float64)


def _cell_product(code: VectorBuilder, cell: _Cell, factor: _Cell) -> _Cell:
    real = code.subtract(code.multiply(cell[0], factor[0]), code.multiply(cell[1], factor[1]))
    imaginary = code.add(code.multiply(cell[0], factor[1]), code.multiply(cell[1], factor[0]))
    return [real, imaginary]


def _rotated_cell(code: VectorBuilder, cell: _Cell, cycles: float) -> _Cell:
    """`cell` times exp(-j 2 pi cycles)."""
    if cycles == 0:
        return cell
    if cycles == 0.25:
        return [cell[1], code.builder.fneg(cell[0])]
    radians = 2 * math.pi * cycles
    return _cell_product(code, cell, [code.constant(math.cos(radians)), code.constant(-math.sin(radians))])


def _small_transform(code: VectorBuilder, cells: list[_Cell]) -> list[_Cell]:
    """A radix-2 decimation-in-time DFT in registers (Cooley and Tukey, 1965), in natural order on both sides."""
    if len(cells) == 1:
        return cells
    even = _small_transform(code, cells[::2])
    odd = _small_transform(code, cells[1::2])
    odd = [_rotated_cell(code, cell, index / len(cells)) for index, cell in enumerate(odd)]
    sums = [list(map(code.add, *pair)) for pair in zip(even, odd)]
    differences = [list(map(code.subtract, *pair)) for pair in zip(even, odd)]
    return sums + differences


def _butterfly(radix: int, *, twiddled: bool, inverse: bool) -> Any:
    """An intrinsic that transforms `radix` cells `step` apart.

    If it is `twiddled`, bin m is multiplied by the twiddle factor number m x `stride`.
    """
    # With real and imaginary parts exchanged, a forward transform is an inverse one.
    halves = (LANES, 0) if inverse else (0, LANES)
    read_order = bit_reversed(radix).tolist() if inverse else range(radix)
    write_order = range(radix) if inverse else bit_reversed(radix).tolist()

    @intrinsic
    def butterfly(_typing: Any, work: Any, place: Any, step: Any, twiddles: Any, stride: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            code = VectorBuilder(context, builder, signature, arguments)
            work, place, step, twiddles, stride = code.arguments

            def apply_twiddles(cells: list[_Cell]) -> None:
                for number in range(1, radix):
                    factor = [code.broadcast(twiddles, stride * (2 * number) + part) for part in (0, 1)]
                    cells[number] = _cell_product(code, cells[number], factor)

            cells = [[code.load(work, place + step * number + half) for half in halves] for number in read_order]
            if twiddled and inverse:
                apply_twiddles(cells)
            cells = _small_transform(code, cells)
            if twiddled and not inverse:
                apply_twiddles(cells)
            for cell, number in zip(cells, write_order):
                for vector, half in zip(cell, halves):
                    code.store(vector, work, place + step * number + half)

        return types.void(work, types.intp, types.intp, twiddles, types.intp), generate

    return butterfly


_split = _butterfly(8, twiddled=True, inverse=False)
_join = _butterfly(8, twiddled=True, inverse=True)
_forward_4, _forward_8, _forward_16 = (_butterfly(radix, twiddled=False, inverse=False) for radix in (4, 8, 16))
_inverse_4, _inverse_8, _inverse_16 = (_butterfly(radix, twiddled=False, inverse=True) for radix in (4, 8, 16))


@kernel
def forward(work: Real, twiddles: Real) -> None:
    """An in-place radix-8 decimation-in-frequency FFT of as many cells as there are twiddle factors."""
    size = twiddles.size // 2
    block = size
    while block > 16:
        for first in range(0, size, block):
            for offset in range(block // 8):
                _split(work, (first + offset) * CELL, block // 8 * CELL, twiddles, offset * (size // block))
        block //= 8
    for place in range(0, size * CELL, block * CELL):
        if block == 4:
            _forward_4(work, place, CELL, twiddles, 0)
        elif block == 8:
            _forward_8(work, place, CELL, twiddles, 0)
        else:
            _forward_16(work, place, CELL, twiddles, 0)


@kernel
def inverse(work: Real, twiddles: Real) -> None:
    """The in-place inverse of `forward`, without the factor 1 / size."""
    size = twiddles.size // 2
    block = size
    while block > 16:
        block //= 8
    for place in range(0, size * CELL, block * CELL):
        if block == 4:
            _inverse_4(work, place, CELL, twiddles, 0)
        elif block == 8:
            _inverse_8(work, place, CELL, twiddles, 0)
        else:
            _inverse_16(work, place, CELL, twiddles, 0)
    while block < size:
        block *= 8
        for first in range(0, size, block):
            for offset in range(block // 8):
                _join(work, (first + offset) * CELL, block // 8 * CELL, twiddles, offset * (size // block))


@intrinsic
def _transpose(_typing: Any, source: Any, start: Any, step: Any, target: Any, place: Any, target_step: Any) -> Any:
    """Transpose eight by eight doubles, which makes four cells of four samples of each of eight segments, and back."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorBuilder(context, builder, signature, arguments)
        source, start, step, target, place, target_step = code.arguments
        rows = [code.load(source, start + step * row) for row in range(LANES)]
        # Each round exchanges one bit of the row's number with that bit of the lane's.
        for bit in (1, 2, 4):
            low_lanes = [(lane & ~bit) + (LANES if lane & bit else 0) for lane in range(LANES)]
            high_lanes = [lane + bit for lane in low_lanes]
            rows = [
                code.shuffle(rows[row & ~bit], rows[row | bit], high_lanes if row & bit else low_lanes)
                for row in range(LANES)
            ]
        for row, vector in enumerate(rows):
            code.store(vector, target, place + target_step * row)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


@kernel
def new_cells(count: int) -> Real:
    """Uninitialised cells, aligned to a cache line, since vectors that straddle two cost double."""
    buffer = np.empty(count * CELL + LANES)
    return buffer[(-(buffer.ctypes.data // 8)) % LANES :][: count * CELL]


@kernel
def to_cells(samples: Complex, hop: int, count: int, work: Real) -> None:
    """Load lane l with `count` samples, a multiple of 4, from l x `hop` on. Zeros follow the last sample."""
    if samples.size < (LANES - 1) * hop + count:
        padded = np.zeros((LANES - 1) * hop + count, np.complex128)
        for index in range(samples.size):
            padded[index] = samples[index]
        samples = padded
    doubles = samples.view(np.float64)
    for index in range(0, count, 4):
        _transpose(doubles, 2 * index, 2 * hop, work, index * CELL, LANES)


@kernel
def from_cells(work: Real, hop: int, count: int, samples: Complex) -> None:
    """The reverse of `to_cells`. If `samples` end too early for all eight lanes, those between lanes are spoilt."""
    needed = (LANES - 1) * hop + count
    padded = samples if samples.size >= needed else np.zeros(needed, np.complex128)
    doubles = padded.view(np.float64)
    for index in range(0, count, 4):
        _transpose(work, index * CELL, LANES, doubles, 2 * index, 2 * hop)
    if samples.size < needed:
        for index in range(samples.size):
            samples[index] = padded[index]
