"""Slot patterns, repetition and power control on a single link, against closed forms."""

import math

import numpy as np
import pytest
from support.studies import FIXED_PAIR, plan_of

import linksim
from linksim.dsp.error_rates import exact_ber

# One antenna each way in white noise, with no SI. Each link has an SNR of 20 dB over the whole band.
CLEAN = FIXED_PAIR | {
    "ebn0_db": "none",
    "tx_power_dbm": 0,
    "noise.floor_dbm": -100,
    "dl_channel.path_loss_db": 80,
    "ul_channel.path_loss_db": 80,
    "si_channel.model": "none",
    "waveform.modulation": "qpsk",
    "waveform.symbols_per_frame": 1400,
    "waveform.samples_per_symbol": 2,
    "adc.bits": "none",
    "drops": 1,
    "frames": 5,
}
OFDM = {
    "waveform.type": "ofdm",
    "waveform.subcarriers": 240,
    "waveform.subcarrier_spacing_hz": 30e3,
    "waveform.ofdm_symbols": 14,
    "duplex.ul_subcarriers": 48,
    "duplex.guard_subcarriers": 12,
}
SLOT_S = 14 * (1 + 144 / 2048) / 30e3
NR_100_MHZ = OFDM | {"waveform.subcarriers": 3276, "duplex.ul_subcarriers": 660, "duplex.guard_subcarriers": 60}


@pytest.fixture
def link(simulate):
    def link(keys, **options):
        return simulate("awgn", CLEAN | keys, **options).points[0]

    return link


@pytest.mark.parametrize(
    ("pattern", "dl_percent", "ul_percent"), [("DDDSU", 77.1, 20.0), ("XXXXU", 61.0, 36.1), ("XXXXX", 76.2, 20.1)]
)
def test_the_shares_of_3gpps_patterns(link, pattern, dl_percent, ul_percent):
    """Every resource element carries two bits, so the bits that arrive count the shares too."""
    point = link(NR_100_MHZ | {"duplex.pattern": pattern, "duplex.compare_half": False})
    for way, percent in (("dl", dl_percent), ("ul", ul_percent)):
        assert 100 * point[f"resource_fraction_{way}"] == pytest.approx(percent, abs=0.06)
        assert 100 * point[f"delivered_bits_{way}"] / (2 * 3276 * 14 * 5) == pytest.approx(percent, abs=0.06)


def test_each_slot_gives_shannons_rate_on_its_own_band(link):
    point = link(OFDM | {"duplex.pattern": "FXDSU"})
    on_share = {share: share * math.log2(1 + 100 / share) for share in (1, 168 / 240, 48 / 240)}
    expected = {
        "dl": ((2 + 12 / 14) * on_share[1] + on_share[168 / 240]) / 5,
        "ul": (2 * on_share[1] + on_share[0.2]) / 5,
    }
    for way, rate in expected.items():
        assert point[f"rate_{way}_bps_hz"] == pytest.approx(rate, rel=1e-6)
        assert point[f"predicted_rate_{way}_bps_hz"] == pytest.approx(rate, rel=1e-3)
        assert point[f"measured_rate_{way}_bps_hz"] == pytest.approx(rate, rel=0.01)
    assert point["measured_fd_gain_same_traffic"] == pytest.approx(sum(expected.values()) / on_share[1], rel=0.01)


def test_slots_follow_one_another_without_gaps(link):
    point = link(OFDM | {"duplex.pattern": "XDSUF", "frames": 18})
    assert point["simulated_s"] - point["start_up_s"] == pytest.approx(20 * SLOT_S, rel=1e-3)


WEAK_UPLINK = {"ul_channel.path_loss_db": 102, "frames": 100, "duplex.compare_half": False}


@pytest.mark.parametrize(
    ("once", "five_times"),
    [
        ({}, {}),
        ({"duplex.pattern": "DU"}, {"duplex.pattern": "DU"}),
        (
            OFDM | {"duplex.pattern": "DDDSU", "uplink.subcarriers": 48, "ul_channel.path_loss_db": 109},
            OFDM | {"duplex.pattern": "XXXXU", "ul_channel.path_loss_db": 109},
        ),
    ],
    ids=["no pattern", "TDD", "SBFD against TDD"],
)
def test_five_repetitions_gain_6_99_db(link, once, five_times):
    single = link(WEAK_UPLINK | once)
    repeated = link(WEAK_UPLINK | five_times | {"uplink.repetitions": 5})
    assert repeated["sinr_ul_db_0"] - single["sinr_ul_db_0"] == pytest.approx(6.99, abs=0.2)
    assert repeated["ber_ul"] == pytest.approx(exact_ber("qpsk", 5 * 10**-0.2), rel=0.1)
    assert repeated["measured_rate_ul_bps_hz"] == pytest.approx(repeated["predicted_rate_ul_bps_hz"], rel=0.03)


