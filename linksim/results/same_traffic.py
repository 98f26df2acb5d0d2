"""The gain for the same traffic: the time that half duplex needs for what full duplex carries in one second.

It is R_dl / C_dl + R_ul / C_ul. R is a link's rate, and C its rate in the best half duplex with all of the time.
Arrays of rates have the rows DL, UL, and then the two links' rates in half duplex with half of the time each.
"""

import numpy as np

from linksim.arrays import Flags, Real
from linksim.plan.point_plan import Plan
from linksim.results.intervals import Estimate, summed_quotients_estimate
from linksim.results.lost_links import is_alive
from linksim.scenario.patterns import pattern_of


def _is_alive(plan: Plan, rates: Real) -> Flags:
    """For each link."""
    return np.array([is_alive(plan, link, own) for link, own in zip(plan.links, rates)])


def _share_of_lost_link(plan: Plan) -> float:
    """Nothing; but half duplex against itself always has half of the time."""
    return 0.5 if plan.scenario.duplex.mode == "half" and not pattern_of(plan.scenario) else 0.0


def same_traffic_gain(plan: Plan, rates: Real) -> Estimate:
    """The gain R_dl / C_dl + R_ul / C_ul of the means over drops, which are the columns of `rates`."""
    counts = _is_alive(plan, rates[:2].mean(axis=1))[:, None]
    carried = np.where(counts, rates[:2], _share_of_lost_link(plan))
    return summed_quotients_estimate(carried, np.where(counts, 2 * rates[2:], 1.0))


def highest_same_traffic_gain(plan: Plan, rates: Real) -> float:
    """Each link that is not lost adds at most 1."""
    return float(np.where(_is_alive(plan, rates[:2].mean(axis=1)), 1.0, _share_of_lost_link(plan)).sum())


def same_traffic_gains_by_drop(plan: Plan, rates: Real) -> Real:
    """The gain for the same traffic in each drop alone."""
    if not plan.is_duplex:
        return np.full(rates.shape[1:], np.nan)
    shares = rates[:2] / np.where(rates[2:] == 0, np.nan, 2 * rates[2:])
    is_lost = ~_is_alive(plan, rates[:2]) & ~np.isnan(rates[:2] + rates[2:])
    return np.where(is_lost, _share_of_lost_link(plan), shares).sum(axis=0)
