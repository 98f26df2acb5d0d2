"""Semi-analytic BER (Jeruchim, 1984): noiseless received symbols, with Gaussian noise integrated in closed form."""

import math

import numpy as np
from scipy.special import ndtr, owens_t

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp.constellation import constellation

_MAX_ERFC_ARGUMENT = 26.0
"""The argument beyond which erfc nears a double's underflow."""


@kernel
def _add_axis(received: Real, sent: Real, deviations: Real, distances: Real, errors: Real) -> None:
    """Add one PAM axis's errors. Levels are at 0, 1, 2, ...; a boundary at distance d is crossed with Q(d / sigma)."""
    side = len(distances)
    for index in range(received.size):
        hamming = distances[int(np.rint(sent[index]))]
        decided = int(min(max(np.rint(received[index]), 0), side - 1))
        total = hamming[decided]
        for step in (-1, 1):
            level = decided
            while 0 <= level + step < side:
                distance = abs(level + step / 2 - received[index]) / deviations[index]
                if not distance < _MAX_ERFC_ARGUMENT:
                    break
                total += (hamming[level + step] - hamming[level]) * math.erfc(distance) / 2
                level += step
        errors[index] += total


def _psk_bit_errors(
    received: Complex, sent: Complex, variance: Real, pseudo_variance: Complex, modulation: str
) -> Real:
    """PSK: the phase error exceeds psi with probability Q(h) / 2 + T(h, cot psi), h = sqrt(2 SNR) sin(psi).

    T is Owen's function. Angles are measured after the shear z - k conj(z), which makes the noise circular.
    """
    points = constellation(modulation)
    count = len(points.points)
    labels = points.decide(np.exp(2j * np.pi * np.arange(count) / count))
    decided = np.rint(np.angle(received) * count / (2 * np.pi)).astype(int)
    shear = pseudo_variance / variance / (1 + np.sqrt(1 - np.abs(pseudo_variance / variance) ** 2))
    sheared = received - shear * received.conj()
    sheared_variance = (1 + np.abs(shear) ** 2) * variance - 2 * (shear.conj() * pseudo_variance).real
    size = np.abs(sheared) * np.sqrt(2 / sheared_variance)

    def hamming(steps: int) -> Real:
        return np.bitwise_count(labels[(decided + steps) % count] ^ points.decide(sent)).astype(float)

    errors = hamming(0)
    for side in (-1, 1):
        for step in range(count // 2 + 1):
            boundary = np.exp(2j * np.pi * (decided + side * (step + 0.5)) / count)
            angle = side * np.angle((boundary - shear * boundary.conj()) * sheared.conj())
            # Rounding may make the nearest boundary's angle negative. For later boundaries that means over pi.
            angle = np.clip(angle % (2 * np.pi) if step else angle, 1e-12, np.pi)
            height = size * np.sin(angle)
            probability = np.maximum(ndtr(-height) / 2 + owens_t(height, 1 / np.tan(angle)), 0)
            probability[angle >= np.pi] = 0
            errors += (hamming(side * (step + 1)) - hamming(side * step)) * probability
    return errors


def expected_bit_errors(
    received: Complex, sent: Complex, variance: Real, modulation: str, pseudo_variance: Complex | None = None
) -> Real:
    """Each symbol's expected bit errors, sum_s P(decide s | received) hamming(s, sent), for noise n.

    `received` is noiseless, `variance` is E|n|^2, and `pseudo_variance` is E[n^2], which is zero for circular noise.
    """
    points = constellation(modulation)
    pseudo_variance = np.zeros(len(received), complex) if pseudo_variance is None else pseudo_variance
    if points.grid is None and points.bits_per_symbol > 1:
        return _psk_bit_errors(received, sent, variance, pseudo_variance, modulation)
    line = np.arange(2) if points.grid is None else points.grid[0]
    spacing = 2.0 if points.grid is None else np.sqrt(6 / (len(points.points) - 1))
    distances = np.bitwise_count(line[:, None] ^ line).astype(float)
    errors = np.zeros(len(received))
    for part, sign in ((np.real, 1), (np.imag, -1))[: points.bits_per_symbol]:
        observed, reference = (part(symbols) / spacing + (len(line) - 1) / 2 for symbols in (received, sent))
        _add_axis(observed, reference, np.sqrt(variance + sign * pseudo_variance.real) / spacing, distances, errors)
    return errors
