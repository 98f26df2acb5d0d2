"""The gain for the same traffic, R_dl / C_dl + R_ul / C_ul, which is our measure of full duplex.

R is a link's rate, and C its rate in the best half duplex with all of the time. So the gain is the time that half
duplex needs for one second's traffic. Arrays of `rates` have the rows R_dl, R_ul, C_dl / 2 and C_ul / 2.
"""

import itertools

import numpy as np

from linksim.arrays import Real
from linksim.results.intervals import Estimate, mean_estimate, summed_quotients_estimate
from linksim.results.lost_links import WEAK_UNDER_BPS_HZ, LostLinks, excess_ratio, is_implausible

_ALIVE_MARGIN = 2.0
"""A link with this many times its threshold in every drop is alive, however wide a few drops make its interval."""


def same_traffic_gain(lost: LostLinks, rates: Real) -> Estimate:
    """The gain of the means over drops, which are the columns of `rates`."""
    is_alive = lost.are_alive(rates[:2].mean(axis=1))[:, None]
    carried = np.where(is_alive, rates[:2], lost.gain_term)
    return summed_quotients_estimate(carried, np.where(is_alive, 2 * rates[2:], 1.0))


def _is_undecided(threshold: float, rates: Real, capacities: Real) -> bool:
    """Whether the confidence intervals of a link's R and C leave it open if the link is lost."""
    if not threshold or min(rates.min(), capacities.min()) >= _ALIVE_MARGIN * threshold:
        return False
    rate = mean_estimate(rates)
    if rate.value < threshold:
        return rate.high >= threshold
    # A link that is lost in half duplex can seem alive in full duplex only by chance.
    capacity = mean_estimate(capacities)
    may_be_lost_alone = capacity.value < threshold or capacity.low < threshold
    return rate.low < threshold or (may_be_lost_alone and capacity.value < WEAK_UNDER_BPS_HZ)


def _undecided_term(threshold: float, rates: Real, capacities: Real) -> Estimate:
    """R / C, with an interval from 0 to the most that the intervals of R and C allow."""
    rate = mean_estimate(rates)
    capacity = mean_estimate(capacities)
    term = rate.value / max(capacity.value, rate.value) if rate.value >= threshold else 0.0
    return Estimate(term, 0.0, rate.high / max(capacity.low, rate.high))


def bounded_same_traffic_gain(lost: LostLinks, rates: Real) -> Estimate:
    """The gain with a weak link's R / C clamped to 1. Its interval spans the step at an undecided link's threshold."""
    carried = rates[:2]
    capacities = 2 * rates[2:]
    links = list(zip(lost.thresholds_bps_hz.values(), carried, capacities))
    is_undecided = np.array([not lost.gain_term and _is_undecided(*link) for link in links])
    undecided = [_undecided_term(*link) for link in itertools.compress(links, is_undecided)]
    is_counted = lost.are_alive(carried.mean(axis=1)) & ~is_undecided
    decided = same_traffic_gain(lost, np.vstack([np.where(is_undecided[:, None], 0.0, carried), rates[2:]]))
    excess = float(excess_ratio(carried.mean(axis=1), capacities.mean(axis=1))[is_counted].sum())
    # Each link that is not lost adds at most 1.
    highest = float(np.where(is_counted, 1.0, lost.gain_term).sum())
    decided = Estimate(*(end - excess for end in decided)).within(0, highest)
    if undecided and decided.low > highest:
        decided = decided._replace(low=highest)
    return Estimate(*np.sum([decided, *undecided], axis=0).tolist())


def bounded_gains_by_drop(lost: LostLinks, rates: Real) -> Real:
    """The gain in each drop, with a weak link's R / C clamped to 1."""
    carried = rates[:2]
    capacities = np.where(is_implausible(carried, 2 * rates[2:]), carried, 2 * rates[2:])
    return same_traffic_gains_by_drop(lost, np.vstack([carried, capacities / 2]))


def same_traffic_gains_by_drop(lost: LostLinks, rates: Real) -> Real:
    """The gain in each drop. It is NaN where any of the four rates is."""
    terms = rates[:2] / np.where(rates[2:] == 0, np.nan, 2 * rates[2:])
    is_lost = ~lost.are_alive(rates[:2]) & ~np.isnan(rates[:2] + rates[2:])
    return np.where(is_lost, lost.gain_term, terms).sum(axis=0)
