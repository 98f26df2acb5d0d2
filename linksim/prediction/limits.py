"""The rate under which a link is lost, and its dominant impairment: the cause whose removal would gain most."""

import math
from collections.abc import Mapping

from linksim.design.objective import LOST_UNDER_BPS_HZ
from linksim.noise_budget.causes import CAUSES
from linksim.noise_budget.measurements import disagree
from linksim.plan.link_plan import LinkPlan

UNEXPLAINED = "unexplained"
_HEAVY_CLIPPING_FRACTION = 0.01


def lost_under_bps_hz(link: LinkPlan, time_share: float = 1.0) -> float:
    """`LOST_UNDER_BPS_HZ` times the link's share of the band and the time, over its repetitions."""
    return LOST_UNDER_BPS_HZ * link.framing().band_share * time_share / link.repetitions


def link_limit(link: str, point: Mapping[str, float], clipped_fraction: float) -> str:
    """The cause that limits the named link, from one point's means. It is empty if the point has no costs."""
    costs = {cause: point.get(f"{link}_cost_{cause}_bps_hz", math.nan) for cause in CAUSES}
    if not (known := [cause for cause, cost in costs.items() if not math.isnan(cost)]):
        return ""
    worst = max(known, key=lambda cause: costs[cause])
    measured = point.get(f"measured_rate_{link}_bps_hz")
    if all(disagree(measured, point.get(f"{kind}_rate_{link}_bps_hz")) for kind in ("predicted", "explained")):
        # Heavy clipping is far from Gaussian noise, but its meter leaves no doubt that it is there.
        return worst if worst == "clipping" and clipped_fraction >= _HEAVY_CLIPPING_FRACTION else UNEXPLAINED
    # An ADC that sees under one step works only because its ideal threshold lies at zero, and the noise dithers it.
    if worst == "thermal_noise" and point.get(f"{link}_adc_underrange_fraction", 0.0) > 0.5:
        return "quantisation"
    return worst
