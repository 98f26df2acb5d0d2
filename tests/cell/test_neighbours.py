"""Other cells' signals: their power, direction and band, in the prediction and in the waveforms."""

import math

import numpy as np
import pytest
from support.cells import PLAIN_CELL, users_each_way
from support.studies import plan_of

import linksim
from linksim.cell.layout import CellLayout
from linksim.dsp.seeds import Seeds

SEVEN = PLAIN_CELL | {
    "propagation.model": "free-space",
    "cell.sites": 7,
    "cell.dl_positions_m": [[40, 10, 1.5]],
    "cell.ul_positions_m": [[-20, -20, 1.5]],
    "inter_node_channel.model": "none",
    "cell.scheduler": "round-robin",
    "drops": 1,
    "frames": 8,
}
OFDM = {
    "waveform.type": "ofdm",
    "waveform.subcarrier_spacing_hz": 30e3,
    "waveform.ofdm_symbols": 6,
    "duplex.ul_subcarriers": 132,
    "duplex.guard_subcarriers": 0,
    "frames": 2,
}


def received_mw(power_dbm, senders_m, receiver_m):
    """By Friis' formula at 4 GHz."""
    distances_m = np.linalg.norm(np.reshape(senders_m, (-1, 3)) - receiver_m, axis=1)
    return 10 ** (power_dbm / 10) * np.sum((299_792_458 / 4e9 / (4 * math.pi * distances_m)) ** 2)


def powers_mw(details):
    """For each link: its own signal, the other base stations, the other users, and the noise."""
    station_m, *others_m = details["cell/site_positions_m"]
    (dl_user_m,) = details["cell/dl_positions_m"]
    users_m = details["cell/neighbour_positions_m"]
    return {
        way: (
            wanted_mw,
            received_mw(30, others_m, place_m),
            received_mw(23, users_m, place_m),
            20e6 * 10 ** ((nf_db - 173.98) / 10),
        )
        for way, wanted_mw, place_m, nf_db in (
            ("dl", received_mw(30, station_m, dl_user_m), dl_user_m, 9),
            ("ul", received_mw(23, details["cell/ul_positions_m"], station_m), station_m, 5),
        )
    }


def test_full_duplex_hears_both_kinds_and_tdd_only_its_own(simulate):
    results = simulate("paper", SEVEN)
    (point,) = results.points
    for way, (wanted, stations, users, noise) in powers_mw(results.details()).items():
        rate = math.log2(1 + wanted / (stations + users + noise))
        in_tdd = math.log2(1 + wanted / ((stations if way == "dl" else users) + noise)) / 2
        for source, tolerance in (("predicted", 1e-3), ("measured", 0.025)):
            assert point[f"{source}_user_rate_{way}_bps_hz"] == pytest.approx(rate, rel=tolerance)
            assert point[f"{source}_user_rate_tdd_{way}_bps_hz"] == pytest.approx(in_tdd, rel=tolerance)
        for cause, left in (("base_stations", users), ("users", stations)):
            cost = math.log2(1 + wanted / (left + noise)) - rate
            assert point[f"{way}_cost_neighbour_{cause}_bps_hz"] == pytest.approx(cost, rel=2e-3)
        rise_db = 10 * math.log10(1 + (stations + users) / noise)
        assert point[f"{way}_interferer_noise_rise_db"] == pytest.approx(rise_db, abs=0.3)


@pytest.mark.parametrize(("ul_power_dbm", "cause"), [(0, "neighbour_base_stations"), (55, "neighbour_users")])
def test_the_limits_name_who_disturbs(simulate, ul_power_dbm, cause):
    (point,) = simulate("paper", SEVEN | {"uplink.tx_power_dbm": ul_power_dbm}, command=linksim.rates).points
    assert point["dl_limit"] == point["ul_limit"] == cause


def test_a_user_alone_still_hears_the_neighbours_full_duplex(simulate):
    keys = SEVEN | {"cell.scheduler": lambda slots: [slot.dl_user is None for slot in slots]}
    results = simulate("paper", keys)
    wanted, *others = powers_mw(results.details())["ul"]
    assert results.points[0]["measured_rate_ul_bps_hz"] == pytest.approx(math.log2(1 + wanted / sum(others)), rel=0.025)


