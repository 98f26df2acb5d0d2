"""Convolutional codes: against 802.11's definition, CommPy, brute force and the union bound."""

import itertools

import numpy as np
import pytest
from commpy.channelcoding import Trellis, conv_encode, viterbi_decode
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from support.studies import assert_same_results

import linksim
from linksim import InputError
from linksim.blocks import Convolutional
from linksim.coding.convolutional import PuncturedCode, bits_filling, symbols_holding
from linksim.coding.trellis import trellis_of, trellis_text
from linksim.modem.transport_blocks import BlockFormat

WIFI = Trellis(np.array([6]), np.array([[0o133, 0o171]]), polynomial_format="LSB")
TRELLISES = {
    "802.11": WIFI,
    "4 states": Trellis(np.array([2]), np.array([[5, 7]])),
    "a third": Trellis(np.array([3]), np.array([[0o13, 0o15, 0o17]])),
    "two inputs": Trellis(np.array([2, 1]), np.array([[7, 5, 0], [0, 2, 3]])),
    "recursive": Trellis(np.array([2]), np.array([[7, 5]]), np.array([[7]]), "rsc"),
}
EACH_TRELLIS = pytest.mark.parametrize("trellis", TRELLISES.values(), ids=TRELLISES)
WIFI_RATES = list(trellis_of("convolutional").puncturings)
CODED_BPSK = {"waveform.modulation": "bpsk", "coding.scheme": "convolutional", "waveform.samples_per_symbol": 1}


def soft_bits_of(coded, deviation, generator):
    return 2 / deviation**2 * (1 - 2.0 * coded + deviation * generator.normal(size=coded.shape))


def test_a_single_one_gives_the_generators_of_802_11():
    assert ["".join(map(str, row)) for row in Convolutional()([1]).reshape(-1, 2).T] == ["1011011", "1111001"]


@pytest.mark.parametrize(
    ("rate", "sent"), [(0.67, "A0 B0 A1"), (0.75, "A0 B0 A1 B2"), (5 / 6, "A0 B0 A1 B2 A3 B4")], ids=str
)
def test_puncturing_sends_the_bits_that_802_11_does(rate, sent):
    bits = np.random.default_rng(0).integers(0, 2, 54)
    places = [2 * int(name[1]) + (name[0] == "B") for name in sent.split()]
    periods = Convolutional()(bits).reshape(-1, 2 * (len(places) - 1))
    assert np.array_equal(Convolutional(rate=rate)(bits), periods[:, places].reshape(-1))


@EACH_TRELLIS
def test_the_encoder_is_commpys(trellis):
    bits = np.random.default_rng(1).integers(0, 2, 60)
    theirs = conv_encode(bits, trellis, "cont")
    assert np.array_equal(Convolutional(trellis)(bits)[: len(theirs)], theirs)


@pytest.mark.parametrize("name", ["802.11", "4 states", "a third"])
def test_the_decoder_makes_commpys_errors_on_the_same_soft_bits(name):
    """CommPy does not know that a block ends in state 0, so the last bits may differ."""
    generator = np.random.default_rng(2)
    code = Convolutional(None if name == "802.11" else TRELLISES[name])
    bits = generator.integers(0, 2, 300)
    soft_bits = soft_bits_of(code(bits), 0.75 / code.rate**0.5, generator)
    ours = code.decode(soft_bits)[:240]
    assert np.any(ours != bits[:240])
    assert np.array_equal(ours, viterbi_decode(-soft_bits, TRELLISES[name], 300, "soft")[:240])


@pytest.mark.parametrize(("memory", "generators"), [([2], [[5, 3]]), ([2, 1], [[5, 7, 0], [0, 2, 3]])])
def test_a_code_whose_generators_share_a_factor_is_refused(memory, generators):
    trellis = Trellis(np.array(memory), np.array(generators))
    with pytest.raises(InputError, match=r"coding.scheme = .* catastrophic.*share no factor"):
        linksim.run("awgn", CODED_BPSK | {"coding.scheme": trellis}, workers=1, save=False)
    with pytest.raises(InputError, match="catastrophic"):
        Convolutional(trellis)


