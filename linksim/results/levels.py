"""How results in dB are combined over drops, so that no mean takes in the floor that stands for zero power."""

import numpy as np

from linksim.arrays import Real
from linksim.dsp.units import NOTHING_UNDER_DB, from_db
from linksim.results.intervals import Estimate, power_ratio_estimate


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
