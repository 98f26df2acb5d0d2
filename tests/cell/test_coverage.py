"""Users out of coverage: in the gain, in the schedule, and in the measured results."""

import numpy as np
import pytest
from support.cells import PLAIN_CELL, users_each_way

import linksim
from linksim.cell.gain import user_gains

ENDS = ("", "_dl", "_ul")
# Nothing disturbs either user, and the loss of a way follows from its length alone.
CLEAR_CELL = PLAIN_CELL | {"propagation.model": "free-space", "inter_node_channel.model": "none", "drops": 1}
NEAR_M = [30, 0, 1.5]


def cell_with_lost(dl_users, ul_users):
    """Four users each way, of whom so many are 4.5 km away, where they have an SNR under -20 dB."""
    positions = {
        f"cell.{way}_positions_m": [[4500 if number < lost else 30, 2 * number + side, 1.5] for number in range(4)]
        for way, lost, side in (("dl", dl_users, 0), ("ul", ul_users, 20))
    }
    return CLEAR_CELL | positions | {"tx_power_dbm": -5, "uplink.tx_power_dbm": -5}


@pytest.mark.parametrize("scheduler", ["proportional-fair", "round-robin"])
@pytest.mark.parametrize(("key", "dead"), [("uplink.tx_power_dbm", "_ul"), ("tx_power_dbm", "_dl")])
def test_a_cell_with_a_dead_direction_gains_nothing(simulate, scheduler, key, dead):
    keys = PLAIN_CELL | users_each_way(3) | {key: -90, "cell.scheduler": scheduler, "drops": 1}
    (point,) = simulate("paper", keys).points
    assert 0.999 < point["predicted_cell_gain"] <= 1 + 1e-12
    assert point["measured_cell_gain"] == pytest.approx(1, abs=0.015)
    assert point["measured_fd_gain_best"] == pytest.approx(1, abs=0.03)
    assert point[f"predicted_cell_gain{dead}"] == point[f"measured_cell_gain{dead}"] == 1
    assert point["uncovered_user_fraction"] == 0.5


@pytest.mark.parametrize("scheduler", ["proportional-fair", "round-robin"])
@pytest.mark.parametrize(("lost_dl", "lost_ul"), [(0, 1), (0, 3), (2, 2), (3, 1), (4, 4)])
def test_the_gain_with_lost_users_has_its_closed_form(simulate, scheduler, lost_dl, lost_ul):
    """Each of a direction's k covered users has 1 / k of the time, and in TDD 1 / (k_dl + k_ul)."""
    covered = np.array([4 - lost_dl, 4 - lost_ul])
    by_direction = (covered.sum() / np.maximum(covered, 1)) ** (covered / 4)
    (point,) = simulate("paper", cell_with_lost(lost_dl, lost_ul) | {"cell.scheduler": scheduler}).points
    for end, gain in zip(ENDS, (np.sqrt(by_direction.prod()), *by_direction)):
        assert point[f"predicted_cell_gain{end}"] == pytest.approx(gain, rel=1e-3)
        assert point[f"measured_cell_gain{end}"] == pytest.approx(gain, rel=0.03)


def test_the_gain_falls_from_2_to_1_without_a_step_as_the_uplink_fades(simulate):
    keys = CLEAR_CELL | {"cell.dl_positions_m": NEAR_M, "cell.ul_positions_m": [-30, 0, 1.5]}
    powers_dbm = np.arange(-28, -35, -0.125)
    results = simulate("paper", keys | {"uplink.tx_power_dbm": powers_dbm}, command=linksim.rates)
    gains = results.summary["predicted_cell_gain"]
    assert gains[[0, -1]] == pytest.approx([2, 1], abs=1e-3)
    assert np.all((np.diff(gains) < 1e-6) & (np.diff(gains) > -0.1))


def test_a_pattern_gains_nothing_from_its_dead_uplink_slots(simulate):
    (point,) = simulate("paper", cell_with_lost(0, 4) | {"duplex.pattern": "FFFU"}).points
    assert point["predicted_cell_gain_dl"] == pytest.approx(3 / 4, rel=1e-3)
    assert point["predicted_cell_gain_ul"] == point["measured_cell_gain_ul"] == 1


def test_a_lost_users_measured_rate_comes_from_its_waveforms(simulate):
    """So it changes with the number of frames, and the prediction does not."""
    drops = simulate("paper", cell_with_lost(0, 4) | {"frames": [1, 3], "uplink.tx_power_dbm": 0}).drops
    for scheme in ("", "tdd_"):
        predicted, measured = (drops[f"{source}_user_rate_{scheme}ul_bps_hz"] for source in ("predicted", "measured"))
        assert np.all(predicted > 0)
        assert not np.isclose(measured, predicted, rtol=1e-6, atol=0).any()
        np.testing.assert_allclose(measured.sum(), predicted.sum(), rtol=0.5)


def test_a_user_whose_receiver_fails_in_both_schemes_counts_as_1():
    rates, shares, alone_rates = np.array([[3.0, 1e-4], [1.0, 1.0], [3.0, 1e-4]])
    assert user_gains(rates, shares, alone_rates, np.array([1.0, 0.0])).tolist() == [1, 1]


def test_a_user_whom_only_full_duplex_loses_keeps_a_hundredth_in_both_gains(simulate):
    """A ratio that lies further down could not be measured."""
    keys = CLEAR_CELL | {"cell.dl_positions_m": NEAR_M, "cell.ul_positions_m": [31, 1, 1.5]}
    keys |= {"inter_node_channel.model": "fixed", "tx_power_dbm": 0, "cell.scheduler": "round-robin"}
    (point,) = simulate("paper", keys).points
    assert point["predicted_user_rate_dl_bps_hz"] < 1e-3 * point["predicted_user_rate_tdd_dl_bps_hz"]
    assert [point["predicted_cell_gain_dl"], point["measured_cell_gain_dl"]] == pytest.approx([0.02, 0.02])


@pytest.mark.parametrize("pattern", ["F", "FFDU", "DDDSU"])
def test_a_link_with_a_pattern_and_a_dead_uplink_gains_at_most_1(simulate, pattern):
    keys = {"duplex.pattern": pattern, "tx_power_dbm": 10, "uplink.tx_power_dbm": -90, "drops": 1, "frames": 5}
    keys |= {"array.antennas_per_chain": 4}
    (point,) = simulate("paper", keys).points
    assert 0.5 < point["predicted_fd_gain_same_traffic"] <= 1 + 1e-9
    assert point["measured_fd_gain_same_traffic"] == pytest.approx(point["predicted_fd_gain_same_traffic"], abs=0.02)
