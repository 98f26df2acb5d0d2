"""One node's hardware, as it follows from a scenario."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import tap_noise_ratio
from linksim.cancellation.digital_canceller import canceller_structure
from linksim.cancellation.settings import CancellerSettings, DigitalCancellerSettings
from linksim.channel.antennas import AntennaArray, dft_codebook
from linksim.dsp.delay import LATENCY_SAMPLES, is_whole
from linksim.dsp.units import from_db
from linksim.noise_budget.link_model import DigitalCancellation, RadioModel, TrainingNoise
from linksim.rf.phase_noise import PhaseSpectrum
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.transmit_hardware import TransmitHardware
from linksim.scenario.topology import NodeLayout


class CouplerGains(NamedTuple):
    """What the taps' couplers leave of the amplitude that a node sends, and of that which it receives."""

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
    """The share by which its sample clock runs fast."""
    phase_spectrum: PhaseSpectrum | None
    canceller: CancellerSettings
    digital_canceller: DigitalCancellerSettings
    users_canceller: Any | None
    si_delays_samples: Real
    """Of every path that may ever carry its own signal to its receiver: the channel, the taps and reflectors."""

    @property
    def name(self) -> str:
        """The node's name, such as "k"."""
        return self.layout.name

    @property
    def full_duplex(self) -> bool:
        """Whether it both sends and receives."""
        return self.has_transmitter and self.has_receiver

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

    @property
    def canceller_lags(self) -> range:
        """The digital canceller's window. A delay between samples spreads over the samples on both sides of it."""
        delays = self.si_delays_samples
        memory = self.digital_canceller.memory_samples
        spread = 8 if self.transmit.oversampling > 3 else LATENCY_SAMPLES
        if is_whole(delays).all():
            spread = 0
        if memory is not None:
            spread = min(spread, memory // 4)
        first = max(LATENCY_SAMPLES + math.floor(delays.min() + 1e-9) - spread, 0)
        last = LATENCY_SAMPLES + math.ceil(delays.max() - 1e-9) + spread + self.transmit.memory_samples
        return range(first, last + 1 if memory is None else first + memory)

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
        return terms * max(1.0, len(self.canceller_lags) / self.transmit.oversampling) * self.layout.tx_array.chains

    def model(self, run_s: float, bandwidth_hz: float) -> RadioModel:
        """The node as designs and predictions see it, in a run whose frames last `run_s`."""
        settings = self.digital_canceller
        digital = DigitalCancellation()
        if self.cancels_digitally:
            structure = canceller_structure(settings, self.canceller_lags)
            tracks = settings.tracking_symbols
            share = self.digital_unknowns / (2 * tracks if tracks else settings.training_symbols)
            under_signal = settings.training == "under-uplink" or tracks is not None
            fits_wanted_signal = under_signal and not settings.subtract_uplink
            training = TrainingNoise(share, share if fits_wanted_signal else 0.0)
            lasts_s = settings.training_symbols / bandwidth_hz + run_s
            digital = DigitalCancellation(
                structure.order, structure.image, training, lasts_s, settings.model.endswith("wiener")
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
