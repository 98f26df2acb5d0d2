"""Exact bit error ratios of Gray PSK and square QAM, with coherent hard decisions."""

import functools

import numpy as np
from scipy.special import ndtr

from linksim.arrays import Real
from linksim.dsp.modulations import BITS_PER_SYMBOL

_quadrature = functools.cache(np.polynomial.legendre.leggauss)


def _gray_distances(order: int) -> Real:
    gray = np.arange(order) ^ (np.arange(order) >> 1)
    return np.bitwise_count(gray[:, None] ^ gray).astype(float)


def _square_ber(bits: int, snr: float, rayleigh: bool) -> float:
    side = 2 ** (bits // 2)
    # Crossing a boundary, outwards from the sent level, changes the number of wrong bits by one.
    offsets = np.arange(side - 1) + 0.5 - np.arange(side)[:, None]
    changes = np.diff(_gray_distances(side), axis=1) * np.sign(offsets)
    squared = offsets**2 * 12 * snr / (side**2 - 1)
    crossing = 0.5 * (1 - np.sqrt(squared / (2 + squared))) if rayleigh else ndtr(-np.sqrt(squared))
    return float(np.sum(changes * crossing) / side / (bits // 2))


def _circular_ber(bits: int, snr: float, rayleigh: bool) -> float:
    order = 2**bits
    distances = _gray_distances(order)
    wrong_bits = np.array([np.mean(np.diag(np.roll(distances, -step, axis=1))) for step in range(order // 2 + 1)])
    # Craig's integral gives the chance that the phase error passes each boundary on one side.
    boundaries = (2 * np.arange(order // 2)[:, None] + 1) * np.pi / order
    nodes, weights = _quadrature(256)
    half_range = (np.pi - boundaries) / 2
    exponent = snr * np.sin(boundaries) ** 2 / np.sin(half_range * (nodes + 1)) ** 2
    integrand = 1 / (1 + exponent) if rayleigh else np.exp(-exponent)
    crossing = np.sum(half_range * weights * integrand, axis=1) / (2 * np.pi)
    return float(2 * np.diff(wrong_bits) @ crossing / bits)


def exact_ber(modulation: str, symbol_snr: float, *, rayleigh: bool = False) -> float:
    """BER at Es/N0 = `symbol_snr` (a ratio, not dB), which is the mean Es/N0 in flat Rayleigh fading.

    QAM sums Gaussian tails over each axis's decision boundaries, and PSK uses Craig's integral for its phase.
    """
    bits = BITS_PER_SYMBOL[modulation]
    return (_square_ber if modulation.endswith("qam") else _circular_ber)(bits, symbol_snr, rayleigh)
