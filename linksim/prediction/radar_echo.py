"""One target's echo by formula: what the beams, the digital canceller and the map's filters leave of it."""

import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.channel.targets import TargetEchoes
from linksim.dsp.constellation import constellation
from linksim.dsp.matrices import whitener
from linksim.plan.radar_plan import RadarPlan
from linksim.prediction.radar_noise import UplinkInMap, prefix_losses
from linksim.sensing.noise_level import canceller_noise_gain
from linksim.sensing.range_doppler import MapGrid
from linksim.sensing.static_clutter import static_filter_loss, without_mean
from linksim.sensing.theory import Neighbourhood

MIN_ECHO_GAIN = 1e-12
"""A lower power gain of the beams or the filters is a null, filled only by rounding."""


class RadarRun(NamedTuple):
    """What a prediction takes from a run: when the node sent, when its canceller fitted, and how the UL was decoded."""

    busy_shares: Real
    """The share of each pulse in which the node sent."""
    weights: Real
    """How much each pulse counts, which is little where the UL could not be taken out."""
    history: FitHistory
    uplink: UplinkInMap


def planned_run(radar: RadarPlan) -> RadarRun:
    """A run in which every frame that the pattern gives the radar is busy."""
    return RadarRun(radar.busy_shares, np.ones(radar.grid.pulses), radar.planned_history, UplinkInMap())


class Precoders(NamedTuple):
    """A precoder as it was designed, and as the TX chains send it. Each is shaped (chains, streams)."""

    designed: Complex
    sent: Complex


def _row_filters(grid: MapGrid, busy_shares: Real, dopplers: Real) -> Complex:
    """The map's filters for these Doppler shifts, scaled so that they pass a pulse's noise with a gain of 1."""
    filters = np.exp(-2j * np.pi * np.outer(dopplers, grid.layout.times(grid.pulses))) * grid.doppler_weights
    return filters * np.sqrt(busy_shares / (grid.doppler_weights**2 @ busy_shares))


def _column_filters(radar: RadarPlan, offsets: Real) -> Complex:
    """The same for columns that lie so many samples past an echo."""
    weights = radar.grid.range_weights
    filters = np.exp(2j * np.pi * np.outer(offsets, radar.layout.frequencies)) * weights
    return filters * np.sqrt(radar.spectrum / (weights**2 @ radar.spectrum))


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


class PredictedEcho:
    """The echo of the target with this `number`, with the cross-section that the drop drew.

    `whole` holds its gain in each pulse, and `cancelled` the same behind the digital canceller.
    """

    def __init__(
        self, radar: RadarPlan, run: RadarRun, echoes: TargetEchoes, number: int, precoders: Precoders
    ) -> None:
        self._radar = radar
        self._history = run.history
        self._shares = run.busy_shares * run.weights
        self._streams = radar.used_streams(precoders.designed).shape[1]
        self._power_mw = float(np.sum(np.abs(precoders.designed) ** 2))
        self._number = number
        self._arriving = echoes.arriving[number]
        self.target = radar.targets[number]
        self.rcs_ratio = float(echoes.rcs_ratios[number])
        self.delay = float(radar.delays[number])
        self.doppler = float(radar.dopplers[number])
        self.designed_mw, self.sent_mw = (float(np.sum(np.abs(echoes.leaving[number] @ own) ** 2)) for own in precoders)
        self._reach = radar.canceller_reach(radar.delays)[number]
        # A canceller that raises the echo raises the noise under it too.
        noise_gain = 1 + self._reach * max(canceller_noise_gain(radar.grid, run.history, self.doppler) - 1, 0)
        self.whole = radar.cancelled_echo(self.doppler, 0.0, run.history)
        self.cancelled = radar.cancelled_echo(self.doppler, self._reach, run.history) / math.sqrt(noise_gain)

    def pulse_snr(self, power_mw: float, covariance: Complex) -> float:
        """One pulse's matched-filter SNR N P a^H R^-1 a, for N symbols, the steering vector a and the covariance R."""
        radar = self._radar
        symbols = radar.layout.step / radar.link.timing.oversampling
        if not radar.layout.overlaps:
            symbols = float(np.count_nonzero(radar.spectrum))
        whitened = whitener(np.ascontiguousarray(covariance)) @ self._arriving
        return symbols * power_mw * float(np.vdot(whitened, whitened).real)

    def moving(self, gains: Complex) -> Complex:
        """These slow-time gains behind the moving-target indication (MTI) filter, which subtracts their mean."""
        return without_mean(gains, self._shares)

    def over_rows(self, gains: Complex, dopplers: Real) -> Neighbourhood:
        """The map's rows at these Doppler shifts, for an echo with these gains in its pulses."""
        return Neighbourhood.of(_row_filters(self._radar.grid, self._shares, dopplers), np.sqrt(self._shares) * gains)

    def over_columns(self, delays: Real) -> Neighbourhood:
        """The map's columns at these delays."""
        radar = self._radar
        amplitudes = np.sqrt(radar.spectrum / _division_loss(radar))
        return Neighbourhood.of(_column_filters(radar, delays - self.delay), amplitudes)

    def filter_gain(self, gains: Complex) -> float:
        """The coherent integration gain at the target's range and Doppler shift, for these slow-time gains."""
        (in_row,) = self.over_rows(gains, np.array([self.doppler])).amplitudes
        (in_column,) = self.over_columns(np.array([self.delay])).amplitudes
        return float(abs(in_row * in_column) ** 2)

    @property
    def prefix_gain(self) -> float:
        """(1 - e)^2, for an echo that passes the cyclic prefix by the share e of an OFDM symbol."""
        return float(1 - prefix_losses(self._radar, self._radar.delays)[self._number]) ** 2

    @property
    def pulse_gain(self) -> float:
        """The product of `prefix_gain`, the Doppler mismatch sinc^2(f_D T) and the clutter fit's gain."""
        layout = self._radar.layout
        fit_loss = static_filter_loss(layout, self._shares.sum(), self._streams)
        doppler_gain = float(np.sinc(self.doppler * min(layout.size, layout.step))) ** 2
        return self.prefix_gain * doppler_gain * (1 - fit_loss)

    def snr(self, covariance: Complex, gains: Complex) -> float:
        """The SNR of its peak in the map, for this noise covariance and these slow-time gains."""
        return self.pulse_snr(self.sent_mw, covariance) * self.pulse_gain * self.filter_gain(self.moving(gains))

    @property
    def passes_beams(self) -> bool:
        """Whether the target lies in no exact null."""
        returned_mw = self.designed_mw * np.sum(np.abs(self._arriving) ** 2)
        return bool(returned_mw > MIN_ECHO_GAIN * self._power_mw * self.target.gain * self.rcs_ratio)

    @property
    def is_in_map(self) -> bool:
        """Whether any of it passes the beams and the filters."""
        kept = self.pulse_gain * self.filter_gain(self.moving(self.cancelled)) / self.filter_gain(self.whole)
        return self.passes_beams and self._radar.is_in_reach(self._number) and kept > MIN_ECHO_GAIN

    @property
    def replica_ratio(self) -> float:
        """The energy of the replica that a tracking canceller subtracts, over that of the residual echo."""
        residual = self._radar.cancelled_echo(self.doppler, self._reach, self._history)
        energies = [np.sum(np.abs(self.moving(gains)) ** 2) for gains in (self.whole - residual, residual)]
        return float(energies[0] / energies[1])
