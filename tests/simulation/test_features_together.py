"""Results that went wrong where two features met, each with its right value."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.studies import FIXED_PAIR, PAPER, SATURATION, inside_interval

from linksim import InputError, LinksimWarning
from linksim.dsp.constellation import constellation
from linksim.dsp.symbol_errors import compare_symbols
from linksim.modem.transport_blocks import adaptive_format

TEN_DROPS = PAPER | {"drops": 10}
SUB_BAND = SATURATION | {
    "tx_power_dbm": 30,
    "drops": 5,
    "adc.agc": True,
    "waveform.type": "ofdm",
    "duplex.mode": "sub-band",
    "waveform.symbols_per_frame": 9504,
}
FADING = {"ebn0_db": 10, "dl_channel.model": "rayleigh", "waveform.symbols_per_frame": 256, "probes.overview": False}


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_an_estimating_receiver_tells_its_sender_from_the_other_one(simulate, waveform):
    settings = {"inter_node_channel.model": "rayleigh", "receiver.knowledge": ["perfect", "estimated"]}
    told, estimated = simulate("paper", TEN_DROPS | settings | {"waveform.type": waveform}).points
    assert estimated["measured_rate_dl_bps_hz"] == pytest.approx(told["measured_rate_dl_bps_hz"], rel=0.02)
    assert estimated["measured_rate_dl_bps_hz"] == pytest.approx(39.5, abs=1)


def test_a_tracking_canceller_does_not_learn_the_uplinks_preamble(simulate):
    settings = {"drops": 4, "frames": 40, "adc.agc": True, "digital_canceller.model": "linear"}
    settings |= {"digital_canceller.tracking_symbols": 100_000, "receiver.knowledge": "estimated"}
    assert simulate("saturation", SATURATION | settings).points[0]["measured_rate_ul_bps_hz"] >= 8.1


@pytest.mark.parametrize("knowledge", ["perfect", "estimated"])
def test_timing_advance_keeps_sub_bands_apart(simulate, knowledge):
    delays = {"ul_channel.delay_ns": [0, 333, 600], "receiver.knowledge": knowledge}
    for point in simulate("saturation", SUB_BAND | delays).points:
        assert point["measured_rate_ul_bps_hz"] == pytest.approx(3.7, abs=0.1)


def test_the_si_meter_looks_through_the_receivers_window(simulate):
    """A carrier offset moves the window off the DL's subcarriers, which then leak in."""
    settings = {"mixer.carrier_offset_hz": [0, 3000], "waveform.symbols_per_frame": 792, "adc.bits": "none"}
    settings |= {"adc.agc": False, "design.si_limit_dbm": 0}
    aligned, offset = simulate("saturation", SUB_BAND | settings).points
    assert aligned["si_after_adc_dbm"] < -200
    assert offset["si_after_adc_dbm"] > offset["noise_floor_dbm"] + 10
    assert offset["ul_limit"] == "residual_si"
    assert offset["measured_rate_ul_bps_hz"] == pytest.approx(offset["predicted_rate_ul_bps_hz"], abs=0.2)


@pytest.mark.long
@pytest.mark.parametrize(
    "traffic", [{}, {"traffic.model": "poisson", "traffic.packet_bits": 256}], ids=["full", "packets"]
)
def test_error_ratios_weigh_drops_alike_under_harq(simulate, traffic):
    settings = FADING | traffic | {"waveform.modulation": "bpsk", "drops": 300, "frames": 8, "harq.retries": [0, 3]}
    once, repeated = simulate("awgn", settings | ({"traffic.packets_per_s": 6000} if traffic else {})).points
    assert repeated["bits_dl"] < 0.85 * once["bits_dl"]
    assert repeated["ber_dl"] == pytest.approx(once["ber_dl"], rel=0.05)
    assert repeated["bler_dl"] == pytest.approx(once["bler_dl"], rel=0.05)
    assert inside_interval(repeated, "ber_dl", 2.327e-2)


@pytest.mark.parametrize(
    "frame",
    [{"waveform.type": "ofdm", "waveform.symbols_per_frame": 792}, {"waveform.symbols_per_frame": 8, "frames": 150}],
)
def test_the_rate_of_short_frames_is_unbiased(simulate, frame):
    (point,) = simulate("awgn", {"ebn0_db": 4, "drops": 20, "frames": 2} | frame).points
    assert point["measured_rate_dl_bps_hz"] == pytest.approx(3.466, abs=0.025)
    assert point["sinr_dl_db_0"] == pytest.approx(10.02, abs=0.1)


