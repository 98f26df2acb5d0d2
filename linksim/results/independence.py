"""The number of independent trials behind a proportion, on which its confidence interval rests."""

from linksim.plan.link_plan import LinkPlan
from linksim.results.intervals import RatioSums

_MAX_CELLS_IN_MAIN_LOBE = 16
"""About so many neighbouring points of a radar's map pass its detector together, at most."""


def independent_trials(name: str, sums: RatioSums, blocks: float, link: LinkPlan, *, fades: bool) -> float:
    """How many trials of the proportion called `name` are independent, whatever the data show."""
    if name == "false_alarm_ratio":
        return max(sums.trials / _MAX_CELLS_IN_MAIN_LOBE, sums.drops)
    if fades or not name.startswith(("ber_", "bler_", "adc_", "dl_adc_")):
        return sums.drops
    # A decoder's errors come in bursts, as do those behind one channel estimate.
    in_bursts = name.startswith("ber_") and (link.blocks.code_rate is not None or link.frames.has_pilots)
    return blocks if in_bursts else sums.trials
