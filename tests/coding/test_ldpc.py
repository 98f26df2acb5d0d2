import binascii
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.paths import DATA

from linksim.coding.crc import CRC16, CRC24A, CRC24B
from linksim.coding.ldpc import LdpcCode, _lifted_graph, choose_base_graph, choose_lifting_size
from linksim.coding.transport import TransportCode


def unpack(text, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))[:count]


@pytest.mark.parametrize(
    "vector", json.loads((DATA / "nr_ldpc_vectors.json").read_text()), ids=lambda value: value["k"]
)
def test_encoder_gives_the_reference_codewords(vector):
    bits = vector["k"]
    length = vector["n"]
    base_graph = choose_base_graph(bits, bits / length)
    code = LdpcCode(base_graph, choose_lifting_size(base_graph, bits, bits), bits)
    assert (code.base_graph, code.lifting_size) == (vector["base_graph"], vector["lifting_size"])
    sent = code.encode(unpack(vector["message_hex"], bits))[code.sent_positions(length, 0)]
    np.testing.assert_array_equal(sent, unpack(vector["codeword_hex"], length))


def layers(code):
    """For each layer of checks, the bits that they join, shaped (edges, checks)."""
    starts, columns, shifts = _lifted_graph(code.base_graph, code.lifting_size)
    joined = columns[:, None] * code.lifting_size + (np.arange(code.lifting_size) + shifts[:, None]) % code.lifting_size
    return np.split(joined, starts[1:-1])


@given(st.sampled_from([1, 2]), st.sampled_from([2, 3, 5, 7, 9, 11, 13, 15, 104, 208, 384]), st.integers(0, 99))
def test_every_check_holds(base_graph, size, seed):
    code = LdpcCode(base_graph, size, (22 if base_graph == 1 else 10) * size)
    word = code.encode(np.random.default_rng(seed).integers(0, 2, code.message_bits, np.uint8))
    assert not any((word[layer].sum(axis=0) % 2).any() for layer in layers(code))


@pytest.mark.parametrize("iterations", [1, 3])
def test_decoder_is_layered_sum_product(iterations):
    code = LdpcCode(2, 48, 480)
    received = np.random.default_rng(0).normal(0.35, np.sqrt(0.7), code.length)
    beliefs = received.copy()
    messages = [np.zeros(layer.shape) for layer in layers(code)]
    for _ in range(iterations):
        for layer, message in zip(layers(code), messages):
            incoming = beliefs[layer] - message
            tanhs = np.tanh(incoming / 2)
            message[:] = 2 * np.arctanh(tanhs.prod(axis=0) / tanhs)
            beliefs[layer] = incoming + message
    plain = beliefs[:480] < 0
    assert plain.sum() > 20
    np.testing.assert_array_equal(code.decode(received, iterations, stop_early=False), plain)


def test_crcs_give_their_catalogue_check_values():
    bits = unpack(b"123456789".hex(), 72)
    assert np.packbits(CRC16.attach(bits))[9:].tobytes() == binascii.crc_hqx(b"123456789", 0).to_bytes(2)
    assert np.packbits(CRC24A.attach(bits))[9:].tobytes().hex() == "cde703"
    assert np.packbits(CRC24B.attach(bits))[9:].tobytes().hex() == "23ef52"


@given(st.integers(24, 30_000), st.floats(0.1, 0.85), st.sampled_from([1, 2, 4, 6, 12]), st.sampled_from([0, 3]))
def test_transport_blocks_come_back(bits, rate, bits_per_symbol, version):
    code = TransportCode(bits, int((bits + 24) / rate / bits_per_symbol) + 8, bits_per_symbol)
    payload = np.random.default_rng(bits).integers(0, 2, bits, np.uint8)
    soft = sum(code.soft_bits(8 - 16.0 * code.encode(payload, redundancy), redundancy) for redundancy in {0, version})
    decoded, passed = code.decode(soft, 30)
    assert passed
    np.testing.assert_array_equal(decoded, payload)
    assert not code.decode(np.random.default_rng(1).normal(size=len(soft)), 2)[1]


def test_block_error_ratio_through_the_chain(simulate):
    coded = {"waveform.modulation": "bpsk", "coding.scheme": "nr-ldpc", "coding.block_bits": 4096, "coding.rate": 0.5}
    low, high = simulate("awgn", coded | {"ebn0_db": [0.2, 1.4], "drops": 4, "frames": 100}).points
    assert low["bler_dl"] > 0.9
    assert high["bler_dl"] < 2e-2
    assert high["bits_dl"] == 400 * 4096


@pytest.mark.parametrize("decoder", ["exact", "min-sum"])
@pytest.mark.parametrize(
    ("bits", "symbols", "version"), [(500, 400, 0), (9000, 6000, 0), (9000, 6000, 3), (100, 900, 2)]
)
def test_soft_bits_without_the_unsent_end_decode_alike(decoder, bits, symbols, version):
    code = TransportCode(bits, symbols, 2)
    generator = np.random.default_rng(0)
    received = 2 - 4.0 * code.encode(generator.integers(0, 2, bits, np.uint8), version)
    received += 1.5 * generator.normal(size=len(received))
    whole, short = (
        code.decode(code.soft_bits(received, version, whole=is_whole), 5, decoder=decoder) for is_whole in (True, False)
    )
    np.testing.assert_array_equal(whole[0], short[0])
