"""Detection probability and Cramer-Rao bounds, in closed form."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.channel.settings import Fluctuation
from linksim.channel.targets import SWERLING_SHAPES
from linksim.dsp.seeds import complex_normal

_QUANTILES = 512
_DRAWS = 4000
_MAX_FACTOR = 1000.0
"""Against a higher threshold the noise is negligible, and SciPy's series would be slow or fail."""


def _rcs_ratios(fluctuation: Fluctuation, count: int) -> Real:
    """Equiprobable quantiles of the RCS over its mean. A steady target has just one."""
    shape = SWERLING_SHAPES.get(fluctuation)
    return np.ones(1) if shape is None else scipy.special.gammaincinv(shape, (np.arange(count) + 0.5) / count) / shape


def detection_probability(snr: float, fluctuation: Fluctuation, cells: float, factor: float) -> float:
    """Pd of a CA-CFAR with K `cells`: P(F > `factor`), for F non-central with (2, 2 K) degrees and 2 `snr`.

    With many cells it tends to Marcum's Q_1(sqrt(2 snr), sqrt(2 factor)). A fluctuating target gets the mean of that
    over its RCS (Marcum, and Swerling, both in IRE Trans. IT 6, 1960).
    """
    if factor > _MAX_FACTOR:
        snr *= _MAX_FACTOR / factor
        factor = _MAX_FACTOR
    snrs = np.clip(snr * _rcs_ratios(fluctuation, _QUANTILES), 1e-9, 100 + 20 * factor)
    return float(1 - np.nan_to_num(scipy.special.ncfdtr(2, 2 * cells, 2 * snrs, factor)).mean())


def slope_bound(snr: float, spread_rad2: float) -> float:
    """The Cramer-Rao bound 1 / sqrt(2 SNR spread) on the RMS error of a delay, a Doppler shift or an angle.

    `spread_rad2` is the variance of the phases' derivatives by that parameter. K uniform points have (K^2 - 1) / 12,
    which gives the variance 6 / (SNR (K^2 - 1)) of a tone's frequency (Rife and Boorstyn, 1974).
    """
    return 1 / math.sqrt(2 * snr * spread_rad2) if snr * spread_rad2 > 0 else math.nan


def weighted_variance(values: Real, weights: Real) -> float:
    """sum w (x - mean)^2 / sum w, for `values` x and `weights` w."""
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


class Neighbourhood(NamedTuple):
    """The cells around a target along one axis: the echo's amplitude in each, and the correlation of their noise."""

    amplitudes: Complex
    correlation: Complex

    @classmethod
    def of(cls, filters: Complex, echo: Complex | Real) -> "Neighbourhood":
        """The outputs F echo and their correlation F F^H in white noise, for `filters` F with unit-norm rows."""
        return cls(filters @ echo, filters @ filters.conj().T)


def _correlated(white: np.ndarray, correlations: list[np.ndarray]) -> np.ndarray:
    """Colour i.i.d. draws along a first axis with a Kronecker product of these correlations along the others."""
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
    """The probability of an alarm in any cell around a target, over the axes of Doppler shift, delay and beams.

    `factors` holds the threshold over the noise for the first two. The best cell's Pd is the closed form. What its
    neighbours add, up to 0.5 dB, has none, and is found by Monte Carlo.
    """
    amplitudes = np.einsum("a,b,c->abc", *(axis.amplitudes for axis in axes))
    snrs = np.abs(amplitudes) ** 2
    factors = np.broadcast_to(factors[..., None], snrs.shape)
    best = np.argmax(snrs / factors)
    best_pd = detection_probability(float(snrs.flat[best]), fluctuation, cells, float(factors.flat[best]))
    if best_pd > 1 - 0.1 / _DRAWS:
        return best_pd
    generator = np.random.default_rng(0)
    rcs_ratios = _rcs_ratios(fluctuation, _DRAWS)
    noise = _correlated(complex_normal(generator, (_DRAWS, *amplitudes.shape)), [axis.correlation for axis in axes])
    powers = np.abs(np.multiply.outer(np.sqrt(rcs_ratios), amplitudes) + noise) ** 2
    # All beams share the training cells. Their mean's cube root is nearly Gaussian (Wilson and Hilferty, 1931).
    scatter = generator.standard_normal((_DRAWS, *amplitudes.shape[:2]))
    scatter = _correlated(scatter, [np.abs(axis.correlation) ** 2 for axis in axes[:2]])
    means = (1 - 1 / (9 * cells) + scatter / math.sqrt(9 * cells)) ** 3
    passes = (powers > factors * means[..., None]).reshape(_DRAWS, -1)
    misses = ~passes[:, best]
    return best_pd + (1 - best_pd) * float(np.sum(passes[misses].any(axis=1)) / max(misses.sum(), 1))
