"""How many drops a cell gets."""

import numpy as np
import pytest
from support.cells import PLAIN_CELL, users_each_way

import linksim
from linksim.api.studies import load_study
from linksim.results.intervals import geometric_mean_estimate
from linksim.simulation.job import Job


def drops_and_rule(scenario, keys):
    point = load_study(scenario, keys, Job(waveforms=False))[0].points[0]
    return point.drops, point.stopping.cell_gain_within


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ('base = "cell"', {"cell.sites": 7}, (400, 0.05)),
        ('base = "street"\ntopology = "cell"', {}, (400, 0.05)),
        ('topology = "cell"', {}, (400, 0.05)),
        ('base = "cell"\nstopping.cell_gain_within = 0.01', {}, (400, 0.01)),
        ('base = "cell"\ndrops = 20', {}, (20, None)),
        ('base = "cell"', {"drops": 1}, (1, None)),
        ('base = "cell"\n[variants.few]\ndrops = 3', {}, (3, None)),
        ('base = "street"', {}, (50, None)),
    ],
)
def test_a_cell_runs_until_its_gain_is_known_unless_the_user_gives_the_drops(tmp_path, text, keys, expected):
    (path := tmp_path / "mine.toml").write_text(text)
    assert drops_and_rule(path, keys) == expected


def test_the_printed_cell_is_the_built_in_one(tmp_path):
    (path := tmp_path / "mine.toml").write_text(linksim.scenarios("cell"))
    assert drops_and_rule(path, {}) == drops_and_rule("cell", {}) == (400, 0.05)


@pytest.mark.parametrize("command", [linksim.rates, linksim.run])
def test_the_rule_stops_at_the_first_drop_that_meets_it(simulate, command):
    keys = PLAIN_CELL | users_each_way(1) | {"stopping.cell_gain_within": 0.2, "stopping.min_drops": 5, "frames": 1}
    drops = simulate("paper", keys, command=command).drops
    gains = [drops[name] for name in ("predicted_cell_gain", "measured_cell_gain") if name in drops]
    last, before = ([geometric_mean_estimate(own[:end]) for own in gains] for end in (None, -1))
    assert np.ptp(gains[0]) > 0.5
    assert max(gain.high - gain.value for gain in last) <= 0.2 < max(gain.high - gain.value for gain in before)
