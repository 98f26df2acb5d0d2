"""What a run says of its limits must be true."""

import numpy as np
import pytest
from support.signals import decibels, gaussian
from support.studies import FIXED_PAIR, PAPER, SATURATION, plan_of

import linksim
from linksim.dsp.polynomial_basis import BasisTerm
from linksim.prediction.limits import link_limit
from linksim.rf.mixer import Oscillator
from linksim.rf.transmit_chain import TransmitChains
from linksim.rf.transmit_errors import transmit_errors

TEN_DROPS = PAPER | {"drops": 10}
QUICK = {"design.baselines": False, "duplex.compare_half": False, "tx_power_dbm": 40, "drops": 3, "frames": 2}
pytestmark = pytest.mark.filterwarnings("error:the waveforms and the prediction differ")


def test_lo_leakage(simulate):
    clean, leaky = simulate(
        "paper", TEN_DROPS | {"design.method": "sum-rate", "mixer.lo_leakage_dbc": ["none", -40]}
    ).points
    assert (clean["ul_limit"], leaky["ul_limit"]) == ("thermal_noise", "lo_leakage")
    assert leaky["predicted_rate_ul_bps_hz"] == pytest.approx(leaky["measured_rate_ul_bps_hz"], abs=0.3)
    gain = clean["measured_rate_ul_bps_hz"] - leaky["measured_rate_ul_bps_hz"]
    assert leaky["ul_cost_lo_leakage_bps_hz"] == pytest.approx(gain, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    ("way", "key", "value"),
    [
        ("ul", "si_channel.doppler_hz", 0.3),
        ("ul", "canceller.phase_drift_deg_per_s", 100),
        ("dl", "dl_channel.doppler_hz", 20),
    ],
)
def test_ageing(simulate, way, key, value):
    settings = {"tx_power_dbm": 30, "frames": 10, "design.method": "sum-rate", key: [0, value]}
    still, moving = simulate("paper", TEN_DROPS | settings).points
    # The design gives up much of the DL to keep the SI down.
    assert still[f"{way}_limit"] == {"dl": "residual_si", "ul": "thermal_noise"}[way]
    assert moving[f"{way}_limit"] == "ageing"
    gain = still[f"measured_rate_{way}_bps_hz"] - moving[f"measured_rate_{way}_bps_hz"]
    assert moving[f"{way}_cost_ageing_bps_hz"] == pytest.approx(gain, rel=0.1)


def test_the_links_own_phase_noise(simulate):
    (point,) = simulate("nr-ofdm", QUICK).points
    assert point["ul_limit"] == "phase_noise"
    (clean,) = simulate("nr-ofdm", QUICK | {"mixer.phase_noise": "none"}).points
    assert clean["measured_rate_ul_bps_hz"] > point["measured_rate_ul_bps_hz"] + 1.5


def test_residual_si_loses_the_uplink_and_clipping_bars_the_cure(simulate):
    settings = {"drops": 6, "digital_canceller.model": ["none", "linear"], "tx_power_dbm": [0, 40]}
    limits = simulate("saturation", SATURATION | settings).summary["ul_limit"]
    assert limits.tolist() == [["residual_si", "thermal_noise"], ["residual_si", "clipping"]]


def test_the_far_nodes_adc_is_metered(simulate):
    results = simulate("paper", TEN_DROPS | {"dl_channel.path_loss_db": 80})
    (point,) = results.points
    assert point["dl_adc_clipped_fraction"] > 0.1 > 1e-4 > point["adc_clipped_fraction"]
    assert point["dl_limit"] == "clipping"
    assert f"{point['dl_adc_clipped_fraction']:.2g}" in str(results)


def test_echoes_beyond_the_prefix(simulate):
    settings = {"waveform.type": "ofdm", "dl_channel.model": "tdl-a", "ebn0_db": 30, "drops": 20, "frames": 1}
    short, long = simulate("awgn", settings | {"dl_channel.delay_spread_ns": [30, 300]}).points
    assert (short["dl_limit"], long["dl_limit"]) == ("thermal_noise", "echoes_beyond_prefix")
    assert long["predicted_rate_dl_bps_hz"] == pytest.approx(long["measured_rate_dl_bps_hz"], abs=0.5)


@pytest.mark.long
def test_a_coarse_dac(simulate):
    for point in simulate("nr-ofdm", QUICK | {"dac.bits": [1, 4], "waveform.type": ["ofdm", "single-carrier"]}).points:
        assert point["ul_limit"] == "tx_noise"


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({"pa.model": "rapp", "pa.backoff_db": 4}, "pa_distortion"),
        ({"mixer.iq_phase_deg": 3}, "iq_imbalance"),
        ({"waveform.span_symbols": 4}, "intersymbol_interference"),
        (
            {"receiver.equaliser_taps": 1, "dl_channel.delays_ns": [0, 1000], "dl_channel.powers_db": [0, -15]},
            "intersymbol_interference",
        ),
        (
            FIXED_PAIR | {"inter_node_channel.model": "fixed", "inter_node_channel.path_loss_db": 70},
            "inter_node_interference",
        ),
    ],
)
def test_the_downlinks_own_errors(simulate, change, limit):
    assert (
        simulate("awgn", {"ebn0_db": 40, "drops": 2, "waveform.samples_per_symbol": 4} | change).points[0]["dl_limit"]
        == limit
    )


