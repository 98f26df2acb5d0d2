"""How many of an error ratio's trials can be taken for independent."""

from linksim.plan.point_plan import Plan
from linksim.results.intervals import RatioSums


def independent_trials(plan: Plan, name: str, sums: RatioSums, blocks: float) -> float:
    """How many trials of the proportion called `name` are independent, whatever the data show."""
    if plan.fades or not name.startswith(("ber_", "bler_", "adc_", "dl_adc_")):
        return sums.drops
    # A decoder's errors come in bursts, as do those behind one channel estimate.
    in_bursts = name.startswith("ber_") and (plan.blocks.code_rate is not None or plan.frames.has_pilots)
    return blocks if in_bursts else sums.chances
