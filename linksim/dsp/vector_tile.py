"""The inner loop of every FIR filter, written as LLVM vector code.

LLVM's own vectoriser stores the running sums once per tap. Here a tile of outputs stays in registers over all taps.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 8
_VECTORS = 4
TILE_DOUBLES = _LANES * _VECTORS
TILE_SAMPLES = TILE_DOUBLES // 2


def _tile_summer(rows: int) -> Any:
    @intrinsic
    def sum_tile(_typing: Any, tile: Any, source: Any, start: Any, offsets: Any, weights: Any) -> Any:
        """tile[row * TILE_DOUBLES + i] = sum_k weights[k * rows + row] * source[start + offsets[k] + i].

        All arrays are flat and contiguous. Nothing is bounds-checked: callers pad `source` by one tile.
        """

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            tile_array, source_array, offset_array, weight_array = (
                context.make_array(signature.args[index])(context, builder, arguments[index]) for index in (0, 1, 3, 4)
            )
            vector = ir.VectorType(ir.DoubleType(), _LANES)
            zeros = ir.Constant(vector, None)
            first_lane = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None)

            def constant(value: int) -> Any:
                return context.get_constant(types.intp, value)

            def vector_at(pointer: Any, index: int) -> Any:
                return builder.bitcast(builder.gep(pointer, [constant(index * _LANES)]), vector.as_pointer())

            sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(rows * _VECTORS)]
            with cgutils.for_range(builder, offset_array.nitems) as loop:
                offset = builder.add(arguments[2], builder.load(builder.gep(offset_array.data, [loop.index])))
                window = builder.gep(source_array.data, [offset])
                values = [builder.load(vector_at(window, index), align=8) for index in range(_VECTORS)]
                for row in range(rows):
                    position = builder.add(builder.mul(loop.index, constant(rows)), constant(row))
                    weight = builder.load(builder.gep(weight_array.data, [position]))
                    weight = builder.insert_element(zeros, weight, ir.Constant(ir.IntType(32), 0))
                    weight = builder.shuffle_vector(weight, zeros, first_lane)
                    for value, total in zip(values, sums[row * _VECTORS :]):
                        product = builder.fmul(weight, value, flags=["contract"])
                        builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
            for index, total in enumerate(sums):
                builder.store(builder.load(total), vector_at(tile_array.data, index), align=8)
            return context.get_dummy_value()

        return types.void(tile, source, types.intp, offsets, weights), generate

    return sum_tile


sum_real_tile = _tile_summer(rows=1)
sum_complex_tile = _tile_summer(rows=2)
