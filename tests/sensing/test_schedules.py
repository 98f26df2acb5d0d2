"""The radar under patterns, sub-bands, cells, retunes and steps in the power, against the radar equation."""

import numpy as np
import pytest
from support import radars
from support.cells import users_each_way
from support.radars import SUBCARRIERS, SYMBOL_S, WITH_UPLINK, target

import linksim
from linksim.dsp.units import to_db

SNR_DB = 35
FRAME_S = 16 * SYMBOL_S
CELL = WITH_UPLINK | users_each_way(2) | {"topology": "cell", "propagation.model": "free-space", "cell.radius_m": 40}
SUB_BANDS = {"duplex.ul_subcarriers": 48, "duplex.guard_subcarriers": 12}


def assert_found(point, snr_db):
    assert point["predicted_echo_snr_db"] == pytest.approx(snr_db, abs=0.35)
    assert point["echo_snr_db"] == pytest.approx(snr_db, abs=0.6)
    assert point["detection_ratio"] == 1
    assert point["speed_error_m_s"] < 0.1 * point["speed_resolution_m_s"]


@pytest.mark.parametrize(
    ("keys", "listening_share"),
    [
        ({"duplex.pattern": "FFFU"}, 3 / 4),
        ({"duplex.pattern": "DFUF"}, 1 / 2),
        ({"duplex.pattern": "FFDU", "duplex.guard_s": 0.3 * SYMBOL_S}, 1 / 2),
        ({"duplex.pattern": "FFFU", "duplex.guard_s": 1.5 * FRAME_S}, 3 / 4),
        ({"duplex.pattern": "DDFFFFF"}, 10 / 8),
        (SUB_BANDS | {"duplex.mode": "sub-band"}, 1),
        (SUB_BANDS | {"duplex.pattern": "XXXU"}, 3 / 4),
        (SUB_BANDS | {"duplex.mode": "sub-band", "downlink.constant_psd": True}, (SUBCARRIERS - 72) / SUBCARRIERS),
    ],
)
def test_the_echo_has_the_energy_of_the_slots_in_which_the_radar_listens(keys, listening_share):
    keys = WITH_UPLINK | keys | {"frames": 8}
    snr_db = SNR_DB + to_db(2 * listening_share)
    assert_found(radars.sense([target(SNR_DB)], keys), snr_db)
    (predicted,) = radars.run([target(SNR_DB)], keys, linksim.rates).points
    assert predicted["radar_equation_snr_db"] == pytest.approx(snr_db, abs=0.05)


def test_an_echo_of_the_downlinks_sub_bands_stays_out_of_the_uplinks():
    keys = WITH_UPLINK | SUB_BANDS | {"duplex.mode": "sub-band", "ul_channel.path_loss_db": 110}
    faint, strong = (radars.sense([target(snr_db)], keys) for snr_db in (0, 55))
    for name in ("predicted_rate_ul_bps_hz", "measured_rate_ul_bps_hz"):
        assert strong[name] == pytest.approx(faint[name], rel=0.01)


@pytest.mark.parametrize("function", [linksim.run, linksim.rates])
def test_a_map_resolves_speeds_only_by_the_time_from_its_first_frame_to_its_last(function):
    (point,) = radars.run([target(SNR_DB)], WITH_UPLINK | {"duplex.pattern": "DDDFFUU", "frames": 1}, function).points
    (link,) = radars.run([target(SNR_DB)], WITH_UPLINK | {"frames": 2}, function).points
    assert point["map_frames"] == 2
    assert point["speed_resolution_m_s"] == link["speed_resolution_m_s"]


def test_a_cells_map_ends_with_its_burst():
    keys = CELL | {"drops": 1, "frames": 12, "cell.scheduler": "round-robin"}
    start_up_s = radars.sense([target(SNR_DB)], keys)["start_up_s"]
    step = {"kind": "power", "time_s": start_up_s + 3.5 * FRAME_S, "change_db": -1}
    assert radars.sense([target(SNR_DB)], keys | {"events": [step]})["map_frames"] == 8


@pytest.mark.long
def test_a_strong_echo_reaches_the_uplinks_sub_band_through_a_polynomial_cancellers_fit():
    keys = {"drops": 1, "duplex.pattern": "XXXXU", "duplex.compare_half": False, "frames": 5}
    keys |= {"targets": [{"range_m": 100, "speed_m_s": 30, "azimuth_deg": 15, "rcs_dbsm": 0}]}
    with pytest.warns(linksim.LinksimWarning, match="echo"):
        (point,) = linksim.run("sbfd", keys, workers=1, save=False).points
    assert point["ul_limit"] == "target_echoes"
    assert point["predicted_rate_ul_bps_hz"] == pytest.approx(point["measured_rate_ul_bps_hz"], rel=0.15)