def test_on_sub_bands_only_the_transmitters_noise_crosses_over(simulate):
    keys = SEVEN | OFDM | {"duplex.pattern": "X", "nodes.k.pa.noise_dbc": ["none", -10]}
    results = simulate("paper", keys | {"si_channel.model": "none"})
    wanted, stations, users, _ = powers_mw(results.details())["ul"]
    share = 132 / 612
    for point, leak in zip(results.points, (0, 0.1 * share)):
        rate = share * math.log2(1 + wanted / (users + leak * stations))
        assert point["predicted_rate_ul_bps_hz"] == pytest.approx(rate, rel=0.005)
        assert point["measured_rate_ul_bps_hz"] == pytest.approx(rate, rel=0.04)


def test_a_sector_on_another_sub_band_still_drives_the_lna(simulate):
    keys = SEVEN | OFDM | {"duplex.pattern": "X", "cell.sites": 1, "cell.sectors": 3, "cell.sector_isolation_db": 55}
    keys |= {"cell.ul_positions_m": [[40, 0, 1.5]], "waveform.samples_per_symbol": 4}
    linear, driven = simulate("paper", keys | {"nodes.k.lna.iip3_dbm": ["none", -15]}).points
    assert driven["measured_rate_ul_bps_hz"] < 0.7 * linear["measured_rate_ul_bps_hz"]
    assert driven["ul_limit"] in ("lna_distortion", "neighbour_base_stations")
    assert driven["measured_rate_ul_bps_hz"] == pytest.approx(driven["predicted_rate_ul_bps_hz"], rel=0.15)


def test_a_sector_on_the_other_sub_band_stays_out_of_the_cancellers_fit(simulate):
    """Least squares over the whole band would fit some of it, and put errors on the UL's subcarriers."""
    keys = SEVEN | OFDM | {"duplex.pattern": "X", "cell.sites": 1, "cell.sectors": 3, "cell.sector_isolation_db": 80}
    keys |= {"cell.ul_positions_m": [[40, 0, 1.5]], "duplex.guard_subcarriers": 12, "uplink.tx_power_dbm": -10}
    keys |= {"si_channel.model": "delayed", "si_channel.path_loss_db": 90, "digital_canceller.model": "polynomial"}
    (point,) = simulate("paper", keys | {"design.si_limit_dbm": 0}).points
    assert point["measured_rate_ul_bps_hz"] == pytest.approx(point["predicted_rate_ul_bps_hz"], rel=0.03)


def test_a_neighbours_ray_has_the_phases_of_a_users_from_the_same_direction():
    array = {"array.antennas_per_chain": 8, "array.rows": 2, "downlink.antennas": 4}
    plan = plan_of("paper", SEVEN | array)
    behind_m = CellLayout(plan, Seeds(1)).neighbours.users.positions_m[2]
    plan = plan_of("paper", SEVEN | array | {"cell.ul_positions_m": [behind_m.tolist()]})
    layout = CellLayout(plan, Seeds(1))
    conditions = layout.conditions((0, 0), "half")
    channels = layout.realisation((0, 0), plan.for_slot("half", conditions)).at_start.channels
    (signal,) = (signal for signal in conditions.neighbours if signal.receiver == "k")
    ratios = signal.rays[:, 2] / channels["m", "k"].at_carrier[:, 0]
    np.testing.assert_allclose(ratios, ratios[0])


def test_a_receiver_with_more_antennas_than_neighbours_nulls_them(simulate):
    keys = SEVEN | {"uplink.enabled": False, "downlink.antennas": [1, 16], "cell.dl_positions_m": [[40, 25, 1.5]]}
    one, many = simulate("paper", keys).points
    assert many["measured_rate_dl_bps_hz"] > one["measured_rate_dl_bps_hz"] + 6
    assert many["measured_rate_dl_bps_hz"] == pytest.approx(many["predicted_rate_dl_bps_hz"], rel=0.03)


def test_macro_sites_next_to_each_other_mostly_see_each_other():
    plan = plan_of(
        "paper",
        PLAIN_CELL | users_each_way(1) | {"cell.sites": 7, "propagation.model": "uma", "ul_channel.model": "rayleigh"},
    )
    signals = [CellLayout(plan, Seeds(1, drop)).neighbours.at_station("full")[0] for drop in range(100)]
    assert np.mean([signal.rays != 0 for signal in signals]) == pytest.approx(0.75, abs=0.05)


def test_bypassing_a_coupler_raises_the_neighbours_too():
    keys = SEVEN | {"duplex.pattern": "F", "canceller.taps": 1, "canceller.rx_coupler_loss_db": [0, 3]}
    lossless, lossy = linksim.rates("paper", keys, workers=1, save=False).points
    lost = lossless["predicted_rate_ul_bps_hz"] - lossy["predicted_rate_ul_bps_hz"]
    assert lost > 0
    assert lossy["ul_cost_coupler_loss_bps_hz"] == pytest.approx(lost, rel=0.05)
