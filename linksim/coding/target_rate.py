"""The target code rate that a transport block's sizes imply in NR, which selects its base graph."""

import bisect
import math

# fmt: off
_SHORT_BLOCK_BITS = (
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32), 768, 808, 848, 888, 928, 984,
    1032, 1064, 1128, *range(1160, 1352, 32), *range(1352, 1928, 64), 1928, 2024, 2088, 2152, 2216, 2280,
    *range(2408, 2856, 64), 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)
# fmt: on
"""TS 38.214, table 5.1.3.2-1."""
_MAX_BASE_GRAPH_2_RATES = {2: 679 / 1024, 4: 658 / 1024, 6: 666 / 1024, 8: 682.5 / 1024}
"""The highest MCS code rate up to 0.67, by modulation order (TS 38.214, tables 5.1.3.1-1 to -3)."""


def short_block_bits(unquantised_bits: float) -> int | None:
    """The transport block size for N_info by TS 38.214, 5.1.3.2, step 3. Over 3,824 bits that step does not apply."""
    if unquantised_bits > _SHORT_BLOCK_BITS[-1]:
        return None
    step = 2 ** max(3, math.floor(math.log2(unquantised_bits)) - 6)
    return _SHORT_BLOCK_BITS[bisect.bisect_left(_SHORT_BLOCK_BITS, step * (unquantised_bits // step))]


def implied_target_rate(information_bits: int, coded_bits: int, bits_per_symbol: int) -> float:
    """A rate that gives these sizes the base graph that NR gives them.

    NR rounds a short block up, which can lift its actual rate over 0.67 though the rate R of its MCS lies below.
    If the sizes are those of such an MCS, this is its R. For all others it is the actual rate.
    """
    rate = _MAX_BASE_GRAPH_2_RATES.get(bits_per_symbol)
    if rate is not None and short_block_bits(coded_bits * rate) == information_bits:
        return rate
    return information_bits / coded_bits
