"""What limits a radar's first target: a blind spot, or else the cause whose removal would gain most."""

import math
from collections.abc import Mapping
from typing import Any

from linksim.dsp.units import from_db
from linksim.noise_budget.causes import SENSING_CAUSES
from linksim.prediction.limits import UNEXPLAINED
from linksim.sensing.blindness import BLIND_SPOTS, Blindness, fraction_name

SENSING_LIMITS = SENSING_CAUSES | {blindness: spot.name for blindness, spot in BLIND_SPOTS.items()}
"""Each value of `sensing_limit` but `unexplained`, with its name in a sentence."""
_HEAVY_CLIPPING = 0.01
_NOTABLE_COST_DB = 0.5
"""An echo that no cause costs this much is limited by the thermal noise."""
_NOTABLE_AGEING_BPS_HZ = 0.5
_MAJORITY = 0.5


def _known(point: Mapping[str, Any], name: str) -> float | None:
    value = point.get(name)
    return None if value is None or math.isnan(value) else value


def blindnesses(point: Mapping[str, Any]) -> dict[Blindness, float]:
    """The blind spots in which the first target lies in most drops, each with its share of the drops."""
    shares = {blindness: _known(point, fraction_name(blindness)) or 0.0 for blindness in BLIND_SPOTS}
    return {blindness: share for blindness, share in shares.items() if share > _MAJORITY}


def _with_noise(level_db: float | None) -> float:
    return 1.0 if level_db is None else 1 + from_db(level_db)


def echo_disagrees(point: Mapping[str, Any]) -> bool:
    """Whether the echo's SNR is over 3 dB from its prediction, by more than the noise in its own peak explains."""
    measured_db = _known(point, "echo_snr_db")
    if measured_db is None and _known(point, "echo_peak_db") is None:
        return False
    weaker, stronger = sorted((_with_noise(measured_db), _with_noise(_known(point, "predicted_echo_snr_db"))))
    return bool(stronger > 2 * weaker + 4 * math.sqrt(2 * weaker / point["drops_run"]))


def sensing_limit(point: Mapping[str, float]) -> str:
    """What limits the first target, from one point's means. It is empty without targets."""
    blindness = next(iter(blindnesses(point)), None)
    # A target in a sidelobe is still searched for, so the waveforms can gainsay its prediction.
    if blindness is not None and not (blindness == "unlit" and echo_disagrees(point)):
        return blindness
    named = {cause: _known(point, f"sensing_cost_{cause}_db") for cause in SENSING_CAUSES}
    if not (costs := {cause: cost for cause, cost in named.items() if cost is not None}):
        return blindness or ""
    worst = max(costs, key=lambda cause: costs[cause])
    if echo_disagrees(point):
        # Neither heavy clipping nor what wrong decisions leave of the UL is Gaussian noise, but both are metered.
        # The radar's prediction does not know of an SI that has changed, though the UL fails by it.
        has_aged = (_known(point, "ul_cost_ageing_bps_hz") or 0.0) > _NOTABLE_AGEING_BPS_HZ
        is_plain = {
            "clipping": point["adc_clipped_fraction"] >= _HEAVY_CLIPPING,
            "uplink": costs.get("uplink", 0.0) >= _NOTABLE_COST_DB and point.get("bler_ul", 0.0) > 0 and not has_aged,
        }
        return worst if is_plain.get(worst) else UNEXPLAINED
    return worst if costs[worst] >= _NOTABLE_COST_DB else "thermal_noise"
