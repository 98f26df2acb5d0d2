"""A link and its two radios as mean powers, which is how designs and predictions see them."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.cancellation.memory_polynomial import Structure
from linksim.dsp.polynomial_basis import BasisTerm
from linksim.dsp.pulse import raised_cosine_spectrum
from linksim.dsp.signal_band import SignalBand
from linksim.modem.ofdm_channel_estimation import FITTED_SHARE
from linksim.noise_budget.canceller_reach import CancellerReach
from linksim.rf.phase_noise import PhaseSpectrum, phase_masses
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.transmit_errors import TransmitErrors, transmit_errors
from linksim.rf.transmit_hardware import TransmitHardware


class SiSurvival(NamedTuple):
    """The shares of the SI's power at the LNA that pass the digital canceller and reach the combiner."""

    linear: float
    """Of SI that a precoder can steer."""
    delayed: float
    """Of SI at other delays."""
    errors: float
    """The TX chains' own noise and distortion, against their signal."""
    untapped_errors: float = 0.0
    """The same for what arises behind the taps' pick-off."""


class TrainingNoise(NamedTuple):
    """A canceller's misadjustment: fitting N coefficients to M symbols by least squares adds N / M of their noise."""

    of_noise: float
    of_wanted_signal: float
    """The same for the symbols in which the wanted signal was on, and acted as noise."""


@dataclass(frozen=True)
class DigitalCancellation:
    """What the digital canceller removes. Without a `structure` there is no canceller."""

    structure: Structure | None = None
    training: TrainingNoise = TrainingNoise(0.0, 0.0)  # noqa: RUF009
    lasts_s: float = 0.0
    """The typical time between two trainings."""
    models_receiver: bool = False
    """It also removes what the LNA and a clipping ADC make of the SI alone."""
    reach: CancellerReach | None = None
    """Its taps, unless they reach all of the SI."""
    trains_on_frames: bool = False
    """The wanted signal drives its receiver while it trains."""

    @functools.cached_property
    def order(self) -> int:
        """Its polynomial's highest order, or 0 for no canceller."""
        return 0 if self.structure is None else self.structure.order

    @functools.cached_property
    def removes_images(self) -> bool:
        """Whether it has a term for the mixers' images."""
        return self.structure is not None and self.structure.image

    @functools.cached_property
    def terms(self) -> tuple[BasisTerm, ...]:
        """Its polynomial's basis terms."""
        return () if self.structure is None else tuple(self.structure.lags_by_term)


@dataclass(frozen=True, eq=False)
class RadioModel:
    """One node's chains, noise floor, oscillator and digital canceller."""

    transmit: TransmitHardware
    receive: ReceiveHardware
    noise_mw: float
    adds_noise: bool
    cfo_hz: float
    phase_spectrum: PhaseSpectrum | None
    digital: DigitalCancellation
    tap_noise_ratio: float = 0.0

    def si_phase_covariance(self, delays_s: Real, highest_hz: float, age_s: float | None = None) -> Real:
        """The covariance of SI paths' phase errors, `age_s` after the digital canceller trained on them.

        With a shared oscillator it is (D(a) + D(b) - D(a - b)) / 2, for delays a and b and the structure function D.
        """
        if self.phase_spectrum is None:
            return np.zeros((len(delays_s), len(delays_s)))
        change = functools.partial(self.phase_spectrum.change_variance, highest_hz=highest_hz)
        apart = change(np.subtract.outer(delays_s, delays_s))
        if self.transmit.mixer.shared_oscillator:
            own = change(delays_s)
            return (own[:, None] + own - apart) / 2
        ages_s = self.digital.lasts_s * np.linspace(0.2, 1, 5) if age_s is None else np.array([age_s])
        wander = min(2 * float(change(ages_s).mean()), 2.0)
        return np.maximum(wander - apart / 2, 0)


@dataclass(frozen=True, eq=False)
class OfdmGrid:
    """An OFDM link's subcarriers, and the arrivals that its FFT's window takes in whole."""

    subcarriers: Integers
    spacing_hz: float
    early_s: float
    late_s: float
    """A path may arrive `early_s` before the receiver's timing, or `late_s` after it."""
    timings_s: tuple[float, float]
    """The earliest and the latest timing that the receiver may choose."""


