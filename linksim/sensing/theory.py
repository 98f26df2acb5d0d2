"""A radar's closed forms: the chance of a detection, and the Cramer-Rao bounds."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.channel.settings import Fluctuation
from linksim.channel.targets import SWERLING_SHAPES
from linksim.dsp.seeds import complex_normal
from linksim.sensing.cfar import threshold_factor

_QUANTILES = (np.arange(512) + 0.5) / 512
_DRAWS = 4000


def detection_probability(snr: float, fluctuation: Fluctuation, cells: float, false_alarm_ratio: float) -> float:
    """The chance that an echo with this mean SNR passes a cell-averaging CFAR test over so many `cells`.

    For a steady echo, the point's power over the cells' mean has the non-central F distribution, which becomes
    Marcum's Q function with many cells. A fluctuating one gets the mean of that over its cross-section.
    """
    snrs = np.array([snr])
    if (shape := SWERLING_SHAPES.get(fluctuation)) is not None:
        snrs = snr * scipy.special.gammaincinv(shape, _QUANTILES) / shape
    factor = threshold_factor(cells, false_alarm_ratio)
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
    false_alarm_ratio: float,
) -> float:
    """The chance that any point around a target passes, over the axes of Doppler shift, delay and beams.

    The best point's own chance is the closed form. What its neighbours add, up to 0.5 dB, has none, and is drawn.
    """
    amplitudes = np.einsum("a,b,c->abc", *(axis.amplitudes for axis in axes))
    best = np.argmax(np.abs(amplitudes))
    alone = detection_probability(float(np.abs(amplitudes).max() ** 2), fluctuation, cells, false_alarm_ratio)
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
    passes = (powers > threshold_factor(cells, false_alarm_ratio) * means[..., None]).reshape(_DRAWS, -1)
    misses = ~passes[:, best]
    return alone + (1 - alone) * float(np.sum(passes[misses].any(axis=1)) / max(misses.sum(), 1))
