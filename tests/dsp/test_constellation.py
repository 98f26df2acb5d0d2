import numpy as np
import pytest
from commpy.modulation import PSKModem, QAMModem
from commpy.sequences import pnsequence
from scipy.special import digamma
from support.signals import gaussian

from linksim.dsp.constellation import bits_to_labels, constellation, labels_to_bits
from linksim.dsp.error_rates import exact_ber
from linksim.dsp.modulations import BITS_PER_SYMBOL
from linksim.dsp.sequences import gray_points, pseudo_noise
from linksim.dsp.symbol_errors import compare_symbols

every_modulation = pytest.mark.parametrize("name", BITS_PER_SYMBOL)


@every_modulation
def test_unit_power_and_gray_neighbours(name):
    points = constellation(name).points
    distances = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distances < 1.001 * distances.min())
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert set(np.bitwise_count(first ^ second)) == {1}


@every_modulation
def test_decisions_and_soft_bits_against_a_full_search(name):
    points = constellation(name)
    received = gaussian(300)
    distances = np.abs(received[:, None] - points.points) ** 2
    bits = labels_to_bits(np.arange(len(points.points)), points.bits_per_symbol).reshape(len(points.points), -1)
    plain = [(distances[:, bit == 1].min(axis=1) - distances[:, bit == 0].min(axis=1)) / 0.3 for bit in bits.T]
    np.testing.assert_array_equal(points.decide(received), distances.argmin(axis=1))
    assert points.decision_error(received) == pytest.approx(distances.min(axis=1).mean())
    np.testing.assert_allclose(points.log_likelihood_ratios(received, 0.3), np.ravel(plain, "F"), atol=1e-9)
    np.testing.assert_array_equal(bits_to_labels(bits.ravel(), points.bits_per_symbol), np.arange(len(bits)))


@pytest.mark.parametrize(("name", "modem"), [("8psk", PSKModem(8)), ("16qam", QAMModem(16)), ("64qam", QAMModem(64))])
def test_commpy_decides_on_the_same_points(name, modem):
    ours = constellation(name)
    received = gaussian(200)
    scale = np.sqrt(modem.Es)
    theirs = modem.modulate(modem.demodulate(received * scale, "hard")) / scale
    np.testing.assert_allclose(ours.points[ours.decide(received)], theirs, atol=1e-12)


def test_known_log_likelihood_ratios():
    bpsk = constellation("bpsk")
    assert bpsk.log_likelihood_ratios(np.array([0.5 + 0j]), 1.0) == pytest.approx([2.0])
    extreme = bpsk.log_likelihood_ratios(np.array([1, -1], complex), 1e-20)
    assert np.isfinite(extreme).all()
    assert list(np.sign(extreme)) == [1, -1]


@pytest.mark.parametrize(
    ("name", "ebn0_db", "rayleigh", "ber"),
    [
        ("16qam", 10, False, 1.754e-3),
        ("bpsk", 6, False, 2.388e-3),
        ("qpsk", 6, False, 2.388e-3),
        ("bpsk", 10, True, 2.327e-2),
    ],
)
def test_known_error_ratios(name, ebn0_db, rayleigh, ber):
    assert exact_ber(name, BITS_PER_SYMBOL[name] * 10 ** (ebn0_db / 10), rayleigh=rayleigh) == pytest.approx(
        ber, rel=3e-4
    )


def test_symbol_comparison_kernel():
    sent = gaussian(2, 5, 30)
    received = (0.9 + 0.2j) * sent + gaussian(2, 5, 30, seed=1) * np.geomspace(0.01, 1, 30)
    rates = []
    unit_gain_rates = []
    for columns in (slice(0, 12), slice(12, 30)):
        own = sent[..., columns].reshape(2, -1)
        noisy = received[..., columns].reshape(2, -1)
        count = own.shape[1]
        energy = np.vecdot(own, own).real
        gain = np.vecdot(own, noisy) / energy
        noise = np.sum(np.abs(noisy - gain[:, None] * own) ** 2, axis=1) / (count - 1)
        sinr = np.abs(gain) ** 2 / noise - 1 / energy
        biases = (
            digamma(count - 1) - np.log(count - 1),
            (digamma(count) - np.log(count)) * (1 - (sinr / (1 + sinr)) ** 2),
        )
        rates.append((np.log1p(sinr) + biases[0] - biases[1]) / np.log(2))
        unit_gain_rates.append(np.log2(1 + (count - 1) / np.sum(np.abs(noisy - own) ** 2, axis=1)))
    energies = np.sum(np.abs([received - sent, sent]) ** 2, axis=(2, 3))
    figures = compare_symbols(received.reshape(2, -1), sent.reshape(2, -1), np.array([0, 12, 30]))
    np.testing.assert_allclose(figures, [np.mean(rates, axis=0), np.mean(unit_gain_rates, axis=0), *energies])


def test_the_pseudo_noise_is_commpys():
    feedback = np.isin(np.arange(1, 33), [1, 2, 4, 5, 7, 8, 10, 11, 12, 16, 22, 23, 26, 32]).astype(int)
    np.testing.assert_array_equal(pseudo_noise(500), pnsequence(32, f"{0xB38F4A6E:032b}", feedback, 500))


@pytest.mark.parametrize(
    ("family", "order", "modem"), [("psk", 16, PSKModem), ("qam", 4, QAMModem), ("qam", 256, QAMModem)]
)
def test_the_labels_are_commpys(family, order, modem):
    points = modem(order).constellation
    np.testing.assert_allclose(gray_points(family, order), points / np.sqrt(np.mean(np.abs(points) ** 2)), atol=1e-14)
