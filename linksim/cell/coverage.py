"""Which users are in coverage, and the weight that the schedulers and TDD therefore give each."""

import numpy as np

from linksim.arrays import Real
from linksim.cell.slot_designer import SlotDesigner
from linksim.prediction.limits import lost_under_bps_hz
from linksim.simulation.slot_kinds import Shares

_MIN_WEIGHT = 1e-4
"""A lost user keeps this scheduling weight, so that its link is still measured and explained."""


def coverages_at(designer: SlotDesigner, alone_bps_hz: Real) -> Real:
    """w = clip(C / L - 1, 0, 1), our model: C is a user's rate in its own TDD slot, and L that of a lost link."""
    thresholds_bps_hz = np.array([lost_under_bps_hz(designer.plan.links[user.link]) for user in designer.users])
    return np.clip(alone_bps_hz / thresholds_bps_hz - 1, 0, 1)


def expected_coverages(designer: SlotDesigner) -> Real:
    """Each user's coverage as a scheduler knows it."""
    return coverages_at(designer, np.array([designer.in_tdd(user).rates_bps_hz[user] for user in designer.users]))


def user_weights(designer: SlotDesigner) -> Real:
    """Each user's scheduling weight."""
    return np.maximum(expected_coverages(designer), _MIN_WEIGHT)


def tdd_schedule(designer: SlotDesigner) -> Shares:
    """The baseline: TDD, in which all users in coverage have equal shares of the time."""
    weights = user_weights(designer)
    return dict(zip(map(designer.in_tdd, designer.users), (weights / weights.sum()).tolist()))
