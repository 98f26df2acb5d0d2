"""Half duplex is the baseline, so it must not be held back."""

import pytest
from support.studies import PAPER

import linksim

AGEING = PAPER | {
    "duplex.compare_half": True,
    "drops": 4,
    "frames": 24,
    "tx_power_dbm": 20,
    "dl_channel.doppler_hz": 20,
}


# The last two have no half duplex through FD's beams. tests/cell and tests/simulation/evaluation check their gains.
ONE_WAY_OR_MANY_SLOTS = ("awgn", "speed-siso", "cell", "sbfd")


@pytest.mark.long
@pytest.mark.parametrize("scenario", [name for name in linksim.scenarios() if name not in ONE_WAY_OR_MANY_SLOTS])
def test_full_duplex_at_most_doubles_the_best_half_duplex(simulate, scenario):
    settings = {"drops": 2, "frames": 2, "tx_power_dbm": 20, "design.baselines": False}
    for point in simulate(scenario, settings | ({"frames": 100} if scenario == "mobility" else {})).points:
        assert point["measured_fd_gain_best"] < 2.02
        assert point["measured_rate_hd_best_bps_hz"] > 0.99 * point["measured_rate_hd_bps_hz"]


def test_its_waveforms_confirm_its_formula(simulate):
    (point,) = simulate("paper", PAPER | {"duplex.compare_half": True, "drops": 10}).points
    assert point["measured_rate_hd_best_bps_hz"] == pytest.approx(point["rate_hd_best_bps_hz"], rel=0.02)


def test_it_gets_the_wideband_design_too(simulate):
    settings = {"waveform.modulation": "16qam", "coding.scheme": "none", "tx_power_dbm": 20, "frames": 2, "drops": 10}
    settings |= {"duplex.mode": "half", "duplex.compare_half": False, "design.baselines": False}
    narrow, wide = simulate("nr-ofdm", settings | {"design.method": ["paper", "wideband"]}).points
    assert wide["measured_rate_fd_bps_hz"] / narrow["measured_rate_fd_bps_hz"] == pytest.approx(1.06, abs=0.01)


def test_it_sounds_only_its_links(simulate):
    settings = PAPER | {"duplex.compare_half": True, "drops": 1, "duplex.mode": ["full", "half"]}
    (full, half), (told, _) = (
        simulate("paper", settings | {"design.knowledge": knowledge}).points for knowledge in ("estimated", "perfect")
    )
    assert full["simulated_s"] - told["simulated_s"] == pytest.approx((4 * 16 * 16 + 16) * 16e-6)
    assert full["simulated_hd_s"] - told["simulated_hd_s"] == pytest.approx((4 * 16 + 16) * 16e-6)
    assert half["simulated_s"] == full["simulated_hd_s"]


@pytest.mark.long
@pytest.mark.parametrize("retune", ["taps", "beams"])
def test_it_follows_its_channels_whenever_full_duplex_does(simulate, retune):
    settings = AGEING | {"control.policy": ["never", "periodic"], "control.period_s": 3e-3, "control.retune": retune}
    stale, fresh = simulate("paper", settings | {"design.sounding_symbols": 1}).points
    for name in ("measured_rate_hd_bps_hz", "measured_rate_hd_best_bps_hz"):
        assert fresh[name] > stale[name] + 0.2


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_the_comparison_equals_a_run_in_half_duplex(simulate, waveform):
    # One antenna each way leaves no choice of beams. The comparison sends each frame with its tail, in one slot.
    study = {"drops": 1, "frames": 4, "tx_power_dbm": 15, "waveform.type": waveform, "design.method": "paper"}
    study |= {"canceller.taps": 1, "canceller.delays_ns": 0}
    compared, alone = (simulate("wifi-siso", study | {"duplex.mode": mode}).points[0] for mode in ("full", "half"))
    for way in ("dl", "ul"):
        assert compared[f"measured_rate_hd_{way}_bps_hz"] == pytest.approx(alone[f"measured_rate_{way}_bps_hz"])
