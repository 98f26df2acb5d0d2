"""The first target by formula: the radar equation, its SNR in the map, its chance of detection and its bounds."""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.design.tuning import Tuning
from linksim.dsp.constellation import constellation
from linksim.dsp.matrices import whitener
from linksim.dsp.units import to_db
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.point_plan import Plan
from linksim.plan.radar_plan import RadarPlan
from linksim.prediction.radar_noise import RadarNoise, prefix_losses, white_covariances
from linksim.prediction.rate_predictor import RatePredictor
from linksim.sensing.cfar import TrainingCells
from linksim.sensing.directions import Steering, independent_beams
from linksim.sensing.noise_level import canceller_noise_gain
from linksim.sensing.range_doppler import MapGrid
from linksim.sensing.static_clutter import static_filter_loss, without_mean
from linksim.sensing.theory import (
    Neighbourhood,
    detection_probability_around,
    slope_bound,
    weighted_variance,
)

LEAST_SNR = 1e-10
"""What an echo that has been erased altogether is reported as."""
_NEAR_BEAMS = 6


class RadarRun(NamedTuple):
    """What a prediction takes from a run: when the node sent, when its canceller fitted, and how the UL was decoded."""

    busy_shares: Real
    """Of each pulse."""
    weights: Real
    """How much each pulse counts, which is little where the UL could not be taken out."""
    history: FitHistory
    uplink_left: float | None


def _row_filters(grid: MapGrid, busy_shares: Real, dopplers: Real) -> Complex:
    """The map's filters for these Doppler shifts, scaled so that they pass a pulse's noise with a gain of 1."""
    filters = np.exp(-2j * np.pi * np.outer(dopplers, grid.layout.times(grid.pulses))) * grid.doppler_weights
    return filters * np.sqrt(busy_shares / (grid.doppler_weights**2 @ busy_shares))


def _window_gain(grid: MapGrid, shares: Real) -> float:
    """The SNR of a row over that of one pulse, if each pulse counts by its share."""
    return float((grid.doppler_weights @ shares) ** 2 / (grid.doppler_weights**2 @ shares))


def _column_filters(radar: RadarPlan, offsets: Real) -> Complex:
    """The same for columns that lie so many samples past an echo."""
    weights = radar.grid.range_weights
    filters = np.exp(2j * np.pi * np.outer(offsets, radar.layout.frequencies)) * weights
    return filters * np.sqrt(radar.spectrum / (weights**2 @ radar.spectrum))


def _neighbourhood(filters: Complex, echo: Complex | Real) -> Neighbourhood:
    return Neighbourhood(filters @ echo, filters @ filters.conj().T)


def _division_loss(radar: RadarPlan) -> float:
    """Dividing by the sent symbols raises the noise by their mean 1 / |x|^2. The preamble and the pilots are QPSK."""
    if not radar.detector.divides:
        return 1.0
    framing = radar.link.framing()
    data_share = framing.data_symbols / (
        framing.frame_samples / framing.step_samples * np.count_nonzero(radar.spectrum)
    )
    points = constellation(radar.link.blocks.modulation).points
    return float(1 + data_share * (np.mean(np.abs(points) ** -2.0) - 1))


def planned_run(radar: RadarPlan) -> RadarRun:
    """A run in which every frame is busy."""
    starts = np.arange(radar.grid.pulses)
    return RadarRun(
        np.clip(radar.samples / radar.layout.step - starts, 0, 1), np.ones(len(starts)), radar.planned_history, None
    )


