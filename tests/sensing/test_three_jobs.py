"""The radar beside both links: what each costs the others, and what `sensing_limit` blames."""

import numpy as np
import pytest
from support import radars
from support.radars import SINGLE_CARRIER, WITH_UPLINK, sense, target

import linksim
from linksim.dsp.units import to_db

REAL_RECEIVER = {
    "receiver.knowledge": "estimated",
    "mixer.carrier_offset_hz": 2800,
    "ul_channel.delay_ns": 700,
    "coding.scheme": "nr-ldpc",
    "waveform.modulation": "16qam",
}
WAVEFORMS = pytest.mark.parametrize(
    "keys", [{}, REAL_RECEIVER, REAL_RECEIVER | SINGLE_CARRIER], ids=["perfect", "estimated", "single carrier"]
)


@WAVEFORMS
def test_taking_the_decoded_uplink_out_gives_the_snr_of_a_silent_one(keys):
    silent = sense([target(35)], keys)
    left, taken = radars.run([target(35)], WITH_UPLINK | keys | {"sensing.subtract_uplink": [False, True]}).points
    assert taken["echo_snr_db"] == pytest.approx(silent["echo_snr_db"], abs=0.4)
    assert left["sensing_loss_db"] == pytest.approx(to_db(1 + 10**2.3), abs=1.5)
    assert (left["sensing_limit"], taken["sensing_limit"]) == ("uplink", "thermal_noise")


@pytest.mark.parametrize("loss_db", [109, 113, 125])
@pytest.mark.parametrize("coding", ["none", "nr-ldpc"])
def test_decisions_on_a_weak_uplink_never_cost_the_radar_more_than_leaving_it_in(loss_db, coding):
    keys = {"ul_channel.path_loss_db": loss_db, "coding.scheme": coding, "waveform.modulation": "16qam", "drops": 2}
    left, taken = radars.run([target(40)], WITH_UPLINK | keys | {"sensing.subtract_uplink": [False, True]}).points
    assert taken["echo_snr_db"] > left["echo_snr_db"] - 0.3


def test_frames_that_fail_are_given_little_weight_and_make_no_ghosts():
    keys = {"ul_channel.path_loss_db": 99, "ul_channel.model": "rayleigh", "ul_channel.doppler_hz": 150, "frames": 24}
    point = sense([target(35)], WITH_UPLINK | REAL_RECEIVER | keys | {"sensing.window": "hann", "drops": 3})
    assert 0.05 < point["bler_ul"] < 0.5
    assert point["sensing_loss_db"] < 3
    assert point["false_alarms"] < 10


@pytest.mark.long
@WAVEFORMS
def test_taking_a_strong_echo_out_gives_the_uplink_its_rate_back(keys):
    keys = WITH_UPLINK | keys | {"array.rx_chains": 2, "frames": 8, "drops": 2}
    alone = sense([], keys)["measured_rate_ul_bps_hz"]
    left, taken = radars.run([target(57, azimuth_deg=10)], keys | {"sensing.subtract_echoes": [False, True]}).points
    assert left["measured_rate_ul_bps_hz"] < alone - 2
    assert left["ul_limit"] == "target_echoes"
    assert taken["measured_rate_ul_bps_hz"] == pytest.approx(alone, abs=0.25)
    for point in (left, taken):
        assert point["measured_rate_ul_bps_hz"] == pytest.approx(point["predicted_rate_ul_bps_hz"], rel=0.04)


def test_a_target_that_stands_still_outside_the_cancellers_taps_is_noise_to_the_uplink():
    point = sense([target(55, speed_m_s=0)], WITH_UPLINK | {"digital_canceller.model": "linear"})
    assert point["ul_noise_rise_db"] == pytest.approx(to_db(1 + 10**5.5 / (216 * 64)), abs=0.3)
    assert point["ul_limit"] == "target_echoes"


STRONG_SI = {"si_channel.model": "flat", "si_channel.path_loss_db": 60, "digital_canceller.model": "linear"}


