"""The cell gain: each user's rate over its rate in TDD, as a geometric mean. docs/cell.md has the formula."""

import numpy as np

from linksim.arrays import Real

_MIN_RATE_RATIO = 0.01
"""A user whose slots keep less of its rate in TDD is lost in them. How far it lies under that cannot be measured."""


def user_gains(rates: Real, shares: Real, alone_rates: Real, coverages: Real) -> Real:
    """g = (max(R, 0.01 s C) / T)^w for each user, with T = C w / sum(w).

    R is its rate in the share s of the time, C its rate in TDD with all of the time, and w its coverage. So a user who
    is lost even alone counts as 1, and TDD spends no time on it. A rate of NaN gives NaN, for a user in coverage.
    """
    if np.isnan(coverages).any():
        return np.full(len(rates), np.nan)
    is_covered = coverages > 0
    tdd_rates = alone_rates[is_covered] * coverages[is_covered] / coverages.sum()
    floored_rates = np.maximum(rates, _MIN_RATE_RATIO * shares * alone_rates)[is_covered]
    gains = np.ones(len(rates))
    gains[is_covered] = (floored_rates / tdd_rates) ** coverages[is_covered]
    return gains


def geometric_mean(gains: Real) -> float:
    """exp(mean(log g)). It is 0 if a user in coverage gets no time at all."""
    return 0.0 if np.any(gains == 0) else float(np.exp(np.mean(np.log(gains))))
