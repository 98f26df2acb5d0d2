"""A cell's rates and gains, through the real chain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cells import ONE_CELL_GAINS, PLAIN_CELL, users_each_way
from support.studies import assert_same_results, inside_interval

import linksim

GAINS = ("predicted_cell_gain", "predicted_cell_gain_dl", "predicted_cell_gain_ul")
# The radio of `cell`, cut down so that a design takes a fraction of a second.
SMALL_RADIO = {
    "array.antennas_per_chain": 4,
    "array.tx_chains": 2,
    "downlink.antennas": 2,
    "si_channel.clutter_loss_db": "none",
    "waveform.symbols_per_frame": 1024,
    "digital_canceller.order": 3,
    "drops": 1,
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("scheduler", "users", "drops"),
    [("round-robin", 1, 200), ("proportional-fair", 1, 100), ("proportional-fair", 4, 25)],
)
def test_one_cell_against_a_separate_model(simulate, scheduler, users, drops):
    """benchmarks/cell.py has every row, with enough drops to meet each within 0.04."""
    keys = users_each_way(users) | {"cell.scheduler": scheduler, "drops": drops}
    (point,) = simulate("paper", PLAIN_CELL | keys, command=linksim.rates).points
    for name, gain in zip(GAINS, ONE_CELL_GAINS[scheduler][users]):
        assert abs(point[name] - gain) < 0.03 or inside_interval(point, name, gain)


def test_with_one_user_each_way_a_slot_is_the_three_node_link(simulate):
    """With shadowing, walls, estimated channels and every impairment."""
    radio = SMALL_RADIO | {"propagation.indoor_share": 0.5, "seed": 3, "drops": 2, "carrier_hz": 6e9}
    users = {"cell.dl_positions_m": [[47.7, 15, 1.5]], "cell.ul_positions_m": [[47.7, -15, 1.5]]}
    link = simulate("street", radio | {"design.baselines": False}, command=linksim.rates).drops
    cell = simulate("cell", radio | users | {"cell.scheduler": "round-robin"}, command=linksim.rates).drops
    assert not link["half_duplex_fraction"].any()
    for name in ("predicted_rate_dl_bps_hz", "predicted_rate_ul_bps_hz", "ul_noise_rise_db"):
        np.testing.assert_allclose(cell[name], link[name], rtol=1e-9)
    np.testing.assert_allclose(
        cell["predicted_user_rate_tdd_dl_bps_hz"][:, 0], link["predicted_rate_hd_best_dl_bps_hz"], rtol=0.01
    )


@pytest.mark.parametrize("scheduler", ["proportional-fair", "round-robin"])
def test_without_si_and_interference_the_gain_is_2(simulate, scheduler):
    keys = {
        "topology": "cell",
        "propagation.model": "umi",
        "carrier_hz": 4e9,
        "lna.noise_figure_db": 7,
        "adc.agc": True,
    }
    keys |= {"si_channel.model": "none", "inter_node_channel.model": "none", "canceller.taps": 0, "tx_power_dbm": 0}
    keys |= {"design.method": "wideband", "array.antennas_per_chain": 4, "drops": 1, "cell.scheduler": scheduler}
    (point,) = simulate("paper", keys | users_each_way(2)).points
    assert point["predicted_cell_gain"] == pytest.approx(2, abs=0.005)
    assert point["predicted_cell_gain"] <= 2 + 1e-9
    assert point["measured_cell_gain"] == pytest.approx(2, abs=0.02)


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.integers(1, 4),
    st.integers(1, 4),
    st.floats(20, 140),
    st.sampled_from([15, 100, 3000]),
    st.booleans(),
)
def test_proportional_fairness_never_loses_to_tdd(seed, dl_users, ul_users, si_loss_db, radius_m, estimated):
    keys = {"seed": seed, "cell.dl_users": dl_users, "cell.ul_users": ul_users, "cell.radius_m": radius_m, "drops": 1}
    keys |= {"si_channel.model": "flat", "si_channel.path_loss_db": si_loss_db, "array.antennas_per_chain": 2}
    keys |= {"design.knowledge": "estimated" if estimated else "perfect", "dl_channel.model": "clustered"}
    (point,) = linksim.rates("paper", PLAIN_CELL | keys, save=False, workers=1).points
    # TDD is taken to spend nothing on lost users, who keep a ten-thousandth of a turn in the schedule.
    assert 0.999 <= point["predicted_cell_gain"] <= 2 + 1e-9
    assert point["cell_designs"] <= 3 * (dl_users + ul_users)


def test_half_duplex_is_its_own_baseline(simulate):
    keys = {"cell.dl_users": 3, "cell.ul_users": 1, "duplex.mode": "half", "drops": 1}
    (point,) = simulate("paper", PLAIN_CELL | keys).points
    assert [point[name] for name in GAINS] == pytest.approx([1, 1, 1], abs=1e-3)
    assert point["resource_fraction_dl"] == pytest.approx(0.75, abs=1e-3)


def test_a_pattern_gives_each_direction_its_time(simulate):
    keys = users_each_way(2) | {"duplex.pattern": "DDDSU", "drops": 1, "frames": 5}
    (point,) = simulate("paper", PLAIN_CELL | keys).points
    assert point["measured_cell_gain_dl"] == pytest.approx(2 * (3 + 12 / 14) / 5, rel=0.01)
    assert point["measured_cell_gain_ul"] == pytest.approx(2 / 5, rel=0.01)


@pytest.mark.long
def test_the_waveforms_confirm_the_prediction_with_real_hardware(simulate):
    """One UL user has 0.3 bit/s/Hz, which four frames give only to 10 %."""
    (point,) = simulate("cell", SMALL_RADIO | users_each_way(3) | {"frames": 16}).points
    assert point["predicted_cell_gain"] > 1.4
    for name in GAINS:
        assert point[name.replace("predicted", "measured")] == pytest.approx(point[name], rel=0.05)


def test_sounding_and_each_kinds_training_count_against_goodput(simulate):
    keys = PLAIN_CELL | {"cell.scheduler": "round-robin", "cell.dl_users": 2, "cell.ul_users": [1, 3], "drops": 1}
    keys |= {"si_channel.model": "flat", "si_channel.path_loss_db": 100, "digital_canceller.model": "linear"}
    keys |= {
        "array.antennas_per_chain": 4,
        "waveform.modulation": "qpsk",
        "inter_node_channel.model": "none",
        "frames": 4,
    }
    told, sounded = (simulate("paper", keys | {"design.knowledge": own}).summary for own in ("perfect", "estimated"))
    assert told["start_up_s"][1] == pytest.approx(3 * told["start_up_s"][0], rel=0.01)
    # Node k sweeps 4 TX beams against 4 RX beams, and each UL user is heard on the 4 RX beams.
    np.testing.assert_allclose((sounded["start_up_s"] - told["start_up_s"]) * 20e6 / 16, [16 + 4, 16 + 3 * 4])
    in_data_slots = told["goodput_dl_bps"] / (1 - told["start_up_fraction"])
    np.testing.assert_allclose(in_data_slots, 2 * 20e6, rtol=0.05)


def test_each_user_has_a_queue_of_its_own(simulate):
    keys = users_each_way(3) | {"traffic.model": "poisson", "traffic.packets_per_s": 1000, "traffic.packet_bits": 500}
    keys |= {"frames": 60, "drops": 1, "waveform.modulation": "adaptive", "harq.retries": 2, "cell.radius_m": 40}
    (point,) = simulate("paper", PLAIN_CELL | keys).points
    data_s = point["simulated_s"] - point["start_up_s"]
    for way in ("dl", "ul"):
        assert point[f"packets_offered_{way}"] == pytest.approx(3 * 1000 * data_s, rel=0.4)
        assert point[f"packets_delivered_{way}"] >= point[f"packets_offered_{way}"] - 3
        # A slot lasts 51 microseconds, and one in which nobody else has data goes to whoever has.
        assert 51e-6 < point[f"latency_mean_{way}_s"] < 2.5 * 51e-6


def test_power_control_levels_the_uplink(simulate):
    keys = users_each_way(4) | {"uplink.p0_dbm": -110, "uplink.tx_power_dbm": 60, "drops": 2}
    rates = simulate("paper", PLAIN_CELL | keys, command=linksim.rates).drops["predicted_user_rate_tdd_ul_bps_hz"]
    snr_db = -110 - (-173.98 + 10 * np.log10(180e3) + 5)
    np.testing.assert_allclose(8 * rates, np.log2(1 + 10 ** (snr_db / 10)), rtol=0.003)


def test_users_too_weak_to_measure_leave_the_gain_defined(simulate):
    keys = {"cell.dl_positions_m": [[30, 0, 1.5], [4500, 0, 1.5]], "cell.ul_positions_m": [[-4500, 0, 1.5]], "drops": 2}
    (point,) = simulate("paper", PLAIN_CELL | keys).points
    assert point["uncovered_user_fraction"] == pytest.approx(2 / 3)
    assert point["measured_cell_gain"] == pytest.approx(point["predicted_cell_gain"], rel=0.01)


SMALL_STUDY = PLAIN_CELL | {"cell.dl_users": [1, 3], "cell.ul_users": 2, "cell.sites": 7, "drops": 3}


@pytest.mark.long
def test_workers_and_resuming_change_nothing(tmp_path):
    whole = linksim.run("paper", SMALL_STUDY, out=tmp_path / "whole.h5", workers=2, figure=False)
    linksim.run("paper", SMALL_STUDY | {"drops": 1}, out=tmp_path / "parts.h5", workers=1, figure=False)
    resumed = linksim.run("paper", SMALL_STUDY, out=tmp_path / "parts.h5", workers=1, figure=False, resume=True)
    assert_same_results(whole, resumed)
    assert_same_results(whole, linksim.show(tmp_path / "whole.h5"))


def test_find_gives_the_least_isolation_for_a_gain():
    keys = PLAIN_CELL | users_each_way(2) | {"si_channel.model": "flat", "design.si_limit_dbm": 100, "drops": 4}
    losses = {"si_channel.path_loss_db": [20, 40, 150, 200]}
    found = linksim.find("paper", keys, least=losses, such_that="predicted_cell_gain>=1.3", workers=1)
    assert [point["si_channel.path_loss_db"] for point in found["front"]] == [150]


def test_no_user_gains_by_luck_in_the_sounding(simulate):
    """These users are too weak to sound, so each design's beams are a draw. TDD must have the same draws."""
    keys = users_each_way(3) | {"cell.min_distance_m": 3000, "cell.radius_m": 4000, "design.knowledge": "estimated"}
    keys |= {"array.antennas_per_chain": 8, "si_channel.model": "flat", "si_channel.path_loss_db": 150, "drops": 3}
    drops = simulate("paper", PLAIN_CELL | keys | {"cell.scheduler": "round-robin"}, command=linksim.rates).drops
    for way in ("dl", "ul"):
        assert np.all(drops[f"predicted_user_rate_{way}_bps"] <= 2.000001 * drops[f"predicted_user_rate_tdd_{way}_bps"])
