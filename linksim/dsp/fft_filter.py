"""Long matrix filters by overlap-save, with eight segments side by side in the lanes of each vector.

A cell holds eight real parts and then eight imaginary ones. The forward transform leaves its bins in bit-reversed
order and the inverse takes them so, which spares both any sorting.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.compiled import kernel

_LANES = 8
_CELL = 2 * _LANES


class _Cells:
    """Writes LLVM code for complex vectors, each a pair of real ones."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder, self._vector = context, builder, ir.VectorType(ir.DoubleType(), _LANES)

    def _halves(self, data: Any, index: Any) -> list[Any]:
        builder, first = self._builder, self._builder.gep(data, [index])
        places = (builder.gep(first, [self._context.get_constant(types.intp, each)]) for each in (0, _LANES))
        return [builder.bitcast(place, self._vector.as_pointer()) for place in places]

    def load(self, data: Any, index: Any) -> list[Any]:
        return [self._builder.load(half, align=8) for half in self._halves(data, index)]

    def store(self, values: list[Any], data: Any, index: Any) -> None:
        for value, half in zip(values, self._halves(data, index)):
            self._builder.store(value, half, align=8)

    def spread(self, number: Any) -> Any:
        first = self._builder.insert_element(ir.Constant(self._vector, None), number, ir.Constant(ir.IntType(32), 0))
        return self._builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None))

    def add(self, one: list[Any], other: list[Any]) -> list[Any]:
        return [self._builder.fadd(*pair, flags=["contract"]) for pair in zip(one, other)]

    def subtract(self, one: list[Any], other: list[Any]) -> list[Any]:
        return [self._builder.fsub(*pair, flags=["contract"]) for pair in zip(one, other)]

    def multiply(self, one: list[Any], other: list[Any]) -> list[Any]:
        parts = [self._builder.fmul(left, right, flags=["contract"]) for left in one for right in other]
        return [*self.subtract(parts[:1], parts[3:]), *self.add(parts[1:2], parts[2:3])]


def _on_two_cells(rule: Callable[..., list[list[Any] | None]]) -> Any:
    """`rule(cells, a, b, w)` gives the new values of the cells at two indices, or None for one that stays."""

    @intrinsic
    def operation(_typing: Any, data: Any, first: Any, second: Any, real: Any, imaginary: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            cells, values = (
                _Cells(context, builder),
                context.make_array(signature.args[0])(context, builder, arguments[0]).data,
            )
            given = [cells.load(values, index) for index in arguments[1:3]]
            for result, index in zip(
                rule(cells, *given, [cells.spread(each) for each in arguments[3:]]), arguments[1:3]
            ):
                if result is not None:
                    cells.store(result, values, index)
            return context.get_dummy_value()

        return types.void(data, types.intp, types.intp, types.float64, types.float64), generate

    return operation


_split = _on_two_cells(lambda cells, a, b, w: [cells.add(a, b), cells.multiply(cells.subtract(a, b), w)])
_join = _on_two_cells(lambda cells, a, b, w: [cells.add(a, turned := cells.multiply(b, w)), cells.subtract(a, turned)])
_accumulate = _on_two_cells(lambda cells, a, b, w: [cells.add(a, cells.multiply(b, w)), None])


@kernel
def _forward(work: Real, size: int, twiddles: Complex) -> None:
    half, stride = size // 2, 1
    while half:
        for offset in range(half):
            twiddle = twiddles[offset * stride]
            for place in range(offset * _CELL, size * _CELL, 2 * half * _CELL):
                _split(work, place, place + half * _CELL, twiddle.real, twiddle.imag)
        half, stride = half // 2, 2 * stride


@kernel
def _inverse(work: Real, size: int, twiddles: Complex) -> None:
    half, stride = 1, size // 2
    while stride:
        for offset in range(half):
            twiddle = twiddles[offset * stride]
            for place in range(offset * _CELL, size * _CELL, 2 * half * _CELL):
                _join(work, place, place + half * _CELL, twiddle.real, -twiddle.imag)
        half, stride = 2 * half, stride // 2


@kernel
def _overlap_save(
    samples: Samples, start: int, spectra: Complex, overlap: int, twiddles: Complex, output: Samples
) -> None:
    """`spectra` has the axes (inputs, outputs, bins), and the first segment begins at the sample `start`."""
    inputs, outputs, size = spectra.shape
    hop, count, block = size - overlap, output.shape[1], size * _CELL
    spare = np.empty((1 + outputs) * block + _LANES)
    # Vectors that straddle cache lines cost twice as much.
    work = spare[(-(spare.ctypes.data // 8)) % _LANES :][: (1 + outputs) * block]
    for done in range(0, count, _LANES * hop):
        work[block:] = 0
        for chain in range(inputs):
            for lane in range(_LANES):
                first = min(start + done + lane * hop, samples.shape[1])
                part = samples[chain, first : first + size]
                for index in range(part.size):
                    work[np.uint64(index * _CELL + lane)] = part[index].real
                    work[np.uint64(index * _CELL + _LANES + lane)] = part[index].imag
                for index in range(part.size, size):
                    work[index * _CELL + lane] = work[index * _CELL + _LANES + lane] = 0
            _forward(work, size, twiddles)
            for row in range(outputs):
                gains = spectra[chain, row]
                for index in range(size):
                    _accumulate(
                        work, (1 + row) * block + index * _CELL, index * _CELL, gains[index].real, gains[index].imag
                    )
        for row in range(outputs):
            own = work[(1 + row) * block : (2 + row) * block]
            _inverse(own, size, twiddles)
            for lane in range(_LANES):
                result = output[row, min(done + lane * hop, count) :][:hop]
                for index in range(result.size):
                    place = (overlap + index) * _CELL + lane
                    result[index] = complex(own[np.uint64(place)], own[np.uint64(place + _LANES)])


@functools.cache
def _tables(size: int) -> tuple[Complex, Integers]:
    """The twiddle factors, and the bit-reversed order."""
    order = np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.reshape(-1)
    return np.exp(-2j * np.pi * np.arange(size // 2) / size), order


def segment_samples(lags: int) -> int:
    return 1 << max(7, (3 * lags).bit_length())


def filter_by_fft(samples: Samples, taps: Complex, first: int, count: int) -> Samples:
    """y[r, n] = sum_c sum_l taps[r, c, l] samples[c, first + n - l]."""
    size, overlap = segment_samples(taps.shape[2]), taps.shape[2] - 1
    twiddles, order = _tables(size)
    spectra = np.ascontiguousarray(scipy.fft.fft(taps.swapaxes(0, 1), size, norm="forward")[..., order])
    output = np.empty((len(taps), count), np.complex128)
    _overlap_save(samples, first - overlap, spectra, overlap, twiddles, output)
    return output
