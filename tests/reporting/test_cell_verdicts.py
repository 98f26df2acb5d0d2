"""The verdicts in a cell's tables."""

import re

from support.cells import PLAIN_CELL, users_each_way

import linksim


def test_a_gain_whose_interval_spans_1_is_undecided(simulate):
    keys = PLAIN_CELL | users_each_way(1) | {"cell.scheduler": "round-robin", "drops": 3}
    results = simulate("paper", keys, command=linksim.rates)
    (point,) = results.points
    assert point["predicted_cell_gain_ci_low"] < 1 < point["predicted_cell_gain_ci_high"]
    of_all, _, of_uplink = re.findall(r"\d +(gains|loses|undecided)\b", str(results))
    assert (of_all, of_uplink) == ("undecided", "gains")
