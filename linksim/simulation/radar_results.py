"""A drop's radar results: what the radar found, held against the true targets, beside the formulas."""

import math
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.design.tuning import Tuning
from linksim.dsp.units import to_db
from linksim.plan.point_plan import Plan
from linksim.plan.radar_plan import RadarPlan
from linksim.prediction.radar_prediction import LEAST_SNR, RadarPrediction, RadarRun, planned_run
from linksim.sensing.radar import Detection, RadarMap
from linksim.sensing.static_clutter import without_mean
from linksim.simulation.control.designer import Designer
from linksim.simulation.network import Network
from linksim.simulation.running_radar import RunningRadar

UNRESOLVED_SNR = 0.1
"""The least that one drop reports, since the noise in a peak hides a weaker echo."""
_ERRORS = ("range_error_m", "speed_error_m_s", "angle_error_deg")
_OWN_MARGIN_CELLS = 0.75
"""An alarm this near to a target's main lobe is the target's, since the radar places it with an error."""
_FEWEST_SHOWN_CELLS = 16
_SHOWN_SPEEDS = 1.5
"""Of the fastest target's."""
_MOST_SHOWN_DETECTIONS = 64


def _detection_of(radar_map: RadarMap, delay: float, doppler: float) -> Detection | None:
    """The strongest detection within one cell of a target or of its alias."""
    for detection in radar_map.detections:
        if max(radar_map.grid.cells_apart(detection.delay - delay, detection.doppler - doppler)) < 1:
            return detection
    return None


def _errors(radar: RadarPlan, radar_map: RadarMap, detection: Detection | None) -> dict[str, float]:
    if detection is None:
        return dict.fromkeys(_ERRORS, math.nan)
    assert radar_map.steering is not None
    detection = radar_map.refined(detection)
    return {
        "range_error_m": abs(detection.delay - radar.delays[0]) * radar.metres_per_sample,
        "speed_error_m_s": abs(detection.doppler - radar.dopplers[0]) * radar.speed_per_doppler_m_s,
        "angle_error_deg": math.degrees(
            abs(radar_map.steering.azimuth_rad(detection.values) - radar.targets[0].azimuth_rad)
        ),
    }


def _measured(radar: RadarPlan, radar_map: RadarMap) -> dict[str, Any]:
    places = list(zip(radar.delays.tolist(), radar.dopplers.tolist()))
    detections = [_detection_of(radar_map, *place) for place in places]
    snrs = [radar_map.snr_at(*place, target.azimuth_rad) for place, target in zip(places, radar.targets)]
    snrs_db = to_db(np.maximum(snrs, UNRESOLVED_SNR))
    is_empty = radar.grid.tested.copy()
    for place in places:
        is_empty[np.ix_(*radar.grid.main_lobe(*place, _OWN_MARGIN_CELLS))] = False
    return _errors(radar, radar_map, detections[0]) | {
        "echo_snr_db": snrs_db[0],
        "detection_ratio": detections[0] is not None,
        "target_snr_db": snrs_db,
        "target_detection_ratio": np.array([detection is not None for detection in detections], float),
        "false_alarms": np.count_nonzero(radar_map.alarms & is_empty),
        "tested_cells": np.count_nonzero(is_empty),
    }


def _blind_zone_db(radar: RadarPlan, run: RadarRun, delays: Real, dopplers: Real) -> Real:
    """What the digital canceller and the static filter take of an echo's peak at each of these points."""
    grid = radar.grid
    shares = run.busy_shares * run.weights
    weights = grid.doppler_weights * shares
    peaks = []
    for doppler in dopplers:
        whole, cancelled = (radar.cancelled_echo(doppler, reach, run.history) for reach in (0.0, 1.0))
        peaks.append([np.vdot(weights * whole, without_mean(echo, shares)) for echo in (whole, cancelled)])
    outside, inside = np.array(peaks).T[:, :, None] / weights.sum()
    reach = radar.canceller_reach(delays)
    return -to_db(np.maximum(np.abs((1 - reach) * outside + reach * inside) ** 2, LEAST_SNR))


def _map_details(radar: RadarPlan, radar_map: RadarMap, run: RadarRun) -> dict[str, np.ndarray]:
    """The part of the map that holds the targets, with its blind zone, the targets and the detections."""
    grid = radar.grid
    fastest = max(_SHOWN_SPEEDS * np.abs(radar.dopplers).max(), _FEWEST_SHOWN_CELLS * grid.doppler_cell)
    by_speed = np.argsort(grid.dopplers)
    rows = by_speed[np.abs(grid.dopplers[by_speed]) <= fastest]
    columns = np.flatnonzero((grid.delays >= 0) & (grid.delays <= grid.farthest_samples))
    delays, dopplers, snrs = radar_map.pooled(rows, columns)
    shown = radar_map.detections[:_MOST_SHOWN_DETECTIONS]
    assert radar_map.steering is not None
    arrays = {
        "range_m": delays * radar.metres_per_sample,
        "speed_m_s": dopplers * radar.speed_per_doppler_m_s,
        "map_db": to_db(snrs).astype(np.float32),
        "blind_zone_db": _blind_zone_db(radar, run, delays, dopplers).astype(np.float32),
        "target_range_m": radar.delays * radar.metres_per_sample,
        "target_speed_m_s": radar.dopplers * radar.speed_per_doppler_m_s,
    }
    if shown:
        arrays |= {
            "detection_range_m": np.array([found.delay for found in shown]) * radar.metres_per_sample,
            "detection_speed_m_s": np.array([found.doppler for found in shown]) * radar.speed_per_doppler_m_s,
            "detection_azimuth_deg": np.degrees([radar_map.steering.azimuth_rad(found.values) for found in shown]),
            "detection_snr_db": to_db(np.array([found.snr for found in shown])),
        }
    return {f"radar/{name}": values for name, values in arrays.items()}


def _run_of(network: Network, running: RunningRadar) -> RadarRun:
    radar = running.plan
    busy_shares = running.pulses.energies / min(radar.layout.size, radar.layout.step) / running.weights
    uplink_left = None
    if radar.has_uplink:
        wrong_share = network.link_into(radar.node.name).rebuilt_errors.value or 0.0
        uplink_left = running.left_in_share + (1 - running.left_in_share) * wrong_share
    return RadarRun(busy_shares, running.weights, running.history, uplink_left)


def radar_results(
    plan: Plan, designer: Designer, tuning: Tuning, network: Network | None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The radar's results, and its map if the drop is recorded. Without a `network` they are the formulas alone."""
    assert plan.radar is not None
    radar = plan.radar

    def predicted(run: RadarRun) -> dict[str, Any]:
        return RadarPrediction(plan, designer.predictor, designer.realisation, tuning, run).results()

    if network is None or network.radar is None:
        return predicted(planned_run(radar)), {}
    radar_map = network.radar.finish()
    if radar_map is None:
        return {"detection_ratio": 0.0, "predicted_detection_ratio": 0.0}, {}
    run = _run_of(network, network.radar)
    results = predicted(run) | _measured(radar, radar_map)
    for error in _ERRORS:
        if math.isnan(results[error]):
            # A bound goes with the errors of the same drops.
            results[error.replace("_error_", "_bound_")] = math.nan
    return results, _map_details(radar, radar_map, run) if network.recorder.keeps_overview else {}
