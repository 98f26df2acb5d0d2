"""A duplex mode is a pattern, and no other key changes what a result means."""

import numpy as np
import pytest
from support.cells import PLAIN_CELL, users_each_way
from support.studies import assert_same_results

import linksim

SMALL = {"tx_power_dbm": 20, "drops": 2, "frames": 5, "array.antennas_per_chain": 4}
OFDM = {"waveform.type": "ofdm", "waveform.subcarriers": 240, "duplex.ul_subcarriers": 48}
STUDIES = {
    "the paper's radio": ("paper", SMALL | OFDM),
    "a design that falls back": (
        "saturation",
        OFDM
        | {
            "design.method": "wideband",
            "si_channel.path_loss_db": 0,
            "si_channel.k_factor_db": -10,
            "drops": 2,
            "tx_power_dbm": 40,
        },
    ),
    "retunes, packets and HARQ": (
        "mobility",
        OFDM | {"drops": 1, "frames": 21, "control.policy": "periodic", "events": [], "control.period_s": 1e-4},
    ),
    "a cell": ("paper", PLAIN_CELL | OFDM | users_each_way(2) | {"cell.dl_users": 3, "drops": 1, "frames": 2}),
}


@pytest.mark.parametrize(("pattern", "mode"), [("F", "full"), ("X", "sub-band"), ("DU", "half")])
@pytest.mark.parametrize("study", STUDIES)
def test_a_mode_equals_its_pattern_in_every_result(simulate, study, pattern, mode):
    scenario, keys = STUDIES[study]
    for command in (linksim.run, linksim.rates):
        by_mode = simulate(scenario, keys | {"duplex.mode": mode}, command=command)
        assert_same_results(simulate(scenario, keys | {"duplex.pattern": pattern}, command=command), by_mode)


def test_a_longer_pattern_keeps_its_full_duplex_slots(simulate):
    scenario, keys = STUDIES["a design that falls back"]
    free, bound = simulate(scenario, keys | {"duplex.pattern": ["F", "FF"]}, command=linksim.rates).points
    assert (free["half_duplex_fraction"], bound["half_duplex_fraction"]) == (1, 0)
    assert (free["resource_fraction_ul"], bound["resource_fraction_ul"]) == (0.5, 1)


@pytest.mark.parametrize("mode", ["full", "sub-band", "half"])
def test_power_control_that_never_acts_changes_nothing(simulate, mode):
    keys = SMALL | OFDM | {"duplex.mode": mode, "control.policy": "periodic", "control.period_s": 1e-4}
    assert_same_results(simulate("paper", keys | {"uplink.p0_dbm": 24}), simulate("paper", keys))


def test_every_pattern_has_the_results_of_plain_full_duplex(simulate):
    plain, patterned = (simulate("paper", SMALL | OFDM | keys) for keys in ({}, {"duplex.pattern": "FXDSU"}))
    assert set(plain.drops) <= set(patterned.drops)
    np.testing.assert_array_equal(patterned.drops["rate_no_si_bps_hz"] > 0, True)


def test_half_duplex_waits_for_its_frame_only_where_it_turns_round(simulate):
    keys = SMALL | {"drops": 1, "frames": 8, "duplex.compare_half": False, "duplex.pattern": ["D", "DDDDUUUU", "DU"]}
    never, twice, always = (point["simulated_s"] - point["start_up_s"] for point in simulate("paper", keys).points)
    # The last frame rings out in each.
    assert (always - never) / (twice - never) == pytest.approx(7)


def test_your_design_makes_the_beams_of_tdd(simulate):
    calls = []

    def design(problem):
        calls.append(problem)
        return linksim.paper_design(problem)

    (point,) = simulate("paper", SMALL | {"duplex.pattern": "DDDSU"}, command=linksim.rates, design=design).points
    assert len(calls) == 2
    assert point["rate_hd_bps_hz"] < point["rate_hd_best_bps_hz"]
