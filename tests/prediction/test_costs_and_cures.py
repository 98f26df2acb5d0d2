"""What taps and converters cost, against closed forms; and predistortion and tracking under a decoded uplink."""

import numpy as np
import pytest
from support.signals import decibels
from support.studies import FIXED_PAIR, plan_of

import linksim

PAIR = FIXED_PAIR | {"drops": 1, "ebn0_db": "none", "tx_power_dbm": 0, "adc.bits": "none", "noise.floor_dbm": -120}
TAPPED = PAIR | {
    "canceller.taps": 1,
    "si_channel.k_factor_db": 200,
    "canceller.gain_step_db": 0,
    "canceller.phase_step_deg": 0,
}
CLEAN = {"drops": 1, "ebn0_db": 100, "adc.bits": "none", "waveform.samples_per_symbol": 4}


def agrees(point, way="ul"):
    return point[f"measured_rate_{way}_bps_hz"] == pytest.approx(point[f"predicted_rate_{way}_bps_hz"], rel=0.03)


def test_a_tap_adds_noise_in_proportion_to_what_it_cancels(simulate):
    point = simulate("awgn", TAPPED | {"canceller.noise_dbc": -50}).points[0]
    assert point["si_after_adc_dbm"] == pytest.approx(0 - 40 - 50, abs=0.15)
    assert point["ul_limit"] == "tap_noise"
    assert agrees(point)


def test_couplers_cost_full_duplex_and_spare_half_duplex(simulate):
    link = TAPPED | {"noise.floor_dbm": -80, "dl_channel.path_loss_db": 50}
    free = simulate("awgn", link).points[0]
    lossy = simulate("awgn", link | {"canceller.tx_coupler_loss_db": 1, "canceller.rx_coupler_loss_db": 2}).points[0]
    names = ("sinr_dl_db_0", "sinr_ul_db_0", "si_after_beams_dbm", "measured_rate_hd_best_bps_hz")
    assert [free[name] - lossy[name] for name in names] == pytest.approx([1, 2, 3, 0], abs=0.02)
    assert agrees(lossy)


@pytest.mark.parametrize("method", ["paper", "wideband"])
def test_a_tap_cannot_pass_its_largest_gain(simulate, method):
    link = TAPPED | {"canceller.max_gain_db": -46, "design.method": method, "digital_canceller.model": "linear"}
    point = simulate("awgn", link).points[0]
    assert point["residual_si_dbm"] == pytest.approx(20 * np.log10(10**-2 - 10**-2.3), abs=0.1)


def test_chosen_delays_find_the_echoes_and_hold_for_every_drop(simulate):
    link = PAIR | {"si_channel.model": "delayed", "si_channel.k_factor_db": 0, "si_channel.delays_ns": [3000, 7000]}
    link |= {
        "si_channel.powers_db": [0, 0],
        "canceller.taps": 3,
        "design.method": "wideband",
        "canceller.choose_delays": True,
    }
    assert sorted(plan_of("awgn", link).nodes["k"].canceller.delays_ns) == pytest.approx([0, 3000, 7000], abs=30)
    point = simulate("awgn", link | {"drops": 3}).points[0]
    assert point["residual_si_dbm"] < point["si_after_beams_dbm"] - 25


def test_jitter_turns_the_signals_slope_into_noise(simulate):
    point = simulate("awgn", CLEAN | {"adc.jitter_s": 2e-9}).points[0]
    mean_square_hz2 = 1e12 * (1 / 12 + 0.25**2 * (1 / 4 - 2 / np.pi**2))
    assert point["sinr_dl_db_0"] == pytest.approx(-decibels((2 * np.pi * 2e-9) ** 2 * mean_square_hz2 / 4), abs=0.2)
    assert point["dl_limit"] == "jitter"
    assert agrees(point, "dl")


