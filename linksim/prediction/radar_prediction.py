"""The first target by formula: the radar equation, its SNR in the map, its chance of detection and its bounds."""

import math
from typing import Any

import numpy as np

from linksim.arrays import Integers, Real
from linksim.channel.node_pair import NodePair
from linksim.design.tuning import Tuning
from linksim.dsp.matrices import whitener
from linksim.dsp.units import to_db
from linksim.plan.radar_plan import RadarPlan
from linksim.prediction.radar_echo import Precoders, PredictedEcho, RadarRun
from linksim.prediction.radar_noise import RadarNoise, white_covariances
from linksim.prediction.rate_predictor import RatePredictor
from linksim.sensing.blindness import fraction_name
from linksim.sensing.cfar import TrainingCells, threshold_factor
from linksim.sensing.directions import Steering, independent_beams
from linksim.sensing.range_doppler import MapGrid
from linksim.sensing.sidebands import SidebandMask
from linksim.sensing.spurs import spur_mask
from linksim.sensing.theory import Neighbourhood, detection_probability_around, slope_bound, weighted_variance

NO_ECHO = {"echo_snr_no_si_db": -math.inf, "predicted_echo_snr_db": -math.inf, "predicted_detection_ratio": 0.0}
"""The prediction for a drop whose map holds nothing of the first target."""
_UNLIT_GAIN = 0.1
"""The two-way beam gain, over single antennas, under which a target is unlit if sensing has no share."""
_HOLE_GAIN = 0.01
"""The same with a share, which lights the sector more weakly than single antennas would."""
_NEAR_BEAMS = 6


def level_db(snr: Any) -> Any:
    """An SNR in dB. Where there is no echo it is minus infinity, which adds nothing to a mean of powers."""
    return np.where(np.asarray(snr) > 0, to_db(snr), -np.inf)[()]


def _window_gain(grid: MapGrid, shares: Real) -> float:
    """The Doppler window's processing gain (sum w s)^2 / sum w^2 s, for pulses with the weights s."""
    return float((grid.doppler_weights @ shares) ** 2 / (grid.doppler_weights**2 @ shares))


