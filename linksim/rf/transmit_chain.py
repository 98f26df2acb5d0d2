"""A node's TX chains, from baseband samples to the PAs' outputs: as waveforms, and as mean powers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.fir import DelayLine, filter_extended
from linksim.dsp.matrices import diagonal, hermitian
from linksim.dsp.noise import add_noise
from linksim.dsp.regression import NormalEquations
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, to_db
from linksim.rf.amplifiers import PolynomialAmplifier, RappAmplifier, SalehAmplifier
from linksim.rf.converters import Quantiser, gaussian_conversion
from linksim.rf.distortion_table import DistortionTable, tabulate_distortion
from linksim.rf.fitted_amplifier import AmplifierModel, FittedAmplifier
from linksim.rf.limiter import gaussian_limiting, limit_envelope
from linksim.rf.mixer import Mixer, Oscillator
from linksim.rf.predistortion import Predistorter, added_memory_samples
from linksim.rf.settings import AmplifierSettings, DacSettings, MixerSettings
from linksim.rf.user_blocks import UserBlocks

TX_CAUSES = {
    "pa_distortion": "PA distortion",
    "tx_noise": "TX noise",
    "antenna_noise": "the noise of each antenna's PA",
    "iq_imbalance": "IQ imbalance",
    "lo_leakage": "LO leakage",
}
"""The causes of loss that a transmitter has, with their names in a sentence."""

Probe = Callable[[str, Samples], None]
"""Is shown the samples at each named point of a chain."""


def no_probe(_point: str, _samples: Samples) -> None:
    return None


class TransmitError(NamedTuple):
    """One block's error, as a covariance between the TX chains inside the whole band."""

    cause: str
    spread: Literal["white", "regrowth", "mirror", "carrier", "antennas"]
    """Where it lies: at all frequencies, around the signal, on its mirror image, or at the carrier.

    "antennas" is white, and is shared out among each chain's antennas, at each of which it is independent.
    """
    covariance: Complex
    uncancelled: Complex | None
    """What of it the node's own digital canceller, if it has one, cannot model."""
    passes_taps: bool = True
    """It arises ahead of the taps' pick-off, so that they cancel it with the signal."""

    def scaled(self, power_gain: Real) -> "TransmitError":
        uncancelled = None if self.uncancelled is None else power_gain * self.uncancelled
        return self._replace(covariance=power_gain * self.covariance, uncancelled=uncancelled)


class TransmitErrors(NamedTuple):
    """What TX chains make of `ideal_precoder`: the precoder after their gains, and their errors."""

    ideal_precoder: Complex
    precoder: Complex
    errors: list[TransmitError]
    gain_cause: str | None
    """The cause that unequal gains are blamed on."""


def _third_order(precoder: Complex, powers_mw: Real, ratios: Real) -> Complex:
    """The covariance of distortion that is `ratios` times each chain's power.

    Third-order products of Gaussian signals with correlation r have correlation |r|^2 r.
    """
    covariance = precoder @ hermitian(precoder)
    shape = np.abs(covariance) ** 2 / (powers_mw[..., :, None] * powers_mw[..., None, :]) * covariance
    return shape * np.sqrt(ratios[..., :, None] * ratios[..., None, :])


