"""What no model explains of a recording, shared out between the receiver's floor and the transmitter's noise."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.ndimage import uniform_filter1d

from linksim.arrays import Complex, Real
from linksim.dsp.power import power_spectrum

BINS = 128
_WHITENER_TAPS = 9


class NoisePowers(NamedTuple):
    """Powers in a sample of white noise at the receiver's input, and at the PA's output."""

    floor: float
    tx_noise: float


def density(samples: Complex) -> Real:
    """The power spectrum in the FFT's order, scaled so that its mean is the power."""
    return np.fft.ifftshift(power_spectrum(samples[None], BINS)[1][0]) * BINS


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


def shared_noises(sent: Complex, channel: Complex, residual: Complex, floor: float | None) -> NoisePowers:
    """The floor and the TX noise that together have the power of `residual`, referred to the receiver's input."""
    left = density(residual)
    gains = np.abs(_response(channel)) ** 2
    weights = density(sent)
    total = float(np.var(residual))
    mean_gain = float(np.sum(np.abs(channel) ** 2))
    if floor is not None:
        return NoisePowers(floor, max(total - floor, 0.0) / mean_gain)
    # TX noise makes what stands above the floor in the signal's band.
    floor = _floor(left, None)
    in_band = float(weights @ (left - floor) / (weights @ gains))
    tx_noise = float(np.clip(in_band, 0.0, max(total - floor, 0.0) / mean_gain))
    return NoisePowers(total - tx_noise * mean_gain, tx_noise)