class RadarPrediction:
    """The prediction for the first target of one drop, with the cross-section that the drop drew."""

    def __init__(
        self, plan: Plan, predictor: RatePredictor, realisation: ChannelRealisation, tuning: Tuning, run: RadarRun
    ) -> None:
        assert plan.radar is not None
        radar = plan.radar
        own = tuning.nodes[radar.node.name]
        self._radar = radar
        self._shares = run.busy_shares * run.weights
        whole_gain, weighed_gain = (_window_gain(radar.grid, shares) for shares in (run.busy_shares, self._shares))
        self._decoded_share = weighed_gain / whole_gain
        self._manifold = radar.manifold(own)
        self._echoes = realisation.target_echoes(own)
        self._noise = RadarNoise(plan, predictor, realisation.at_start, tuning, run.uplink_left)
        (self._covariance,) = white_covariances(self._noise.budget, [None])
        precoder = tuning.precoder(radar.node.name)
        self._ideal_mw = float(np.sum(np.abs(self._echoes.leaving[0] @ precoder) ** 2))
        sent = plan.link_model(radar.link, half_duplex=False).sent(precoder[None]).precoder[0]
        self._sent_mw = float(np.sum(np.abs(self._echoes.leaving[0] @ sent) ** 2))
        self._doppler = float(radar.dopplers[0])
        self._whole = radar.cancelled_echo(self._doppler, 0.0, run.history)
        reach = radar.canceller_reach(radar.delays)[0]
        # A canceller that raises the echo raises the noise under it too.
        noise_gain = 1 + reach * max(canceller_noise_gain(radar.grid, run.history, self._doppler) - 1, 0)
        self._cancelled = radar.cancelled_echo(self._doppler, reach, run.history) / math.sqrt(noise_gain)

    def _pulse_snr(self, power_mw: float, covariance: Complex) -> float:
        """Of one busy pulse behind a matched filter, with the best combiner."""
        radar = self._radar
        symbols = radar.layout.step / radar.link.timing.oversampling
        if not radar.layout.overlaps:
            symbols = float(np.count_nonzero(radar.spectrum))
        whitened = whitener(np.ascontiguousarray(covariance)) @ self._echoes.arriving[0]
        return symbols * power_mw * float(np.vdot(whitened, whitened).real)

    def _over_rows(self, echo: Complex, dopplers: Real) -> Neighbourhood:
        busy_shares = self._shares
        return _neighbourhood(_row_filters(self._radar.grid, busy_shares, dopplers), np.sqrt(busy_shares) * echo)

    def _over_columns(self, offsets: Real) -> Neighbourhood:
        radar = self._radar
        return _neighbourhood(_column_filters(radar, offsets), np.sqrt(radar.spectrum / _division_loss(radar)))

    def _filter_gain(self, echo: Complex) -> float:
        """Of the map's windows and filters at the target's own place, for an `echo` with these gains in its pulses."""
        peak = self._over_rows(echo, self._radar.dopplers[:1]).amplitudes * self._over_columns(np.zeros(1)).amplitudes
        return float(abs(peak[0]) ** 2)

    @property
    def _prefix_gain(self) -> float:
        return float(1 - prefix_losses(self._radar, self._radar.delays)[0]) ** 2

    @property
    def _pulse_gain(self) -> float:
        """What the echo keeps of its peak within a pulse, and behind the fit of the static clutter."""
        radar = self._radar
        streams = self._manifold.mixing.shape[1]
        fit_loss = static_filter_loss(radar.layout, self._shares.sum(), streams)
        turning_gain = float(np.sinc(self._doppler * min(radar.layout.size, radar.layout.step))) ** 2
        return self._prefix_gain * turning_gain * (1 - fit_loss)

    def _moving(self, echo: Complex) -> Complex:
        return without_mean(echo, self._shares)

    def _snr(self, covariance: Complex, echo: Complex) -> float:
        gain = self._pulse_gain * self._filter_gain(self._moving(echo))
        return max(self._pulse_snr(self._sent_mw, covariance) * gain, LEAST_SNR)

    def _steering(self) -> Steering:
        return Steering(self._manifold, whitener(np.ascontiguousarray(self._covariance)))

    def _detection_ratio(self, steering: Steering) -> float:
        """At the tested points within one cell, and over all cross-sections that the target may have."""
        radar = self._radar
        grid = radar.grid
        target = radar.targets[0]
        delay_cells, doppler_cells = grid.cells_apart(grid.delays - radar.delays[0], grid.dopplers - self._doppler)
        rows = grid.dopplers[(doppler_cells < 1) & grid.covers_doppler(grid.dopplers)]
        columns = grid.delays[(delay_cells < 1) & grid.covers_delay(grid.delays)]
        if not (len(rows) and len(columns) and grid.covers_doppler(self._doppler)):
            return 0.0
        direction = steering.towards(target.azimuth_rad)
        nearest_beams = steering.beams[np.argsort(-np.abs(steering.beams.conj() @ direction))[:_NEAR_BEAMS]]
        mean_snr = self._pulse_snr(self._sent_mw, self._covariance) * self._pulse_gain / self._echoes.rcs_ratios[0]
        axes = (
            self._over_rows(self._moving(self._cancelled), rows),
            self._over_columns(columns - radar.delays[0]),
            _neighbourhood(nearest_beams.conj(), math.sqrt(mean_snr) * direction),
        )
        aim = radar.settings.false_alarm_ratio
        cells = TrainingCells.of(grid, radar.settings.training_cells).count * len(direction)
        return detection_probability_around(
            axes, target.fluctuation, cells, aim / independent_beams(steering.beams, aim)
        )

    def _bounds(self, steering: Steering) -> dict[str, float]:
        """For all of the echo that the canceller and the static filter leave, in the predicted noise."""
        radar = self._radar
        busy_shares = self._shares
        pulses = float(busy_shares @ np.abs(self._moving(self._cancelled)) ** 2)
        snr = max(self._pulse_snr(self._sent_mw, self._covariance) * self._pulse_gain * pulses, LEAST_SNR)
        over_band = weighted_variance(2 * np.pi * radar.layout.frequencies, radar.spectrum)
        over_time = weighted_variance(2 * np.pi * radar.layout.times(len(busy_shares)), busy_shares)
        bounds = {
            "range_bound_m": slope_bound(snr, over_band) * radar.metres_per_sample,
            "speed_bound_m_s": slope_bound(snr, over_time) * radar.speed_per_doppler_m_s,
        }
        if self._manifold.finds_angles:
            over_array = steering.phase_slope_rad2(radar.targets[0].azimuth_rad)
            bounds["angle_bound_deg"] = math.degrees(slope_bound(snr, over_array))
        return bounds

    def _costs_db(self) -> dict[str, float]:
        """What the echo's SNR would gain without each cause."""
        causes = [cause for cause in self._noise.causes if cause != "thermal_noise"]
        snr = self._pulse_snr(1.0, self._covariance)
        ratios = {
            cause: self._pulse_snr(1.0, covariance) / snr
            for cause, covariance in zip(causes, white_covariances(self._noise.budget, [*causes, None]))
        }
        whole, moving, cancelled = (
            self._filter_gain(echo) + LEAST_SNR
            for echo in (self._whole, self._moving(self._whole), self._moving(self._cancelled))
        )
        if self._radar.has_uplink:
            ratios["uplink"] = ratios.get("uplink", 1.0) / self._decoded_share
        ratios["static_filter"] = whole / moving
        ratios["digital_canceller"] = moving / cancelled
        ratios["echoes_beyond_prefix"] = 1 / (self._prefix_gain + LEAST_SNR)
        return {f"sensing_cost_{cause}_db": max(float(to_db(ratio)), 0.0) for cause, ratio in ratios.items()}

    def results(self) -> dict[str, Any]:
        """All of it, by the results' names."""
        radar = self._radar
        thermal = radar.node.noise_mw * np.eye(len(self._covariance), dtype=complex)
        radar_equation = self._pulse_snr(self._ideal_mw, thermal) * self._filter_gain(self._whole)
        (without_si,) = white_covariances(self._noise.without_si, [None])
        steering = self._steering()
        results = {
            "radar_equation_snr_db": to_db(max(radar_equation / self._decoded_share, LEAST_SNR)),
            "echo_snr_no_si_db": to_db(self._snr(without_si, self._whole) / self._decoded_share),
            "predicted_echo_snr_db": to_db(self._snr(self._covariance, self._cancelled)),
            "predicted_detection_ratio": self._detection_ratio(steering),
            "range_resolution_m": radar.link.timing.oversampling * radar.metres_per_sample,
            "speed_resolution_m_s": radar.grid.doppler_cell * radar.speed_per_doppler_m_s,
        }
        return results | self._bounds(steering) | self._costs_db()
