"""Which users are in coverage, and the weight that the schedulers and TDD therefore give each."""

import numpy as np

from linksim.arrays import Real
from linksim.cell.slot_designer import SlotDesigner
from linksim.design.objective import LOST_UNDER_BPS_HZ
from linksim.simulation.slot_kinds import Shares, User

_LEAST_WEIGHT = 1e-4
"""A lost user keeps this much of a turn, so that its link is still measured and explained."""


def _lost_under_bps_hz(designer: SlotDesigner, user: User) -> float:
    """A link is judged in the narrowest band that it may send in, and with its repetitions added up."""
    link = designer.plan.links[user.link]
    band_share = min(link.framing().band_share, designer.in_tdd(user).resource_share(user))
    return LOST_UNDER_BPS_HZ * band_share / link.repetitions


def coverages_at(designer: SlotDesigner, alone_bps_hz: Real) -> Real:
    """For users with these rates in TDD slots of their own: 0 while a link is lost, rising to 1 at twice that rate."""
    lost_under_bps_hz = np.array([_lost_under_bps_hz(designer, user) for user in designer.users])
    return np.clip(alone_bps_hz / lost_under_bps_hz - 1, 0, 1)


def expected_coverages(designer: SlotDesigner) -> Real:
    """Each user's coverage as a scheduler knows it."""
    return coverages_at(designer, np.array([designer.in_tdd(user).rates_bps_hz[user] for user in designer.users]))


def user_weights(designer: SlotDesigner) -> Real:
    """Each user's claim to the time."""
    return np.maximum(expected_coverages(designer), _LEAST_WEIGHT)


def tdd_schedule(designer: SlotDesigner) -> Shares:
    """The baseline: TDD, in which all users in coverage have equal shares of the time."""
    weights = user_weights(designer)
    return dict(zip(map(designer.in_tdd, designer.users), (weights / weights.sum()).tolist()))