def test_repetitions_move_a_codes_threshold_by_as_much(link):
    coded = WEAK_UPLINK | {"coding.scheme": "nr-ldpc", "coding.decoder": "min-sum", "duplex.pattern": "U", "frames": 30}

    def bler(repetitions, loss_db):
        return link(coded | {"uplink.repetitions": repetitions, "ul_channel.path_loss_db": loss_db})["bler_ul"]

    assert (bler(1, 98), bler(1, 100)) == (0, 1)
    assert (bler(5, 98 + 6.99), bler(5, 100 + 6.99)) == (0, 1)


def test_copies_count_by_their_own_sinr(link):
    """SI drowns the copies in F slots, which must then neither help nor spoil the one in the U slot."""
    drowned = {"si_channel.model": "flat", "si_channel.path_loss_db": 60, "ul_channel.path_loss_db": 90}
    point = link(drowned | {"duplex.pattern": "FFFFU", "uplink.repetitions": 5, "frames": 20})
    assert point["sinr_ul_db_0"] == pytest.approx(10, abs=0.2)
    assert point["predicted_rate_ul_bps_hz"] == pytest.approx(math.log2(11) / 5, rel=0.005)


def test_the_senders_distortion_does_not_repeat_with_the_frame(link):
    clipping = OFDM | {"pa.model": "rapp", "pa.backoff_db": 3, "ul_channel.path_loss_db": 60, "duplex.pattern": "U"}
    once, repeated = (link(clipping | {"uplink.repetitions": count, "frames": 8})["sinr_ul_db_0"] for count in (1, 4))
    assert repeated - once == pytest.approx(6.02, abs=0.4)


@pytest.mark.parametrize(("pattern", "period"), [("DDDSU", 5), ("XXXXU", 1), ("DSU", 3)])
def test_a_packet_waits_for_the_next_uplink_slot(link, pattern, period):
    """That is half of their period on average, and it then takes one slot."""
    sparse = {"traffic.model": "periodic", "traffic.packets_per_s": 1 / (SLOT_S * 15.618), "traffic.packet_bits": 200}
    point = link(OFDM | sparse | {"duplex.pattern": pattern, "frames": 1874, "duplex.compare_half": False})
    assert point["packets_offered_ul"] == pytest.approx(120, abs=1)
    assert point["latency_mean_ul_s"] / SLOT_S == pytest.approx(period / 2 + 1, abs=0.1)


def test_harq_goes_on_across_kinds_of_slot(link):
    keys = OFDM | {"duplex.pattern": "XDSU", "coding.scheme": "nr-ldpc", "coding.decoder": "min-sum", "frames": 120}
    keys |= {"dl_channel.path_loss_db": 101.5, "ul_channel.path_loss_db": 101, "harq.retries": 3}
    keys |= {"traffic.model": "poisson", "traffic.packets_per_s": 500, "traffic.packet_bits": 500}
    point = link(keys | {"duplex.compare_half": False})
    for way in ("dl", "ul"):
        delivered, dropped, queued = (point[f"packets_{fate}_{way}"] for fate in ("delivered", "dropped", "queued"))
        assert point[f"retransmissions_{way}"] > 0
        assert dropped == 0
        assert delivered + queued == point[f"packets_offered_{way}"]
        assert delivered > 3 * queued


def test_a_half_sent_frame_is_still_queued(link):
    keys = {
        "traffic.model": "poisson",
        "traffic.packets_per_s": 2000,
        "uplink.repetitions": 4,
        "frames": 40,
        "drops": 4,
    }
    point = link(keys | {"traffic.packet_bits": 100})
    assert point["packets_delivered_ul"] + point["packets_queued_ul"] == point["packets_offered_ul"]


def test_each_kind_trains_its_own_canceller_once(link):
    si = OFDM | {"si_channel.model": "flat", "si_channel.path_loss_db": 60, "digital_canceller.model": "linear"}
    one, two, longer = (
        link(si | {"duplex.pattern": pattern, "frames": frames})
        for pattern, frames in (("F", 4), ("FX", 4), ("FX", 12))
    )
    assert two["start_up_s"] == longer["start_up_s"] == pytest.approx(2 * one["start_up_s"], rel=0.06)
    assert longer["measured_rate_ul_bps_hz"] == pytest.approx(longer["predicted_rate_ul_bps_hz"], rel=0.02)
    assert longer["goodput_ul_bps"] > two["goodput_ul_bps"]


