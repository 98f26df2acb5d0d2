"""What no model explains of a recording, shared out between the receiver's floor and the transmitter's noise."""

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
_OUTSIDE_SHARE = 0.01
_COLOUR_TAPS = 33
_WHITE_ENOUGH = 1.06
"""White TX noise may overstate the power of the residual by 0.25 dB."""


class NoisePowers(NamedTuple):
    """Powers in a sample of white noise at the receiver's input, and at the PA's output.

    The latter then passes any `tx_noise_taps`, which leave the signal's band as it is.
    """

    floor: float
    tx_noise: float
    tx_noise_taps: Complex | None


def density(samples: Complex, bins: int = BINS) -> Real:
    """The power spectrum in the FFT's order, scaled so that its mean is the power."""
    return np.fft.ifftshift(power_spectrum(samples[None], bins)[1][0]) * bins


def fine_bins(count: int) -> int:
    """The most bins in which `count` samples still give a steady density."""
    return max((bins for bins in _FINE_BINS if bins * _SAMPLES_PER_BIN <= count), default=_FINE_BINS[0])


def _plateau(sent: Real) -> float:
    return float(np.sum(sent**2) / np.sum(sent))


def is_outside_band(sent: Real) -> np.ndarray:
    """Which bins of the density of what was `sent` hold next to nothing."""
    return sent < _OUTSIDE_SHARE * _plateau(sent)


def in_band_density(samples: Complex, sent: Complex) -> float:
    """The mean density of the `samples` where `sent` has its power. For white noise it is the power of a sample."""
    bins = min(fine_bins(len(samples)), len(samples))
    weights = density(sent - sent.mean(), bins)
    # A flat top keeps the estimate's ripple out of the weights.
    weights = np.minimum(weights, _plateau(weights) / 2)
    return float(np.average(density(samples, bins), weights=weights))


def whitening_filter(residual: Complex) -> Complex:
    """The error filter of a linear predictor, at the gain that keeps the power of `residual`.

    Behind analog taps the noise is far stronger outside the signal's band, and would drown the band itself in a fit.
    """
    products = np.fft.ifft(density(residual))[:_WHITENER_TAPS]
    products[0] = 1.003 * products[0] + 1e-300
    taps = np.r_[1, -scipy.linalg.solve_toeplitz(products[:-1], products[1:])]
    return taps * np.sqrt(products[0].real / (taps.conj() @ products).real)


def _response(channel: Complex) -> Complex:
    return np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(BINS), np.arange(len(channel)))) @ channel


def _floor(left: Real, measured: float | None) -> float:
    """Without a recording of the noise, it is where the residual's spectrum is lowest."""
    return float(np.quantile(left, 0.15)) if measured is None else measured


def channel_for_noise(sent: Complex, channel: Complex, residual: Complex, floor: float | None) -> Complex:
    """The `channel` inside the signal's band, and outside it the gain at which white TX noise makes the residual."""
    left = density(residual)
    response = _response(channel)
    weights = density(sent)
    floor = _floor(left, floor)
    if weights @ left < 1.2 * floor * weights.sum():
        return channel
    tx_noise = weights @ (left - floor) / (weights @ np.abs(response) ** 2)
    sizes = np.sqrt(np.maximum(uniform_filter1d(left, 9, mode="wrap") - floor, 0) / tx_noise)
    scales = np.where(weights > 0.01 * weights.max(), 1.0, sizes / (np.abs(response) + 1e-300))
    fine = np.fft.fftfreq(8 * max(BINS, len(channel)))
    scales = np.interp(fine, np.fft.fftfreq(BINS), scales, period=1)
    return np.fft.ifft(np.fft.fft(channel, len(fine)) * scales)[: len(channel)]


def _colour(wanted: Real, white: Real, weights: Real) -> Complex:
    """A filter that lowers the density `white` to the `wanted` one outside the band that the `weights` mark."""
    shares = np.clip(uniform_filter1d(wanted, 5, mode="wrap") / (white + 1e-300), 0.0, 1.0)
    lags = np.arange(_COLOUR_TAPS) - _COLOUR_TAPS // 2
    taps = np.fft.ifft(np.where(is_outside_band(weights), np.sqrt(shares), 1.0))[lags] * np.hamming(_COLOUR_TAPS)
    return taps / np.sqrt(np.average(np.abs(_response(taps)) ** 2, weights=weights))


def shared_noises(sent: Complex, channel: Complex, residual: Complex, floor: float | None) -> NoisePowers:
    """The floor and the TX noise that give the `residual`'s density inside the band, which is all that a link hears.

    Both are referred to the receiver's input.
    """
    left = density(residual)
    gains = np.abs(_response(channel)) ** 2
    weights = density(sent - sent.mean())
    in_band = in_band_density(residual, sent)
    if floor is None:
        floor = min(_floor(left, None), in_band)
    tx_noise = max(in_band - floor, 0.0) / float(np.average(gains, weights=weights))
    if not tx_noise or floor + tx_noise * gains.mean() <= _WHITE_ENOUGH * left.mean():
        return NoisePowers(floor, tx_noise, None)
    return NoisePowers(floor, tx_noise, _colour(left - floor, tx_noise * gains, weights))
