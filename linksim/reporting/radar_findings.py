"""Sentences about a radar's first target."""

from collections.abc import Iterator

from linksim.noise_budget.causes import SENSING_CAUSES
from linksim.prediction.radar_limit import blindnesses
from linksim.reporting.columns import Point
from linksim.sensing.blindness import BLIND_SPOTS


def _echo(point: Point) -> Iterator[str]:
    is_simulated = point.get("detection_ratio") is not None
    source = "" if is_simulated else "predicted_"
    if (snr_db := point.get(f"{source}echo_snr_db")) is None and point.get("predicted_echo_snr_db") is None:
        yield "The first target leaves no echo in the map."
    elif snr_db is None or (is_simulated and snr_db < 0):
        yield "The first target's echo lies under the map's noise."
    else:
        loss_db = point.get(f"{source}sensing_loss_db")
        loss = "" if loss_db is None else f", and loses {loss_db:z.1f} dB against a radar with no SI and no uplink"
        verb = "has" if is_simulated else "is predicted to have"
        yield f"The first target's echo {verb} an SNR of {snr_db:z.1f} dB{loss}."


def sensing_findings(point: Point) -> Iterator[str]:
    """Its echo, how often it is detected, and what limits it; or why the radar is blind to it, with the cure."""
    if (limit := point.get("sensing_limit")) in (None, ""):
        return
    yield from _echo(point)
    if point.get("detection_ratio") is None:
        detected = f"It would be detected in {100 * point['predicted_detection_ratio']:.3g} % of drops"
    else:
        detected = f"It is detected in {100 * point['detection_ratio']:.3g} % of drops"
    shares = blindnesses(point)
    is_limited = limit in SENSING_CAUSES and limit not in shares
    yield f"{detected}, and is limited by {SENSING_CAUSES[limit]}." if is_limited else f"{detected}."
    for blindness, share in shares.items():
        spot = BLIND_SPOTS[blindness]
        subject = "It" if share == 1 else f"In {100 * share:.0f} % of drops it"
        yield f"{subject} {spot.statement}; {spot.cure}."


def echo_gap(point: Point) -> str:
    """The simulated SNR beside the predicted one, where they disagree."""
    measured, predicted = (
        "under 0 dB" if point.get(name) is None else f"{point[name]:z.1f} dB"
        for name in ("echo_snr_db", "predicted_echo_snr_db")
    )
    return f"{measured} for a predicted {predicted}"