def test_the_meter_finds_si_that_a_users_canceller_misses(simulate):
    settings = {"adc.agc": True, "digital_canceller.model": lambda sent, received, learn: received, "drops": 3}
    with pytest.warns(linksim.LinksimWarning, match=r"the UL gives 0\.\d bit/s/Hz for a predicted 1\d"):
        assert simulate("saturation", SATURATION | settings).points[0]["ul_limit"] == "residual_si"


def test_the_prediction_knows_what_a_short_canceller_misses(simulate):
    settings = {"adc.agc": True, "digital_canceller.model": "linear", "digital_canceller.memory_samples": 3, "drops": 3}
    (point,) = simulate("saturation", SATURATION | settings).points
    assert point["ul_limit"] == "residual_si"
    assert point["predicted_rate_ul_bps_hz"] == pytest.approx(point["measured_rate_ul_bps_hz"], abs=0.1)


def test_what_nothing_accounts_for_is_called_unexplained(simulate):
    """No formula knows what a user's own block does."""
    settings = {"ebn0_db": 40, "drops": 2, "blocks.after_pa": lambda samples: samples + 0.1 * samples.conj()}
    with pytest.warns(linksim.LinksimWarning, match="the waveforms and the prediction differ: the DL gives"):
        assert simulate("awgn", settings).points[0]["dl_limit"] == "unexplained"


@pytest.mark.parametrize(("measured", "limit"), [(9.1, "ageing"), (8.9, "unexplained"), (11.2, "unexplained")])
def test_the_gap_that_makes_a_limit_unexplained(measured, limit):
    point = {"ul_cost_ageing_bps_hz": 2, "ul_cost_thermal_noise_bps_hz": 1, "measured_rate_ul_bps_hz": measured}
    assert link_limit("ul", point | {"predicted_rate_ul_bps_hz": 10, "explained_rate_ul_bps_hz": 10}, 0) == limit


@pytest.mark.parametrize("extra", [{}, {"waveform.type": "ofdm"}, {"receiver.knowledge": "estimated", "frames": 12}])
def test_desensitisation_is_the_rise_of_noise_plus_si_over_noise(simulate, extra):
    settings = FIXED_PAIR | {"ebn0_db": 24, "si_channel.k_factor_db": 200, "drops": 4, "duplex.compare_half": False}
    for point in simulate("awgn", settings | extra | {"si_channel.path_loss_db": [60, 80, 130]}).points:
        rise_db = decibels(1 + 10 ** ((-point["si_channel.path_loss_db"] - point["noise_floor_dbm"]) / 10))
        assert point["ul_desensitisation_db"] == pytest.approx(rise_db, abs=0.2)


def test_desensitisation_counts_what_the_si_does_to_gain_control(simulate):
    settings = SATURATION | {"adc.agc": True, "digital_canceller.model": "linear", "drops": 4, "adc.bits": [8, 16]}
    coarse, fine = simulate("saturation", settings).points
    assert fine["ul_desensitisation_db"] < 1 < 15 < coarse["ul_desensitisation_db"]


def test_a_point_without_errors_prints_as_that(simulate):
    results = simulate("quickstart", {"drops": 2, "tx_power_dbm": 40, "si_channel.model": "flat"})
    assert f"0 in {results.points[0]['bits_dl']:,}" in str(results)
    assert '"0 in N"' in str(results).replace("\n", " ")


def test_one_bad_frame_neither_sets_the_si_levels_nor_the_limit(simulate):
    results = simulate("mobility", {"drops": 2, "duplex.compare_half": False})
    (point,) = results.points
    trace = results.details()["trace/si_after_digital_dbm"]
    assert results.drops["si_after_digital_median_dbm"][0] == pytest.approx(np.nanmedian(trace), abs=0.5)
    assert point["si_after_digital_median_dbm"] < -85 < -60 < point["si_after_digital_worst_dbm"]
    assert point["ul_limit"] not in ("clipping", "unexplained")


@pytest.mark.parametrize("mixer", [{"mixer.lo_leakage_dbc": -25}, {"mixer.iq_phase_deg": 6}])
def test_a_pa_mixes_the_mixers_errors_into_products_that_no_canceller_term_has(mixer):
    plan = plan_of("paper", PAPER | mixer | {"pa.model": "saleh", "pa.backoff_db": 12, "waveform.type": "ofdm"})
    hardware = plan.nodes["k"].transmit
    powers_mw = np.array([1e4])
    sent = 100 * gaussian(1, 100_000)
    chains = TransmitChains(hardware, powers_mw, float(hardware.saturation_dbm(powers_mw)), Oscillator(), 0)
    basis = np.vstack([sent * np.abs(sent / 100) ** [[0], [2], [4], [6], [8]], sent.conj(), sent**0]).T
    left_mw = np.linalg.lstsq(basis, chains.radiate(sent, 0)[0])[1][0] / 100_000
    terms = tuple(map(BasisTerm, range(0, 9, 2)))
    predicted_mw = transmit_errors(hardware, np.array([[100 + 0j]]), plan.band, terms).errors[0].uncancelled[0, 0].real
    # About two thirds of the products lie in the band.
    assert decibels(predicted_mw / (2 / 3 * left_mw)) == pytest.approx(0, abs=1.5)