@dataclass(frozen=True)
class TransmitHardware:
    """What every TX chain is made of. `oversampling` is the sample rate over the signal's bandwidth."""

    dac: DacSettings
    mixer: MixerSettings
    pa: AmplifierSettings
    fitted_pa: AmplifierModel | None
    oversampling: float
    users: UserBlocks
    full_power_mw: float = field(compare=False)
    """Left out of comparisons, so that the points of a power sweep share one table of the PA's distortion."""
    predistorted_for: tuple[SignalBand, float] | None = None
    """The waveform and the back-off in dB with which any predistortion is learnt."""

    @property
    def antenna_noise_ratio(self) -> float:
        dbc = self.pa.antenna_noise_dbc
        return from_db(dbc) if self.pa.per_antenna and dbc is not None else 0.0

    @property
    def is_predistorted(self) -> bool:
        return self.has_pa and self.predistorted_for is not None

    @property
    def bare_memory_samples(self) -> int:
        return self.users.memory_samples("pa") + (self.fitted_pa.memory_samples if self.fitted_pa else 0)

    @property
    def has_pa(self) -> bool:
        return self.fitted_pa is not None or self.pa.model != "none"

    @property
    def memory_samples(self) -> int:
        own = sum(map(self.users.memory_samples, ("before_dac", "after_pa"))) + self.bare_memory_samples
        return own + self.is_predistorted * added_memory_samples(self.bare_memory_samples)

    def saturation_dbm(self, chain_powers_mw: Real) -> Real:
        """The PAs' size, for chain powers on the last axis. Sending under full power adds to the back-off."""
        if "pa" in self.users:
            # Nothing sizes the user's own PA, so its drive is counted from the node's full power.
            return np.full(chain_powers_mw.shape[:-1], to_db(self.full_power_mw))
        if self.pa.saturation_dbm is not None:
            return np.full(chain_powers_mw.shape[:-1], self.pa.saturation_dbm)
        strongest_share = chain_powers_mw.max(axis=-1) / np.maximum(chain_powers_mw.sum(axis=-1), 1e-300)
        return to_db(strongest_share * self.full_power_mw) + self.pa.backoff_db

    def amplifier(self, saturation_dbm: float, chains: int) -> Callable[[Samples], Samples]:
        """With any predistortion ahead of it."""
        bare = self.bare_amplifier(saturation_dbm, chains)
        return _predistorter(self.pa_alone).ahead_of(bare, saturation_dbm, chains) if self.is_predistorted else bare

    def bare_amplifier(self, saturation_dbm: float, chains: int) -> Callable[[Samples], Samples]:
        if self.fitted_pa is not None:
            return FittedAmplifier(self.fitted_pa, saturation_dbm, chains)
        if "pa" in self.users:
            own = self.users.start("pa")
            scale = np.sqrt(self.full_power_mw / from_db(saturation_dbm))
            return lambda samples: own(scale * samples) / scale
        if self.pa.model == "none":
            return lambda samples: samples
        if self.pa.model == "rapp":
            return RappAmplifier(saturation_dbm, self.pa.smoothness)
        if self.pa.model == "saleh":
            return SalehAmplifier(saturation_dbm, self.pa.saturation_phase_deg)
        return PolynomialAmplifier(saturation_dbm, self.pa.model)

    @functools.cached_property
    def pa_alone(self) -> "TransmitHardware":
        """Without what the PA's curve does not depend on, so that more radios share its table and its predistorter."""
        pa = self.pa.model_copy(
            update={
                "noise_dbc": None,
                "antenna_noise_dbc": None,
                "per_antenna": False,
                "gain_spread_db": 0.0,
                "phase_spread_deg": 0.0,
            }
        )
        return replace(self, dac=DacSettings(papr_limit_db=self.dac.papr_limit_db), mixer=MixerSettings(), pa=pa)

    @functools.cached_property
    def iq_mixer(self) -> Mixer:
        return Mixer(self.mixer.iq_gain_db, self.mixer.iq_phase_deg)

    @property
    def _mixer_products(self) -> float:
        """What the PA makes of the mixer's errors together with the signal, against its distortion of the signal alone.

        A cubic turns a Gaussian signal into products of power 2. A leakage of power r adds 6 r, and an image 14 r.
        """
        leakage = 0.0 if self.mixer.lo_leakage_dbc is None else from_db(self.mixer.lo_leakage_dbc)
        return 0.0 if self.pa.before_mixer else 3 * leakage + 7 * self.iq_mixer.image_ratio

    def errors(self, precoder: Complex, band: SignalBand, canceller_order: int) -> TransmitErrors:
        """The mean-power model of `TransmitChains`, for precoders shaped (..., chains, streams)."""
        stream_powers = np.abs(precoder) ** 2
        powers = np.maximum(stream_powers.sum(axis=-1), 1e-60)
        strongest = powers.max(axis=-1, keepdims=True)
        gain = np.ones_like(powers)
        errors = []
        gain_cause = None

        def add(cause: str, spread: Any, covariance: Complex, uncancelled: Complex | None = None) -> None:
            passes_taps = not (self.pa.per_antenna and uncancelled is not None)
            left = uncancelled if canceller_order else covariance
            errors.append(TransmitError(cause, spread, covariance, left, passes_taps))

        # The digital canceller works from the DACs' codes, so it removes their errors and those ahead of them.
        if self.dac.papr_limit_db is not None:
            gain, clipped = gaussian_limiting(np.full(powers.shape, from_db(-self.dac.papr_limit_db)))
            add("tx_noise", "regrowth", _third_order(precoder, powers, band.in_band_clipping(clipped)))
        if self.dac.bits is not None:
            full_scale_mw = strongest * from_db(self.dac.backoff_db)
            dac_gain, *noises = gaussian_conversion(self.dac.bits, gain * powers, full_scale_mw, band)
            gain = gain * dac_gain
            add("tx_noise", "white", diagonal(noises[0] + noises[1]))
            gain_cause = "tx_noise" if np.ptp(gain) > 1e-6 else None
        if self.has_pa and self.dac.bits == 1:
            # Signs have a constant envelope, of half the full-scale power on every chain. A PA only scales them.
            drive_db = to_db(strongest * from_db(self.dac.backoff_db) / 2) - self.saturation_dbm(powers)[..., None]
            compression = _distortion_table(self.pa_alone, band, 1).at(np.ones_like(drive_db), drive_db)[0]
            errors = [error.scaled(compression[..., None]) for error in errors]
            gain = gain * compression
        elif self.has_pa:
            drive_db = to_db(gain * powers) - self.saturation_dbm(powers)[..., None]
            table = _distortion_table(self.pa_alone, band, max(canceller_order, 1))
            compression, *ratios = gain * table.at(np.sum(stream_powers**2, axis=-1) / powers**2, drive_db)
            # No term of the digital canceller has the products of the mixer's errors.
            ratios[1] = ratios[1] + self._mixer_products * ratios[0]
            add("pa_distortion", "regrowth", *_third_order(precoder, powers, np.array(ratios)))
            gain = compression
            gain_cause = "pa_distortion"
        if self.pa.noise_dbc is not None:
            noise = diagonal(np.broadcast_to(strongest * from_db(self.pa.noise_dbc), powers.shape))
            add("tx_noise", "white", noise, noise)
        if self.antenna_noise_ratio:
            add("antenna_noise", "antennas", *[diagonal(self.antenna_noise_ratio * powers)] * 2)
        sent = precoder * np.sqrt(gain)[..., None]
        if self.iq_mixer.image_ratio:
            add("iq_imbalance", "mirror", self.iq_mixer.image_ratio * (sent @ hermitian(sent)).conj())
        if self.mixer.lo_leakage_dbc is not None:
            leaked = np.sqrt(powers * np.minimum(gain, 1) * from_db(self.mixer.lo_leakage_dbc))
            add("lo_leakage", "carrier", leaked[..., :, None] * leaked[..., None, :])
        return TransmitErrors(precoder, sent, errors, gain_cause)


