"""The inner loops of the FIR filters, written as LLVM vector code.

LLVM's own vectoriser stores the running sums once per tap. Here a tile of outputs stays in registers over all taps.
All arrays are contiguous doubles, and callers pad `source` by one tile.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from linksim.dsp.vector_code import LANES, VectorCode

_VECTORS = 8
TILE_DOUBLES = LANES * _VECTORS
TILE_SAMPLES = TILE_DOUBLES // 2
_TAPS_PER_VECTOR = LANES // 2
_SHARING_TAPS = 4


@intrinsic
def _real_tile(_typing: Any, tile: Any, source: Any, start: Any, row_step: Any, weights: Any) -> Any:
    """tile[i] = sum_r sum_k weights[r, k] source[start + r row_step + 2 k + i].

    Taps that lie a whole vector apart meet the same vectors of the source, so they are taken together.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments)
        output, doubles, first, step, table = code.arguments
        rows, taps = cgutils.unpack_tuple(builder, context.make_array(weights)(context, builder, arguments[4]).shape)
        sums = [cgutils.alloca_once_value(builder, code.zeros) for _ in range(_VECTORS)]

        def add_taps(row: Any, tap: Any, sharing: int) -> None:
            window = code.moved(code.moved(code.moved(doubles, first), row, step), tap, 2)
            values = [code.load(window, LANES * index) for index in range(_VECTORS + sharing - 1)]
            for later in range(sharing):
                weight = code.spread(code.moved(code.moved(table, row, taps), tap), later * _TAPS_PER_VECTOR)
                for total, value in zip(sums, values[later:]):
                    code.add_product(total, weight, value)

        group = code.whole(_SHARING_TAPS * _TAPS_PER_VECTOR)
        grouped = builder.sub(taps, builder.urem(taps, group))
        with cgutils.for_range(builder, rows) as row:
            with (
                cgutils.for_range_slice(builder, code.whole(0), grouped, group) as (tap, _),
                cgutils.for_range(builder, code.whole(_TAPS_PER_VECTOR)) as within,
            ):
                add_taps(row.index, builder.add(tap, within.index), _SHARING_TAPS)
            with cgutils.for_range(builder, taps, start=grouped) as rest:
                add_taps(row.index, rest.index, 1)
        for index, total in enumerate(sums):
            code.store(builder.load(total), output, LANES * index)

    return types.void(tile, source, types.intp, types.intp, weights), generate


@intrinsic
def _complex_tile(_typing: Any, tile: Any, source: Any, start: Any, offsets: Any, weights: Any, count: Any) -> Any:
    """Half a tile of complex sums over k < count of weights[k] source[start + offsets[k]:], with places in doubles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments)
        output, doubles, first, places, table, taps = code.arguments
        sums = [[cgutils.alloca_once_value(builder, code.zeros) for _ in range(2)] for _ in range(_VECTORS // 2)]
        with cgutils.for_range(builder, taps) as tap:
            window = code.moved(code.moved(doubles, first), builder.load(code.moved(places, tap.index)))
            parts = [code.spread(code.moved(table, tap.index, 2), part) for part in range(2)]
            for index, totals in enumerate(sums):
                value = code.load(window, LANES * index)
                for total, part in zip(totals, parts):
                    code.add_product(total, part, value)
        for index, totals in enumerate(sums):
            by_real, by_imaginary = map(builder.load, totals)
            swapped = code.shuffle(builder.fneg(by_imaginary), by_imaginary, [1, 8, 3, 10, 5, 12, 7, 14])
            code.store(code.add(by_real, swapped), output, LANES * index)

    return types.void(tile, source, types.intp, offsets, weights, types.intp), generate


sum_real_tile: Any = _real_tile
sum_complex_tile: Any = _complex_tile