def test_a_catastrophic_puncturing_is_refused_and_its_cure_works():
    keys = CODED_BPSK | {"coding.rate": "2/3", "ebn0_db": 5, "drops": 2, "frames": 20}
    with pytest.raises(InputError, match=r"coding.rate = .* catastrophic.*swap its two generators"):
        linksim.run("awgn", keys | {"coding.scheme": TRELLISES["4 states"]}, workers=1, save=False)
    with pytest.raises(InputError, match="swap its two generators"):
        Convolutional(TRELLISES["4 states"], rate=2 / 3)
    swapped = Trellis(np.array([2]), np.array([[7, 5]]))
    (point,) = linksim.run("awgn", keys | {"coding.scheme": swapped}, workers=1, save=False).points
    assert 0 < point["ber_dl"] < 2e-3


@pytest.mark.parametrize("rate", WIFI_RATES)
def test_a_puncturing_is_catastrophic_if_endless_ones_can_send_only_zeros(rate):
    """Codes of 4 states are tried with periodic inputs, past their start and before their tail."""
    for generators in itertools.product((5, 6, 7), (3, 5, 7)):
        code = PuncturedCode(trellis_text("trellis", Trellis(np.array([2]), np.array([generators]))), rate)
        trellis = code.codec.trellis
        steps = len(trellis.puncturings[rate]) // 2
        periods = (period for size in (steps, 2 * steps) for period in itertools.product((0, 1), repeat=size))
        inputs = (np.resize(period, 60).astype(np.uint8) for period in [*periods, (1, 1, 0)] if any(period))
        sent = code.sent_positions(60)
        steady = sent[(sent >= 20) & (sent < 120)]
        if any(not code.codec.encode(bits)[steady].any() for bits in inputs):
            assert trellis.is_catastrophic_at(rate), generators
    assert not trellis_of("convolutional").is_catastrophic_at(rate)


@EACH_TRELLIS
def test_the_decoder_finds_the_most_likely_of_all_blocks(trellis):
    code = Convolutional(trellis)
    blocks = np.array(list(itertools.product((0, 1), repeat=8)))
    signs = 1 - 2.0 * code(blocks)
    soft_bits = np.random.default_rng(3).normal(size=(40, signs.shape[1]))
    # With two inputs a tail can leave one of them free, which the decoder does not rule out.
    agreed = np.all(code.decode(soft_bits) == blocks[np.argmax(soft_bits @ signs.T, axis=1)], axis=1)
    assert agreed.mean() >= (1 if trellis.k == 1 else 0.5)


@given(st.sampled_from(WIFI_RATES), st.sampled_from(["bpsk", "8psk", "64qam"]), st.integers(24, 400), st.integers(0, 3))
def test_a_block_is_the_shortest_that_holds_its_bits_and_each_attempt_decodes(rate, modulation, bits, attempt):
    code = PuncturedCode("convolutional", rate)
    per_symbol = linksim.blocks.Constellation(modulation).bits_per_symbol
    symbols = symbols_holding(code, bits, per_symbol)
    assert bits_filling(code, symbols - 1, per_symbol) < bits <= bits_filling(code, symbols, per_symbol)
    block = BlockFormat(modulation, bits, symbols, True, code)
    payload = block.random_payload(np.random.default_rng(bits))
    decoded = block.decode(block.encode(payload, attempt), np.array([1e-30]), 0, attempt)
    assert decoded.passed
    assert np.array_equal(decoded.payload, payload)


def test_silence_does_not_pass_the_crc():
    block = BlockFormat("bpsk", 100, 260, True, PuncturedCode("convolutional", 0.5))
    assert not block.decode(np.zeros(260, complex), np.ones(1), 0).passed


@pytest.mark.long
def test_the_ber_lies_under_the_union_bound_and_near_it_when_it_is_low():
    """The weights are those of the code's distance spectrum, at the distances 10, 12 and so on."""
    weights = np.array([36, 211, 1404, 11633, 77433, 502690, 3322763, 21292910, 134365911])
    keys = CODED_BPSK | {"ebn0_db": [3, 4], "drops": 40, "frames": 200}
    high, low = linksim.run("awgn", keys, workers=1, save=False).points
    bounds = [weights @ ndtr(-np.sqrt(np.arange(10, 28, 2) * 10 ** (point["ebn0_db"] / 10))) for point in (high, low)]
    assert bounds == pytest.approx([7.8e-4, 1.9e-5], rel=0.15)
    assert high["ber_dl_ci_high"] < bounds[0]
    assert low["ber_dl_ci_low"] < bounds[1] < 2 * low["ber_dl"]


