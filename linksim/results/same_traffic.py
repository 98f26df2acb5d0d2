"""The gain for the same traffic: the time that half duplex needs for what full duplex carries in one second.

It is R_dl / C_dl + R_ul / C_ul. R is a link's rate, and C its rate in the best half duplex with all of the time.
Arrays of rates have the rows DL, UL, and then the two links' rates in half duplex with half of the time each.
"""

import itertools

import numpy as np

from linksim.arrays import Flags, Real
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.results.intervals import Estimate, quotient_estimate, summed_quotients_estimate
from linksim.results.lost_links import MOST_KEPT_BY_WEAK_LINK, WEAK_UNDER_BPS_HZ, is_alive, lost_under_bps_hz
from linksim.scenario.patterns import slot_sequence

_SURELY_ALIVE = 2.0
"""A link with this many times a lost link's rate in every drop is alive, however wide a few drops make its interval."""


def _is_alive(plan: Plan, rates: Real) -> Flags:
    """For each link."""
    return np.array([is_alive(plan, link, own) for link, own in zip(plan.links, rates)])


def _share_of_lost_link(plan: Plan) -> float:
    """Nothing; but half duplex against itself always has half of the time."""
    return 0.5 if slot_sequence(plan.scenario) == "DU" else 0.0


def same_traffic_gain(plan: Plan, rates: Real) -> Estimate:
    """The gain R_dl / C_dl + R_ul / C_ul of the means over drops, which are the columns of `rates`."""
    counts = _is_alive(plan, rates[:2].mean(axis=1))[:, None]
    carried = np.where(counts, rates[:2], _share_of_lost_link(plan))
    return summed_quotients_estimate(carried, np.where(counts, 2 * rates[2:], 1.0))


def _mean_estimate(values: Real) -> Estimate:
    return quotient_estimate(values, np.ones(len(values)))


def _is_in_doubt(plan: Plan, link: LinkPlan, own: Real, alone: Real) -> bool:
    """Whether the drops leave it open if a link is lost. `own` holds its rates, and `alone` its C."""
    threshold = lost_under_bps_hz(plan, link)
    if _share_of_lost_link(plan) or not threshold or min(own.min(), alone.min()) >= _SURELY_ALIVE * threshold:
        return False
    rate = _mean_estimate(own)
    if rate.value < threshold:
        return rate.high >= threshold
    # A link that is lost alone can seem alive in full duplex only by chance.
    rate_alone = _mean_estimate(alone)
    may_be_lost_alone = rate_alone.value < threshold or rate_alone.low < threshold
    return rate.low < threshold or (may_be_lost_alone and rate_alone.value < WEAK_UNDER_BPS_HZ)


def _share_in_doubt(plan: Plan, link: LinkPlan, own: Real, alone: Real) -> Estimate:
    """From nothing to the most that the intervals of both rates allow."""
    rate = _mean_estimate(own)
    rate_alone = _mean_estimate(alone)
    is_counted = rate.value >= lost_under_bps_hz(plan, link)
    share = rate.value / max(rate_alone.value, rate.value) if is_counted else 0.0
    return Estimate(share, 0.0, rate.high / max(rate_alone.low, rate.high))


def _is_impossible(own: Real, alone: Real) -> Flags:
    """Whether a weak link seems to keep more of its rate `alone` than it can."""
    return (alone < WEAK_UNDER_BPS_HZ) & (own > MOST_KEPT_BY_WEAK_LINK * alone)


def _excess(own: Real, alone: Real) -> Real:
    """How far a weak link's share of its rate `alone` lies over what is possible."""
    shares = own / np.where(alone > 0, alone, np.nan)
    return np.where(_is_impossible(own, alone) & (alone > 0), shares - 1, 0.0)


def bounded_same_traffic_gain(plan: Plan, rates: Real) -> Estimate:
    """The gain with each weak link's share held to what is possible, and an interval over each step that is in doubt.

    The gain steps by a link's whole share where its rate falls under that of a lost link.
    """
    own = rates[:2]
    alone = 2 * rates[2:]
    in_doubt = np.array([_is_in_doubt(plan, *link) for link in zip(plan.links, own, alone)])
    doubtful = [_share_in_doubt(plan, *link) for link in itertools.compress(zip(plan.links, own, alone), in_doubt)]
    counts = _is_alive(plan, own.mean(axis=1)) & ~in_doubt
    sure = same_traffic_gain(plan, np.vstack([np.where(in_doubt[:, None], 0.0, own), rates[2:]]))
    excess = float(_excess(own.mean(axis=1), alone.mean(axis=1))[counts].sum())
    # Each link that is not lost adds at most 1.
    highest = float(np.where(counts, 1.0, _share_of_lost_link(plan)).sum())
    sure = Estimate(*(end - excess for end in sure)).within(0, highest)
    if doubtful and sure.low > highest:
        sure = sure._replace(low=highest)
    return Estimate(*np.sum([sure, *doubtful], axis=0).tolist())


def bounded_gains_by_drop(plan: Plan, rates: Real) -> Real:
    """The gain in each drop alone, with each weak link's share held to what is possible."""
    if not plan.is_duplex:
        return same_traffic_gains_by_drop(plan, rates)
    own = rates[:2]
    alone = 2 * rates[2:]
    return same_traffic_gains_by_drop(plan, np.vstack([own, np.where(_is_impossible(own, alone), own, alone) / 2]))


def same_traffic_gains_by_drop(plan: Plan, rates: Real) -> Real:
    """The gain for the same traffic in each drop alone."""
    if not plan.is_duplex:
        return np.full(rates.shape[1:], np.nan)
    shares = rates[:2] / np.where(rates[2:] == 0, np.nan, 2 * rates[2:])
    is_lost = ~_is_alive(plan, rates[:2]) & ~np.isnan(rates[:2] + rates[2:])
    return np.where(is_lost, _share_of_lost_link(plan), shares).sum(axis=0)
