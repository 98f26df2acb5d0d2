"""The gain for the same traffic, and the noise rise: the two figures that lead."""

import numpy as np
import pytest
from support.carriers import NR_100_MHZ, SUB_BANDS
from support.signals import decibels
from support.studies import FIXED_PAIR, PAPER, plan_of

import linksim
from linksim.results.lost_links import LostLinks
from linksim.results.same_traffic import same_traffic_gain

GAINS = ("measured_fd_gain_same_traffic", "predicted_fd_gain_same_traffic")
PAIR = FIXED_PAIR | {"ebn0_db": 14, "si_channel.k_factor_db": 200, "drops": 6}
RADIO = PAPER | {"duplex.compare_half": True, "drops": 6, "tx_power_dbm": 20}


def test_it_meets_the_closed_form_of_one_antenna(simulate):
    (point,) = simulate("awgn", PAIR | {"si_channel.path_loss_db": 60}).points
    snr = 4 * 10**1.4
    si_over_noise = 0.4 * 10**1.4
    expected = 1 + np.log2(1 + snr / (1 + si_over_noise)) / np.log2(1 + snr)
    for name in GAINS:
        assert point[name] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("method", ["sum-rate", "wideband"])
def test_it_is_2_without_si(simulate, method):
    (point,) = simulate("paper", RADIO | {"si_channel.model": "none", "design.method": method}).points
    for name in GAINS:
        assert point[name] == pytest.approx(2, abs=0.01)
        assert point[f"{name}_ci_low"] - 1e-6 <= 2 <= point[f"{name}_ci_high"] + 1e-6


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"design.method": "wideband"},
        {"ul_channel.path_loss_db": 200},
        {"design.knowledge": "estimated", "control.policy": "periodic", "frames": 4},
    ],
    ids=["paper", "wideband", "lost UL", "retunes"],
)
def test_it_is_1_in_half_duplex(simulate, change):
    (point,) = simulate("paper", RADIO | {"duplex.mode": "half"} | change).points
    assert [point[name] for name in GAINS] == pytest.approx([1, 1])
    assert point["ul_noise_rise_db"] == 0


@pytest.mark.parametrize(
    "loss",
    [
        {"ul_channel.path_loss_db": 100},
        {"dl_channel.path_loss_db": 100},
        {"ul_channel.path_loss_db": 200, "receiver.knowledge": "estimated"},
        {"si_channel.path_loss_db": 20},
    ],
    ids=["UL", "DL", "UL not found", "UL under SI"],
)
def test_it_is_at_most_1_with_a_link_lost(simulate, loss):
    link = PAIR | {"ebn0_db": "none", "noise.floor_dbm": -80, "si_channel.path_loss_db": 120} | loss
    (point,) = simulate("awgn", link).points
    assert point["measured_fd_gain_best"] > 0.9
    for name in GAINS:
        assert point[name] == pytest.approx(1, abs=0.005)


@pytest.mark.long
def test_a_dead_uplink_no_longer_hides_behind_the_downlink(simulate):
    (point,) = simulate("phased-array", {"tx_power_dbm": 40, "ul_channel.path_loss_db": 160, "drops": 2}).points
    assert point["measured_fd_gain_best"] > 1.7
    assert max(point[name] for name in GAINS) <= 1


def test_it_is_a_ratio_of_means_whose_interval_covers_the_truth():
    plan = plan_of("paper", PAPER)
    generator = np.random.default_rng(0)
    covered = 0
    for _ in range(400):
        halves = generator.uniform([[8], [2]], [[12], [6]], (2, 20))
        rates = halves * [[1.8], [1.2]] + 0.5 * generator.normal(size=(2, 20))
        value, low, high = same_traffic_gain(LostLinks.of(plan.scenario, plan.links), np.vstack([rates, halves]))
        assert value == pytest.approx(np.sum(rates.mean(axis=1) / (2 * halves.mean(axis=1))))
        covered += low <= 1.5 <= high
    assert 0.92 < covered / 400 < 0.98


