"""Exact bit error ratios of Gray PSK, square QAM and the user's own points, with coherent hard decisions."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from linksim.arrays import Complex, Real
from linksim.dsp.modulations import bits_per_symbol_of, has_own_points, own_points

MAX_EXACT_POINTS = 256
_RAYS = 360
_RAY_OFFSET = 0.37  # of a step, so that no ray runs along an axis of symmetry
_quadrature = functools.cache(np.polynomial.legendre.leggauss)


def _gray_distances(order: int) -> Real:
    gray = np.arange(order) ^ (np.arange(order) >> 1)
    return np.bitwise_count(gray[:, None] ^ gray).astype(float)


def _square_qam_ber(bits: int, snr: float, rayleigh: bool) -> float:
    side = 2 ** (bits // 2)
    # Crossing a boundary, outwards from the sent level, changes the number of wrong bits by one.
    offsets = np.arange(side - 1) + 0.5 - np.arange(side)[:, None]
    changes = np.diff(_gray_distances(side), axis=1) * np.sign(offsets)
    squared = offsets**2 * 12 * snr / (side**2 - 1)
    crossing = 0.5 * (1 - np.sqrt(squared / (2 + squared))) if rayleigh else ndtr(-np.sqrt(squared))
    return float(np.sum(changes * crossing) / side / (bits // 2))


def _psk_ber(bits: int, snr: float, rayleigh: bool) -> float:
    order = 2**bits
    distances = _gray_distances(order)
    wrong_bits = np.array([np.mean(np.diag(np.roll(distances, -step, axis=1))) for step in range(order // 2 + 1)])
    # Craig's integral gives the probability that the phase error crosses each boundary on one side.
    boundaries = (2 * np.arange(order // 2)[:, None] + 1) * np.pi / order
    nodes, weights = _quadrature(256)
    half_range = (np.pi - boundaries) / 2
    exponent = snr * np.sin(boundaries) ** 2 / np.sin(half_range * (nodes + 1)) ** 2
    integrand = 1 / (1 + exponent) if rayleigh else np.exp(-exponent)
    crossing = np.sum(half_range * weights * integrand, axis=1) / (2 * np.pi)
    return float(2 * np.diff(wrong_bits) @ crossing / bits)


def _crossings_from(points: Complex, sent: int) -> Iterator[tuple[Real, Real]]:
    """Along rays from one point: each squared distance at which the decision changes, and the errors it adds."""
    offsets = points - points[sent]
    directions = np.exp(2j * np.pi * (np.arange(_RAYS) + _RAY_OFFSET) / _RAYS)
    # At a distance r along a ray, a point's squared distance is r^2 + its height - r times its slope.
    heights = np.abs(offsets) ** 2
    slopes = 2 * (directions[:, None] * offsets.conj()).real
    wrong_bits = np.bitwise_count(np.arange(len(points)) ^ sent).astype(float)
    decided = np.full(_RAYS, sent)
    while len(decided):
        steeper = slopes - np.take_along_axis(slopes, decided[:, None], axis=1)
        distances = np.full(steeper.shape, np.inf)
        np.divide(heights - heights[decided, None], steeper, out=distances, where=steeper > 0)
        nearest = distances.min(axis=1)
        has_crossing = np.isfinite(nearest)
        following = distances.argmin(axis=1)[has_crossing]
        yield nearest[has_crossing] ** 2, wrong_bits[following] - wrong_bits[decided[has_crossing]]
        decided = following
        slopes = slopes[has_crossing]


@functools.lru_cache(maxsize=8)
def _crossings(modulation: str) -> Real:
    points = np.array(own_points(modulation))
    return np.hstack([crossing for sent in range(len(points)) for crossing in _crossings_from(points, sent)])


def _custom_ber(modulation: str, bits: int, snr: float, rayleigh: bool) -> float:
    """Circular Gaussian noise exceeds the radius r with probability exp(-snr r^2), at a uniform angle."""
    squared_distances, changes = _crossings(modulation)
    crossing = 1 / (1 + snr * squared_distances) if rayleigh else np.exp(-snr * squared_distances)
    return float(changes @ crossing / (_RAYS * 2**bits * bits))


def has_exact_ber(modulation: str) -> bool:
    """Whether `exact_ber` is affordable. For custom points its cost grows faster than their number squared."""
    return not has_own_points(modulation) or len(own_points(modulation)) <= MAX_EXACT_POINTS


def exact_ber(modulation: str, symbol_snr: float, *, rayleigh: bool = False) -> float:
    """The BER at the linear Es/N0 = `symbol_snr`, in AWGN or averaged over flat Rayleigh fading.

    QAM sums Q(d / sigma) over each axis's decision boundaries (Cho and Yoon, 2002). PSK uses Craig's (1991) integral,
    P(phase error > psi) = int_0^(pi - psi) exp(-snr sin^2 psi / sin^2 t) dt / (2 pi). Custom points use it on 360 rays.
    """
    bits = bits_per_symbol_of(modulation)
    if has_own_points(modulation):
        return _custom_ber(modulation, bits, symbol_snr, rayleigh)
    return (_square_qam_ber if modulation.endswith("qam") else _psk_ber)(bits, symbol_snr, rayleigh)
