"""What limits each link: the cause whose removal would gain most, if formulas or meters can account for its rate."""

import math
from collections.abc import Mapping

from linksim.noise_budget.causes import CAUSES
from linksim.noise_budget.measurements import disagree

UNEXPLAINED = "unexplained"
_PLAIN_CLIPPING = 0.01


def link_limit(way: str, point: Mapping[str, float], clipped_fraction: float) -> str:
    """The cause that limits the link called `way`, from one point's means. It is empty if the point has no costs."""
    costs = {cause: point.get(f"{way}_cost_{cause}_bps_hz", math.nan) for cause in CAUSES}
    if not (known := [cause for cause, cost in costs.items() if not math.isnan(cost)]):
        return ""
    worst = max(known, key=lambda cause: costs[cause])
    measured = point.get(f"measured_rate_{way}_bps_hz")
    if all(disagree(measured, point.get(f"{kind}_rate_{way}_bps_hz")) for kind in ("predicted", "explained")):
        # Heavy clipping is far from Gaussian noise, but its meter leaves no doubt that it is there.
        return worst if worst == "clipping" and clipped_fraction >= _PLAIN_CLIPPING else UNEXPLAINED
    # An ADC that sees under one step works only because its ideal threshold lies at zero, and the noise dithers it.
    if worst == "thermal_noise" and point.get(f"{way}_adc_underrange_fraction", 0.0) > 0.5:
        return "quantisation"
    return worst