@functools.lru_cache(maxsize=8)
def _predistorter(hardware: TransmitHardware) -> Predistorter:
    assert hardware.predistorted_for is not None
    return Predistorter(
        lambda: hardware.bare_amplifier(0.0, 1), hardware.bare_memory_samples, *hardware.predistorted_for
    )


@functools.lru_cache(maxsize=64)
def _distortion_table(hardware: TransmitHardware, band: SignalBand, canceller_order: int) -> DistortionTable:
    return tabulate_distortion(
        lambda dbm: hardware.amplifier(dbm, 1),
        hardware.memory_samples,
        band,
        canceller_order,
        hardware.dac.papr_limit_db,
    )


class TransmitChains:
    """DAC, mixer, PA and transmitter noise, for chains whose mean powers are `chain_powers_mw`."""

    def __init__(
        self,
        hardware: TransmitHardware,
        chain_powers_mw: Real,
        saturation_dbm: float,
        oscillator: Oscillator,
        noise_key: int,
    ) -> None:
        self._hardware = hardware
        self._saturation_dbm = saturation_dbm
        self._oscillator = oscillator
        self._noise_key = noise_key
        self._chain_powers_mw = np.maximum(chain_powers_mw, 1e-30)[:, None]
        self._strongest_mw = max(float(chain_powers_mw.max()), 1e-30)
        self._mixer = hardware.iq_mixer
        leakage_dbc = hardware.mixer.lo_leakage_dbc
        self._leakage = None if leakage_dbc is None else np.sqrt(chain_powers_mw * from_db(leakage_dbc))
        self._amplifier = hardware.amplifier(saturation_dbm, len(chain_powers_mw))
        self._before_dac = hardware.users.start("before_dac")
        self._after_pa = hardware.users.start("after_pa")

    def convert(self, samples: Samples) -> Samples:
        """The DACs' codes, which the node knows."""
        return self._quantised(self._before_dac(samples))

    def _quantised(self, samples: Samples) -> Samples:
        dac = self._hardware.dac
        if dac.papr_limit_db is not None:
            samples = limit_envelope(samples, self._chain_powers_mw * from_db(dac.papr_limit_db))
        if dac.bits is None:
            return samples
        return Quantiser(dac.bits)(samples, self._strongest_mw * from_db(dac.backoff_db)).samples

    def radiate(self, samples: Samples, first: int, probe: Probe = no_probe) -> Samples:
        """From the DACs' codes to the PAs' outputs. `first` numbers the block's first sample on the link's clock."""
        pa = self._hardware.pa
        probe("dac", samples)
        for block in ("pa", "mixer") if pa.before_mixer else ("mixer", "pa"):
            if block == "mixer":
                samples = self._mixer.up(samples, self._oscillator.carrier(first, samples.shape[1]), self._leakage)
            else:
                self.ahead_of_pa = samples
                samples = self._amplifier(samples)
                if pa.noise_dbc is not None:
                    samples = samples.copy() if samples is self.ahead_of_pa else samples
                    noise_mw = self._strongest_mw * from_db(pa.noise_dbc) * self._hardware.oversampling
                    add_noise(samples, noise_mw, self._noise_key, first)
            probe(block, samples)
        return self._after_pa(samples)

    def linear_response(self, samples: Samples) -> Complex:
        """The filter, shaped (chains, lags), that best stands for the DAC and PA on these samples (Bussgang's gain)."""
        hardware = self._hardware
        if hardware.dac.is_ideal and not (hardware.has_pa or hardware.users.by_place):
            return np.ones((len(samples), 1), complex)
        codes = self._quantised(hardware.users.start("before_dac")(samples))
        output = hardware.users.start("after_pa")(hardware.amplifier(self._saturation_dbm, len(samples))(codes))
        memory = hardware.memory_samples
        return _linear_fit(samples, output, memory)


def _linear_fit(inputs: Samples, outputs: Samples, memory: int) -> Complex:
    padded = np.pad(inputs, ((0, 0), (memory, 0)))
    fits = (NormalEquations.of(sent[None], result[None]) for sent, result in zip(padded, outputs))
    return np.array([fit.solve(np.arange(memory + 1), 1e-8)[:, 0] for fit in fits])


class PickOff:
    """What taps take from ahead of the PAs. They were set for the PAs' linear response, so that is applied here."""

    def __init__(self, memory: int, chains: int) -> None:
        self._line = DelayLine(chains, memory)
        self._response = np.zeros((chains, memory + 1), complex)

    def __call__(self, inputs: Samples, outputs: Samples, *, has_signal: bool) -> Samples:
        if has_signal and not self._response.any():
            self._response = _linear_fit(inputs, outputs, self._line.memory)
        rows = zip(self._line.extend(inputs), self._response)
        return np.vstack(
            [filter_extended(row[None], taps[None, None], self._line.memory, inputs.shape[1]) for row, taps in rows]
        )
