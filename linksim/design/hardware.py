"""The radio's imperfections as mean powers, for predictions and for the wideband design."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.design.distortion import distortion_table
from linksim.design.signal_band import SignalBand
from linksim.dsp.power import hermitian
from linksim.dsp.units import from_db, to_db
from linksim.rf.converters import Quantiser, gaussian_clipping_noise_mw
from linksim.rf.mixer import Mixer
from linksim.rf.phase_noise import PhaseSpectrum
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.transmit_chain import TransmitHardware


class SiSurvival(NamedTuple):
    """Shares of the SI at the LNA that reach the combiner."""

    linear: float
    """Of SI that a precoder can steer."""
    delayed: float
    """Of SI at other delays."""
    errors: float
    """The TX chains' own noise and distortion, against their signal."""


@dataclass(frozen=True)
class DigitalCancellation:
    """What the digital canceller removes. An `order` of 0 stands for no canceller."""

    order: int
    removes_images: bool
    unknowns_per_symbol: float
    """In-band coefficients over training symbols: the share of the training's noise that the fit takes on."""
    trains_under_uplink: bool


@dataclass(frozen=True)
class ReceiverLosses:
    unknowns_per_symbol: float
    """Channel taps of one stream over preamble symbols; 0 with perfect knowledge."""
    trackers: tuple[tuple[float, float], ...]
    """For each phase tracker on offer: the averaging time in seconds, and the pilots within it."""


class TransmitErrors(NamedTuple):
    """The precoder after compression, and in-band error covariances between TX chains."""

    precoder: Complex
    distortion: Complex
    unmodelled_distortion: Complex
    noise: Complex
    unmodelled_noise: Complex
    image: Complex


def diagonal(powers: Real) -> Complex:
    return powers[..., None] * np.eye(powers.shape[-1])


@functools.lru_cache(maxsize=8)
def _phase_masses(spectrum: PhaseSpectrum, highest_hz: float) -> tuple[Real, Real]:
    """Frequencies, and the phase variance of both sidebands around each."""
    edges = np.geomspace(1.0, highest_hz, 400)
    centres = np.sqrt(edges[1:] * edges[:-1])
    return centres, 2 * spectrum(centres) * np.diff(edges)