def test_the_tdd_point_of_a_sweep_has_no_radar():
    tdd, duplex = radars.run([target(SNR_DB)], WITH_UPLINK | {"duplex.pattern": ["DDDU", "F"]}).points
    assert tdd["echo_snr_db"] is None
    assert tdd["measured_rate_dl_bps_hz"] > 0
    assert_found(duplex, SNR_DB)


def test_a_cell_makes_the_map_of_a_lone_link():
    assert_found(radars.sense([target(SNR_DB)], CELL | {"drops": 2}), SNR_DB)


def test_every_pair_of_a_cell_is_cleared_of_the_echoes_that_one_has_found():
    keys = CELL | {"drops": 1, "frames": 12, "cell.scheduler": "round-robin", "uplink.tx_power_dbm": 15}
    rates = {
        (snr_db, subtracts): radars.run([target(snr_db)], keys | {"sensing.subtract_echoes": subtracts}).drops[
            "measured_user_rate_ul_bps_hz"
        ]
        for snr_db, subtracts in ((0, False), (60, False), (60, True))
    }
    assert np.all(rates[60, False] < 0.7 * rates[0, False])
    assert np.all(rates[60, True] > 0.9 * rates[0, False])


def test_a_node_that_only_senses_hears_the_other_cells():
    keys = {"topology": "cell", "propagation.model": "free-space", "cell.dl_users": 1, "drops": 1}
    alone, among = radars.run([target(70)], keys | {"cell.sites": [1, 7], "cell.site_distance_m": 1000}).points
    assert among["echo_snr_db"] < alone["echo_snr_db"] - 5
    assert among["echo_snr_db"] == pytest.approx(among["predicted_echo_snr_db"], abs=1)
    assert among["sensing_limit"] == "neighbour_base_stations"


@pytest.mark.parametrize(("frames_before", "frames", "change_db"), [(1.5, 8, 3), (8.5, 8, 0)])
def test_a_step_in_the_power_leaves_the_longer_side_for_the_map(frames_before, frames, change_db):
    step = {"kind": "power", "time_s": frames_before * FRAME_S, "change_db": 3}
    point = radars.sense([target(SNR_DB)], {"frames": 10, "events": [step]})
    assert point["map_frames"] == frames
    assert_found(point, SNR_DB + to_db(frames / 4) + change_db)


@pytest.mark.parametrize("retune", ["digital", "taps", "beams"])
def test_a_map_lasts_from_one_retune_to_the_next(retune):
    keys = WITH_UPLINK | {"frames": 11, "control.policy": "periodic", "control.period_s": 3.5 * FRAME_S}
    keys |= {"control.retune": retune, "si_channel.model": "flat", "si_channel.path_loss_db": 90}
    point = radars.sense([target(SNR_DB)], keys | {"digital_canceller.model": "linear", "drops": 2})
    assert (point["retunes"], point["map_frames"]) == (2 * 2, 4)
    assert_found(point, SNR_DB)
    assert radars.run([target(SNR_DB)], keys, linksim.rates).points[0]["map_frames"] == 4


def test_retunes_too_close_together_leave_no_map():
    keys = radars.ONE_ANTENNA | WITH_UPLINK | {"targets": [target(SNR_DB)], "waveform.ofdm_symbols": 4, "frames": 8}
    (point,) = linksim.run("paper", keys, policy=lambda _: "taps", workers=1, save=False).points
    assert (point["map_frames"], point["detection_ratio"], point["echo_snr_db"]) == (0, 0, None)


def test_a_retune_behind_fixed_beams_keeps_the_sector_lit():
    keys = WITH_UPLINK | {"array.tx_chains": 2, "array.antennas_per_chain": 4, "design.sensing_share": 0.5, "drops": 1}
    keys |= {"frames": 9, "waveform.modulation": "adaptive"}

    def echo_db(policy):
        keys_with_target = radars.ONE_ANTENNA | keys | {"targets": [target(25, azimuth_deg=35)]}
        return linksim.run("paper", keys_with_target, policy=policy, workers=1, save=False).points[0]["echo_snr_db"]

    retuned = echo_db(lambda seen: "taps" if seen.time_s < FRAME_S else None)
    assert retuned == pytest.approx(echo_db(None), abs=1)
