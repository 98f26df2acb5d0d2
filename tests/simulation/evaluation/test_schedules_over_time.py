"""Retunes and scripted events in patterns and cells."""

import warnings

import numpy as np
import pytest
from support.cells import PLAIN_CELL, users_each_way

import linksim
from linksim.dsp.error_rates import exact_ber

RADIO = PLAIN_CELL | {
    "propagation.model": "free-space",
    "inter_node_channel.model": "none",
    "si_channel.model": "flat",
    "si_channel.path_loss_db": 90,
    "design.method": "sum-rate",
    "design.si_limit_dbm": 100,
    "digital_canceller.model": "linear",
    "digital_canceller.training_symbols": 1024,
    "tx_power_dbm": 10,
    "uplink.tx_power_dbm": 5,
    "drops": 1,
}
CELL = RADIO | users_each_way(2) | {"cell.radius_m": 40, "cell.scheduler": "round-robin", "frames": 12}
PATTERN = RADIO | {"topology": "base-station", "duplex.pattern": "FFDU", "frames": 48}
PATTERN |= {"nodes.q.position_m": [30, 0, 1.5], "nodes.m.position_m": [0, 30, 1.5]}
SCHEDULES = pytest.mark.parametrize("keys", [CELL, PATTERN], ids=["cell", "pattern"])
REFLECTOR = {"kind": "reflector", "time_s": 7e-4, "path_loss_db": 65, "delay_ns": 0}


@SCHEDULES
def test_a_step_in_the_power_reaches_every_kind_of_slot(simulate, keys):
    (before,), (after,) = (
        simulate("paper", keys | {"events": events}).points
        for events in ([], [{"kind": "power", "time_s": 0, "change_db": -6}])
    )
    for way in ("dl", "hd_dl"):
        # Far over the noise, 6 dB are 2 bit/s/Hz.
        share = before["resource_fraction_dl"] if way == "dl" else 0.5
        loss = before[f"measured_rate_{way}_bps_hz"] - after[f"measured_rate_{way}_bps_hz"]
        assert loss == pytest.approx(2 * share, rel=0.03)
    assert after["predicted_rate_dl_bps_hz"] == pytest.approx(after["measured_rate_dl_bps_hz"], rel=0.01)


@pytest.mark.parametrize(
    ("keys", "gain"),
    [
        (CELL, "measured_cell_gain"),
        (PATTERN, "measured_fd_gain_same_traffic"),
        (PATTERN | {"duplex.pattern": "F", "frames": 4}, "measured_fd_gain_same_traffic"),
    ],
    ids=["cell", "pattern", "link"],
)
def test_a_step_in_the_power_changes_no_gain_without_si(simulate, keys, gain):
    keys = keys | {"si_channel.path_loss_db": 200}
    (still,) = simulate("paper", keys).points
    for share in (0.1, 0.5, 1.1):
        time_s = still["start_up_s"] + share * (still["simulated_s"] - still["start_up_s"])
        with warnings.catch_warnings(action="ignore"):
            (point,) = simulate(
                "paper", keys | {"events": [{"kind": "power", "time_s": time_s, "change_db": -15}]}
            ).points
        assert point[gain] == pytest.approx(still[gain], abs=0.025)


def test_the_formulas_say_that_they_leave_events_out():
    with pytest.warns(linksim.LinksimWarning, match="without its events"):
        linksim.rates("paper", PATTERN | {"events": [REFLECTOR]}, save=False, workers=1)


@SCHEDULES
@pytest.mark.parametrize("is_before_any_frame", [False, True])
def test_each_kind_retunes_once_against_a_reflector(simulate, keys, is_before_any_frame):
    (still,) = simulate("paper", keys | {"control.policy": "triggered"}).points
    assert still["retunes"] == 0
    reflector = REFLECTOR | ({"time_s": still["start_up_s"]} if is_before_any_frame else {})
    stale, retuned = simulate("paper", keys | {"events": [reflector], "control.policy": ["never", "triggered"]}).points
    name = "measured_rate_ul_bps_hz"
    assert retuned["retunes"] == (retuned.get("slot_kinds") or 1)
    assert still[name] - retuned[name] < 0.4 * (still[name] - stale[name])
    assert stale["ul_limit"] == "ageing"
    for point in (stale, retuned):
        assert point[name] == pytest.approx(point["predicted_rate_ul_bps_hz"], rel=0.08)


@SCHEDULES
def test_a_pair_that_falls_back_serves_both_of_its_users(simulate, keys):
    (point,) = simulate("paper", keys, policy=lambda seen: None if seen.half_duplex else "half-duplex").points
    for way in ("dl", "ul"):
        assert point[f"measured_rate_{way}_bps_hz"] == pytest.approx(point[f"measured_rate_hd_{way}_bps_hz"], rel=0.02)
        assert point[f"blocks_{way}"] == 24


@pytest.mark.parametrize("keys", [{"duplex.pattern": "DDDSU"}, {"duplex.mode": "half", "duplex.pattern": "none"}])
def test_tdd_has_nothing_to_trigger_a_retune(simulate, keys):
    (point,) = simulate("paper", PATTERN | keys | {"control.policy": "triggered", "events": [REFLECTOR]}).points
    assert point["retunes"] == 0


@pytest.mark.long
def test_a_cells_tdd_follows_its_channels_whenever_full_duplex_does(simulate):
    keys = CELL | {"array.tx_chains": 4, "dl_channel.model": "rayleigh", "dl_channel.doppler_hz": 400, "drops": 6}
    keys |= {"control.policy": ["never", "periodic"], "control.period_s": 2e-4}
    stale, fresh = simulate("paper", keys).points
    for name in ("measured_rate_dl_bps_hz", "measured_rate_hd_dl_bps_hz"):
        assert fresh[name] > 1.01 * stale[name]


def test_the_semi_analytic_ber_weighs_each_kind_by_its_bits(simulate):
    keys = {"uplink.enabled": True, "ul_channel.model": "fixed", "si_channel.model": "none", "canceller.taps": 0}
    keys |= {"ebn0_db": 9, "waveform.modulation": "qpsk", "receiver.semi_analytic_ber": True, "drops": 1, "frames": 4}
    (point,) = simulate("awgn", keys | {"duplex.pattern": "FDSU", "adc.bits": "none"}).points
    assert point["semi_analytic_ber_dl"] == pytest.approx(exact_ber("qpsk", 2 * 10**0.9), rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "keys", "target"),
    [
        ("cell", users_each_way(2) | {"control.period_s": 5e-4}, {"range_m": 30, "speed_m_s": 15, "rcs_dbsm": 5}),
        ("sbfd", {"control.period_s": 4e-3, "frames": 10}, {"range_m": 280, "speed_m_s": 25, "rcs_dbsm": -25}),
    ],
)
def test_the_built_in_radios_sense_retune_and_follow_a_script(scenario, keys, target):
    events = [REFLECTOR | {"time_s": 0, "path_loss_db": 95}, {"kind": "power", "time_s": 0, "change_db": -1}]
    keys = {"drops": 1, "frames": 12, "duplex.compare_half": scenario == "cell", "control.policy": "periodic"} | keys
    keys |= {"targets": [target | {"azimuth_deg": 20}], "design.sensing_share": 0.2, "events": events}
    point = linksim.run(scenario, keys, workers=1, save=False).points[-1]
    assert point["retunes"] > 0
    assert point["detection_ratio"] == 1
    assert point["echo_snr_db"] == pytest.approx(point["predicted_echo_snr_db"], abs=2)
    assert np.isfinite(point["goodput_ul_bps"])
