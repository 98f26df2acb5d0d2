"""Schedules with more pairs than are held in memory at once."""

import gc

import numpy as np
import pytest
from support.cells import PLAIN_CELL, users_each_way
from support.studies import plan_of

import linksim
from linksim.simulation.configuration import Configuration
from linksim.simulation.control.designer import Designer
from linksim.simulation.run import DropRun

ROUND_ROBIN = PLAIN_CELL | {"cell.scheduler": "round-robin", "drops": 1, "frames": 2, "cell.radius_m": 40}


@pytest.fixture
def hold_few(monkeypatch):
    """A cell of n users then holds n + 5 pairs."""
    return lambda: monkeypatch.setattr("linksim.scenario.cells._MIN_CACHED_PAIRS", 1)


@pytest.mark.parametrize("keys", [users_each_way(20), users_each_way(32), {"cell.dl_users": 64, "cell.ul_users": 16}])
def test_the_built_in_radio_takes_as_many_pairs_as_the_limit_allows(keys):
    assert plan_of("cell", keys | {"cell.scheduler": "round-robin"}).scenario.is_cell


def test_channels_that_are_drawn_again_change_no_result(simulate, hold_few):
    keys = ROUND_ROBIN | users_each_way(4) | {"design.knowledge": "estimated", "array.antennas_per_chain": 2}
    keys |= {"si_channel.model": "flat", "si_channel.path_loss_db": 100, "dl_channel.model": "clustered"}
    held = simulate("paper", keys, command=linksim.rates).drops
    hold_few()
    drawn_again = simulate("paper", keys, command=linksim.rates).drops
    for name in held:
        np.testing.assert_array_equal(drawn_again[name], held[name])


@pytest.mark.parametrize("pattern", ["none", "FFDU"])
def test_rounds_measure_what_one_run_does(simulate, hold_few, pattern):
    keys = ROUND_ROBIN | {"cell.dl_users": 6, "cell.ul_users": 4, "duplex.pattern": pattern}
    keys |= {"inter_node_channel.model": "none", "waveform.modulation": "qpsk"}
    (whole,) = simulate("paper", keys).points
    hold_few()
    (in_rounds,) = simulate("paper", keys).points
    assert in_rounds["measured_cell_gain"] != whole["measured_cell_gain"]
    for name in ("measured_cell_gain_dl", "measured_cell_gain_ul", "goodput_dl_bps", "goodput_ul_bps"):
        assert in_rounds[name] == pytest.approx(whole[name], rel=0.03)


@pytest.mark.long
def test_only_one_rounds_configurations_and_channels_are_alive(simulate, hold_few, monkeypatch):
    counts = []
    run = DropRun.run

    def counting_run(self):
        alive = [type(own) for own in gc.get_objects()]
        counts.append([alive.count(Configuration), alive.count(Designer)])
        run(self)

    monkeypatch.setattr(DropRun, "run", counting_run)
    hold_few()
    gc.collect()
    simulate("paper", ROUND_ROBIN | users_each_way(7))
    *rounds, baseline = np.array(counts)
    assert len(rounds) == 3
    # Beside a round's 17 pairs there is the featured one. Beside the 19 latest pairs' designers there are 7 for TDD.
    assert np.all(rounds - baseline + [14, 26] <= [17 + 1, 19 + 7])
