"""The check-node update of the layered min-sum LDPC decoder, for 32 checks at a time in 16-bit integers.

Plain min-sum overestimates a check's message. Here the box-plus of magnitudes is min(a, b) - g(|a - b|) + g(a + b),
with g(x) = max(2.5 - x, 0) / 4 for the exact ln(1 + exp(-x)). As in approximate-min* (Jones et al., MILCOM 2003), the
least reliable bit gets the box-plus of all other inputs, and every other bit gets that of all inputs.
"""

from typing import Any

from llvmlite import ir
from numba import types

from linksim.dsp._simd.vector_builder import VectorBuilder, intrinsic

CHECKS_PER_VECTOR = 32
STEPS_PER_LLR = 32
"""Quantiser steps per unit of LLR. A variable node's degree is at most 30, so with these caps no sum overflows."""
MAX_MAGNITUDE = 24 * STEPS_PER_LLR
CORRECTION_KNEE = 80
"""Where g(x) reaches zero: 2.5 in units of ln(P0 / P1)."""

_SHORTS = ir.VectorType(ir.IntType(16), CHECKS_PER_VECTOR)


def _minimum(code: VectorBuilder, first: Any, second: Any) -> Any:
    return code.builder.select(code.builder.icmp_signed("<", first, second), first, second)


def _maximum(code: VectorBuilder, first: Any, second: Any) -> Any:
    return code.builder.select(code.builder.icmp_signed(">", first, second), first, second)


def _magnitude(code: VectorBuilder, value: Any) -> Any:
    return _minimum(code, _maximum(code, value, code.builder.neg(value)), code.constant(MAX_MAGNITUDE))


def _box_plus(code: VectorBuilder, first: Any, second: Any) -> Any:
    builder = code.builder
    low = _minimum(code, first, second)
    high = _maximum(code, first, second)
    difference = _minimum(code, builder.sub(high, low), code.constant(CORRECTION_KNEE))
    total = _minimum(code, builder.add(high, low), code.constant(CORRECTION_KNEE))
    return builder.sub(low, builder.ashr(builder.sub(total, difference), code.constant(2)))


@intrinsic
def update_checks(
    _typing: Any, values: Any, reads: Any, writes: Any, degree: Any, lane: Any, size: Any, messages: Any, first: Any
) -> Any:
    """Update one vector of a row's checks.

    The bit of each edge is read at reads[edge] + lane, and written at writes[edge] + lane and again `size` later. Its
    message lies `edge` vectors after `first`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorBuilder(context, builder, signature, arguments, _SHORTS)
        values, reads, writes, degree, lane, size, messages, first = code.arguments

        minimum = code.variable(MAX_MAGNITUDE)
        box_plus_others = code.variable(2 * MAX_MAGNITUDE)
        signs = code.variable()
        with code.loop(0, degree) as edge:
            place = first + edge * CHECKS_PER_VECTOR
            incoming = builder.sub(code.load(values, code.load_index(reads, edge) + lane), code.load(messages, place))
            code.store(incoming, messages, place)
            magnitude = _magnitude(code, incoming)
            running_minimum = builder.load(minimum)
            larger = _maximum(code, magnitude, running_minimum)
            builder.store(_box_plus(code, builder.load(box_plus_others), larger), box_plus_others)
            builder.store(_minimum(code, magnitude, running_minimum), minimum)
            builder.store(builder.xor(builder.load(signs), incoming), signs)

        weakest = builder.load(minimum)
        for_weakest = builder.load(box_plus_others)
        for_others = _box_plus(code, weakest, for_weakest)
        parity = builder.load(signs)
        with code.loop(0, degree) as edge:
            place = first + edge * CHECKS_PER_VECTOR
            incoming = code.load(messages, place)
            is_weakest = builder.icmp_signed("==", _magnitude(code, incoming), weakest)
            magnitude = builder.select(is_weakest, for_weakest, for_others)
            is_negative = builder.icmp_signed("<", builder.xor(parity, incoming), code.constant(0))
            message = builder.select(is_negative, builder.neg(magnitude), magnitude)
            code.store(message, messages, place)
            target = code.load_index(writes, edge) + lane
            code.store(builder.add(incoming, message), values, target)
            code.store(builder.add(incoming, message), values, target + size)

    return types.void(values, reads, writes, types.intp, types.intp, types.intp, messages, types.intp), generate
