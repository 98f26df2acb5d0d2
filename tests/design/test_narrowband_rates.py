"""The compiled formulas against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.signals import gaussian

from linksim.channel.antennas import AntennaArray, dft_codebook
from linksim.channel.paths import Channel
from linksim.design.methods.half_duplex import _beams_for_rate, _best_addition
from linksim.design.narrowband_rates import log_det_rate
from linksim.design.precoders.water_filling import water_fill
from linksim.design.problem import Channels
from linksim.dsp.matrices import hermitian

sizes = st.integers(1, 5)


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=6), st.floats(1e-3, 1e3))
def test_water_reaches_one_level_and_spends_the_power(gains, power):
    gains = np.sort(gains)[::-1]
    powers = water_fill(gains, power)
    assert powers.sum() == pytest.approx(power)
    np.testing.assert_allclose(powers + 1 / gains, np.maximum(powers[0] + 1 / gains[0], 1 / gains))


@given(sizes, sizes, st.integers(0, 4))
def test_the_rate_is_a_log_determinant(chains, streams, others):
    signal = gaussian(3, chains, streams)
    interference = gaussian(3, chains, others, seed=1)
    noise = interference @ hermitian(interference) + 0.3 * np.eye(chains)
    plain = np.log2(np.linalg.det(np.eye(streams) + hermitian(signal) @ np.linalg.solve(noise, signal)).real)
    np.testing.assert_allclose(log_det_rate(signal, [interference], 0.3), plain)


def test_si_200_db_over_the_noise_takes_only_its_own_direction():
    turn = np.linalg.qr(gaussian(2, 2))[0]
    assert log_det_rate(turn @ [[5], [3]], [turn @ [[1e10, 2e10], [0, 0]]]) == pytest.approx(np.log2(10), abs=1e-4)


@given(sizes, st.integers(1, 20), st.floats(0.1, 1e6))
def test_the_added_beam_gives_the_largest_determinant(size, beams, snr):
    candidates = gaussian(beams, size)
    picked = gaussian(3, size, seed=1)
    grown = [np.eye(size) + snr * (both := np.vstack([picked, candidate])).T @ both.conj() for candidate in candidates]
    assert _best_addition(candidates, picked, snr)[0] == np.argmax(np.linalg.slogdet(grown)[1])


@given(sizes, sizes, st.floats(0.1, 1e6))
def test_no_single_chain_has_a_better_beam(chains, size, snr):
    columns = gaussian(chains, 6, size)

    def rate(chosen):
        picked = columns[np.arange(chains), chosen]
        return np.linalg.slogdet(np.eye(size) + snr * picked.T @ picked.conj())[1]

    best = _beams_for_rate(columns, snr)
    others = [np.where(np.arange(chains) == chain, beam, best) for chain in range(chains) for beam in range(6)]
    assert rate(best) >= max(map(rate, others)) - 1e-7


@pytest.mark.parametrize(("rows", "bits"), [(1, None), (2, None), (1, 3)])
def test_large_codebooks_give_each_beams_own_gain(rows, bits):
    codebook = dft_codebook(64, rows, bits)
    si = Channel.static(gaussian(1, 128, 192))
    channels = Channels(
        Channel.static(gaussian(1, 1, 192)), Channel.static(gaussian(1, 128, 1)), si, None, codebook, codebook
    )
    plain = np.kron(np.eye(2), codebook.conj()) @ si.gains[0] @ np.kron(np.eye(3), codebook.T)
    np.testing.assert_allclose(channels.si_by_beam.reshape(128, 192), plain, atol=1e-12)


def test_steering_vectors_are_plane_waves():
    array = AntennaArray(2, 64, 2)
    (azimuth, elevation) = gaussian(2, 5).real
    directions = np.column_stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    np.testing.assert_allclose(
        array.steering(azimuth, elevation), np.exp(2j * np.pi * directions @ array.positions), atol=1e-12
    )
