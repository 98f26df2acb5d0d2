import numpy as np
import pytest
from support.studies import PAPER, inside_interval

from linksim.dsp.error_rates import exact_ber

HARD_CHANNEL = {
    "dl_channel.delay_ns": 23_400,
    "dl_channel.delays_ns": [0, 700, 1900, 3300],
    "dl_channel.powers_db": [0, -9, -12, -17],
    "dl_channel.phases_deg": [0, 40, -60, 170],
    "mixer.carrier_offset_hz": 2345,
}
OFDM = {"waveform.type": "ofdm", "waveform.subcarrier_spacing_hz": 15e3, "waveform.subcarriers": 300}


def ebn0_at(ber, results):
    """Where each of the two receivers reaches `ber`."""
    ebn0_db = results.axes["ebn0_db"]
    assert np.all(results.summary["ber_dl"][0] > ber)
    assert np.all(results.summary["ber_dl"][-1] < ber)
    return [np.interp(-np.log(ber), -np.log(curve + 1e-12), ebn0_db) for curve in results.summary["ber_dl"].T]


@pytest.mark.parametrize("waveform", [{}, OFDM | {"dl_channel.delay_ns": 9_700}], ids=["single carrier", "ofdm"])
def test_estimating_costs_under_a_decibel(simulate, waveform):
    sweep = {"ebn0_db": [10, 12, 14, 16, 18, 20], "receiver.knowledge": ["perfect", "estimated"], "drops": 10}
    perfect, estimated = ebn0_at(1e-3, simulate("awgn", HARD_CHANNEL | waveform | sweep))
    assert 0 < estimated - perfect < 1


@pytest.mark.parametrize("waveform", [{}, OFDM], ids=["single carrier", "ofdm"])
def test_perfect_knowledge_loses_nothing_to_an_offset_and_a_fractional_delay(simulate, waveform):
    (point,) = simulate(
        "awgn", waveform | {"ebn0_db": 34, "drops": 2, "dl_channel.delay_ns": 1234, "mixer.carrier_offset_hz": 3e3}
    ).points
    assert point["sinr_dl_db_0"] == pytest.approx(40.02, abs=0.2)
    assert point["evm_dl_db_0"] == pytest.approx(-40.02, abs=0.2)


def test_the_equaliser_reaches_the_mmse_bound(simulate):
    settings = {"dl_channel.delays_ns": [0, 1000], "dl_channel.powers_db": [0, -3], "ebn0_db": 14, "drops": 10}
    gains = np.array([1, 10**-0.15]) / np.sqrt(1 + 10**-0.3)
    snrs = 4 * 10**1.4 * np.abs(np.fft.fft(gains, 1024)) ** 2
    (point,) = simulate("awgn", settings).points
    assert point["measured_rate_dl_bps_hz"] == pytest.approx(-np.log2(np.mean(1 / (1 + snrs))), abs=0.05)


def test_mimo_streams_are_separated_under_delay_spread(simulate):
    spread = {f"{way}_channel.delay_spread_ns": 300 for way in ("dl", "ul")} | {
        "uplink.antennas": 2,
        "si_channel.model": "none",
    }
    perfect, estimated = simulate(
        "paper", PAPER | spread | {"receiver.knowledge": ["perfect", "estimated"], "drops": 8, "tx_power_dbm": 25}
    ).points
    assert perfect["measured_rate_fd_bps_hz"] == pytest.approx(perfect["predicted_rate_fd_bps_hz"], rel=0.03)
    assert 0.88 < estimated["measured_rate_fd_bps_hz"] / perfect["measured_rate_fd_bps_hz"] < 1


def test_pilots_track_phase_noise_to_the_interpolation_bound(simulate):
    """A Wiener phase between exact pilots N symbols apart leaves a variance of N q / 6."""
    settings = {
        "mixer.phase_noise": "wiener",
        "mixer.linewidth_hz": 10,
        "receiver.pilot_spacing": 32,
        "ebn0_db": 50,
        "drops": 10,
    }
    step_variance = 2 * 2 * np.pi * 10 / 1e6
    assert simulate("awgn", settings).points[0]["evm_dl_db_0"] == pytest.approx(
        10 * np.log10(32 * step_variance / 6), abs=0.7
    )


def test_preamble_and_pilots_count_against_goodput(simulate):
    perfect, estimated = simulate(
        "awgn", {"ebn0_db": 30, "receiver.knowledge": ["perfect", "estimated"], "drops": 1, "frames": 40}
    ).points
    assert perfect["goodput_dl_bps"] == pytest.approx(4e6, rel=1e-3)
    assert estimated["goodput_dl_bps"] == pytest.approx(4e6 * 4096 / (256 + 4096 * 32 / 31), rel=2e-3)


@pytest.mark.parametrize(
    ("model", "extra"), [("fixed", {}), ("rayleigh", {}), ("tdl-a", {"dl_channel.delay_spread_ns": 300})]
)
def test_ofdm_matches_exact_ber(simulate, model, extra):
    settings = (
        OFDM
        | extra
        | {"dl_channel.model": model, "ebn0_db": 9, "drops": 150, "frames": 1, "waveform.symbols_per_frame": 1200}
    )
    (point,) = simulate("awgn", settings).points
    assert point["exact_ber_dl"] == pytest.approx(exact_ber("16qam", 4 * 10**0.9, rayleigh=model != "fixed"))
    assert inside_interval(point, "ber_dl", point["exact_ber_dl"])


def test_the_prefix_costs_goodput_and_ofdm_has_gaussian_peaks(simulate):
    (point,) = simulate(
        "awgn", OFDM | {"ebn0_db": 30, "drops": 4, "frames": 10, "waveform.symbols_per_frame": 9000}
    ).points
    assert point["goodput_dl_bps"] == pytest.approx(4 * 300 * 15e3 / (1 + 144 / 2048), rel=1e-3)
    assert point["papr_db"] == pytest.approx(10 * np.log10(np.log(1000)), abs=0.25)


@pytest.mark.parametrize("coding", [{"coding.scheme": "nr-ldpc"}, {}], ids=["coded", "uncoded"])
def test_adaptation_holds_its_target_and_follows_the_sinr(simulate, coding):
    settings = coding | {
        "waveform.modulation": "adaptive",
        "ebn0_db": "none",
        "noise.floor_dbm": [-62, -72],
        "waveform.symbols_per_frame": 512,
    }
    low, high = simulate("awgn", settings | {"drops": 2, "frames": 200}).points
    for point in (low, high):
        # Uncoded steps are so coarse that a fixed SINR may fall well between two.
        assert (0.03 if coding else 0) <= point["bler_dl"] < 0.13
        assert (0.6 if coding else 0.3) < point["goodput_dl_bps"] / 1e6 / point["rate_dl_bps_hz"] < 1
    assert high["goodput_dl_bps"] > 1.5 * low["goodput_dl_bps"]