def test_a_repeat_sends_punctured_bits_and_saves_the_block():
    keys = CODED_BPSK | {"coding.rate": 0.833, "ebn0_db": 2.5, "harq.retries": 1, "frames": 40, "drops": 1}
    alone, combined = linksim.run("awgn", keys | {"harq.soft_combining": [False, True]}, workers=1, save=False).points
    assert alone["goodput_dl_bps"] == 0
    assert combined["goodput_dl_bps"] == pytest.approx(5 / 6 / 2 * 1e6, rel=0.1)


def test_the_interleaver_lets_the_code_gain_from_fading_across_the_band():
    keys = {"waveform.type": "ofdm", "dl_channel.model": "tdl-a", "dl_channel.delay_spread_ns": 300, "ebn0_db": 14}
    keys |= {"coding.scheme": ["none", "convolutional"], "drops": 10, "frames": 2}
    plain, coded = linksim.run("awgn", keys, workers=1, save=False).summary["ber_dl"]
    assert plain > 0.005
    assert coded < plain / 100


def test_trellises_are_swept_at_their_own_rates_and_their_archive_runs_again(tmp_path):
    keys = CODED_BPSK | {"coding.scheme": ["convolutional", *TRELLISES.values()], "ebn0_db": 2, "drops": 2}
    results = linksim.run("awgn", keys, out=tmp_path / "codes.h5", workers=1, figure=False)
    points = results.points
    assert points[0]["ber_dl"] == points[1]["ber_dl"] > 0
    symbol_snrs_db = [point["sinr_dl_db_0"] for point in points]
    assert symbol_snrs_db == pytest.approx(2 + 10 * np.log10([1 / 2, 1 / 2, 1 / 2, 1 / 3, 2 / 3, 1 / 2]), abs=0.15)
    assert "64 states" in str(results)
    assert_same_results(results, linksim.run(results.path, workers=1, save=False))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"coding.rate": 0.6}, "has the rate 0.5 or 0.667 or 0.75 or 0.833"),
        ({"coding.scheme": TRELLISES["a third"], "coding.rate": 0.5}, "has the rate 0.333"),
        ({"waveform.modulation": "adaptive", "ebn0_db": "none"}, "no thresholds"),
        ({"coding.scheme": "trellis: 2 | 0 1, 0 1"}, "give a CommPy Trellis"),
        ({"coding.scheme": "trellis: 2 | 0 1, 1 1 | 0 3, 1 2"}, "reached by 2 branches"),
        ({"coding.scheme": "trellis: 2 | 0 0, 1 1 | 0 3, 1 2"}, "every state must lead there"),
        ({"coding.scheme": "trellis: 2 | 0 1, 0 1 | 0 4, 1 2"}, "does not fit into 2 bits"),
        ({"coding.scheme": "trellis: 2 | 0 1, 0 1 | 0 0, 0 0"}, "catastrophic"),
        ({"coding.scheme": TRELLISES["a third"], "waveform.symbols_per_frame": 64}, "cannot be decoded"),
        ({"waveform.symbols_per_frame": 1_000_000, "waveform.modulation": "4096qam"}, "states times steps"),
    ],
)
def test_what_cannot_be_coded_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        linksim.run("awgn", CODED_BPSK | keys, workers=1, save=False)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Convolutional(rate=0.4), "has the rate"),
        (lambda: Convolutional([0o133, 0o171]), "give a CommPy Trellis"),
        (lambda: Convolutional().decode(np.ones(15)), "whole block"),
        (lambda: Convolutional().decode(np.ones(12)), "whole block"),
        (lambda: Convolutional().decode(Convolutional()([1, 0])), "hard bits"),
        (lambda: Convolutional(TRELLISES["two inputs"])([1, 0, 1]), "whole steps"),
    ],
)
def test_the_block_refuses_wrong_input(call, words):
    with pytest.raises(InputError, match=words):
        call()
