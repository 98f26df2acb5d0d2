"""Eight FFTs at once, one in each lane of a vector, for sizes that are a power of two from 4 up.

A cell holds one sample or bin of all eight: their real parts, and then their imaginary parts. The forward transform
leaves its bins in bit-reversed order and the inverse takes them so, which spares both any sorting. Neither scales.
"""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from linksim.arrays import Complex, Integers, Real
from linksim.compiled import kernel
from linksim.dsp.vector_code import LANES, VectorCode

CELL = 2 * LANES
_Cell = list[Any]


@functools.cache
def bit_reversed(size: int) -> Integers:
    """The cell in which each bin lies."""
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.reshape(-1)


@functools.cache
def twiddles_for(size: int) -> Real:
    return np.exp(-2j * np.pi * np.arange(size) / size).view(np.float64)


def _turned(code: VectorCode, cell: _Cell, factor: _Cell) -> _Cell:
    parts = [code.multiply(one, other) for one in cell for other in factor]
    return [code.subtract(parts[0], parts[3]), code.add(parts[1], parts[2])]


def _turned_by(code: VectorCode, cell: _Cell, turns: float) -> _Cell:
    if turns == 0:
        return cell
    if turns == 0.25:
        return [cell[1], code.builder.fneg(cell[0])]
    return _turned(code, cell, [code.constant(np.cos(2 * np.pi * turns)), code.constant(-np.sin(2 * np.pi * turns))])


def _small_transform(code: VectorCode, cells: list[_Cell]) -> list[_Cell]:
    """In registers, with both sides in their natural order."""
    if len(cells) == 1:
        return cells
    even, odd = _small_transform(code, cells[::2]), _small_transform(code, cells[1::2])
    odd = [_turned_by(code, cell, index / len(cells)) for index, cell in enumerate(odd)]
    return [list(map(join, *pair)) for join in (code.add, code.subtract) for pair in zip(even, odd)]


def _butterfly(radix: int, *, twiddled: bool, inverse: bool) -> Any:
    """Transforms `radix` cells `step` apart. Bin m is turned by twiddle number m x `turn`, if `twiddled`."""

    @intrinsic
    def butterfly(_typing: Any, work: Any, place: Any, step: Any, twiddles: Any, turn: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            code = VectorCode(context, builder, signature, arguments)
            doubles, first, apart, table, rate = code.arguments
            # With real and imaginary parts exchanged, a forward transform is an inverse one.
            halves, natural, reversed_ = (LANES, 0) if inverse else (0, LANES), range(radix), bit_reversed(radix)

            def at(index: int) -> Any:
                return code.moved(code.moved(doubles, first), int(index), apart)

            def twiddle(cells: list[_Cell]) -> list[_Cell]:
                factors = ([code.spread(code.moved(table, 2 * m, rate), part) for part in (0, 1)] for m in natural[1:])
                return [cells[0], *map(functools.partial(_turned, code), cells[1:], factors)] if twiddled else cells

            cells = [[code.load(at(index), half) for half in halves] for index in (reversed_ if inverse else natural)]
            cells = _small_transform(code, twiddle(cells)) if inverse else twiddle(_small_transform(code, cells))
            for cell, index in zip(cells, natural if inverse else reversed_):
                for vector, half in zip(cell, halves):
                    code.store(vector, at(index), half)

        return types.void(work, types.intp, types.intp, twiddles, types.intp), generate

    return butterfly


_split, _join = (_butterfly(8, twiddled=True, inverse=each) for each in (False, True))
_forward_4, _forward_8, _forward_16 = (_butterfly(radix, twiddled=False, inverse=False) for radix in (4, 8, 16))
_inverse_4, _inverse_8, _inverse_16 = (_butterfly(radix, twiddled=False, inverse=True) for radix in (4, 8, 16))


@kernel
def forward(work: Real, twiddles: Real) -> None:
    """In place, on as many cells as there are twiddles."""
    block = size = twiddles.size // 2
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
    block = size = twiddles.size // 2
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
def _transposed(_typing: Any, source: Any, start: Any, step: Any, target: Any, place: Any, target_step: Any) -> Any:
    """Eight by eight doubles. It turns four samples of each of eight segments into four cells, and back."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments)
        doubles, first, apart, output, output_first, output_apart = code.arguments
        rows = [code.load(code.moved(code.moved(doubles, first), row, apart)) for row in range(LANES)]
        for bit in (1, 2, 4):
            low, high = ([lane & ~bit | own | LANES * bool(lane & bit) for lane in range(LANES)] for own in (0, bit))
            rows = [code.shuffle(rows[row & ~bit], rows[row | bit], high if row & bit else low) for row in range(LANES)]
        for row, vector in enumerate(rows):
            code.store(vector, code.moved(code.moved(output, output_first), row, output_apart))

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


transpose: Any = _transposed


@intrinsic
def _prefetched(_typing: Any, samples: Any, row: Any, first: Any) -> Any:
    """Asks the cache for eight samples of a row, which may lie outside it. Arithmetic then hides the wait for them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code, array = VectorCode(context, builder, signature, arguments), context.make_array(samples)
        data, number, place = code.arguments
        length = builder.extract_value(array(context, builder, arguments[0]).shape, 1)
        for half in (0, LANES // 2):
            code.prefetch(code.moved(code.moved(code.moved(data, number, length), place), half))

    return types.void(samples, types.intp, types.intp), generate


prefetch: Any = _prefetched


@kernel
def new_cells(count: int) -> Real:
    """Not cleared. They start on a cache line, since vectors that straddle two cost twice as much."""
    spare = np.empty(count * CELL + LANES)
    return spare[(-(spare.ctypes.data // 8)) % LANES :][: count * CELL]


@kernel
def to_cells(samples: Complex, hop: int, count: int, work: Real) -> None:
    """Lane l gets `count` samples from l x `hop` on, and zeros beyond their end. `count` is a multiple of 4."""
    if samples.size < (LANES - 1) * hop + count:
        whole = np.zeros((LANES - 1) * hop + count, np.complex128)
        for index in range(samples.size):
            whole[index] = samples[index]
        samples = whole
    doubles = samples.view(np.float64)
    for index in range(0, count, 4):
        transpose(doubles, 2 * index, 2 * hop, work, index * CELL, LANES)


@kernel
def from_cells(work: Real, hop: int, count: int, samples: Complex) -> None:
    """The reverse of `to_cells`. If `samples` end too early for all eight lanes, those between lanes are spoilt."""
    needed = (LANES - 1) * hop + count
    whole = samples if samples.size >= needed else np.zeros(needed, np.complex128)
    doubles = whole.view(np.float64)
    for index in range(0, count, 4):
        transpose(work, index * CELL, LANES, doubles, 2 * index, 2 * hop)
    for index in range(samples.size * (samples.size < needed)):
        samples[index] = whole[index]