def test_a_tracking_canceller_learns_from_repeated_frames(link):
    si = {"si_channel.model": "flat", "si_channel.path_loss_db": 70, "digital_canceller.model": "linear", "frames": 24}
    si |= {"digital_canceller.tracking_symbols": 2000, "uplink.repetitions": 2}
    plain, subtracting = (link(si | {"digital_canceller.subtract_uplink": on})["sinr_ul_db_0"] for on in (False, True))
    assert subtracting == pytest.approx(23.01, abs=0.25)
    assert plain <= subtracting + 0.1


@pytest.mark.parametrize(("loss_db", "sent_dbm"), [(70, -90 + 16.02 + 56), (140, 23)])
@pytest.mark.parametrize("pattern", ["none", "DU"])
def test_open_loop_power_control(link, pattern, loss_db, sent_dbm):
    """The band is 40 times 180 kHz."""
    control = {"uplink.tx_power_dbm": 23, "uplink.p0_dbm": -90, "uplink.alpha": 0.8, "ul_channel.path_loss_db": loss_db}
    point = link(OFDM | control | {"duplex.pattern": pattern}, command=linksim.rates)
    share = 1 if pattern == "none" else 0.5
    assert point["sent_power_ul_dbm"] == pytest.approx(sent_dbm, abs=0.01)
    assert point["rate_ul_bps_hz"] == pytest.approx(
        share * math.log2(1 + 10 ** ((sent_dbm - loss_db + 100) / 10)), rel=1e-3
    )


def test_power_control_keeps_the_density_on_a_sub_band(link):
    control = OFDM | {"uplink.tx_power_dbm": 23, "uplink.p0_dbm": -100, "frames": 10}
    whole, narrow = (link(control | {"duplex.mode": mode})["sinr_ul_db_0"] for mode in ("full", "sub-band"))
    assert whole == pytest.approx(16.02, abs=0.15)
    assert narrow == pytest.approx(16.02, abs=0.2)


def test_power_control_follows_each_drops_shadowing(simulate):
    place = {"propagation.model": "umi", "nodes.q.position_m": [30, 0, 1.5], "nodes.m.position_m": [0, 60, 1.5]}
    keys = CLEAN | OFDM | place | {"uplink.tx_power_dbm": 80, "uplink.p0_dbm": -100, "drops": 5}
    drops = simulate("awgn", keys, command=linksim.rates).drops
    assert np.ptp(drops["path_loss_ul_db"]) > 3
    np.testing.assert_allclose(drops["sent_power_ul_dbm"] - drops["path_loss_ul_db"], -100 + 16.02, atol=0.01)


def test_a_pattern_is_read_as_people_write_it():
    assert plan_of("awgn", CLEAN | {"duplex.pattern": " dddsu-DDSUU "}).scenario.duplex.pattern == "DDDSUDDSUU"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"duplex.pattern": "DDQU"}, "duplex.pattern.*letters D, S, U, X and F"),
        ({"duplex.pattern": ""}, "duplex.pattern.*letters"),
        ({"duplex.pattern": "D" * 161}, "1 to 160"),
        ({"duplex.pattern": "XXU"}, "duplex.pattern.*ofdm"),
        (OFDM | {"duplex.pattern": "FX", "duplex.ul_subcarriers": 230}, "duplex.ul_subcarriers"),
        (OFDM | {"duplex.pattern": "FX", "uplink.repetitions": 2}, "uplink.repetitions.*in-band"),
        (OFDM | {"uplink.subcarriers": 48}, "uplink.subcarriers.*in-band"),
        (OFDM | {"duplex.pattern": "XU", "uplink.subcarriers": 60}, "offer only 48"),
        (OFDM | {"duplex.pattern": "DSU", "waveform.ofdm_symbols": 1}, "guard of an S slot"),
        ({"uplink.repetitions": 2, "uplink.antennas": 2, "array.rx_chains": 2}, "one stream"),
        ({"uplink.repetitions": 2, "receiver.semi_analytic_ber": True}, "semi_analytic_ber.*repetitions"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(linksim.InputError, match=words):
        plan_of("awgn", CLEAN | keys)


def test_a_block_that_fills_a_slot_skips_the_special_one(link):
    with pytest.warns(linksim.LinksimWarning, match="does not fit into an S slot"):
        point = link({"duplex.pattern": "DSU", "coding.block_bits": 2800, "frames": 6})
    assert point["blocks_dl"] == 2
    assert point["outage_dl_s"] == 0