def test_a_sample_clock_that_is_off_slips_through_each_frame(simulate):
    link = CLEAN | {"mixer.carrier_offset_hz": 1e3, "carrier_hz": 1e8, "mixer.offsets_sample_clock": True}
    point = simulate("awgn", link | {"waveform.symbols_per_frame": 4000}).points[0]
    symbols = np.arange(1, 200)
    slopes = np.cos(np.pi * 0.25 * (symbols + 1e-6)) / (1 - (0.5 * (symbols + 1e-6)) ** 2) / symbols
    assert point["sinr_dl_db_0"] == pytest.approx(-decibels(2 * np.sum(slopes**2) * 0.04**2 / 12), abs=0.4)
    assert point["dl_limit"] == "clock_offset"
    assert agrees(point, "dl")


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_the_prediction_knows_what_a_slip_costs_an_estimating_receiver(simulate, waveform):
    link = {"mixer.carrier_offset_hz": 2800, "carrier_hz": 3e8, "mixer.offsets_sample_clock": True, "ebn0_db": 45}
    link |= {"waveform.type": waveform, "waveform.symbols_per_frame": 1584, "receiver.knowledge": "estimated"}
    point = simulate("awgn", link | {"drops": 1, "frames": 3}).points[0]
    assert point["measured_rate_dl_bps_hz"] == pytest.approx(point["predicted_rate_dl_bps_hz"], rel=0.06)


def test_a_filter_keeps_the_downlinks_sub_band_from_the_adc(simulate):
    link = PAIR | {"waveform.type": "ofdm", "duplex.mode": "sub-band", "adc.bits": 8, "adc.agc": True}
    link |= {
        "ul_channel.path_loss_db": 80,
        "adc.agc_step_db": 0.05,
        "adc.agc_window_samples": 4096,
        "si_channel.k_factor_db": 200,
    }
    bare, filtered = simulate("awgn", link | {"nodes.k.adc.filter_order": ["none", 8]}).points
    subcarriers = np.arange(157, 397)
    rise = (np.tan(np.pi * subcarriers / 2048) / np.tan(np.pi * 132 / 2048)) ** 16
    passed_db = decibels(np.mean((1 + 1e-3 * rise) / (1 + rise)))
    assert bare["ul_limit"] == "quantisation"
    assert -passed_db - 6 < filtered["sinr_ul_db_0"] - bare["sinr_ul_db_0"] < -passed_db
    assert agrees(filtered)
    assert filtered["measured_rate_hd_best_bps_hz"] == pytest.approx(bare["measured_rate_hd_best_bps_hz"], rel=0.03)


def linearised(simulate, amplifier):
    link = CLEAN | {"probes.points": ["k_tx_pa"], "waveform.symbols_per_frame": 8192}
    results = simulate("awgn", link | amplifier | {"pa.predistortion": ["none", "polynomial"]})
    powers_db = [decibels(np.mean(np.abs(results.details(point)["probes/k_tx_pa"]) ** 2)) for point in (0, 1)]
    assert powers_db[1] == pytest.approx(powers_db[0], abs=0.1)
    return results.points[1]["tx_aclr_db"] - results.points[0]["tx_aclr_db"]


def test_predistortion_straightens_a_rapp_amplifier(simulate):
    assert linearised(simulate, {"pa.model": "rapp", "pa.backoff_db": 9}) > 15


def test_predistortion_straightens_the_measured_amplifier(simulate, measured):
    files = (measured / f"pa-cmos-200mhz/train_{side}.csv" for side in ("input", "output"))
    fit = linksim.fit_pa(*files, out="pa.json")
    assert (
        linearised(simulate, {"pa.file": "pa.json", "pa.backoff_db": fit["backoff_db"], "waveform.roll_off": 0.25}) > 10
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"receiver.knowledge": "estimated", "mixer.carrier_offset_hz": 900, "ul_channel.delay_ns": 7300},
        {"waveform.type": "ofdm", "coding.scheme": "nr-ldpc", "waveform.symbols_per_frame": 3168},
    ],
)
def test_learning_under_a_decoded_uplink_nears_a_quiet_slot(simulate, change):
    link = PAIR | {"noise.floor_dbm": -80, "frames": 60, "waveform.modulation": "qpsk", "duplex.compare_half": False}
    link |= {
        "digital_canceller.model": "linear",
        "digital_canceller.memory_samples": 16,
        "waveform.symbols_per_frame": 2048,
    }
    tracking = {"digital_canceller.training": "under-uplink", "digital_canceller.tracking_symbols": 2048}
    quiet = simulate("awgn", link | change).points[0]
    plain, decoded = simulate(
        "awgn", link | change | tracking | {"digital_canceller.subtract_uplink": [False, True]}
    ).points
    assert plain["measured_rate_ul_bps_hz"] < quiet["measured_rate_ul_bps_hz"] - 1
    assert decoded["sinr_ul_db_0"] > quiet["sinr_ul_db_0"] - 1
    assert decoded["ul_limit"] != "unexplained"
