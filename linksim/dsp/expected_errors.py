"""The mean number of wrong bits in each symbol, if Gaussian noise were added to what was received without it."""

import math

import numpy as np
from scipy.special import ndtr, owens_t

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp.constellation import constellation

_NEGLIGIBLE_DEVIATIONS = 26.0
"""In units of sqrt(2) standard deviations, beyond which the chance is too small for a double."""


@kernel
def _add_axis(received: Real, sent: Real, deviations: Real, distances: Real, errors: Real) -> None:
    """Levels are at 0, 1, 2 and so on. Each boundary, outwards from the received value, changes the wrong bits."""
    side = len(distances)
    for index in range(received.size):
        wrong = distances[int(np.rint(sent[index]))]
        decided = int(min(max(np.rint(received[index]), 0), side - 1))
        total = wrong[decided]
        for step in (-1, 1):
            level = decided
            while 0 <= level + step < side:
                away = abs(level + step / 2 - received[index]) / deviations[index]
                if not away < _NEGLIGIBLE_DEVIATIONS:
                    break
                total += (wrong[level + step] - wrong[level]) * math.erfc(away) / 2
                level += step
        errors[index] += total


def _on_a_circle(received: Complex, sent: Complex, variance: Real, pseudo_variance: Complex, modulation: str) -> Real:
    """The phase passes an angle psi with the chance Q(h) / 2 + T(h, cot psi), where h = sqrt(2 SNR) sin(psi).

    That holds for circular noise. So angles are measured after the shear z - k conj(z), which makes the noise circular.
    """
    points = constellation(modulation)
    count = len(points.points)
    labels = points.decide(np.exp(2j * np.pi * np.arange(count) / count))
    decided = np.rint(np.angle(received) * count / (2 * np.pi)).astype(int)
    shear = pseudo_variance / variance / (1 + np.sqrt(1 - np.abs(pseudo_variance / variance) ** 2))
    sheared = received - shear * received.conj()
    sheared_variance = (1 + np.abs(shear) ** 2) * variance - 2 * (shear.conj() * pseudo_variance).real
    size = np.abs(sheared) * np.sqrt(2 / sheared_variance)

    def wrong(steps: int) -> Real:
        return np.bitwise_count(labels[(decided + steps) % count] ^ points.decide(sent)).astype(float)

    errors = wrong(0)
    for side in (-1, 1):
        for step in range(count // 2 + 1):
            boundary = np.exp(2j * np.pi * (decided + side * (step + 0.5)) / count)
            angle = side * np.angle((boundary - shear * boundary.conj()) * sheared.conj())
            # The nearest boundary may seem to lie behind by rounding. A later one that does is over half a turn away.
            angle = np.clip(angle % (2 * np.pi) if step else angle, 1e-12, np.pi)
            height = size * np.sin(angle)
            passed = np.maximum(ndtr(-height) / 2 + owens_t(height, 1 / np.tan(angle)), 0)
            passed[angle >= np.pi] = 0
            errors += (wrong(side * (step + 1)) - wrong(side * step)) * passed
    return errors


def expected_bit_errors(
    received: Complex, sent: Complex, variance: Real, modulation: str, pseudo_variance: Complex | None = None
) -> Real:
    """The mean number of wrong bits in each symbol.

    For vectors of noiseless `received` symbols, the points that were `sent`, and each one's complex noise power.
    `pseudo_variance` is the mean of the noise's square, which is zero for circular noise.
    """
    points = constellation(modulation)
    pseudo_variance = np.zeros(len(received), complex) if pseudo_variance is None else pseudo_variance
    if points.grid is None and points.bits_per_symbol > 1:
        return _on_a_circle(received, sent, variance, pseudo_variance, modulation)
    line = np.arange(2) if points.grid is None else points.grid[0]
    spacing = 2.0 if points.grid is None else np.sqrt(6 / (len(points.points) - 1))
    distances = np.bitwise_count(line[:, None] ^ line).astype(float)
    errors = np.zeros(len(received))
    for part, sign in ((np.real, 1), (np.imag, -1))[: points.bits_per_symbol]:
        own, wanted = (part(symbols) / spacing + (len(line) - 1) / 2 for symbols in (received, sent))
        _add_axis(own, wanted, np.sqrt(variance + sign * pseudo_variance.real) / spacing, distances, errors)
    return errors
