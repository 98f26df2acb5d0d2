"""The Bussgang model of a node's TX chains: each block's error, as a covariance between chains."""

import functools
from typing import Literal, NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.matrices import diagonal, hermitian
from linksim.dsp.polynomial_basis import BasisTerm
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, to_db
from linksim.rf.converters import gaussian_conversion
from linksim.rf.distortion_table import LINEAR_TERMS, DistortionTable, tabulate_distortion
from linksim.rf.limiter import gaussian_limiting
from linksim.rf.transmit_hardware import TransmitHardware

TX_CAUSES = {
    "pa_distortion": "PA distortion",
    "tx_noise": "TX noise",
    "antenna_noise": "the noise of each antenna's PA",
    "iq_imbalance": "IQ imbalance",
    "lo_leakage": "LO leakage",
}
"""The causes of loss that a transmitter has, with their names in a sentence."""
_PEAK_DEVIATIONS = 2.5
"""About one in a hundred Gaussian values lies further out."""

ErrorSpread = Literal["white", "regrowth", "mirror", "carrier", "antennas"]


class TransmitError(NamedTuple):
    """One block's error, as a covariance between the TX chains inside the whole band."""

    cause: str
    spread: ErrorSpread
    """Its spectrum: white, spectral regrowth, the signal's IQ image, or a tone at the carrier.

    "antennas" is white, and is split among each chain's antennas, between which it is independent.
    """
    covariance: Complex
    uncancelled: Complex | None
    """The part that the node's digital canceller, if it has one, cannot model."""
    passes_taps: bool = True
    """Whether it arises ahead of the taps' coupler, so that they cancel it with the signal."""

    def scaled(self, power_gain: Real) -> "TransmitError":
        """This error after a further gain."""
        uncancelled = None if self.uncancelled is None else power_gain * self.uncancelled
        return self._replace(covariance=power_gain * self.covariance, uncancelled=uncancelled)


class TransmitErrors(NamedTuple):
    """The TX chains' effect on `ideal_precoder`: the precoder after their Bussgang gains, and their errors."""

    ideal_precoder: Complex
    precoder: Complex
    errors: list[TransmitError]
    gain_cause: str | None
    """The cause that unequal gains are blamed on."""


class DacConversion(NamedTuple):
    """The DACs' Bussgang decomposition: each chain's power gain, and the in-band covariance of their errors."""

    gain: Real
    errors: Complex


def _third_order(precoder: Complex, powers_mw: Real, ratios: Real) -> Complex:
    """The covariance of distortion that is `ratios` times each chain's power.

    Third-order products of Gaussian signals with correlation r have correlation |r|^2 r (Reed's moment theorem, 1962).
    """
    covariance = precoder @ hermitian(precoder)
    shape = np.abs(covariance) ** 2 / (powers_mw[..., :, None] * powers_mw[..., None, :]) * covariance
    return shape * np.sqrt(ratios[..., :, None] * ratios[..., None, :])


@functools.lru_cache(maxsize=64)
def _distortion_table(
    hardware: TransmitHardware, band: SignalBand, canceller_terms: tuple[BasisTerm, ...]
) -> DistortionTable:
    return tabulate_distortion(
        lambda dbm: hardware.amplifier(dbm, 1),
        hardware.memory_samples,
        band,
        canceller_terms,
        hardware.dac.papr_limit_db,
    )


def _acts_as_one_bit(bits: int, backoff_db: float) -> bool:
    """Whether a DAC's input hardly ever exceeds one LSB, so that it acts as a 1-bit DAC."""
    step_deviations = np.sqrt(2 * from_db(backoff_db)) * 2.0 ** (1 - bits)
    return bool(bits == 1 or step_deviations > _PEAK_DEVIATIONS)


def _mixer_products(hardware: TransmitHardware) -> float:
    """The PA's intermodulation of the signal with the mixer's errors, relative to that of the signal alone.

    A cubic turns a unit Gaussian signal into products of power 2. LO leakage of power r adds 6 r, and an image 14 r.
    """
    if hardware.pa.before_mixer:
        return 0.0
    leakage_dbc = hardware.mixer.lo_leakage_dbc
    leakage = 0.0 if leakage_dbc is None else from_db(leakage_dbc)
    return 3 * leakage + 7 * hardware.iq_mixer.image_ratio


