"""One node's hardware, as it follows from a scenario."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import drift_per_s, tap_noise_ratio
from linksim.cancellation.digital_canceller import MAX_UNKNOWNS, canceller_structure
from linksim.cancellation.settings import CancellerSettings, DigitalCancellerSettings
from linksim.channel.antennas import AntennaArray, dft_codebook
from linksim.channel.outside_signals import OutsideSignal
from linksim.dsp.delay import LATENCY_SAMPLES, is_whole
from linksim.dsp.units import from_db
from linksim.noise_budget.canceller_reach import CancellerReach
from linksim.noise_budget.link_model import DigitalCancellation, RadioModel, TrainingNoise
from linksim.rf.phase_noise import PhaseSpectrum
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.transmit_hardware import TransmitHardware
from linksim.scenario.topology import NodeLayout

_NEAR_SAMPLES = 64
"""A canceller that would grow too large keeps all of its terms only for paths this near to the first."""
_SHORT_SINC_SAMPLES = 8
"""The half-width of a fractional delay at over three samples a symbol, where a short interpolator suffices."""
_MAX_LOAD = 0.9
"""A cap on unknowns per training symbol, which keeps N / (M - N) finite."""


class CouplerGains(NamedTuple):
    """The through-path amplitude gains of the taps' TX and RX couplers."""

    tx: float
    rx: float


