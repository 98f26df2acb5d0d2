import numpy as np
import pytest
from scipy import signal
from support.signals import decibels, power_db
from support.studies import FIXED_PAIR, PAPER, SATURATION, inside_interval

from linksim.dsp.modulations import BITS_PER_SYMBOL

EBN0_DB = {
    "bpsk": 6,
    "qpsk": 6,
    "8psk": 9,
    "16psk": 13,
    "16qam": 10,
    "64qam": 14,
    "256qam": 18,
    "1024qam": 23,
    "4096qam": 28,
}


@pytest.mark.parametrize("modulation", BITS_PER_SYMBOL)
def test_ber_is_exact_at_any_oversampling_and_roll_off(simulate, modulation):
    sweep = {"waveform.samples_per_symbol": [1, 2, 3, 8], "waveform.roll_off": [0, 0.25, 1], "probes.overview": False}
    for point in simulate(
        "awgn", sweep | {"waveform.modulation": modulation, "ebn0_db": EBN0_DB[modulation], "drops": 8}
    ).points:
        assert point["bit_errors_dl"] > 200
        assert inside_interval(point, "ber_dl", point["exact_ber_dl"], widened=1.7)


@pytest.mark.long
def test_ber_in_rayleigh_fading(simulate):
    settings = {
        "waveform.modulation": "bpsk",
        "ebn0_db": 10,
        "dl_channel.model": "rayleigh",
        "waveform.symbols_per_frame": 256,
    }
    assert inside_interval(simulate("awgn", settings | {"drops": 1500, "frames": 1}).points[0], "ber_dl", 2.327e-2)


@pytest.mark.parametrize("roll_off", [0.1, 0.9])
def test_noise_per_sample_and_after_the_matched_filter(simulate, roll_off):
    settings = {
        "waveform.modulation": "bpsk",
        "ebn0_db": 10,
        "waveform.samples_per_symbol": 4,
        "waveform.roll_off": roll_off,
    }
    results = simulate(
        "awgn",
        settings
        | {"drops": 1, "frames": 20, "probes.points": ["q_rx_antennas", "q_rx_adc"], "probes.samples": 300_000},
    )
    clean, noisy = (results.details()[f"probes/q_rx_{point}"] for point in ("antennas", "adc"))
    assert power_db(clean) == pytest.approx(-50, abs=0.03)
    assert power_db(clean) - power_db(noisy - clean) == pytest.approx(3.98, abs=0.05)
    assert results.points[0]["sinr_dl_db_0"] == pytest.approx(10, abs=0.05)


def test_the_noise_figure_sets_the_floor_and_noise_can_be_switched_off(simulate):
    settings = {
        "ebn0_db": "none",
        "lna.noise_figure_db": 5,
        "waveform.symbol_rate_hz": 20e6,
        "noise.enabled": [True, False],
        "drops": 4,
    }
    noisy, quiet = simulate("awgn", settings).points
    assert noisy["sinr_dl_db_0"] == pytest.approx(95.96 - 50, abs=0.1)
    assert quiet["sinr_dl_db_0"] > 69


def test_frame_length_does_not_change_the_received_samples(simulate):
    settings = {
        "ebn0_db": 9,
        "drops": 1,
        "probes.points": "q_rx_adc",
        "pa.model": "rapp",
        "adc.bits": 10,
        "adc.full_scale_dbm": -40,
    }
    settings |= {"dl_channel.delay_ns": 2345, "mixer.iq_gain_db": 1}
    long, short = (
        simulate("awgn", settings | {"frames": frames, "waveform.symbols_per_frame": 4096 // frames})
        for frames in (1, 512)
    )
    np.testing.assert_array_equal(long.details()["probes/q_rx_adc"], short.details()["probes/q_rx_adc"])
    assert long.points[0]["bits_dl"] == short.points[0]["bits_dl"]


def test_waveforms_confirm_the_paper(simulate):
    settings = {"tx_power_dbm": [20, 40], "drops": 20, "design.baselines": False}
    for point in simulate("paper", settings).points:
        for way in ("dl", "ul", "hd"):
            assert point[f"measured_rate_{way}_bps_hz"] == pytest.approx(point[f"rate_{way}_bps_hz"], rel=0.02)
        assert point["adc_clipped_fraction"] < 1e-4
        assert point["residual_si_dbm"] == pytest.approx(point["formula_si_dbm"], abs=0.2)
        assert point["si_after_pa_dbm"] == pytest.approx(point["tx_power_dbm"], abs=0.1)


def test_inter_node_interference_matches_its_formula(simulate):
    clear, jammed = simulate(
        "paper",
        PAPER | {"inter_node_channel.model": ["none", "rayleigh"], "inter_node_channel.path_loss_db": 95, "drops": 10},
    ).points
    assert jammed["rate_dl_bps_hz"] < clear["rate_dl_bps_hz"] - 1
    assert jammed["measured_rate_dl_bps_hz"] == pytest.approx(jammed["rate_dl_bps_hz"], rel=0.02)


def test_delayed_si_saturates_the_adc(simulate):
    low, high = simulate("saturation", SATURATION | {"tx_power_dbm": [10, 40], "drops": 30}).points
    assert low["adc_clipped_fraction"] < 1e-4
    assert high["residual_si_dbm"] == pytest.approx(-31, abs=1.5)
    assert high["adc_clipped_fraction"] > 0.3
    assert high["chain_clipped_frame_fraction_0"] == 1
    assert high["measured_rate_ul_bps_hz"] < 0.1
    assert (low["ul_limit"], high["ul_limit"]) == ("residual_si", "residual_si")


def test_gain_control_and_a_digital_canceller_bring_the_uplink_back(simulate):
    fixed, controlled = simulate(
        "saturation", SATURATION | {"adc.agc": [False, True], "digital_canceller.model": "linear", "drops": 60}
    ).points
    assert fixed["measured_rate_ul_bps_hz"] < 0.5
    assert controlled["measured_rate_ul_bps_hz"] >= 11.5
    assert controlled["adc_clipped_fraction"] < 1e-3


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({}, "thermal_noise"),
        ({"pa.model": "rapp"}, "pa_distortion"),
        ({"pa.noise_dbc": -50}, "tx_noise"),
        ({"adc.bits": 8}, "quantisation"),
        ({"mixer.iq_phase_deg": 1}, "iq_imbalance"),
        ({"lna.iip3_dbm": -15}, "lna_distortion"),
    ],
)
def test_the_limit_names_what_limits_the_uplink(simulate, change, limit):
    cured = SATURATION | {"adc.agc": True, "adc.bits": 16, "digital_canceller.model": "linear", "drops": 5}
    (point,) = simulate("saturation", cured | change).points
    assert point["ul_limit"] == limit
    assert point["measured_rate_ul_bps_hz"] == pytest.approx(point["predicted_rate_ul_bps_hz"], abs=1)