class _ChainModel:
    """The cascade of TX blocks. Each step scales the signal's power `gain`, or adds to its `errors`."""

    def __init__(
        self, hardware: TransmitHardware, precoder: Complex, band: SignalBand, canceller_terms: tuple[BasisTerm, ...]
    ) -> None:
        self._hardware = hardware
        self._precoder = precoder
        self._band = band
        self._canceller_terms = canceller_terms
        self._stream_powers_mw = np.abs(precoder) ** 2
        self._powers_mw = np.maximum(self._stream_powers_mw.sum(axis=-1), 1e-60)
        self._strongest_mw = self._powers_mw.max(axis=-1, keepdims=True)
        self.gain = np.ones_like(self._powers_mw)
        self.gain_cause: str | None = None
        self.errors: list[TransmitError] = []

    @property
    def sent_precoder(self) -> Complex:
        return self._precoder * np.sqrt(self.gain)[..., None]

    def _add(self, cause: str, spread: ErrorSpread, covariance: Complex, uncancelled: Complex | None = None) -> None:
        passes_taps = not (self._hardware.pa.per_antenna and uncancelled is not None)
        residual = uncancelled if self._canceller_terms else covariance
        self.errors.append(TransmitError(cause, spread, covariance, residual, passes_taps))

    def limit_peaks(self, papr_limit_db: float) -> None:
        self.gain, clipped = gaussian_limiting(np.full(self._powers_mw.shape, from_db(-papr_limit_db)))
        in_band = self._band.in_band_clipping(clipped)
        self._add("tx_noise", "regrowth", _third_order(self._precoder, self._powers_mw, in_band))

    def gaussian_conversion(self, bits: int) -> DacConversion:
        full_scale_mw = self._strongest_mw * from_db(self._hardware.dac.backoff_db)
        conversion = gaussian_conversion(bits, self.gain * self._powers_mw, full_scale_mw, self._band)
        return DacConversion(conversion.gain, diagonal(conversion.rounding_mw + conversion.clipping_mw))

    def quantise(self, conversion: DacConversion) -> None:
        self.gain = self.gain * conversion.gain
        self._add("tx_noise", "white", conversion.errors)
        self.gain_cause = "tx_noise" if np.ptp(self.gain) > 1e-6 else None

    def _drive_db(self, input_mw: Real) -> Real:
        return to_db(input_mw) - self._hardware.saturation_dbm(self._powers_mw)[..., None]

    def amplify_one_bit(self, bits: int) -> None:
        """A 1-bit DAC's output has a constant envelope, of half an LSB in I and Q, which a PA only scales."""
        drive_db = self._drive_db(2 * 4.0**-bits * self._strongest_mw * from_db(self._hardware.dac.backoff_db))
        table = _distortion_table(self._hardware.pa_alone, self._band, LINEAR_TERMS)
        compression = table.at(np.ones_like(drive_db), drive_db)[0]
        self.errors = [error.scaled(compression[..., None]) for error in self.errors]
        self.gain = self.gain * compression

    def amplify(self) -> None:
        drive_db = self._drive_db(self.gain * self._powers_mw)
        purity = np.sum(self._stream_powers_mw**2, axis=-1) / self._powers_mw**2
        table = _distortion_table(self._hardware.pa_alone, self._band, self._canceller_terms or LINEAR_TERMS)
        self.gain, distortion, uncancelled = self.gain * table.at(purity, drive_db)
        self.gain_cause = "pa_distortion"
        # No term of the digital canceller has the products of the mixer's errors.
        uncancelled = uncancelled + _mixer_products(self._hardware) * distortion
        covariances = _third_order(self._precoder, self._powers_mw, np.array([distortion, uncancelled]))
        self._add("pa_distortion", "regrowth", *covariances)

    def add_chain_noise(self, noise_dbc: float) -> None:
        noise = diagonal(np.broadcast_to(self._strongest_mw * from_db(noise_dbc), self._powers_mw.shape))
        self._add("tx_noise", "white", noise, noise)

    def add_antenna_noise(self, ratio: float) -> None:
        noise = diagonal(ratio * self._powers_mw)
        self._add("antenna_noise", "antennas", noise, noise)

    def add_image(self, image_ratio: float) -> None:
        sent = self.sent_precoder
        self._add("iq_imbalance", "mirror", image_ratio * (sent @ hermitian(sent)).conj())

    def add_lo_leakage(self, leakage_dbc: float) -> None:
        leaked = np.sqrt(self._powers_mw * np.minimum(self.gain, 1) * from_db(leakage_dbc))
        self._add("lo_leakage", "carrier", leaked[..., :, None] * leaked[..., None, :])


def transmit_errors(
    hardware: TransmitHardware,
    precoder: Complex,
    band: SignalBand,
    canceller_terms: tuple[BasisTerm, ...],
    conversion: DacConversion | None = None,
) -> TransmitErrors:
    """The mean-power model of `TransmitChains`, for precoders shaped (..., chains, streams).

    Each block is y = a x + e, with the error e uncorrelated with the input x (Bussgang, 1952). Unless
    their `conversion` is given, the DACs are taken to convert a Gaussian signal. A node without a digital canceller
    has no `canceller_terms`.
    """
    chains = _ChainModel(hardware, precoder, band, canceller_terms)
    # The digital canceller works from the DACs' codes, so it removes their errors and those ahead of them.
    if hardware.dac.papr_limit_db is not None:
        chains.limit_peaks(hardware.dac.papr_limit_db)
    if hardware.dac.bits is not None:
        chains.quantise(conversion or chains.gaussian_conversion(hardware.dac.bits))
    if (
        hardware.has_pa
        and hardware.dac.bits is not None
        and _acts_as_one_bit(hardware.dac.bits, hardware.dac.backoff_db)
    ):
        chains.amplify_one_bit(hardware.dac.bits)
    elif hardware.has_pa:
        chains.amplify()
    if hardware.pa.noise_dbc is not None:
        chains.add_chain_noise(hardware.pa.noise_dbc)
    if hardware.antenna_noise_ratio:
        chains.add_antenna_noise(hardware.antenna_noise_ratio)
    if hardware.iq_mixer.image_ratio:
        chains.add_image(hardware.iq_mixer.image_ratio)
    if hardware.mixer.lo_leakage_dbc is not None:
        chains.add_lo_leakage(hardware.mixer.lo_leakage_dbc)
    return TransmitErrors(precoder, chains.sent_precoder, chains.errors, chains.gain_cause)
