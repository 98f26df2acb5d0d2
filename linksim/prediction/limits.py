"""What limits each link: the cause whose removal would gain most, if formulas or meters can account for its rate."""

import math
from collections.abc import Mapping
from typing import Any

from linksim.dsp.units import from_db
from linksim.noise_budget.causes import CAUSES, SENSING_CAUSES
from linksim.noise_budget.measurements import disagree

UNEXPLAINED = "unexplained"
_PLAIN_CLIPPING = 0.01
_NOTABLE_COST_DB = 0.5
"""An echo that no cause costs this much is limited by the thermal noise."""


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


def sensing_limit(point: Mapping[str, float]) -> str:
    """The cause that costs the first target's echo most, from one point's means. It is empty without targets."""
    costs = {cause: point.get(f"sensing_cost_{cause}_db", math.nan) for cause in SENSING_CAUSES}
    if not (known := [cause for cause, cost in costs.items() if not math.isnan(cost)]):
        return ""
    worst = max(known, key=lambda cause: costs[cause])
    if echo_disagrees(point):
        # Neither heavy clipping nor what wrong decisions leave of the UL is Gaussian noise, but both are metered.
        is_plain = {
            "clipping": point["adc_clipped_fraction"] >= _PLAIN_CLIPPING,
            "uplink": costs["uplink"] >= _NOTABLE_COST_DB and point.get("bler_ul", 0.0) > 0,
        }
        return worst if is_plain.get(worst) else UNEXPLAINED
    return worst if costs[worst] >= _NOTABLE_COST_DB else "thermal_noise"


def echo_disagrees(point: Mapping[str, Any]) -> bool:
    """Whether the echo's SNR is over 3 dB from its prediction, by more than the noise in its own peak explains."""
    measured_db = point.get("echo_snr_db")
    if measured_db is None or math.isnan(measured_db):
        return False
    weaker, stronger = sorted((1 + from_db(measured_db), 1 + from_db(point["predicted_echo_snr_db"])))
    return bool(stronger > 2 * weaker + 4 * math.sqrt(2 * weaker / point["drops_run"]))
