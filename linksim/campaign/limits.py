"""What limits each link: the cause whose removal would gain most, if formulas or meters can account for its rate."""

import math
from collections.abc import Mapping

from linksim.design.explanation import CAUSES

_CLIPPING_FOR_SEMI_ANALYTIC = 1e-3
_FEWEST_SYMBOLS_THAT_COUNT = 200
UNEXPLAINED = "unexplained"
MOST_RELATIVE_GAP = 0.1
MOST_GAP_BPS_HZ = 0.5
_PLAIN_CLIPPING = 0.01


def disagree(measured: float | None, predicted: float | None) -> bool:
    """Whether two rates differ by over 10 % of the larger, and by over 0.5 bit/s/Hz. An undefined one never does."""
    if measured is None or predicted is None:
        return False
    return abs(measured - predicted) > max(MOST_RELATIVE_GAP * max(measured, predicted), MOST_GAP_BPS_HZ)


def link_limit(way: str, point: Mapping[str, float], clipped_fraction: float) -> str:
    """For the link called `way`, from one point's means. It is empty if the point has no costs."""
    costs = {cause: point.get(f"{way}_cost_{cause}_bps_hz", math.nan) for cause in CAUSES}
    if not (known := [cause for cause, cost in costs.items() if not math.isnan(cost)]):
        return ""
    worst, measured = max(known, key=lambda cause: costs[cause]), point.get(f"measured_rate_{way}_bps_hz")
    if all(disagree(measured, point.get(f"{kind}_rate_{way}_bps_hz")) for kind in ("predicted", "explained")):
        # Heavy clipping is far from Gaussian noise, but its meter leaves no doubt that it is there.
        return worst if worst == "clipping" and clipped_fraction >= _PLAIN_CLIPPING else UNEXPLAINED
    return worst


def semi_analytic_validity(way: str, point: Mapping[str, float], clipped_fraction: float) -> str:
    """Whether a point's semi-analytic BER can be trusted to about 10 %: "valid", or why not."""
    ber, variance = (point.get(f"semi_analytic_{name}_{way}", math.nan) for name in ("ber", "variance"))
    if math.isnan(ber):
        return ""
    name = f"semi_analytic_gain_error_{way}"
    gain_error, doubt = abs(point[name]), point[f"{name}_ci_high"] - point[name]
    # A BER of exp(-x) moves by the share 2 x g, if the noise's amplitude is off by the share g.
    moved = 2 * (gain_error - (0 if math.isnan(doubt) else doubt)) * -math.log(max(ber, 1e-30))
    if clipped_fraction > _CLIPPING_FOR_SEMI_ANALYTIC or moved > 0.1:
        return "non-linear receiver"
    return (
        "run too short" if ber**2 * point["drops_run"] < _FEWEST_SYMBOLS_THAT_COUNT * variance or not ber else "valid"
    )
