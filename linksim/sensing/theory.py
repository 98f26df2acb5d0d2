"""A radar's closed forms: the chance of a detection, and the Cramer-Rao bounds."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.channel.settings import Fluctuation
from linksim.channel.targets import SWERLING_SHAPES
from linksim.dsp.seeds import complex_normal

_QUANTILES = (np.arange(512) + 0.5) / 512
_DRAWS = 4000
_HIGHEST_FACTOR = 1000.0
"""Beside a higher threshold the noise no longer counts, and SciPy's series would be slow or fail."""


def detection_probability(snr: float, fluctuation: Fluctuation, cells: float, factor: float) -> float:
    """The chance that an echo with this mean SNR passes `factor` times the mean of so many `cells` of noise.

    For a steady echo, the point's power over the cells' mean has the non-central F distribution, which becomes
    Marcum's Q function with many cells. A fluctuating one gets the mean of that over its cross-section.
    """
    if factor > _HIGHEST_FACTOR:
        snr *= _HIGHEST_FACTOR / factor
        factor = _HIGHEST_FACTOR
    snrs = np.array([snr])
    if (shape := SWERLING_SHAPES.get(fluctuation)) is not None:
        snrs = snr * scipy.special.gammaincinv(shape, _QUANTILES) / shape
    snrs = np.clip(snrs, 1e-9, 100 + 20 * factor)
    return float(1 - np.nan_to_num(scipy.special.ncfdtr(2, 2 * cells, 2 * snrs, factor)).mean())


def slope_bound(snr: float, spread_rad2: float) -> float:
    """The Cramer-Rao bound on the RMS error of a parameter that turns the phases of a signal with this total SNR.

    `spread_rad2` is the variance of the phases' slopes. K even points have (K^2 - 1) / 12, which gives the usual
    variance of 6 / (SNR (K^2 - 1)).
    """
    return 1 / math.sqrt(2 * snr * spread_rad2) if snr * spread_rad2 > 0 else math.nan


def weighted_variance(values: Real, weights: Real) -> float:
    """The variance of `values` that count by their `weights`."""
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


class Neighbourhood(NamedTuple):
    """The points around a target along one axis: the echo's amplitude in each, and the correlation of their noise."""

    amplitudes: Complex
    correlation: Complex

    @classmethod
    def of(cls, filters: Complex, echo: Complex | Real) -> "Neighbourhood":
        """The points that these filters make of an echo in white noise. Each filter is a row with a norm of 1."""
        return cls(filters @ echo, filters @ filters.conj().T)


def _correlated(white: np.ndarray, correlations: list[np.ndarray]) -> np.ndarray:
    """White draws along a first axis, with these correlations along the others."""
    for axis, correlation in enumerate(correlations, 1):
        values, vectors = np.linalg.eigh(correlation)
        white = np.moveaxis(np.tensordot(vectors * np.sqrt(np.maximum(values, 0)), white, (1, axis)), 0, axis)
    return white


def detection_probability_around(
    axes: tuple[Neighbourhood, Neighbourhood, Neighbourhood],
    fluctuation: Fluctuation,
    cells: float,
    factors: Real,
) -> float:
    """The chance that any point around a target passes, over the axes of Doppler shift, delay and beams.

    `factors` holds the threshold over the noise for the first two. The best point's own chance is the closed form. What
    its neighbours add, up to 0.5 dB, has none, and is drawn.
    """
    amplitudes = np.einsum("a,b,c->abc", *(axis.amplitudes for axis in axes))
    snrs = np.abs(amplitudes) ** 2
    factors = np.broadcast_to(factors[..., None], snrs.shape)
    best = np.argmax(snrs / factors)
    alone = detection_probability(float(snrs.flat[best]), fluctuation, cells, float(factors.flat[best]))
    if alone > 1 - 0.1 / _DRAWS:
        return alone
    generator = np.random.default_rng(0)
    rcs_ratios = np.ones(_DRAWS)
    if (shape := SWERLING_SHAPES.get(fluctuation)) is not None:
        rcs_ratios = scipy.special.gammaincinv(shape, (np.arange(_DRAWS) + 0.5) / _DRAWS) / shape
    noise = _correlated(complex_normal(generator, (_DRAWS, *amplitudes.shape)), [axis.correlation for axis in axes])
    powers = np.abs(np.multiply.outer(np.sqrt(rcs_ratios), amplitudes) + noise) ** 2
    # All beams share a point's training cells. Their mean's cube root is nearly Gaussian (Wilson and Hilferty).
    scatter = generator.standard_normal((_DRAWS, *amplitudes.shape[:2]))
    scatter = _correlated(scatter, [np.abs(axis.correlation) ** 2 for axis in axes[:2]])
    means = (1 - 1 / (9 * cells) + scatter / math.sqrt(9 * cells)) ** 3
    passes = (powers > factors * means[..., None]).reshape(_DRAWS, -1)
    misses = ~passes[:, best]
    return alone + (1 - alone) * float(np.sum(passes[misses].any(axis=1)) / max(misses.sum(), 1))
