"""NR chooses the base graph by the target rate of the MCS, and its rates reach down to 30/1024."""

import itertools
import math

import numpy as np
import pytest
from support.studies import plan_of

import linksim
from linksim.blocks import Ldpc
from linksim.coding.ldpc import choose_base_graph
from linksim.coding.target_rate import implied_target_rate, short_block_bits
from linksim.coding.transport import TransportCode

RATES_IN_1024THS = {
    2: (30, 120, 193, 251, 308, 526, 602, 679),
    4: (340, 553, 616, 658),
    6: (438, 567, 616, 666, 719, 772),
    8: (682.5, 711, 754),
}
"""Some of TS 38.214, tables 5.1.3.1-1 to -3, with all that lie near the limits of the base graphs."""


@pytest.mark.parametrize(("coded_bits", "rate", "bits"), [(7200, 308, 2152), (3168, 308, 984), (1440, 679, 984)])
def test_block_sizes_are_those_of_nr(coded_bits, rate, bits):
    """The first two are the reference channels G-FR1-A1-1 and -2 of TS 38.104."""
    assert short_block_bits(coded_bits * rate / 1024) == bits


def test_a_block_of_mcs_9_gets_the_second_graph_though_its_actual_rate_is_higher():
    bits = np.random.default_rng(0).integers(0, 2, 984)
    second_graph = TransportCode(984, 720, 2, 679 / 1024)
    assert (second_graph.ldpc.base_graph, second_graph.ldpc.lifting_size) == (2, 104)
    assert np.array_equal(Ldpc(984, 1440, 2)(bits), second_graph.encode(bits.astype(np.uint8)))
    assert not np.array_equal(Ldpc(984, 1440, 2, target_rate=0.7)(bits), Ldpc(984, 1440, 2)(bits))
    assert TransportCode(1000, 720, 2).ldpc.base_graph == 1


@pytest.mark.parametrize("bits_per_symbol", RATES_IN_1024THS)
def test_the_sizes_of_any_mcs_imply_its_graph(bits_per_symbol):
    for blocks, symbols_in_block in itertools.product(range(1, 60), range(12, 157, 6)):
        coded_bits = blocks * symbols_in_block * bits_per_symbol
        rates = [rate / 1024 for rate in RATES_IN_1024THS[bits_per_symbol]]
        lowest_rates = {short_block_bits(coded_bits * rate): rate for rate in reversed(rates)}
        for bits in lowest_rates.keys() - {None}:
            implied = implied_target_rate(bits, coded_bits, bits_per_symbol)
            assert choose_base_graph(bits, implied) == choose_base_graph(bits, lowest_rates[bits])


def test_a_link_goes_by_the_rate_that_was_asked_for():
    keys = {"coding.scheme": "nr-ldpc", "coding.rate": 0.68, "coding.block_bits": 300, "waveform.modulation": "256qam"}
    block = plan_of("awgn", keys | {"ebn0_db": 9}).blocks.fixed
    assert block.bits / (8 * block.symbols) < 0.67
    assert block._code.ldpc.base_graph == 1


@pytest.mark.parametrize("decoder", ["exact", "min-sum"])
def test_the_lowest_rate_works_as_its_mother_code_repeated(decoder):
    """Repeating gains nothing in Eb/N0, so the waterfall is that of rate 1/5, and it lies above Shannon's limit."""
    keys = {"coding.scheme": "nr-ldpc", "coding.rate": "30/1024", "coding.block_bits": 1000, "coding.decoder": decoder}
    keys |= {"waveform.modulation": "qpsk", "waveform.samples_per_symbol": 1, "drops": 1, "frames": 10}
    shannon_db = 10 * math.log10(math.log(2))
    lost, saved = linksim.run("awgn", keys | {"ebn0_db": [shannon_db, 1.5]}, workers=1, save=False).points
    assert (lost["bler_dl"], saved["bler_dl"]) == (1, 0)
    assert saved["goodput_dl_bps"] == pytest.approx(2 * 30 / 1024 * 1e6, rel=0.01)