class RadarPrediction:
    """The prediction for the first target of one drop, with the cross-sections that the drop drew."""

    def __init__(
        self, predictor: RatePredictor, sensing_share: float, radar: RadarPlan, tuning: Tuning, run: RadarRun
    ) -> None:
        self._radar = radar
        self._sensing_share = sensing_share
        self._shares = run.busy_shares * run.weights
        whole_gain, weighted_gain = (_window_gain(radar.grid, shares) for shares in (run.busy_shares, self._shares))
        self._decoded_share = weighted_gain / whole_gain
        self._manifold = radar.manifold(tuning)
        self._noise = RadarNoise(radar, predictor, tuning, run.uplink)
        (self._covariance,) = white_covariances(self._noise.budget, [None])
        precoder = tuning.precoder(radar.node.name)
        sent = predictor.plan.link_model(radar.link, half_duplex=False).sent(precoder[None]).precoder[0]
        echoes = predictor.realisation.target_echoes(NodePair.self_interference(radar.node.name), tuning)
        assert echoes is not None
        self._first, *self._others = (
            PredictedEcho(radar, run, echoes, number, Precoders(precoder, sent)) for number in range(len(radar.targets))
        )

    def _blind_fractions(self) -> dict[str, float]:
        blindnesses = list(self._radar.blindnesses(0))
        min_gain = _HOLE_GAIN if self._sensing_share else _UNLIT_GAIN
        if self._manifold.beam_gain(self._first.target.azimuth_rad) < min_gain:
            blindnesses.append("unlit")
        return dict.fromkeys(map(fraction_name, blindnesses), 1.0)

    def _thresholds(self, factor: float, rows: Integers, columns: Integers) -> Real:
        """Relative to the noise. Other targets' spurs and phase-noise sidebands raise the CFAR's `factor`."""
        radar = self._radar
        grid = radar.grid
        shape = SidebandMask(grid, radar.phase_density, factor) if radar.has_separate_oscillators else None
        spurs = np.zeros(len(rows))
        sidebands = np.zeros(len(rows))
        for echo in (echo for echo in self._others if echo.is_in_map):
            peak = echo.snr(self._covariance, echo.cancelled)
            spurs += peak * spur_mask(grid, (echo.delay, echo.doppler), echo.replica_ratio, rows, columns)
            if shape is not None:
                profile = np.abs(echo.over_columns(np.r_[echo.delay, grid.delays[columns]]).amplitudes) ** 2
                sidebands = np.maximum(sidebands, peak * shape.shares(echo.doppler, rows) * profile[1:] / profile[0])
        return np.maximum(factor + sidebands, spurs)

    def _detection_ratio(self, steering: Steering) -> float:
        """The detection probability within one resolution cell, averaged over the target's Swerling fluctuation."""
        radar = self._radar
        grid = radar.grid
        echo = self._first
        delay_cells, doppler_cells = grid.cells_apart(grid.delays - echo.delay, grid.dopplers - echo.doppler)
        rows = np.flatnonzero((doppler_cells < 1) & grid.covers_doppler(grid.dopplers))
        columns = np.flatnonzero((delay_cells < 1) & grid.covers_delay(grid.delays))
        if not (len(rows) and len(columns) and grid.covers_doppler(echo.doppler)):
            return 0.0
        direction = steering.towards(echo.target.azimuth_rad)
        nearest_beams = steering.beams[np.argsort(-np.abs(steering.beams.conj() @ direction))[:_NEAR_BEAMS]]
        mean_snr = echo.pulse_snr(echo.sent_mw, self._covariance) * echo.pulse_gain / echo.rcs_ratio
        axes = (
            echo.over_rows(echo.moving(echo.cancelled), grid.dopplers[rows]),
            echo.over_columns(grid.delays[columns]),
            Neighbourhood.of(nearest_beams.conj(), math.sqrt(mean_snr) * direction),
        )
        aim = radar.settings.false_alarm_ratio
        cells = TrainingCells.of(grid, radar.settings.training_cells).count * len(direction)
        factor = threshold_factor(cells, aim / independent_beams(steering.beams, aim))
        thresholds = self._thresholds(factor, np.repeat(rows, len(columns)), np.tile(columns, len(rows)))
        return detection_probability_around(axes, echo.target.fluctuation, cells, thresholds.reshape(len(rows), -1))

    def _bounds(self, steering: Steering) -> dict[str, float]:
        """The Cramer-Rao bounds, for all of the echo that passes the canceller and the MTI filter."""
        radar = self._radar
        echo = self._first
        busy_shares = self._shares
        pulses = float(busy_shares @ np.abs(echo.moving(echo.cancelled)) ** 2)
        snr = echo.pulse_snr(echo.sent_mw, self._covariance) * echo.pulse_gain * pulses
        over_band = weighted_variance(2 * np.pi * radar.layout.frequencies, radar.spectrum)
        over_time = weighted_variance(2 * np.pi * radar.layout.times(len(busy_shares)), busy_shares)
        bounds = {
            "range_bound_m": slope_bound(snr, over_band) * radar.metres_per_sample,
            "speed_bound_m_s": slope_bound(snr, over_time) * radar.speed_per_doppler_m_s,
        }
        if self._manifold.finds_angles:
            over_array = steering.phase_slope_rad2(echo.target.azimuth_rad)
            bounds["angle_bound_deg"] = math.degrees(slope_bound(snr, over_array))
        return bounds

    def _costs_db(self) -> dict[str, float]:
        """What the echo's SNR would gain without each cause."""
        echo = self._first
        causes = [cause for cause in self._noise.causes if cause != "thermal_noise"]
        snr = echo.pulse_snr(1.0, self._covariance)
        ratios = {
            cause: echo.pulse_snr(1.0, covariance) / snr
            for cause, covariance in zip(causes, white_covariances(self._noise.budget, [*causes, None]))
        }
        whole, moving, cancelled = map(
            echo.filter_gain, (echo.whole, echo.moving(echo.whole), echo.moving(echo.cancelled))
        )
        if self._radar.shares_band_with_uplink:
            ratios["uplink"] = ratios.get("uplink", 1.0) / self._decoded_share
        ratios["static_filter"] = whole / moving
        ratios["digital_canceller"] = moving / cancelled
        ratios["echoes_beyond_prefix"] = 1 / echo.prefix_gain
        return {f"sensing_cost_{cause}_db": max(float(to_db(ratio)), 0.0) for cause, ratio in ratios.items()}

    def results(self) -> dict[str, Any]:
        """The whole prediction, by the results' names."""
        radar = self._radar
        echo = self._first
        thermal = radar.link.framing().band_share * radar.node.noise_mw * np.eye(len(self._covariance), dtype=complex)
        radar_equation = echo.pulse_snr(echo.designed_mw, thermal) * echo.filter_gain(echo.whole) / self._decoded_share
        results = self._blind_fractions() | {
            "radar_equation_snr_db": level_db(radar_equation if echo.passes_beams else 0.0),
            "map_frames": radar.map_frames,
            "range_resolution_m": radar.link.timing.oversampling * radar.metres_per_sample,
            "speed_resolution_m_s": radar.grid.doppler_cell * radar.speed_per_doppler_m_s,
        }
        if not echo.is_in_map:
            return results | NO_ECHO
        (without_si,) = white_covariances(self._noise.without_si, [None])
        steering = Steering(self._manifold, whitener(np.ascontiguousarray(self._covariance)))
        results |= {
            "echo_snr_no_si_db": level_db(echo.snr(without_si, echo.whole) / self._decoded_share),
            "predicted_echo_snr_db": level_db(echo.snr(self._covariance, echo.cancelled)),
            "predicted_detection_ratio": self._detection_ratio(steering),
        }
        return results | self._bounds(steering) | self._costs_db()
