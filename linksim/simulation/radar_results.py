"""A drop's radar results: what the radar found, held against the true targets, beside the formulas."""

import math
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.design.tuning import Tuning
from linksim.dsp.units import to_db
from linksim.plan.point_plan import Plan
from linksim.plan.radar_plan import RadarPlan
from linksim.prediction.radar_echo import ERASED, RadarRun, planned_run
from linksim.prediction.radar_noise import UplinkInMap
from linksim.prediction.radar_prediction import NO_ECHO, RadarPrediction, level_db
from linksim.sensing.radar import Detection, RadarMap
from linksim.sensing.static_clutter import without_mean
from linksim.simulation.control.designer import Designer
from linksim.simulation.network import Network
from linksim.simulation.running_radar import RunningRadar

_ERRORS = ("range_error_m", "speed_error_m_s", "angle_error_deg")
_OWN_MARGIN_CELLS = 0.75
"""An alarm this near to a target's main lobe is the target's, since the radar places it with an error."""
_SHOWN_CELLS = 64
"""On each side of a Doppler shift of zero, unless a strong echo has been found further out."""
_SHOWN_MARGIN = 1.25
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
    detection = radar_map.refined(detection)
    return {
        "range_error_m": abs(detection.delay - radar.delays[0]) * radar.metres_per_sample,
        "speed_error_m_s": abs(detection.doppler - radar.dopplers[0]) * radar.speed_per_doppler_m_s,
        "angle_error_deg": math.degrees(
            abs(radar_map.steering.azimuth_rad(detection.values) - radar.targets[0].azimuth_rad)
        ),
    }


def _seen(detections: list[Detection | None], peaks: Real) -> dict[str, Any]:
    """Each target's detection, and its peak over the noise, which holds that noise too."""
    return {
        "echo_peak_db": level_db(peaks[0]),
        "echo_snr_db": level_db(peaks[0] - 1),
        "detection_ratio": detections[0] is not None,
        "target_peak_db": level_db(peaks),
        "target_snr_db": level_db(peaks - 1),
        "target_detection_ratio": np.array([detection is not None for detection in detections], float),
    }


def _measured(radar: RadarPlan, radar_map: RadarMap) -> dict[str, Any]:
    detections: list[Detection | None] = [None] * len(radar.targets)
    peaks = np.ones(len(radar.targets))
    is_empty = radar.grid.tested.copy()
    for number, place in enumerate(zip(radar.delays.tolist(), radar.dopplers.tolist())):
        is_empty[np.ix_(*radar.grid.main_lobe(*place, _OWN_MARGIN_CELLS))] = False
        if radar.is_in_reach(number):
            detections[number] = _detection_of(radar_map, *place)
            peaks[number] = radar_map.peak_at(*place, radar.targets[number].azimuth_rad)
    alarms = {
        "false_alarms": np.count_nonzero(radar_map.alarms & is_empty),
        "tested_cells": np.count_nonzero(is_empty),
    }
    return _errors(radar, radar_map, detections[0]) | _seen(detections, peaks) | alarms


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
    return -to_db(np.maximum(np.abs((1 - reach) * outside + reach * inside) ** 2, ERASED))


def _map_details(radar: RadarPlan, radar_map: RadarMap, run: RadarRun) -> dict[str, np.ndarray]:
    """The map over its whole reach, with its blind zone, the targets and the detections."""
    grid = radar.grid
    strong = [_SHOWN_MARGIN * abs(found.doppler) for found in radar_map.detections if found.is_fitted]
    fastest = max([_SHOWN_CELLS * grid.doppler_cell, *strong])
    by_speed = np.argsort(grid.dopplers)
    rows = by_speed[np.abs(grid.dopplers[by_speed]) <= fastest]
    columns = np.flatnonzero((grid.delays >= 0) & (grid.delays <= grid.farthest_samples))
    delays, dopplers, snrs = radar_map.pooled(rows, columns)
    shown = radar_map.detections[:_MOST_SHOWN_DETECTIONS]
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
    uplink = UplinkInMap()
    if radar.has_uplink:
        wrong_share = network.link_into(radar.node.name).rebuilt_errors.value or 0.0
        left_in = running.left_in_share / running.uplink_share if running.left_in_share else 0.0
        uplink = UplinkInMap(running.uplink_share, left_in + (1 - left_in) * wrong_share)
    return RadarRun(busy_shares, running.weights, running.history, uplink)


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
        return NO_ECHO | _seen([None] * len(radar.targets), np.ones(len(radar.targets))), {}
    run = _run_of(network, network.radar)
    results = predicted(run) | _measured(radar, radar_map)
    for error in _ERRORS:
        if math.isnan(results[error]):
            # A bound goes with the errors of the same drops.
            results[error.replace("_error_", "_bound_")] = math.nan
    return results, _map_details(radar, radar_map, run) if network.recorder.keeps_overview else {}
