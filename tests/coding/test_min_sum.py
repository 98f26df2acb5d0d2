import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.signals import gaussian

from linksim.coding.crc import CRC16, CRC24A
from linksim.coding.ldpc import _lifted_graph
from linksim.coding.transport import TransportCode
from linksim.modem.transport_blocks import BlockFormat


def plain_min_sum(code, llrs, iterations):
    """The same arithmetic in NumPy."""

    def combined(one, other):
        return np.minimum(one, other) - (np.minimum(one + other, 80) - np.minimum(np.abs(one - other), 80)) // 4

    starts, columns, shifts = _lifted_graph(code.base_graph, code.lifting_size)
    first_parity = 22 if code.base_graph == 1 else 10
    values = np.rint(np.clip(32 * llrs, -768, 768)).astype(int)
    values[code.message_bits : first_parity * code.lifting_size] = 4000
    values = values.reshape(-1, code.lifting_size)
    was_received = llrs.reshape(-1, code.lifting_size).any(axis=1)
    messages = np.zeros((len(columns), code.lifting_size), int)
    for row in iterations * [row for row in range(len(starts) - 1) if row < 4 or was_received[first_parity + row]]:
        edges = range(starts[row], starts[row + 1])
        incoming = np.array([np.roll(values[columns[edge]], -shifts[edge]) - messages[edge] for edge in edges])
        sizes = np.minimum(np.abs(incoming), 768)
        least = 768
        rest = 1536
        for size in sizes:
            least, rest = np.minimum(size, least), combined(rest, np.maximum(size, least))
        signs = np.where(incoming < 0, -1, 1)
        messages[edges] = signs * signs.prod(axis=0) * np.where(sizes == least, rest, combined(least, rest))
        for edge, own in zip(edges, incoming):
            values[columns[edge]] = np.roll(own + messages[edge], shifts[edge])
    return values.reshape(-1)[: code.message_bits] < 0


def noisy_soft_bits(code, bits, variance, generator):
    sent = 1 - 2.0 * code.encode(bits)
    return code.soft_bits(2 * (sent + np.sqrt(variance) * generator.normal(size=len(sent))) / variance)


@given(st.integers(24, 6000), st.floats(0.2, 0.85), st.sampled_from([0.01, 1.2]))
def test_the_vector_code_equals_plain_numpy(count, rate, variance):
    code = TransportCode(count, int((count + 24) / rate), 1)
    generator = np.random.default_rng(count)
    soft_bits = noisy_soft_bits(code, generator.integers(0, 2, count, np.uint8), variance, generator)[
        : code.ldpc.length
    ]
    decoded = code.ldpc.decode(soft_bits, 3, stop_early=False, decoder="min-sum")
    np.testing.assert_array_equal(decoded, plain_min_sum(code.ldpc, soft_bits, 3))


@pytest.mark.parametrize(("rate", "ebn0_db"), [(1 / 3, 0.3), (0.5, 0.9), (0.9, 3.6)])
def test_it_loses_under_a_quarter_of_a_decibel(rate, ebn0_db):
    code = TransportCode(4096, round(4096 / rate), 1)

    def lost(decoder, more_db):
        generator = np.random.default_rng(0)
        variance = 1 / (2 * rate * 10 ** ((ebn0_db + more_db) / 10))
        words = (
            noisy_soft_bits(code, generator.integers(0, 2, 4096, np.uint8), variance, generator) for _ in range(200)
        )
        return sum(not code.decode(word, 20, decoder=decoder)[1] for word in words)

    assert lost("min-sum", 0.2) < lost("exact", 0) < 150


@given(st.lists(st.integers(0, 1), min_size=1, max_size=200), st.sampled_from([CRC16, CRC24A]))
def test_the_crc_is_the_remainder_of_a_division(bits, crc):
    number = int("".join(map(str, bits)), 2) << crc.length
    divisor = 1 << crc.length | crc.polynomial
    while number.bit_length() > crc.length:
        number ^= divisor << number.bit_length() - divisor.bit_length()
    assert crc.remainder(np.array(bits, np.uint8)) == number


def test_the_key_chooses_the_decoder(simulate):
    link = {"coding.scheme": "nr-ldpc", "waveform.modulation": "qpsk", "drops": 2, "frames": 10, "ebn0_db": [0, 2]}
    exact, quick = np.transpose(
        simulate("awgn", link | {"coding.decoder": ["exact", "min-sum"]}).summary["bit_errors_dl"]
    )
    assert 0 < exact[0] != quick[0]
    assert exact[1] == quick[1] == 0


@pytest.mark.parametrize(("modulation", "snr_db"), [("256qam", 14.25), ("4096qam", 21.5)])
def test_it_loses_little_on_dense_constellations(modulation, snr_db):
    """With 0.12 dB more it loses no more blocks than the exact decoder, on the slope of the BLER."""
    block = BlockFormat.holding(modulation, 0.5, 4096)

    def lost_blocks(decoder, snr_db):
        generator = np.random.default_rng(0)
        variance = np.array([10 ** (-snr_db / 10)])
        lost = 0
        for seed in range(100):
            sent = block.encode(block.random_payload(generator))
            received = sent + np.sqrt(variance) * gaussian(block.symbols, seed=seed)
            lost += not block.decode(received, variance, 20, decoder=decoder).passed
        return lost

    assert lost_blocks("min-sum", snr_db + 0.12) <= lost_blocks("exact", snr_db) < 60
