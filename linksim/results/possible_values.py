"""The range that each mean or quotient can have, to which its confidence interval is truncated."""

import math
import re

from linksim.archive.contents import units_of
from linksim.dsp.modulations import BITS_PER_SYMBOL, bits_per_symbol_of
from linksim.dsp.units import to_db
from linksim.plan.link_plan import LinkPlan

_NEVER_NEGATIVE_LEVELS = re.compile(r"noise_rise|papr|sensing_cost")


def _peak_goodput_bps(link: LinkPlan) -> float:
    blocks = link.blocks
    bits = max(BITS_PER_SYMBOL.values()) if blocks.adaptive else bits_per_symbol_of(blocks.modulation)
    code_rate = 1.0 if blocks.adaptive or blocks.code_rate is None else blocks.code_rate
    return link.streams * bits * code_rate * link.timing.bandwidth_hz


def possible_range(name: str, links: list[LinkPlan]) -> tuple[float, float]:
    """The lowest and the highest value of the result called `name`, at a point whose `links` begin with the DL."""
    link = links[-1] if "_ul" in name else links[0]
    if name == "sent_power_dl_dbm":
        return -math.inf, float(to_db(link.power_mw))
    if name == "streams_dl":
        return 1, link.streams
    if name.startswith("goodput_"):
        return 0, _peak_goodput_bps(link)
    if name.endswith("_same_traffic"):
        return 0, 2
    if "_fraction" in name or name.endswith("detection_ratio") or name.startswith("semi_analytic_ber"):
        return 0, 1
    is_level = units_of(name) in ("dB", "dBm") and not _NEVER_NEGATIVE_LEVELS.search(name)
    return (-math.inf if is_level or "gain_error" in name else 0), math.inf