def test_it_leads_the_tables_and_one_way_links_have_none(simulate):
    results = simulate("paper", RADIO | {"drops": 2, "uplink.enabled": [True, False]})
    assert "Same traffic" in str(results).partition("Rates in")[0]
    assert [point[GAINS[0]] is None for point in results.points] == [False, True]
    assert np.isnan(results.drops[GAINS[0]]).tolist() == [[False, False], [True, True]]


def test_both_predictions_follow_channels_that_age(simulate):
    ageing = RADIO | {
        "frames": 12,
        "design.method": "sum-rate",
        "dl_channel.doppler_hz": 20,
        "ul_channel.doppler_hz": 20,
    }
    compared, alone = simulate("paper", ageing | {"duplex.compare_half": [True, False]}).points
    assert compared[GAINS[1]] == pytest.approx(compared[GAINS[0]], abs=0.03)
    assert alone[GAINS[1]] is None


@pytest.mark.parametrize("command", [linksim.run, linksim.rates])
@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"waveform.type": "ofdm", "receiver.knowledge": "estimated"},
        {"nodes.m.pa.noise_dbc": -5},
        {"ul_channel.path_loss_db": 200},
        {"noise.enabled": False},
    ],
    ids=["plain", "OFDM", "poor far sender", "lost UL", "no noise"],
)
def test_the_noise_rise_is_noise_plus_interference_over_noise(simulate, command, extra):
    across = {"inter_node_channel.model": "fixed", "inter_node_channel.path_loss_db": 65}
    link = PAIR | across | {"si_channel.path_loss_db": [40, 70, 130], "duplex.compare_half": False} | extra
    for point in simulate("awgn", link, command=command).points:
        floor_dbm = point["noise_floor_dbm"]
        si_over_noise = 10 ** ((-point["si_channel.path_loss_db"] - floor_dbm) / 10)
        assert point["ul_noise_rise_db"] == pytest.approx(decibels(1 + si_over_noise), abs=0.1)
        if "nodes.m.pa.noise_dbc" not in extra:
            assert point["dl_noise_rise_db"] == pytest.approx(decibels(1 + 10 ** (-6.5 - floor_dbm / 10)), abs=0.1)


def test_a_far_pa_hides_the_loss_of_sinr_and_not_the_noise_rise(simulate):
    radio = {"tx_power_dbm": 20, "canceller.taps": 2, "ul_channel.path_loss_db": 55, "duplex.compare_half": False}
    (point,) = simulate("wifi-siso", radio | {"drops": 6}).points
    assert point["ul_desensitisation_db"] < 0.2
    assert point["ul_noise_rise_db"] >= 7


def test_with_a_clean_far_sender_the_noise_rise_is_the_loss_of_sinr(simulate):
    """Behind two RX chains, a coarse ADC with gain control, and a digital canceller."""
    radio = {"tx_power_dbm": 30, "uplink.tx_power_dbm": 25, "adc.agc": True, "adc.bits": 10, "drops": 6}
    radio |= {"digital_canceller.model": "linear", "si_channel.model": "delayed", "duplex.compare_half": False}
    (point,) = simulate("saturation", radio | {"frames": 4}).points
    assert point["ul_noise_rise_db"] > 3
    assert point["ul_noise_rise_db"] == pytest.approx(point["ul_desensitisation_db"], abs=0.3)


@pytest.mark.long
@pytest.mark.parametrize("duplex", [{}, SUB_BANDS], ids=["in-band", "sub-band"])
def test_on_273_blocks_the_formulas_meet_the_waveforms(simulate, duplex):
    radio = NR_100_MHZ | duplex | {"tx_power_dbm": 35, "drops": 2, "frames": 2, "design.baselines": False}
    (point,), (by_formula,) = (
        simulate("nr-ofdm", radio, command=command).points for command in (linksim.run, linksim.rates)
    )
    assert point[GAINS[0]] == pytest.approx(by_formula[GAINS[1]], abs=0.04)
    assert point["ul_noise_rise_db"] == pytest.approx(by_formula["ul_noise_rise_db"], abs=0.6)
