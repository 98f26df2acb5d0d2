"""Short direct-form FIR filters, register-tiled: a tile of outputs stays in registers for all taps.

LLVM's auto-vectoriser stores the accumulators once per tap. Callers pad their samples by one tile.
"""

from typing import Any

import numpy as np
from numba import types

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.compiled import kernel
from linksim.dsp._simd.vector_builder import LANES, Index, VectorBuilder, intrinsic

_VECTORS = 8
_TILE_DOUBLES = LANES * _VECTORS
TILE_SAMPLES = _TILE_DOUBLES // 2
_TAPS_PER_VECTOR = LANES // 2
_SHARING_TAPS = 4


@intrinsic
def _sum_real_tile(_typing: Any, tile: Any, source: Any, start: Any, row_step: Any, weights: Any) -> Any:
    """tile[i] = sum_r sum_k weights[r, k] source[start + r row_step + 2 k + i].

    Taps that lie a whole vector apart meet the same vectors of the source, so they are taken together.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorBuilder(context, builder, signature, arguments)
        tile, source, start, row_step, weights = code.arguments
        rows, taps = weights.shape
        sums = [code.variable() for _ in range(_VECTORS)]

        def add_taps(row: Index, tap: Index, sharing: int) -> None:
            window = start + row * row_step + tap * 2
            values = [code.load(source, window + LANES * vector) for vector in range(_VECTORS + sharing - 1)]
            for later in range(sharing):
                weight = code.broadcast(weights, row * taps + tap + later * _TAPS_PER_VECTOR)
                for total, value in zip(sums, values[later:]):
                    code.add_product(total, weight, value)

        group_taps = _SHARING_TAPS * _TAPS_PER_VECTOR
        grouped_taps = taps - taps % group_taps
        with code.loop(0, rows) as row:
            with code.loop(0, grouped_taps, group_taps) as group, code.loop(0, _TAPS_PER_VECTOR) as within:
                add_taps(row, group + within, _SHARING_TAPS)
            with code.loop(grouped_taps, taps) as tap:
                add_taps(row, tap, 1)
        for vector, total in enumerate(sums):
            code.store(builder.load(total), tile, LANES * vector)

    return types.void(tile, source, types.intp, types.intp, weights), generate


@intrinsic
def _sum_complex_tile(_typing: Any, tile: Any, source: Any, start: Any, offsets: Any, weights: Any, count: Any) -> Any:
    """Half a tile of complex sums over k < count of weights[k] source[start + offsets[k]:], with places in doubles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorBuilder(context, builder, signature, arguments)
        tile, source, start, offsets, weights, count = code.arguments
        sums = [(code.variable(), code.variable()) for _ in range(_VECTORS // 2)]
        with code.loop(0, count) as tap:
            window = start + code.load_index(offsets, tap)
            real_weight = code.broadcast(weights, tap * 2)
            imaginary_weight = code.broadcast(weights, tap * 2 + 1)
            for vector, (by_real, by_imaginary) in enumerate(sums):
                value = code.load(source, window + LANES * vector)
                code.add_product(by_real, real_weight, value)
                code.add_product(by_imaginary, imaginary_weight, value)
        for vector, totals in enumerate(sums):
            by_real, by_imaginary = map(builder.load, totals)
            times_j = code.shuffle(builder.fneg(by_imaginary), by_imaginary, [1, 8, 3, 10, 5, 12, 7, 14])
            code.store(code.add(by_real, times_j), tile, LANES * vector)

    return types.void(tile, source, types.intp, offsets, weights, types.intp), generate


@kernel
def _list_nonzero_taps(taps: Complex, chain_samples: int, offsets: Integers, weights: Real) -> int:
    """List one output's non-zero taps as read offsets, in doubles, and weights. Returns their number."""
    count = 0
    for chain, lag in np.ndindex(taps.shape):
        tap = taps[chain, lag]
        if tap != 0:
            offsets[count] = 2 * (chain * chain_samples - lag)
            weights[2 * count] = tap.real
            weights[2 * count + 1] = tap.imag
            count += 1
    return count


@kernel
def filter_tiles(padded: Samples, first: int, taps: Complex, output: Samples) -> None:
    """Fill output[r, n] = sum_c sum_l taps[r, c, l] padded[c, first + n - l]."""
    offsets = np.empty(taps[0].size, np.int64)
    weights = np.empty(2 * taps[0].size)
    source = padded.reshape(-1).view(np.float64)
    half_tile = np.empty(_TILE_DOUBLES // 2)
    for row in range(len(taps)):
        count = _list_nonzero_taps(taps[row], padded.shape[1], offsets, weights)
        doubles = output[row].view(np.float64)
        if doubles.size < half_tile.size:
            _sum_complex_tile(half_tile, source, 2 * first, offsets, weights, count)
            for index in range(doubles.size):
                doubles[index] = half_tile[index]
            continue
        for start in range(0, doubles.size, half_tile.size):
            # The last tile ends with the row, and may overlap the one before.
            place = min(start, doubles.size - half_tile.size)
            _sum_complex_tile(doubles[place:], source, 2 * first + place, offsets, weights, count)


@kernel
def interpolate_tiles(padded: Samples, weights: Real, output: Samples) -> None:
    """Polyphase interpolation into `output`. `weights` has a row per phase, with the oldest input's weight first."""
    factor = len(weights)
    count = output.shape[1] // factor
    tile = np.empty(TILE_SAMPLES, np.complex128)
    tile_doubles = tile.view(np.float64)
    for chain in range(len(padded)):
        source = padded[chain].view(np.float64)
        row = output[chain]
        for first in range(0, count, TILE_SAMPLES):
            for phase in range(factor):
                _sum_real_tile(tile_doubles, source, 2 * first, 0, weights[phase : phase + 1])
                for index in range(min(TILE_SAMPLES, count - first)):
                    row[np.uint64((first + index) * factor + phase)] = tile[np.uint64(index)]


@kernel
def decimate_tiles(samples: Samples, first: int, taps: Real, factor: int, output: Samples) -> None:
    """Fill output[c, n] = sum_l taps[l] samples[c, first + n factor + l]."""
    count = output.shape[1]
    weights = np.zeros((factor, -(-taps.size // factor)))
    for lag in range(taps.size):
        weights[lag % factor, lag // factor] = taps[lag]
    batch = 8 * TILE_SAMPLES  # outputs whose inputs, sorted by phase, fit the first-level cache
    width = batch + weights.shape[1]
    phases = np.zeros(factor * width, np.complex128)
    tile = np.empty(TILE_SAMPLES, np.complex128)
    source = phases.view(np.float64)
    tile_doubles = tile.view(np.float64)
    for chain in range(len(samples)):
        row = samples[chain]
        result = output[chain]
        for base in range(0, count, batch):
            for phase in range(factor):
                origin = first + base * factor + phase
                for index in range(min(width, (row.size - origin + factor - 1) // factor)):
                    phases[np.uint64(phase * width + index)] = row[np.uint64(origin + index * factor)]
            for start in range(base, min(count, base + batch), TILE_SAMPLES):
                _sum_real_tile(tile_doubles, source, 2 * (start - base), 2 * width, weights)
                for index in range(min(TILE_SAMPLES, count - start)):
                    result[np.uint64(start + index)] = tile[np.uint64(index)]
