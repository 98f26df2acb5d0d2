"""The columns of a radar's tables."""

from linksim.prediction.radar_limit import SENSING_LIMITS
from linksim.reporting.columns import Column, Point, any_has, fixed_point, gain_interval


def _is_resolved(point: Point) -> bool:
    return point.get("echo_snr_db") is not None and point["echo_snr_db"] >= 0


def _level(point: Point, name: str) -> str:
    return f"{point['echo_snr_db']:z.1f}" if _is_resolved(point) else "under 0"


def _loss(point: Point, name: str) -> str:
    return f"{point[name]:z.1f}" if _is_resolved(point) else f"over {point['echo_snr_no_si_db']:z.0f}"


def _error(point: Point, name: str) -> str:
    return f"{point[name]:.2g}"


def _false_alarms(point: Point, name: str) -> str:
    return f"{point[name]:.1e}" if point[name] else f"0 in {point['tested_cells']:,.0f}"


def _limit(point: Point, name: str) -> str:
    return SENSING_LIMITS.get(point[name], str(point[name]))


def radar_columns(points: list[Point]) -> dict[str, list[Column]]:
    """By the captions of their tables."""
    simulated = any_has(points, "detection_ratio")
    loss = Column("Sensing", "loss, dB", "sensing_loss_db", _loss, "Loss: against the same radar with no SI and no UL.")
    if not simulated:
        loss = loss._replace(name="predicted_sensing_loss_db", cell=fixed_point(1))
    errors = []
    for heading, estimate, units in (
        ("Range, m", "range", "m"),
        ("Speed, m/s", "speed", "m_s"),
        ("Angle, deg", "angle", "deg"),
    ):
        errors.append(Column(heading, "error", f"{estimate}_error_{units}", _error, "Error: RMS over the detections."))
        errors.append(Column(heading, "bound", f"{estimate}_bound_{units}", _error, "Bound: Cramer and Rao's."))
    return {
        "The first target's echo": [
            Column("SNR, dB", "simulated", "detection_ratio", _level, "SNR: its peak in the map over the noise."),
            Column("SNR, dB", "predicted", "predicted_echo_snr_db", fixed_point(1)),
            Column(
                "SNR, dB", "radar eq.", "radar_equation_snr_db", fixed_point(1), "Radar equation: in thermal noise."
            ),
            loss,
            Column("Sensing", "limited by", "sensing_limit", _limit),
        ],
        "Detection": [
            Column("Detected", "simulated", "detection_ratio", fixed_point(2), "Detected: the share of the drops."),
            Column("Detected", "95 % interval", "detection_ratio_ci_low", gain_interval),
            Column("Detected", "predicted", "predicted_detection_ratio", fixed_point(2)),
            Column(
                "False", "alarms", "false_alarm_ratio", _false_alarms, "False alarms: for each point that is tested."
            ),
        ],
        "The first target's estimates": errors,
    }
