"""A drop's radar results: what the radar found, held against the true targets, beside the formulas."""

import functools
import math
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.dsp.units import to_db
from linksim.plan.radar_plan import RadarPlan
from linksim.prediction.radar_echo import MIN_ECHO_GAIN, RadarRun, planned_run
from linksim.prediction.radar_noise import UplinkInMap
from linksim.prediction.radar_prediction import NO_ECHO, RadarPrediction, level_db
from linksim.sensing.radar import Detection, RadarMap
from linksim.sensing.static_clutter import without_mean
from linksim.simulation.evaluation.evaluator import Evaluation
from linksim.simulation.grant import Grant
from linksim.simulation.radar_dwell import Dwell

_ERRORS = ("range_error_m", "speed_error_m_s", "angle_error_deg")
_OWN_MARGIN_CELLS = 0.75
"""An alarm this near to a target's main lobe is the target's, since the radar places it with an error."""
_SHOWN_CELLS = 64
"""On each side of a Doppler shift of zero, unless a strong echo has been found further out."""
_SHOWN_MARGIN = 1.25
_MAX_SHOWN_DETECTIONS = 64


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
    return -to_db(np.maximum(np.abs((1 - reach) * outside + reach * inside) ** 2, MIN_ECHO_GAIN))


def _map_details(radar: RadarPlan, radar_map: RadarMap, run: RadarRun) -> dict[str, np.ndarray]:
    """The map over its whole reach, with its blind zone, the targets and the detections."""
    grid = radar.grid
    strong = [_SHOWN_MARGIN * abs(found.doppler) for found in radar_map.detections if found.is_fitted]
    fastest = max([_SHOWN_CELLS * grid.doppler_cell, *strong])
    by_speed = np.argsort(grid.dopplers)
    rows = by_speed[np.abs(grid.dopplers[by_speed]) <= fastest]
    columns = np.flatnonzero((grid.delays >= 0) & (grid.delays <= grid.farthest_samples))
    delays, dopplers, snrs = radar_map.pooled(rows, columns)
    shown = radar_map.detections[:_MAX_SHOWN_DETECTIONS]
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


def _run_of(dwell: Dwell, uplinks: list[Grant]) -> RadarRun:
    layout = dwell.plan.layout
    busy_shares = dwell.pulses.energies / min(layout.size, layout.step) / dwell.weights
    wrong_share = max((grant.rebuilt_errors.value or 0.0 for grant in uplinks), default=0.0)
    unsubtracted = dwell.unsubtracted_share / dwell.uplink_share if dwell.unsubtracted_share else 0.0
    uplink = UplinkInMap(dwell.uplink_share, unsubtracted + (1 - unsubtracted) * wrong_share)
    return RadarRun(busy_shares, dwell.weights, dwell.history, uplink)


def radar_results(study: Evaluation, *, keeps_map: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The results of a study's radar, if it has one, and its map. Without a run they are the formulas alone."""
    kind = study.schedule.featured[0]
    if (radar := kind.plan.radar) is None:
        return {}, {}
    predict = functools.partial(RadarPrediction, kind.designer.predictor, kind.plan.scenario.design.sensing_share)
    if study.run is None:
        return predict(radar, kind.tuning, planned_run(radar)).results(), {}
    if (dwell := study.run.radar.longest) is None:
        return NO_ECHO | {"map_frames": 0} | _seen([None] * len(radar.targets), np.ones(len(radar.targets))), {}
    radar_map = dwell.finish()
    run = _run_of(dwell, study.run.featured[kind].grants_into(radar.node.name))
    results = predict(dwell.plan, dwell.tuning, run).results() | _measured(dwell.plan, radar_map)
    for error in _ERRORS:
        if math.isnan(results[error]):
            # A bound goes with the errors of the same drops.
            results[error.replace("_error_", "_bound_")] = math.nan
    return results, _map_details(dwell.plan, radar_map, run) if keeps_map else {}