@dataclass(frozen=True, eq=False)
class NodePlan:
    """A node's arrays, chains, oscillator and cancellers."""

    layout: NodeLayout
    has_transmitter: bool
    has_receiver: bool
    phase_shifter_bits: int | None
    transmit: TransmitHardware
    receive: ReceiveHardware
    noise_mw: float
    """In each RX chain, after the matched filter."""
    adds_noise: bool
    cfo_hz: float
    clock_error: float
    """Its relative sampling clock offset (SCO). It is positive for a fast clock."""
    phase_spectrum: PhaseSpectrum | None
    canceller: CancellerSettings
    digital_canceller: DigitalCancellerSettings
    users_canceller: Any | None
    si_delays_samples: Real
    """Of every path that may ever carry its own signal to its receiver: the channel, the taps and reflectors."""
    last_echo_samples: float | None = None
    """A bound on the delays of its clutter, which `si_delays_samples` leave out."""
    outside_signals: tuple[OutsideSignal, ...] = ()

    @property
    def name(self) -> str:
        """The node's name, such as "k"."""
        return self.layout.name

    @property
    def full_duplex(self) -> bool:
        """Whether it both sends and receives."""
        return self.has_transmitter and self.has_receiver

    @property
    def has_drifting_taps(self) -> bool:
        """Whether it has analog taps whose gain or phase drifts."""
        return bool(self.full_duplex and self.canceller.taps and drift_per_s(self.canceller))

    @property
    def cancels_digitally(self) -> bool:
        """Whether it has a digital canceller."""
        return self.full_duplex and self.digital_canceller.model != "none"

    @property
    def subtracts_wanted_signal(self) -> bool:
        """Whether its canceller trains on frames from which the decoded signal has been taken out."""
        settings = self.digital_canceller
        trains_under_it = settings.training == "under-uplink" or settings.tracking_symbols is not None
        return self.cancels_digitally and settings.subtract_uplink and trains_under_it

    def coupler_gains(self) -> CouplerGains:
        """The amplitude gains of the couplers that feed its taps and take their output."""
        if not (self.full_duplex and self.canceller.taps):
            return CouplerGains(1.0, 1.0)
        return CouplerGains(
            from_db(-self.canceller.tx_coupler_loss_db / 2), from_db(-self.canceller.rx_coupler_loss_db / 2)
        )

    def codebook(self, array: AntennaArray) -> Complex:
        """The DFT beams that its phase shifters can set on one of its arrays."""
        return dft_codebook(array.per_chain, array.rows, self.phase_shifter_bits)

    def _lags_for(self, delays: Real) -> range:
        """A window for these delays. A delay between samples spreads over the samples on both sides of it."""
        memory = self.digital_canceller.memory_samples
        spread = _SHORT_SINC_SAMPLES if self.transmit.oversampling > 3 else LATENCY_SAMPLES
        if is_whole(delays).all():
            spread = 0
        if memory is not None:
            spread = min(spread, memory // 4)
        first = max(LATENCY_SAMPLES + math.floor(delays.min() + 1e-9) - spread, 0)
        last = LATENCY_SAMPLES + math.ceil(delays.max() - 1e-9) + spread + self.transmit.memory_samples
        return range(first, last + 1 if memory is None else first + memory)

    @functools.cached_property
    def _near_lags(self) -> range | None:
        """The window of the early paths alone, if that of all would make the model too large to fit."""
        settings = self.digital_canceller
        delays = self.si_delays_samples
        unknowns = canceller_structure(settings, self._lags_for(delays)).coefficients * self.layout.tx_array.chains
        if unknowns <= min(MAX_UNKNOWNS, settings.training_symbols * self.transmit.oversampling / 2):
            return None
        return self._lags_for(delays[delays <= delays.min() + _NEAR_SAMPLES])

    @property
    def canceller_lags(self) -> range:
        """The window in which the digital canceller has all of its terms."""
        return self._near_lags or self._lags_for(self.si_delays_samples)

    @functools.cached_property
    def long_linear_lags(self) -> range | None:
        """The window of its linear term, if that is longer than the others."""
        settings = self.digital_canceller
        lags = self.canceller_lags
        if settings.memory_samples is None:
            # Echoes lie anywhere between the samples.
            echoes = [] if self.last_echo_samples is None else [0.5, math.ceil(self.last_echo_samples)]
            lags = self._lags_for(np.r_[self.si_delays_samples, echoes])
        if settings.linear_memory_samples is not None:
            lags = range(lags.start, lags.start + settings.linear_memory_samples)
        return lags if len(lags) > len(self.canceller_lags) else None

    @property
    def long_taps(self) -> int:
        """The taps that the linear term has beyond those of the others."""
        return 0 if self.long_linear_lags is None else len(self.long_linear_lags) - len(self.canceller_lags)

    @property
    def has_quiet_slot(self) -> bool:
        """Whether it may listen to its interference alone before the data begin."""
        return not self.cancels_digitally or self.digital_canceller.training == "quiet"

    @functools.cached_property
    def digital_unknowns(self) -> float:
        """The digital canceller's coefficients that matter inside the band."""
        if self.users_canceller is not None:
            return 0.0
        terms = len(canceller_structure(self.digital_canceller, self.canceller_lags).lags_by_term)
        short = terms * max(1.0, len(self.canceller_lags) / self.transmit.oversampling)
        return (short + self.long_taps / self.transmit.oversampling) * self.layout.tx_array.chains

    def _reach(self) -> CancellerReach | None:
        """None where every term reaches all of the SI, and for a canceller of the user's, which is taken to."""
        is_cut_short = self.digital_canceller.memory_samples is not None or self._near_lags is not None
        if self.users_canceller is not None or not (is_cut_short or self.last_echo_samples is not None):
            return None
        lags = self.canceller_lags
        return CancellerReach(self.long_linear_lags or lags, lags, self.receive.sample_rate_hz)

    def model(self, run_s: float, bandwidth_hz: float) -> RadioModel:
        """The node as designs and predictions see it, in a run whose frames last `run_s`.

        A least-squares fit of N coefficients to M symbols adds N / M of the noise. Tracking counts as twice its memory.
        """
        settings = self.digital_canceller
        digital = DigitalCancellation()
        if self.cancels_digitally:
            structure = canceller_structure(settings, self.canceller_lags)
            tracks = settings.tracking_symbols
            share = self.digital_unknowns / (2 * tracks if tracks else settings.training_symbols)
            if self.long_taps and not tracks:
                # N unknowns on M symbols add N / (M - N), which differs from N / M once they are this many.
                share /= 1 - min(share, _MAX_LOAD)
            under_signal = settings.training == "under-uplink" or tracks is not None
            fits_wanted_signal = under_signal and not settings.subtract_uplink
            training = TrainingNoise(share, share if fits_wanted_signal else 0.0)
            lasts_s = settings.training_symbols / bandwidth_hz + run_s
            digital = DigitalCancellation(
                structure,
                training,
                lasts_s,
                settings.model.endswith("wiener"),
                self._reach(),
                under_signal,
            )
        return RadioModel(
            self.transmit,
            self.receive,
            self.noise_mw,
            self.adds_noise,
            self.cfo_hz,
            self.phase_spectrum,
            digital,
            tap_noise_ratio(self.canceller),
        )
