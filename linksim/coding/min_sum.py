"""Layered min-sum decoding in 16-bit integers, 32 checks at a time, written as LLVM vector code.

Plain min-sum overrates a check's message. Here two magnitudes a and b combine to min(a, b) - g(|a - b|) + g(a + b),
with g(x) = max(2.5 - x, 0) / 4 in place of the exact ln(1 + exp(-x)). As in Jones et al. (MILCOM 2003), the least
reliable bit gets that of all the others, and the others share that of all.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from linksim.arrays import Bits, Integers, Real
from linksim.compiled import kernel, reduction

_LANES = 32
_SCALE = 32
"""Integers to one unit of ln(P0 / P1). A column joins at most 30 checks, so with these caps no sum overflows."""
_LARGEST = 24 * _SCALE
_FILLER = 4000
_KNEE = 80
_CORE_ROWS = 4
_CHECKED_ROWS = 8
"""The first rows hold every message bit several times, so the later ones need not be met to stop."""


@intrinsic
def _checks_as_vectors(
    _typing: Any, values: Any, reads: Any, writes: Any, degree: Any, lane: Any, size: Any, messages: Any, first: Any
) -> Any:
    """One vector of a row's checks. Bit `slot` is read at reads[slot] + lane, and written at writes[slot] + lane and
    again `size` later. Its message is at `first` + slot vectors. Nothing is bounds-checked.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value_data, read_data, write_data, message_data = (
            context.make_array(signature.args[index])(context, builder, arguments[index]).data for index in (0, 1, 2, 6)
        )
        count, offset, length, start = (arguments[index] for index in (3, 4, 5, 7))
        vector = ir.VectorType(ir.IntType(16), _LANES)

        def constant(value: int) -> Any:
            return ir.Constant(vector, [value] * _LANES)

        def at(data: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

        def place(table: Any, slot: Any) -> Any:
            return builder.add(builder.load(builder.gep(table, [slot])), offset)

        def message_at(slot: Any) -> Any:
            return at(message_data, builder.add(start, builder.mul(slot, context.get_constant(types.intp, _LANES))))

        def pick(comparison: str, one: Any, other: Any) -> Any:
            return builder.select(builder.icmp_signed(comparison, one, other), one, other)

        def size_of(value: Any) -> Any:
            return pick("<", pick(">", value, builder.sub(constant(0), value)), constant(_LARGEST))

        def combined(one: Any, other: Any) -> Any:
            low, high = pick("<", one, other), pick(">", one, other)
            near, small = (
                pick("<", each, constant(_KNEE)) for each in (builder.sub(high, low), builder.add(high, low))
            )
            return builder.sub(low, builder.ashr(builder.sub(small, near), constant(2)))

        least, rest, signs = (
            cgutils.alloca_once_value(builder, constant(each)) for each in (_LARGEST, 2 * _LARGEST, 0)
        )
        with cgutils.for_range(builder, count) as loop:
            bit = builder.load(at(value_data, place(read_data, loop.index)), align=2)
            incoming = builder.sub(bit, builder.load(message_at(loop.index), align=2))
            builder.store(incoming, message_at(loop.index), align=2)
            magnitude, so_far = size_of(incoming), builder.load(least)
            builder.store(combined(builder.load(rest), pick(">", magnitude, so_far)), rest)
            builder.store(pick("<", magnitude, so_far), least)
            builder.store(builder.xor(builder.load(signs), incoming), signs)
        weakest, for_weakest, parity = builder.load(least), builder.load(rest), builder.load(signs)
        for_others = combined(weakest, for_weakest)
        with cgutils.for_range(builder, count) as loop:
            incoming = builder.load(message_at(loop.index), align=2)
            magnitude = builder.select(builder.icmp_signed("==", size_of(incoming), weakest), for_weakest, for_others)
            is_negative = builder.icmp_signed("<", builder.xor(parity, incoming), constant(0))
            message = builder.select(is_negative, builder.sub(constant(0), magnitude), magnitude)
            builder.store(message, message_at(loop.index), align=2)
            target = place(write_data, loop.index)
            for each in (target, builder.add(target, length)):
                builder.store(builder.add(incoming, message), at(value_data, each), align=2)
        return context.get_dummy_value()

    return types.void(values, reads, writes, types.intp, types.intp, types.intp, messages, types.intp), generate


_update_checks: Any = _checks_as_vectors


@reduction
def _quantise(log_ratios: Real, row: np.ndarray) -> bool:
    """Writes a column twice over. Returns whether anything of it was heard."""
    size, heard = log_ratios.size, False
    for lane in range(size):
        row[lane] = np.int32(np.rint(min(max(log_ratios[lane] * _SCALE, -_LARGEST), _LARGEST)))
        heard |= bool(log_ratios[lane] != 0)
    again = row[size : 2 * size]
    for lane in range(size):
        again[lane] = row[lane]
    return heard


@kernel
def _row_is_met(values: np.ndarray, reads: Integers, parity: np.ndarray) -> bool:
    parity[:] = 0
    for read in reads:
        bits = values[read : read + parity.size]
        for lane in range(parity.size):
            parity[lane] ^= bits[lane]
    signs = np.int16(0)
    for lane in range(parity.size):
        signs |= parity[lane]
    return bool(signs >= 0)


@kernel
def decode_min_sum(
    log_ratios: Real,
    row_starts: Integers,
    columns: Integers,
    shifts: Integers,
    size: int,
    first_parity: int,
    most: int,
    stop: bool,
    message: Bits,
) -> None:
    """Fill `message` from a codeword's ln(P0 / P1), with at most `most` iterations.

    Each column is kept twice over, turned as the last row wrote it, so that any other turn of it is one stretch of
    memory. It has two places, because a row reads all of the old values while it writes the new.
    """
    vectors, count = -(-size // _LANES), log_ratios.size // size
    width = (2 * vectors + 1) * _LANES
    values, rows = np.empty(2 * count * width, np.int16), np.empty(row_starts.size - 1, np.int64)
    places, turns, used = 2 * width * np.arange(count), np.zeros(count, np.int64), 0
    for column in range(count):
        own = values[places[column] : places[column] + width]
        heard = _quantise(log_ratios[column * size : (column + 1) * size], own)
        for lane in range(max(message.size - column * size, 0), size * (column < first_parity)):
            own[lane] = own[size + lane] = _FILLER
        # A row whose own parity bits were never sent tells nothing.
        if column >= first_parity and (heard or column < first_parity + _CORE_ROWS):
            rows[used], used = column - first_parity, used + 1
    messages = np.zeros(row_starts[rows[used - 1] + 1] * vectors * _LANES, np.int16)
    reads, writes, parity = np.empty(32, np.int64), np.empty(32, np.int64), np.empty(size, np.int16)
    for _ in range(most):
        for row in rows[:used]:
            first, degree = row_starts[row], row_starts[row + 1] - row_starts[row]
            for slot in range(degree):
                column, shift = columns[first + slot], shifts[first + slot]
                reads[slot] = places[column] + shift - turns[column] + size * (shift < turns[column])
                writes[slot] = (4 * column + 1) * width - places[column]
                places[column], turns[column] = writes[slot], shift
            # From the last vector on, since its spare lanes spill over the start of the second copy.
            for vector in range(vectors - 1, -1, -1):
                _update_checks(
                    values,
                    reads,
                    writes,
                    degree,
                    vector * _LANES,
                    size,
                    messages,
                    (first * vectors + vector * degree) * _LANES,
                )
        met = stop
        for row in rows[: min(used, _CHECKED_ROWS)]:
            first, degree = row_starts[row], row_starts[row + 1] - row_starts[row]
            for slot in range(degree * met):
                column, shift = columns[first + slot], shifts[first + slot]
                reads[slot] = places[column] + shift - turns[column] + size * (shift < turns[column])
            met = met and _row_is_met(values, reads[:degree], parity)
        if met:
            break
    for column in range(-(-message.size // size)):
        bits, start = message[column * size : (column + 1) * size], places[column] + size - turns[column]
        own = values[start : start + size]
        for lane in range(bits.size):
            bits[lane] = own[lane] < 0
