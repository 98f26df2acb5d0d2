"""Small studies that many tests start from, their plans, and checks of their results."""

from pathlib import Path

import numpy as np

from linksim.dsp.seeds import Seeds
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.checks import checked_plans
from linksim.scenario.reading import read_study
from linksim.simulation.control.designer import Designer

# One point of the paper's radio, without the work that most tests do not look at.
PAPER = {"array.antennas_per_chain": 16, "tx_power_dbm": 40, "design.baselines": False, "duplex.compare_half": False}


SATURATION = {key: value for key, value in PAPER.items() if key != "array.antennas_per_chain"}


# One antenna each way, with channels that are the same in every drop.
FIXED_PAIR = {
    "uplink.enabled": True,
    "ul_channel.model": "fixed",
    "ul_channel.path_loss_db": 50,
    "canceller.taps": 0,
    "design.si_limit_dbm": 100,
    "design.baselines": False,
}


def plan_of(scenario, overrides):
    (plan,) = checked_plans(read_study(scenario).changed(overrides, Path()))
    return plan


def problem_of(plan, drop):
    realisation = ChannelRealisation(plan, drop)
    designer = Designer(plan, realisation, Seeds(plan.scenario.seed, drop), None)
    return designer.node_views["k"].problem(
        realisation.at_start, designer.untuned(realisation.at_start), designer.powers_mw
    )


def inside_interval(point, name, truth, widened=1.5):
    """Tests check many 95 % intervals at once, so each is widened to about three standard errors."""
    value = point[name]
    return (
        value - widened * (value - point[f"{name}_ci_low"])
        <= truth
        <= value + widened * (point[f"{name}_ci_high"] - value)
    )


def assert_same_results(first, second):
    assert first.points == second.points
    np.testing.assert_equal(first.drops, second.drops)
    for number in range(len(first.points)):
        np.testing.assert_equal(first.details(number), second.details(number))