def test_an_ordinary_amplifier_ruins_the_papers_uplink_and_is_blamed_for_it(simulate):
    (point,) = simulate("paper", PAPER | {"pa.model": "rapp", "drops": 20}).points
    assert point["measured_rate_ul_bps_hz"] < 5
    assert point["ul_limit"] == "pa_distortion"


def test_transmitter_figures_against_an_independent_analysis(simulate):
    settings = {
        "ebn0_db": 90,
        "drops": 1,
        "frames": 1,
        "waveform.samples_per_symbol": 8,
        "pa.model": "rapp",
        "pa.backoff_db": 5,
    }
    results = simulate("awgn", settings | {"probes.points": "k_tx_pa", "probes.samples": 32768})
    frequencies, density = signal.welch(
        results.details()["probes/k_tx_pa"][0], 8, "blackmanharris", 2048, return_onesided=False, detrend=False
    )
    own, adjacent = (density[np.abs(frequencies - centre) < 0.5].sum() for centre in (0, 1.25))
    assert results.points[0]["tx_aclr_db"] == pytest.approx(decibels(own / adjacent), abs=0.7)
    assert results.points[0]["tx_evm_db"] == pytest.approx(results.points[0]["evm_dl_db_0"], abs=0.3)


SUB_BAND = FIXED_PAIR | {
    "waveform.type": "ofdm",
    "waveform.symbols_per_frame": 40_000,
    "duplex.mode": "sub-band",
    "duplex.compare_half": False,
    "si_channel.path_loss_db": 20,
    "si_channel.k_factor_db": 200,
    "ebn0_db": 20,
    "drops": 1,
    "frames": 1,
}


def test_sub_bands_leak_nothing_through_a_linear_amplifier(simulate):
    (point,) = simulate("awgn", SUB_BAND).points
    assert point["residual_si_dbm"] == pytest.approx(-20, abs=0.1)
    assert point["si_after_adc_dbm"] < -250
    assert point["sinr_ul_db_0"] == pytest.approx(20 + decibels(4 * 3), abs=0.2)


def test_sub_band_leakage_agrees_with_the_transmitters_spectrum(simulate):
    probes = {"probes.points": ["k_tx_shaped", "k_tx_pa"], "probes.samples": 10**6}
    results = simulate("awgn", SUB_BAND | probes | {"pa.model": "rapp", "pa.backoff_db": 3})

    def in_ul_band(point):
        samples = results.details()[f"probes/{point}"][0]
        frequencies, power = signal.periodogram(samples, 2048, detrend=False, return_onesided=False, scaling="spectrum")
        return power[np.abs(frequencies) < 132.5].sum()

    # The symbols' own sidelobes show in a spectrum, but vanish in an aligned FFT.
    regrowth_dbm = decibels(in_ul_band("k_tx_pa") - 0.7 * in_ul_band("k_tx_shaped"))
    assert results.points[0]["tx_in_ul_band_dbm"] == pytest.approx(regrowth_dbm, abs=0.5)
    assert results.points[0]["si_after_adc_dbm"] == pytest.approx(regrowth_dbm - 20, abs=0.5)
