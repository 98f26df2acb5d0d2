"""Levels and echo SNRs in dB are combined over drops as powers, so that no mean takes in the floor for zero power."""

import math
from collections.abc import Mapping

import numpy as np

from linksim.arrays import Real
from linksim.dsp.units import NOTHING_UNDER_DB, from_db
from linksim.results.intervals import Estimate, power_ratio_estimate

_PEAKS = {"echo_snr_db": "echo_peak_db", "target_snr_db": "target_peak_db"}
"""Each measured SNR, and the result that holds it together with the noise."""
_RESOLVED_DEVIATIONS = 3.0
"""Noise alone gives each drop an SNR of 0 with a standard deviation of 1, so their sum has one of sqrt(drops)."""


def mean_power_estimate(levels_db: Real) -> Estimate:
    """10 log10 mean 10^(L / 10) of the levels L."""
    # Against the highest level, a constant one comes out to its last digit.
    highest_db = float(levels_db.max())
    relative = power_ratio_estimate(from_db(levels_db - highest_db), np.ones(len(levels_db)))
    return Estimate(*(highest_db + level_db for level_db in relative))


def margin_estimate(margins_db: Real) -> Estimate:
    """-10 log10 mean 10^(-M / 10) of the margins M: how far the mean power lies under a reference."""
    level = mean_power_estimate(-margins_db)
    return Estimate(-level.value, -level.high, -level.low)


def has_mean_of_db(ratios_db: Real) -> bool:
    """A ratio of 0 or of infinity has no logarithm, so it cannot be averaged with ratios that have one."""
    sides = np.sign(ratios_db) * (np.abs(ratios_db) >= -NOTHING_UNDER_DB)
    return bool(np.all(sides == sides[0]))


def echo_powers(name: str, tables: Mapping[str, Real]) -> Real:
    """The linear SNRs of the result with this name, shaped (points, drops, targets).

    Where the peak is stored, SNR = peak / noise - 1. That is unbiased only if drops may fall under 0, as no level in
    dB can. It is NaN in all drops if the noise alone could explain their mean.
    """
    if _PEAKS.get(name) not in tables:
        return from_db(tables[name])
    snrs = from_db(tables[_PEAKS[name]]) - 1
    drops = np.sum(~np.isnan(snrs), axis=1, keepdims=True)
    min_sum = np.minimum(_RESOLVED_DEVIATIONS * np.sqrt(drops), drops)
    return np.where(np.nansum(snrs, axis=1, keepdims=True) >= min_sum, snrs, np.nan)


def snr_estimate(snrs: Real) -> Estimate:
    """The level of the mean SNR. It is undefined if no drop has any echo."""
    return power_ratio_estimate(snrs, np.ones(len(snrs)))


def loss_estimate(references: Real, snrs: Real) -> Estimate:
    """The mean reference SNR over the mean SNR, in dB. It is undefined if even the reference lies under the noise."""
    return power_ratio_estimate(references, snrs) if references.mean() >= 1 else Estimate(math.nan)