@dataclass(frozen=True)
class HardwareModel:
    """All that a design may know about the radio beyond its channels."""

    band: SignalBand
    transmit: TransmitHardware
    receive: ReceiveHardware
    phase_spectrum: PhaseSpectrum | None
    digital: DigitalCancellation
    receiver: ReceiverLosses
    band_shares: tuple[float, float]
    """The parts of the band that the DL and the UL use in full duplex."""
    stale_time_s: float
    """How long the digital canceller's weights typically have to last."""

    @functools.cached_property
    def image_ratio(self) -> float:
        return abs(Mixer(self.transmit.mixer.iq_gain_db, self.transmit.mixer.iq_phase_deg).image_gain) ** 2

    def transmit_errors(self, precoder: Complex, full_power_mw: float) -> TransmitErrors:
        hardware, covariance = self.transmit, precoder @ hermitian(precoder)
        stream_powers = np.abs(precoder) ** 2
        powers = np.maximum(stream_powers.sum(axis=-1), 1e-60)
        strongest = powers.max(axis=-1, keepdims=True)
        noise = np.zeros_like(powers)
        if hardware.pa.noise_dbc is not None:
            noise += strongest * from_db(hardware.pa.noise_dbc)
        # The digital canceller works from the DACs' codes, so it removes their errors but not analog noise.
        analog_noise = noise.copy()
        if hardware.dac.bits is not None:
            full_scale = strongest * from_db(hardware.dac.backoff_db)
            noise += Quantiser(hardware.dac.bits).rounding_noise_mw(full_scale) / self.band.oversampling
            noise += gaussian_clipping_noise_mw(powers, full_scale) / self.band.oversampling
        noises = diagonal(noise), diagonal(analog_noise if self.digital.order else noise)
        image = self.image_ratio * covariance.conj()
        if not hardware.has_pa:
            return TransmitErrors(precoder, 0 * covariance, 0 * covariance, *noises, image)
        drive_db = to_db(powers) - hardware.saturation_dbm(powers, full_power_mw)[..., None]
        table = distortion_table(hardware, self.band, max(self.digital.order, 1))
        gain, *ratios = table.at(np.sum(stream_powers**2, axis=-1) / powers**2, drive_db)
        # Third-order products of Gaussian signals with correlation r have correlation |r|^2 r.
        correlation = covariance / np.sqrt(powers[..., :, None] * powers[..., None, :])
        shape = np.abs(correlation) ** 2 * covariance
        distortion, unmodelled = (shape * np.sqrt(ratio[..., :, None] * ratio[..., None, :]) for ratio in ratios)
        return TransmitErrors(precoder * np.sqrt(gain)[..., None], distortion, unmodelled, *noises, image)

    def receive_errors(self, input_mw: Real) -> dict[str, Real]:
        """In-band error powers of RX chains that take in `input_mw`."""
        lna, adc = self.receive.lna, self.receive.adc
        errors = {}
        if lna.iip3_dbm is not None:
            # A Gaussian signal's third-order products have power 2 P^3 / IIP3^2, two thirds of it in band.
            errors["lna_distortion"] = np.minimum(4 / 3 * input_mw**3 / from_db(2 * lna.iip3_dbm), input_mw)
        if adc.bits is not None:
            full_scale = self.receive.full_scale_mw(input_mw)
            errors["quantisation"] = Quantiser(adc.bits).rounding_noise_mw(full_scale) / self.band.oversampling
            errors["clipping"] = self.in_band_clipping(gaussian_clipping_noise_mw(input_mw, full_scale))
        return errors

    def in_band_clipping(self, error_mw: Real) -> Real:
        """Clipped peaks last about half a symbol, so their error spreads over about twice the band."""
        return error_mw / min(2.0, self.band.oversampling)

    def phase_change_variance(self, lags_s: Real) -> Real:
        """E[(phase(t + lag) - phase(t))^2] of one oscillator, from offsets that keep the signal in band."""
        if self.phase_spectrum is None:
            return np.zeros(np.shape(lags_s))
        frequencies, masses = _phase_masses(self.phase_spectrum, self.band.bandwidth_hz / 2)
        return 4 * np.sin(np.pi * np.multiply.outer(lags_s, frequencies)) ** 2 @ masses

    def si_phase_covariance(self, delays_s: Real) -> Real:
        """Covariance between the phase errors of SI paths, which no fixed canceller can follow."""
        apart = self.phase_change_variance(np.subtract.outer(delays_s, delays_s))
        if self.transmit.mixer.shared_oscillator:
            own = self.phase_change_variance(delays_s)
            return (own[:, None] + own - apart) / 2
        wander = min(2 * float(self.phase_change_variance(self.stale_time_s * np.linspace(0.2, 1, 5)).mean()), 2.0)
        return np.maximum(wander - apart / 2, 0)

    @functools.cached_property
    def _untracked_phase(self) -> Real:
        """For each tracker, the variance that it misses of the two oscillators on a link."""
        if self.phase_spectrum is None:
            return np.zeros(len(self.receiver.trackers))
        frequencies, masses = _phase_masses(self.phase_spectrum, self.band.bandwidth_hz / 2)
        followed = np.sinc(np.outer([time_s for time_s, _ in self.receiver.trackers], frequencies))
        # OFDM corrects a whole symbol by its mean phase; a single carrier's average slides along.
        return 2 * (1 - followed**2 if self.band.multicarrier else (1 - followed) ** 2) @ masses

    def tracked_phase_variance(self, pilot_sinr: Real) -> Real:
        """Phase error behind the best tracker."""
        if not self.receiver.trackers:
            return np.zeros_like(pilot_sinr)
        pilots = np.array([count for _, count in self.receiver.trackers])
        return np.min(self._untracked_phase + 1 / (1 + 2 * pilots * pilot_sinr[..., None]), axis=-1)

    def si_survival(self, chains: int, power_mw: float, typical_delay_s: float) -> SiSurvival:
        errors = self.transmit_errors(np.sqrt(power_mw / chains) * np.eye(chains, dtype=complex), power_mw)
        error_share = float((errors.unmodelled_noise + errors.unmodelled_distortion)[0, 0].real * chains / power_mw)
        if self.band_shares[1] == 1 and not self.digital.removes_images:
            error_share += 2 * self.image_ratio
        if self.band_shares[1] == 1 and not self.digital.order:
            return SiSurvival(1.0, 1.0, error_share)
        direct, delayed = self.si_phase_covariance(np.array([0.0, typical_delay_s])).diagonal()
        return SiSurvival(float(direct), float(delayed) + error_share, error_share)
