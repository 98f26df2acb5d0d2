"""Layered min-sum decoding (Hocevar, 2004) of one LDPC code block, in 16-bit fixed point.

Each column of the lifted graph is stored twice in a row, at the shift of the last layer that wrote it, so that any
cyclic shift of it is contiguous. It is double-buffered, because a layer reads the old LLRs while it writes the new.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Bits, Integers, Real
from linksim.compiled import inlined, kernel, reduction
from linksim.dsp._simd.min_sum_checks import CHECKS_PER_VECTOR, MAX_MAGNITUDE, STEPS_PER_LLR, update_checks

_FILLER_LLR = 4000
"""The quantised LLR of a filler bit, which is a known zero."""
_CORE_ROWS = 4
_CHECKED_ROWS = 8
"""Early termination tests only these rows, which cover every message bit several times."""
_MAX_CHECK_DEGREE = 32


class _Columns(NamedTuple):
    """The codeword's posterior LLRs, by column of the base graph."""

    values: Integers
    starts: Integers
    """Where each column's present buffer begins in `values`."""
    rotations: Integers
    size: int
    """The lifting size."""
    width: int
    """The length of one buffer."""


@reduction
def _quantise(llrs: Real, buffer: Integers) -> bool:
    """Quantise a column's LLRs and store them twice. Returns whether any is non-zero."""
    size = llrs.size
    was_received = False
    for lane in range(size):
        steps = min(max(llrs[lane] * STEPS_PER_LLR, -MAX_MAGNITUDE), MAX_MAGNITUDE)
        buffer[lane] = np.int32(np.rint(steps))
        was_received |= bool(llrs[lane] != 0)
    second_copy = buffer[size : 2 * size]
    for lane in range(size):
        second_copy[lane] = buffer[lane]
    return was_received


@kernel
def _load_columns(llrs: Real, state: _Columns, first_parity: int, message_bits: int) -> Integers:
    """Quantise the codeword into `state`. Returns the active rows."""
    size = state.size
    rows = np.empty(state.starts.size - first_parity, np.int64)
    used = 0
    for column in range(state.starts.size):
        buffer = state.values[state.starts[column] : state.starts[column] + state.width]
        was_received = _quantise(llrs[column * size : (column + 1) * size], buffer)
        if column < first_parity:
            for lane in range(max(message_bits - column * size, 0), size):
                buffer[lane] = _FILLER_LLR
                buffer[size + lane] = _FILLER_LLR
        # A check whose degree-1 parity bit is punctured passes no information.
        elif was_received or column < first_parity + _CORE_ROWS:
            rows[used] = column - first_parity
            used += 1
    return rows[:used]


@inlined
def _start_of(starts: Integers, rotations: Integers, size: int, column: int, shift: int) -> int:
    """The index at which a column begins under this cyclic `shift`."""
    offset = shift - rotations[column]
    return starts[column] + (offset + size if offset < 0 else offset)


@kernel
def _update_rows(
    state: _Columns, rows: Integers, row_starts: Integers, columns: Integers, shifts: Integers, messages: Integers
) -> None:
    """One iteration over all layers."""
    values, starts, rotations, size, width = state
    vectors = -(-size // CHECKS_PER_VECTOR)
    reads = np.empty(_MAX_CHECK_DEGREE, np.int64)
    writes = np.empty(_MAX_CHECK_DEGREE, np.int64)
    for row in rows:
        first = row_starts[row]
        degree = row_starts[row + 1] - first
        for edge in range(degree):
            column = columns[first + edge]
            reads[edge] = _start_of(starts, rotations, size, column, shifts[first + edge])
            # A column's two buffers begin at 2 column and at 2 column + 1 widths.
            writes[edge] = (4 * column + 1) * width - starts[column]
            starts[column] = writes[edge]
            rotations[column] = shifts[first + edge]
        # Backwards, since the last vector's unused lanes overwrite the start of the second copy.
        for vector in range(vectors - 1, -1, -1):
            first_message = (first * vectors + vector * degree) * CHECKS_PER_VECTOR
            update_checks(values, reads, writes, degree, vector * CHECKS_PER_VECTOR, size, messages, first_message)


@kernel
def _syndrome_is_zero(
    state: _Columns, rows: Integers, row_starts: Integers, columns: Integers, shifts: Integers
) -> bool:
    values, starts, rotations, size, _ = state
    parity = np.empty(size, np.int16)
    for row in rows:
        parity[:] = 0
        for edge in range(row_starts[row], row_starts[row + 1]):
            bits = values[_start_of(starts, rotations, size, columns[edge], shifts[edge]) :]
            for lane in range(size):
                parity[lane] ^= bits[lane]
        signs = np.int16(0)
        for lane in range(size):
            signs |= parity[lane]
        if signs < 0:
            return False
    return True


@kernel
def _hard_decisions(state: _Columns, message: Bits) -> None:
    values, starts, rotations, size, _ = state
    for column in range(-(-message.size // size)):
        bits = message[column * size : (column + 1) * size]
        soft_bits = values[_start_of(starts, rotations, size, column, 0) :]
        for lane in range(bits.size):
            bits[lane] = soft_bits[lane] < 0


@kernel
def decode_min_sum(
    llrs: Real,
    row_starts: Integers,
    columns: Integers,
    shifts: Integers,
    size: int,
    first_parity: int,
    iterations: int,
    stop_early: bool,
    message: Bits,
) -> None:
    """Fill `message` from a codeword's LLRs ln(P0 / P1). The graph is in compressed sparse rows, as in `ldpc`."""
    vectors = -(-size // CHECKS_PER_VECTOR)
    width = (2 * vectors + 1) * CHECKS_PER_VECTOR
    count = llrs.size // size
    values = np.empty(2 * count * width, np.int16)
    state = _Columns(values, 2 * width * np.arange(count), np.zeros(count, np.int64), size, width)
    rows = _load_columns(llrs, state, first_parity, message.size)
    messages = np.zeros(row_starts[rows[-1] + 1] * vectors * CHECKS_PER_VECTOR, np.int16)
    for _ in range(iterations):
        _update_rows(state, rows, row_starts, columns, shifts, messages)
        if stop_early and _syndrome_is_zero(state, rows[:_CHECKED_ROWS], row_starts, columns, shifts):
            break
    _hard_decisions(state, message)
