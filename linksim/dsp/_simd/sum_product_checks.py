"""The check-node update of the layered sum-product LDPC decoder, for eight checks at a time in double precision.

The tanh rule is tanh(L_i / 2) = prod_(j != i) tanh(L_j / 2) (Hagenauer, Offer and Papke, 1996). On likelihood ratios
r = P0 / P1, tanh(L / 2) = (r - 1) / (r + 1) needs no logarithm.
"""

import math
from typing import Any

from numba import types

from linksim.dsp._simd.vector_builder import LANES, VectorBuilder, intrinsic

MAX_TANH = 1 - 2 * math.exp(-20.0)
"""A variable node's degree is at most 30, so this cap keeps its likelihood ratio within a double's range."""


@intrinsic
def update_checks(_typing: Any, bits: Any, lane: Any, degree: Any, messages: Any, first: Any, work: Any) -> Any:
    """Update one vector of a row's checks, in place.

    `bits` is shaped (edges, checks), and the vector begins at its column `lane`. The message of each edge lies `edge`
    vectors after `first`. `work` has room for two vectors for each edge.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorBuilder(context, builder, signature, arguments)
        bits, lane, degree, messages, first, work = code.arguments
        one = code.constant(1.0)

        prefix_product = code.variable(1.0)
        with code.loop(0, degree) as edge:
            bit = code.load(bits, edge * bits.shape[1] + lane)
            message = code.load(messages, first + edge * LANES)
            tanh = builder.fdiv(code.subtract(bit, message), code.add(bit, message))
            code.store(tanh, work, edge * (2 * LANES))
            code.store(builder.load(prefix_product), work, edge * (2 * LANES) + LANES)
            builder.store(code.multiply(builder.load(prefix_product), tanh), prefix_product)

        suffix_product = code.variable(MAX_TANH)
        with code.loop(0, degree) as from_end:
            edge = degree - from_end - 1
            others = code.multiply(code.load(work, edge * (2 * LANES) + LANES), builder.load(suffix_product))
            builder.store(
                code.multiply(builder.load(suffix_product), code.load(work, edge * (2 * LANES))), suffix_product
            )
            message = code.load(messages, first + edge * LANES)
            # The new message over the old one: one division then updates both the message and the bit.
            change = builder.fdiv(code.add(one, others), code.multiply(code.subtract(one, others), message))
            code.store(code.multiply(message, change), messages, first + edge * LANES)
            place = edge * bits.shape[1] + lane
            code.store(code.multiply(code.load(bits, place), change), bits, place)

    return types.void(bits, types.intp, types.intp, messages, types.intp, work), generate
