"""The check-node update of the layered sum-product LDPC decoder, for eight checks at a time in double precision.

It works on likelihood ratios r = P0 / P1, for which tanh(L / 2) = (r - 1) / (r + 1) needs no logarithm.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from linksim.dsp._simd.vector_builder import LANES, VectorBuilder

LARGEST_TANH = 1 - 2 * math.exp(-20.0)
"""A column joins at most 30 checks, so with this cap its likelihood ratio stays within a double's range."""


@intrinsic
def _check_vector(_typing: Any, bits: Any, lane: Any, degree: Any, messages: Any, first: Any, work: Any) -> Any:
    """Update one vector of a row's checks, in place.

    `bits` is shaped (edges, checks), and the vector begins at its column `lane`. The message of each edge lies `edge`
    vectors after `first`. `work` has room for two vectors for each edge.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorBuilder(context, builder, signature, arguments)
        bits, lane, degree, messages, first, work = code.arguments
        one = code.constant(1.0)

        of_earlier = code.variable(1.0)
        with code.loop(0, degree) as edge:
            bit = code.load(bits, edge * bits.shape[1] + lane)
            message = code.load(messages, first + edge * LANES)
            tanh = builder.fdiv(code.subtract(bit, message), code.add(bit, message))
            code.store(tanh, work, edge * (2 * LANES))
            code.store(builder.load(of_earlier), work, edge * (2 * LANES) + LANES)
            builder.store(code.multiply(builder.load(of_earlier), tanh), of_earlier)

        of_later = code.variable(LARGEST_TANH)
        with code.loop(0, degree) as from_end:
            edge = degree - from_end - 1
            others = code.multiply(code.load(work, edge * (2 * LANES) + LANES), builder.load(of_later))
            builder.store(code.multiply(builder.load(of_later), code.load(work, edge * (2 * LANES))), of_later)
            message = code.load(messages, first + edge * LANES)
            # The new message over the old one: one division then updates both the message and the bit.
            change = builder.fdiv(code.add(one, others), code.multiply(code.subtract(one, others), message))
            code.store(code.multiply(message, change), messages, first + edge * LANES)
            place = edge * bits.shape[1] + lane
            code.store(code.multiply(code.load(bits, place), change), bits, place)

    return types.void(bits, types.intp, types.intp, messages, types.intp, work), generate


update_checks: Any = _check_vector