@dataclass(frozen=True, eq=False)
class ModemModel:
    """What a link's receiver knows and does."""

    estimates: bool
    unknowns_per_symbol: float
    """Channel taps of one stream over preamble symbols; 0 with perfect knowledge."""
    trackers: tuple[tuple[float, float], ...]
    """For each phase tracker on offer: the averaging time in seconds, and the pilots within it."""
    preamble_s: float = 0.0
    pulse_isi: float = 0.0
    """The ISI of the truncated pulse, over the wanted symbol's power."""
    channel_taps: int | None = None
    equaliser_taps: int | None = None
    longest_equaliser: int = 1
    """The most taps that it takes if `equaliser_taps` leaves it the choice."""
    grid: OfdmGrid | None = None
    edge_hz: float = 0.0
    """How far from the carrier the received band reaches."""
    matched_filter: Real | None = None
    """A single carrier's taps, with a gain of 1 at the carrier."""

    def estimation_noise(self, streams: Integers | int) -> Real:
        """The channel estimate's error against the noise: N / (M - N), for N unknowns on M random known symbols."""
        fitted_share = np.minimum(self.unknowns_per_symbol * streams, FITTED_SHARE)
        return fitted_share / (1 - fitted_share)


@dataclass(frozen=True, eq=False)
class LinkModel:
    """One link in one duplex mode, in which it has `band_share` of the band and `time_share` of the time."""

    band: SignalBand
    sender: RadioModel
    receiver: RadioModel
    modem: ModemModel
    band_share: float
    time_share: float
    clock_slip_s: float = 0.0
    """How far the two sample clocks move apart in one frame, or with OFDM in its data."""

    @functools.cached_property
    def spectrum(self) -> tuple[Real, Real]:
        """Frequencies in Hz, and the share of its power at each."""
        if (grid := self.modem.grid) is not None:
            return grid.subcarriers * grid.spacing_hz, np.full(len(grid.subcarriers), 1 / len(grid.subcarriers))
        frequencies = (np.arange(256) + 0.5) / 128 - 1
        return frequencies * self.band.bandwidth_hz, raised_cosine_spectrum(frequencies, self.band.roll_off) / 128

    def shares_band_with(self, other: "LinkModel") -> bool:
        """Whether another link's signal lies in its band. Links on parts of the band have the same part, or none."""
        return self.band_share == 1 or np.array_equal(self.spectrum[0], other.spectrum[0])

    @property
    def floor_mw(self) -> float:
        """The receiver's noise floor inside the link's own part of the band."""
        return self.band_share * self.receiver.noise_mw

    @property
    def mean_square_hz2(self) -> float:
        """The mean square frequency of its spectrum."""
        return float(self.spectrum[0] ** 2 @ self.spectrum[1])

    def spectral_moment_at_adc(self, spectrum: tuple[Real, Real], order: int = 0) -> float:
        """The sum of f^order |H(f)|^2 S(f), for a signal's `spectrum` S and this link's anti-alias filter H."""
        receive = self.receiver.receive
        frequencies_hz, shares = spectrum
        adc_filter = receive.adc_filter(self.modem.edge_hz)
        response = 1 if adc_filter is None else adc_filter.power_response(frequencies_hz / receive.sample_rate_hz)
        return float(frequencies_hz**order @ (response * shares))

    @functools.cached_property
    def adc_error_gain(self) -> float:
        """The noise enhancement, mean 1 / |H(f)|^2, of equalising the anti-alias filter. FFT bins leak as sinc^2."""
        rate_hz = self.receiver.receive.sample_rate_hz
        frequencies_hz, shares = self.spectrum
        if (adc_filter := self.receiver.receive.adc_filter(self.modem.edge_hz)) is None:
            return 1.0
        if self.modem.grid is None:
            return float(shares @ (1 / adc_filter.power_response(frequencies_hz / rate_hz)))
        spacing_hz = self.modem.grid.spacing_hz
        everywhere_hz = np.arange(-rate_hz / 2, rate_hz / 2, spacing_hz / 2)
        own_hz = frequencies_hz[:: len(shares) // 32 + 1]
        leaks = np.sinc((own_hz[:, None] - everywhere_hz) / spacing_hz) ** 2 / 2
        return float(np.mean(leaks @ (1 / adc_filter.power_response(everywhere_hz / rate_hz))))

    @functools.cached_property
    def _sends_cleanly(self) -> bool:
        return not transmit_errors(
            self.sender.transmit, np.ones((1, 1), complex), self.band, self.sender.digital.terms
        ).errors

    def sent(self, precoders: Complex) -> TransmitErrors:
        """What its transmitter makes of these precoders: their true gains, and the errors that it adds."""
        if self._sends_cleanly:
            return TransmitErrors(precoders, precoders, [], None)
        return transmit_errors(self.sender.transmit, precoders, self.band, self.sender.digital.terms)

    @functools.cached_property
    def has_phase_noise(self) -> bool:
        """Whether either oscillator has any."""
        return self.sender.phase_spectrum is not None or self.receiver.phase_spectrum is not None

    def _phase_masses(self) -> tuple[Real, Real]:
        """Frequencies, and the phase variance of both oscillators in the bin around each."""
        spectra = [radio.phase_spectrum for radio in (self.sender, self.receiver) if radio.phase_spectrum is not None]
        parts = [phase_masses(spectrum, self.band.bandwidth_hz / 2) for spectrum in spectra]
        return (parts[0][0], np.sum([masses for _, masses in parts], axis=0)) if parts else (np.zeros(0), np.zeros(0))

    @functools.cached_property
    def untracked_phase(self) -> Real:
        """For each phase tracker, the residual phase variance of the two oscillators."""
        frequencies, masses = self._phase_masses()
        followed = np.sinc(np.outer([time_s for time_s, _ in self.modem.trackers], frequencies))
        # OFDM corrects a whole symbol by its mean phase; a single carrier's average slides along.
        return (1 - followed**2 if self.band.multicarrier else (1 - followed) ** 2) @ masses

    def residual_phase_variance(self, time_s: float) -> float:
        """The residual phase variance behind a moving average of T seconds: the sum of (1 - sinc(f T))^2 S(f) df."""
        frequencies, masses = self._phase_masses()
        return float((1 - np.sinc(time_s * frequencies)) ** 2 @ masses)

    @functools.cached_property
    def preamble_phase(self) -> float:
        """The variance of the phase about its mean over the preamble, which disturbs the channel's estimate."""
        frequencies, masses = self._phase_masses()
        return float((1 - np.sinc(self.modem.preamble_s * frequencies) ** 2) @ masses)


@dataclass(frozen=True, eq=False)
class HardwareModel:
    """All that a node's design may know beyond its channels: the link that it sends, and the one that it receives."""

    outgoing: LinkModel
    incoming: LinkModel
    outgoing_alone: LinkModel
    """The outgoing link in half duplex, where it has the whole band."""

    @property
    def band(self) -> SignalBand:
        """The waveform's band, which both links share."""
        return self.outgoing.band

    def _error_shares(self, chains: int, power_mw: float) -> tuple[float, float]:
        """The uncancelled TX errors against the signal: those ahead of the taps' pick-off, and those behind it."""
        sent = self.outgoing.sent(np.sqrt(power_mw / chains) * np.eye(chains, dtype=complex))
        spreads = ["white", "regrowth"]
        if self.incoming.band_share == 1:
            spreads += ["mirror", "carrier"]
        errors = [error for error in sent.errors if error.spread in spreads]
        powers_mw = [(error, float(error.uncancelled[0, 0].real)) for error in errors if error.uncancelled is not None]
        tapped_mw = sum(error_mw for error, error_mw in powers_mw if error.passes_taps)
        untapped_mw = sum(error_mw for error, error_mw in powers_mw if not error.passes_taps)
        return tapped_mw * chains / power_mw, untapped_mw * chains / power_mw

    def si_survival(self, chains: int, power_mw: float, typical_delay_s: float) -> SiSurvival:
        """The shares of the SI that outlast the receiver, if `chains` TX chains share `power_mw` equally."""
        radio = self.outgoing.sender
        shares_band = self.incoming.band_share == 1
        error_share, untapped_share = self._error_shares(chains, power_mw)
        if shares_band and not radio.digital.removes_images:
            error_share += radio.receive.image_ratio * (2 if radio.digital.order else 1)
        if shares_band and not radio.digital.order:
            return SiSurvival(1.0, 1.0, error_share, untapped_share)
        phase_covariance = radio.si_phase_covariance(np.array([0.0, typical_delay_s]), self.band.bandwidth_hz / 2)
        direct, delayed = phase_covariance.diagonal().tolist()
        return SiSurvival(direct, delayed + error_share + untapped_share, error_share, untapped_share)
