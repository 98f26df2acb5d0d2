"""When a link counts as lost. The ratio of a lost link's rates says nothing, and it carries no traffic."""

import numpy as np

from linksim.arrays import Flags, Real
from linksim.design.objective import LOST_UNDER_BPS_HZ
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.scenario.patterns import SLOT_TYPES, slot_sequence

LEAST_HALF_DUPLEX_BPS_HZ = LOST_UNDER_BPS_HZ / 2
"""Under this sum rate half duplex has lost both links, which each have half of the time."""
WEAK_UNDER_BPS_HZ = 1.0
"""Under this rate, at an SINR of 0 dB, the error of a short measurement can be as large as the rate."""
MOST_KEPT_BY_WEAK_LINK = 1.05
"""The most that a weak link counts as keeping of its rate alone. A stronger link's share is left as it is measured."""


def _resource_share(plan: Plan, link: LinkPlan) -> float:
    """A link's share of the band, times that of the slots which bring it a new frame."""
    letters = slot_sequence(plan.scenario)
    own_slots = sum(SLOT_TYPES[letter].carries(link.layout) for letter in letters)
    return link.framing().band_share * own_slots / len(letters) / link.repetitions


def lost_under_bps_hz(plan: Plan, link: LinkPlan) -> float:
    """The rate, over all of the band and the time, under which a link is lost."""
    return LOST_UNDER_BPS_HZ * _resource_share(plan, link)


def is_alive(plan: Plan, link: LinkPlan, rates_bps_hz: Real) -> Flags:
    """For each of a link's rates."""
    return (rates_bps_hz >= lost_under_bps_hz(plan, link)) & (rates_bps_hz > 0)


def lost_by_drop(plan: Plan, way: str, rates_bps_hz: Real) -> Real:
    """1 where the link called `way` is lost, and 0 where it is not. A cell has many users each way, and gets NaN."""
    link = next((link for link in plan.links if link.name == way), None)
    if link is None or plan.scenario.is_cell:
        return np.full(rates_bps_hz.shape, np.nan)
    return np.where(np.isnan(rates_bps_hz), np.nan, ~is_alive(plan, link, rates_bps_hz))