@given(st.integers(6, 40), st.sampled_from([-30, -5, 5, 40]), st.sampled_from(["qpsk", "64qam"]))
def test_any_group_of_symbols_gives_an_unbiased_rate(count, sinr_db, modulation):
    generator = np.random.default_rng(count)
    groups = 20_000
    sent = generator.choice(constellation(modulation).points, (1, count * groups))
    noise = generator.normal(size=(1, count * groups, 2)) @ [1, 1j] * np.sqrt(0.5 * 10 ** (-sinr_db / 10))
    rate = compare_symbols(0.7j * (sent + noise), sent, np.arange(groups + 1) * count).rate[0]
    assert rate == pytest.approx(np.log2(1 + 10 ** (sinr_db / 10)), abs=0.035)


def test_a_weak_link_reads_as_weak_or_not_at_all(simulate):
    settings = {"ebn0_db": -40, "drops": 20, "frames": 2, "waveform.type": "ofdm", "waveform.symbols_per_frame": 792}
    told, estimated = simulate("awgn", settings | {"receiver.knowledge": ["perfect", "estimated"]}).points
    assert told["sinr_dl_db_0"] == pytest.approx(-33.98, abs=0.2)
    assert estimated["sinr_dl_db_0"] is None
    assert 0 <= estimated["measured_rate_dl_bps_hz"] < 0.01


def test_a_frame_of_one_symbol_has_errors_but_no_sinr(simulate):
    results = simulate("awgn", {"ebn0_db": 4, "drops": 3, "frames": 50, "waveform.symbols_per_frame": 1}, figure=True)
    assert (results.points[0]["measured_rate_dl_bps_hz"], results.points[0]["sinr_dl_db_0"]) == (None, None)
    assert inside_interval(results.points[0], "ber_dl", 0.0586)


@pytest.mark.parametrize(
    "block", [{"coding.block_bits": 256, "coding.rate": 0.92}, {"waveform.symbols_per_frame": 64, "coding.rate": 0.93}]
)
def test_a_code_that_cannot_be_decoded_is_refused(simulate, block):
    with pytest.raises(InputError, match=r"coding\.rate.*with its CRC"):
        simulate("awgn", {"drops": 2, "ebn0_db": 60, "coding.scheme": "nr-ldpc"} | block)


@given(st.sampled_from(["qpsk", "256qam", "4096qam"]), st.integers(64, 2000), st.integers(24, 600))
def test_adaptation_builds_blocks_that_can_be_decoded(modulation, symbols, most_bits):
    block = adaptive_format(modulation, 0.92, symbols, most_bits)
    payload = block.random_payload(np.random.default_rng(1))
    assert 1 <= block.bits <= most_bits
    assert block.decode(block.encode(payload), np.array([1e-6]), 20).passed


def test_adaptation_loses_no_short_blocks_on_a_clean_link(simulate):
    settings = {"waveform.modulation": "adaptive", "ebn0_db": "none", "coding.scheme": "nr-ldpc", "drops": 1}
    assert simulate("awgn", settings | {"coding.block_bits": 256, "frames": 2}).points[0]["bler_dl"] == 0


@pytest.mark.parametrize(("model", "key"), [("cdl-d", "far"), ("cdl-e", "far"), ("cdl-d", "near"), ("cdl-a", "near")])
def test_an_angular_spread_that_stretching_cannot_give_is_refused(simulate, model, key):
    spread = {"dl_channel.model": model, f"dl_channel.{key}_spread_deg": 100 if model == "cdl-a" else 60}
    with pytest.raises(InputError, match="gives at most about"):
        simulate("paper", PAPER | spread)


@pytest.mark.parametrize(
    "late",
    [
        {"dl_channel.delay_ns": 500},
        {"dl_channel.model": "tdl-a", "dl_channel.delay_spread_ns": 1000},
        FIXED_PAIR | {"si_channel.delay_ns": 500},
    ],
)
def test_a_delay_between_samples_needs_oversampling(simulate, late):
    with pytest.raises(InputError, match=r"samples_per_symbol = 1: a path or a tap lies between"):
        simulate("awgn", {"ebn0_db": 20, "waveform.samples_per_symbol": 1} | late)


def test_a_delay_that_is_only_roughly_right_gets_a_warning(simulate):
    with pytest.warns(LinksimWarning, match="only right to -3. dB"):
        simulate("awgn", {"ebn0_db": 20, "drops": 1, "waveform.roll_off": 1, "dl_channel.delay_ns": 250})


def test_error_ratios_weigh_streams_alike_under_harq(simulate):
    settings = PAPER | {
        "tx_power_dbm": 12,
        "drops": 3,
        "frames": 12,
        "coding.scheme": "nr-ldpc",
        "harq.retries": [0, 3],
    }
    once, repeated = simulate("paper", settings).points
    assert repeated["bit_errors_dl"] / repeated["bits_dl"] < 0.85 * once["ber_dl"]
    assert repeated["ber_dl"] == pytest.approx(once["ber_dl"], rel=0.08)
