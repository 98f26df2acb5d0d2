"""Estimating receivers on the carriers of real radios. benchmarks/real_sizes.py runs them all, with more drops."""

import warnings

import pytest
from support.carriers import NR_100_MHZ, REAL_SIZES, carrier
from support.paths import ROOT
from support.studies import FIXED_PAIR, plan_of

from linksim import InputError

SHORT = {"drops": 2, "frames": 1, "tx_power_dbm": 40, "design.baselines": False, "duplex.compare_half": False}
SHORT |= {"coding.scheme": "none", "waveform.modulation": "64qam"}
ESTIMATING = {"receiver.knowledge": "estimated", "ebn0_db": 20, "drops": 1, "frames": 1}
QUICK = ("NR, 273 blocks at 30 kHz", "802.11ax, 996 subcarriers, 3.2 us", "Sub-band FD, 273 blocks")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.long]) for name in REAL_SIZES]
)
def test_the_simulated_rate_meets_the_predicted(simulate, name):
    (point,) = simulate("nr-ofdm", SHORT | REAL_SIZES[name]).points
    for way in ("dl", "ul"):
        assert point[f"measured_rate_{way}_bps_hz"] == pytest.approx(point[f"predicted_rate_{way}_bps_hz"], rel=0.05)


def test_the_widest_carrier_loses_little_to_its_estimate(simulate):
    echo = {"dl_channel.delays_ns": [0, 1234], "dl_channel.powers_db": [0, -6], "ebn0_db": 40}
    link = ESTIMATING | carrier(6600, 15e3) | echo | {"receiver.knowledge": ["perfect", "estimated"]}
    perfect, estimated = simulate("awgn", link).summary["sinr_dl_db"][:, 0]
    assert 0 < perfect - estimated < 0.2


@pytest.mark.parametrize("waveform", [NR_100_MHZ, {"waveform.symbol_rate_hz": 100e6}], ids=["ofdm", "single carrier"])
@pytest.mark.parametrize(
    "far",
    [
        {"dl_channel.delay_ns": 667},
        {"dl_channel.delay_ns": 30_000},
        {"mixer.carrier_offset_hz": 2e6},
        {"dl_channel.delays_ns": [0, 5000], "dl_channel.powers_db": [-60, 0]},
    ],
    ids=["200 m", "9 km", "carrier offset", "late strongest path"],
)
def test_an_unset_search_reaches_as_far_as_the_scenario_needs(simulate, waveform, far):
    assert simulate("awgn", ESTIMATING | waveform | far).points[0]["sinr_dl_db_0"] == pytest.approx(26, abs=0.7)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dl_channel.delay_ns": 667, "receiver.search_symbols": 64}, "receiver.search_symbols = 64"),
        ({"mixer.carrier_offset_hz": 2e6, "receiver.search_offset": 0.005}, "receiver.search_offset = 0.005"),
        ({"mixer.carrier_offset_hz": 6e6}, "further than 0.05"),
        (
            {"waveform.subcarriers": 12, "array.tx_chains": 16, "downlink.antennas": 16},
            "receiver.preamble_ofdm_symbols = 2: 16 streams at 16 RX chains need at least 3",
        ),
    ],
)
def test_a_receiver_that_cannot_find_its_link_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        plan_of("awgn", ESTIMATING | NR_100_MHZ | change)


@pytest.mark.parametrize(("symbols", "has_evm"), [(72, False), (144, True)])
def test_a_frame_too_short_for_the_analyser_has_no_tx_evm(simulate, symbols, has_evm):
    link = {"waveform.type": "ofdm", "waveform.subcarriers": 72, "waveform.samples_per_symbol": 3}
    link |= {"waveform.symbols_per_frame": symbols, "mixer.iq_gain_db": 0.5, "ebn0_db": 10, "drops": 1}
    (point,) = simulate("awgn", link).points
    assert point["bits_dl"] > 0
    assert (point.get("tx_evm_db") is not None) == has_evm


@pytest.mark.parametrize("size", [carrier(996, 78125, 0.125), carrier(6600, 15e3, 0.01)])
def test_a_quiet_slot_holds_a_whole_symbol_of_any_carrier(simulate, size):
    link = FIXED_PAIR | size | {"ebn0_db": 20, "drops": 1, "frames": 1, "duplex.compare_half": False}
    (point,) = simulate("awgn", link | {"ul_channel.delay_ns": 3125, "si_channel.model": "none"}).points
    assert point["measured_rate_ul_bps_hz"] == pytest.approx(point["predicted_rate_ul_bps_hz"], rel=0.05)


@pytest.mark.long
@pytest.mark.filterwarnings("error::linksim.LinksimWarning")
def test_nr_on_100_mhz_delivers_both_ways_from_its_first_frame(simulate):
    study = {
        "drops": 2,
        "frames": 1,
        "propagation.line_of_sight": "always",
        "coding.decoder": "min-sum",
        "design.baselines": False,
        "duplex.compare_half": False,
    }
    (point,) = simulate(ROOT / "examples/nr-100-mhz.toml", study).points
    assert point["goodput_dl_bps"] > 500e6
    assert point["goodput_ul_bps"] > 100e6


def test_a_fade_in_part_of_a_wide_carrier_does_not_lose_the_block(simulate):
    """An echo 10 ns late fades a third of the band, which is wider than a code block."""
    link = NR_100_MHZ | {"dl_channel.delays_ns": [0, 10], "dl_channel.powers_db": [0, -1], "ebn0_db": 18, "drops": 1}
    link |= {"coding.scheme": "nr-ldpc", "coding.rate": 0.75, "waveform.modulation": "256qam", "frames": 1}
    assert simulate("awgn", link | {"dl_channel.phases_deg": [0, 180]}).points[0]["bler_dl"] == 0


def test_a_preamble_too_short_for_many_streams_and_long_echoes_is_refused():
    link = ESTIMATING | carrier(264, 120e3) | {"array.tx_chains": 16, "downlink.antennas": 16}
    link |= {"dl_channel.model": "tdl-a", "dl_channel.delay_spread_ns": 100}
    with pytest.raises(InputError, match="16 streams with the delay spread of dl_channel need 3"):
        plan_of("awgn", link)
    with warnings.catch_warnings(action="error"):
        plan_of("awgn", link | {"receiver.preamble_ofdm_symbols": 3})
