"""Gains where a link's rate is near that of a lost link, and is measured with an error as large as itself."""

import numpy as np
import pytest
from support.studies import FIXED_PAIR, PAPER, plan_of

from linksim.reporting.verdicts import sum_rate_gain, verdict
from linksim.results.lost_links import LostLinks
from linksim.results.same_traffic import bounded_gains_by_drop, bounded_same_traffic_gain, same_traffic_gain

GAIN = "measured_fd_gain_same_traffic"


def paper_rule():
    plan = plan_of("paper", PAPER)
    return LostLinks.of(plan.scenario, plan.links)


def rates_with(uplink, uplink_alone):
    """The DL keeps all of its rate."""
    downlink = np.full(len(uplink), 10.0)
    return np.array([downlink, uplink, downlink / 2, np.divide(uplink_alone, 2)])


def test_the_interval_covers_the_step_and_the_table_agrees_with_the_gain(simulate):
    keys = FIXED_PAIR | {"ebn0_db": "none", "noise.floor_dbm": -80, "si_channel.model": "none", "drops": 3}
    # An SNR of -11.5 dB gives 0.0987 bit/s/Hz.
    keys |= {"uplink.tx_power_dbm": -31.5, "ul_channel.path_loss_db": 60, "waveform.symbols_per_frame": 256}
    points = simulate("awgn", keys | {"seed": list(range(8))}).points
    assert {point["measured_link_lost_ul"] for point in points} == {0, 1}
    for point in points:
        assert point["predicted_rate_ul_bps_hz"] == pytest.approx(0.0987, abs=0.001)
        assert point[GAIN] < 2.05
        assert point[f"{GAIN}_ci_low"] < 1.02
        assert (sum_rate_gain(point, "measured_fd_gain_best") == "UL lost") == (point[GAIN] < 1.05)
        if point["measured_rate_ul_bps_hz_ci_high"] > 0.1:
            assert verdict(point, GAIN) == "undecided"


def test_the_step_is_small_where_only_full_duplex_loses_the_link():
    gain = bounded_same_traffic_gain(paper_rule(), rates_with([0.08, 0.09, 0.11], [10, 10, 10]))
    assert (gain.value, gain.low) == (1, 1)
    assert 1.01 < gain.high < 1.02


@pytest.mark.parametrize("alone", [[0.3, 0.31, 0.32], [0.05, -0.1, 0.0]])
def test_a_weak_link_keeps_no_more_than_all_of_its_rate(alone):
    lost = paper_rule()
    rates = rates_with([0.5, 0.51, 0.52], alone)
    gain = bounded_same_traffic_gain(lost, rates)
    assert (gain.value, gain.high) == pytest.approx((2, 2))
    assert bounded_gains_by_drop(lost, rates) == pytest.approx(2)


def test_a_live_link_is_left_alone_however_wide_its_interval():
    lost = paper_rule()
    rates = rates_with([2, 8], [2.5, 10.1])
    assert bounded_same_traffic_gain(lost, rates) == pytest.approx(same_traffic_gain(lost, rates))