@pytest.mark.parametrize(
    ("cause", "keys", "cure"),
    [
        ("clipping", STRONG_SI | {"adc.bits": 14, "adc.full_scale_dbm": -26}, {"adc.full_scale_dbm": -10}),
        ("quantisation", STRONG_SI | {"adc.bits": 8, "adc.agc": True}, {"adc.bits": 16}),
        ("tx_noise", STRONG_SI | {"pa.noise_dbc": -45}, {"pa.noise_dbc": "none"}),
        ("pa_distortion", STRONG_SI | {"pa.model": "rapp", "si_channel.path_loss_db": 75}, {"pa.model": "none"}),
        ("outside_interference", {"interferers": [{"kind": "noise", "power_dbm": -80}]}, {"interferers": []}),
        (
            "clutter",
            {"si_channel.clutter_loss_db": 95, "si_channel.clutter_delay_spread_ns": 900},
            {"si_channel.clutter_loss_db": "none"},
        ),
    ],
)
def test_the_limit_is_the_cause_whose_cure_gains_what_it_is_said_to_cost(cause, keys, cure):
    point = sense([target(55)], keys)
    gained_db = sense([target(55)], keys | cure)["echo_snr_db"] - point["echo_snr_db"]
    assert point["sensing_limit"] == cause
    assert gained_db > 5
    assert point[f"sensing_cost_{cause}_db"] == pytest.approx(gained_db, abs=2)


@pytest.mark.parametrize(("chains", "per_chain"), [(1, 32), (4, 8), (16, 1)])
def test_the_sensing_share_is_the_share_of_the_power(chains, per_chain):
    """One antenna of node q lies at broadside, and the target in a null of its beam."""
    keys = {"array.tx_chains": chains, "array.antennas_per_chain": per_chain, "array.rx_antennas_per_chain": 1}
    keys |= {"dl_channel.path_loss_db": 80, "design.sensing_share": [0, 0.25, 0.5, 1], "drops": 1}
    keys |= {"sensing.sector_deg": [30, 30]}
    none, quarter, half, whole = radars.run([target(20, azimuth_deg=30)], keys, linksim.rates).points
    assert whole["radar_equation_snr_db"] == pytest.approx(20 + to_db(chains * per_chain), abs=0.2)
    # Phases alone lose up to half of the weaker beam to its mirror image.
    sector_loss_db, link_loss_db = (0.1, 0.1) if per_chain == 1 else (4.0, 1.5)
    for point, share in ((quarter, 0.25), (half, 0.5)):
        assert -sector_loss_db < point["radar_equation_snr_db"] - whole["radar_equation_snr_db"] - to_db(share) < 0.1
        assert -link_loss_db < (point["rate_dl_bps_hz"] - none["rate_dl_bps_hz"]) * to_db(2) - to_db(1 - share) < 0.4


@pytest.mark.long
def test_a_sweep_of_the_share_trades_both_links_for_the_echo_and_keeps_the_si_down():
    keys = {"design.sensing_share": [0, 0.2, 0.7], "drops": 1, "design.baselines": False}
    keys |= {"first_target.range_m": 25, "first_target.azimuth_deg": -40}  # away from both users
    summary = linksim.rates("sensing", keys, workers=1, save=False).summary
    assert np.all(np.diff(summary["predicted_echo_snr_db"]) > 3)
    assert np.all(np.diff(summary["predicted_rate_fd_bps_hz"]) < 0)
    assert summary["predicted_sensing_loss_db"].max() < 6


def test_targets_leave_every_other_draw_as_it_was():
    keys = WITH_UPLINK | {"dl_channel.model": "rayleigh", "ul_channel.model": "rayleigh"}
    without, faint = (sense(targets, keys) for targets in ([], [target(-60)]))
    for name in ("rate_dl_bps_hz", "rate_ul_bps_hz", "measured_rate_dl_bps_hz", "measured_rate_ul_bps_hz"):
        assert faint[name] == pytest.approx(without[name], rel=1e-4)


@pytest.mark.long
def test_find_gives_the_longest_range_at_which_nine_in_ten_are_detected(tmp_path):
    """14.2 dB detects 0.9 here, and each step of the range costs 3 dB."""
    ranges_m = [round(40 * 2 ** (step / 4), 1) for step in range(-2, 5)]
    found = linksim.find(
        "paper",
        radars.ONE_ANTENNA | {"targets": [target(21.7)], "drops": 60},
        most={"first_target.range_m": ranges_m},
        such_that="detection_ratio>=0.9",
        out=tmp_path / "range.h5",
        workers=1,
    )
    assert [point["first_target.range_m"] for point in found["front"]] == [56.6]
