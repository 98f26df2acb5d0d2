"""The gain for the same traffic: the time that half duplex needs for what full duplex carries in one second.

It is R_dl / C_dl + R_ul / C_ul. R is a link's rate, and C its rate in the best half duplex with all of the time.
Arrays of rates have the rows DL, UL, and then the two links' rates in half duplex with half of the time each.
"""

import numpy as np

from linksim.arrays import Flags, Real
from linksim.design.objective import LOST_UNDER_BPS_HZ
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.results.intervals import Estimate, summed_quotients_estimate
from linksim.scenario.patterns import SLOT_TYPES, pattern_of, slot_sequence, timetable_key


def _resource_share(plan: Plan, link: LinkPlan) -> float:
    """A link's share of the band, and in a timetable that of the slots which bring it a new frame."""
    if timetable_key(plan.scenario) is None:
        return link.framing().band_share
    letters = slot_sequence(plan.scenario)
    own_slots = sum(SLOT_TYPES[letter].carries(link.layout) for letter in letters)
    return link.framing().band_share * own_slots / len(letters) / link.repetitions


def _is_alive(plan: Plan, rates: Real) -> Flags:
    """For each link. The ratio of a lost link's two rates says nothing, and it carries no traffic."""
    least_bps_hz = [LOST_UNDER_BPS_HZ * _resource_share(plan, link) for link in plan.links]
    return np.array([(own >= least) & (own > 0) for own, least in zip(rates, least_bps_hz)])


def _share_of_lost_link(plan: Plan) -> float:
    """Nothing; but half duplex against itself always has half of the time."""
    return 0.5 if plan.scenario.duplex.mode == "half" and not pattern_of(plan.scenario) else 0.0


def same_traffic_gain(plan: Plan, rates: Real) -> Estimate:
    """The gain R_dl / C_dl + R_ul / C_ul of the means over drops, which are the columns of `rates`."""
    is_alive = _is_alive(plan, rates[:2].mean(axis=1))[:, None]
    carried = np.where(is_alive, rates[:2], _share_of_lost_link(plan))
    return summed_quotients_estimate(carried, np.where(is_alive, 2 * rates[2:], 1.0))


def same_traffic_gains_by_drop(plan: Plan, rates: Real) -> Real:
    """The gain for the same traffic in each drop alone."""
    if not plan.is_duplex:
        return np.full(rates.shape[1:], np.nan)
    shares = rates[:2] / np.where(rates[2:] == 0, np.nan, 2 * rates[2:])
    is_lost = ~_is_alive(plan, rates[:2]) & ~np.isnan(rates[:2] + rates[2:])
    return np.where(is_lost, _share_of_lost_link(plan), shares).sum(axis=0)
