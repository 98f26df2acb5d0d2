"""The residual of a recording as receiver noise and transmitter noise: PSD(f) = floor + tx_noise |H(f)|^2."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.ndimage import uniform_filter1d

from linksim.arrays import Complex, Real
from linksim.dsp.power import power_spectrum

BINS = 128
_WHITENER_TAPS = 9
_FINE_BINS = (64, 128, 256, 512)
_SAMPLES_PER_BIN = 16
_OUT_OF_BAND_LEVEL = 0.01
_COLOUR_TAPS = 33
_WHITE_NOISE_CORRECTION = 1.003  # a floor at -25 dB, which limits the whitening filter's dynamic range
_FLOOR_QUANTILE = 0.15  # without a recording of the noise, the floor is where the residual's PSD is low
_MIN_RISE_OVER_FLOOR = 1.2  # a residual within 0.8 dB of the floor shows no TX noise
_MAX_WHITE_EXCESS = 1.06
"""White TX noise may overstate the power of the residual by 0.25 dB."""


class NoisePowers(NamedTuple):
    """The power per sample of white noise at the receiver's input, and at the PA's output.

    The latter then passes any `tx_noise_taps`, which have unit gain in the signal's band.
    """

    floor: float
    tx_noise: float
    tx_noise_taps: Complex | None


def psd(samples: Complex, bins: int = BINS) -> Real:
    """The power spectral density (PSD) in the FFT's order, scaled so that its mean is the power."""
    return np.fft.ifftshift(power_spectrum(samples[None], bins)[1][0]) * bins


def fine_bins(count: int) -> int:
    """The most bins for which `count` samples still give a PSD of low variance."""
    return max((bins for bins in _FINE_BINS if bins * _SAMPLES_PER_BIN <= count), default=_FINE_BINS[0])


def _in_band_level(sent: Real) -> float:
    return float(np.sum(sent**2) / np.sum(sent))


def is_outside_band(sent: Real) -> np.ndarray:
    """Which bins of the PSD of what was `sent` lie over 20 dB under its in-band level."""
    return sent < _OUT_OF_BAND_LEVEL * _in_band_level(sent)


def in_band_psd(samples: Complex, sent: Complex) -> float:
    """The mean PSD of the `samples` in the band of `sent`. For white noise it is the power of a sample."""
    bins = min(fine_bins(len(samples)), len(samples))
    weights = psd(sent - sent.mean(), bins)
    # A flat top keeps the estimate's ripple out of the weights.
    weights = np.minimum(weights, _in_band_level(weights) / 2)
    return float(np.average(psd(samples, bins), weights=weights))


def whitening_filter(residual: Complex) -> Complex:
    """The prediction-error filter, from the Yule-Walker equations (Makhoul, 1975), at the power of `residual`.

    After analog taps the noise is far stronger outside the signal's band, and would dominate an unweighted fit.
    """
    autocorrelation = np.fft.ifft(psd(residual))[:_WHITENER_TAPS]
    autocorrelation[0] = _WHITE_NOISE_CORRECTION * autocorrelation[0] + 1e-300
    taps = np.r_[1, -scipy.linalg.solve_toeplitz(autocorrelation[:-1], autocorrelation[1:])]
    return taps * np.sqrt(autocorrelation[0].real / (taps.conj() @ autocorrelation).real)


def _response(channel: Complex) -> Complex:
    return np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(BINS), np.arange(len(channel)))) @ channel


def channel_for_noise(sent: Complex, channel: Complex, residual: Complex, floor: float | None) -> Complex:
    """The `channel` inside the signal's band, and outside it the gain at which white TX noise makes the residual."""
    residual_psd = psd(residual)
    response = _response(channel)
    weights = psd(sent)
    if floor is None:
        floor = float(np.quantile(residual_psd, _FLOOR_QUANTILE))
    if weights @ residual_psd < _MIN_RISE_OVER_FLOOR * floor * weights.sum():
        return channel
    tx_noise = weights @ (residual_psd - floor) / (weights @ np.abs(response) ** 2)
    magnitudes = np.sqrt(np.maximum(uniform_filter1d(residual_psd, 9, mode="wrap") - floor, 0) / tx_noise)
    scales = np.where(weights > 0.01 * weights.max(), 1.0, magnitudes / (np.abs(response) + 1e-300))
    fine = np.fft.fftfreq(8 * max(BINS, len(channel)))
    scales = np.interp(fine, np.fft.fftfreq(BINS), scales, period=1)
    return np.fft.ifft(np.fft.fft(channel, len(fine)) * scales)[: len(channel)]


def _shaping_filter(wanted: Real, white: Real, weights: Real) -> Complex:
    """A filter that lowers the PSD `white` to the `wanted` one, outside the band that the `weights` mark."""
    ratios = np.clip(uniform_filter1d(wanted, 5, mode="wrap") / (white + 1e-300), 0.0, 1.0)
    lags = np.arange(_COLOUR_TAPS) - _COLOUR_TAPS // 2
    taps = np.fft.ifft(np.where(is_outside_band(weights), np.sqrt(ratios), 1.0))[lags] * np.hamming(_COLOUR_TAPS)
    return taps / np.sqrt(np.average(np.abs(_response(taps)) ** 2, weights=weights))


def split_noise(sent: Complex, channel: Complex, residual: Complex, floor: float | None) -> NoisePowers:
    """The floor and the TX noise that give the `residual`'s in-band PSD, which is all that a link receives.

    Both are referred to the receiver's input.
    """
    residual_psd = psd(residual)
    gains = np.abs(_response(channel)) ** 2
    weights = psd(sent - sent.mean())
    in_band = in_band_psd(residual, sent)
    if floor is None:
        floor = min(float(np.quantile(residual_psd, _FLOOR_QUANTILE)), in_band)
    tx_noise = max(in_band - floor, 0.0) / float(np.average(gains, weights=weights))
    if not tx_noise or floor + tx_noise * gains.mean() <= _MAX_WHITE_EXCESS * residual_psd.mean():
        return NoisePowers(floor, tx_noise, None)
    return NoisePowers(floor, tx_noise, _shaping_filter(residual_psd - floor, tx_noise * gains, weights))
