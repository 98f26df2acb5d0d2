import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0
from support.signals import decibels, gaussian, in_blocks, power_db

from linksim.channel import tr38901
from linksim.channel.antennas import AntennaArray, dft_codebook
from linksim.channel.array_geometry import antenna_distances
from linksim.channel.links import clustered_rays, draw_link
from linksim.channel.paths import Channel
from linksim.channel.propagation import ChannelFilter
from linksim.channel.scattering import rms_spread
from linksim.channel.self_interference import draw_self_interference
from linksim.channel.settings import ArraySettings, LinkChannelSettings, SelfInterferenceSettings
from linksim.dsp.delay import LATENCY_SAMPLES

STANDARD = [f"{kind}-{letter}" for kind in ("tdl", "cdl") for letter in "abcde"]


def draws(count, near=2, **settings):
    generator = np.random.default_rng(0)
    table = LinkChannelSettings(path_loss_db=20, **settings)
    return [draw_link(generator, table, AntennaArray(near), AntennaArray(2)) for _ in range(count)]


def test_array_gain():
    assert decibels(
        np.max(np.abs(dft_codebook(16) @ AntennaArray(1, 16).steering(np.zeros(1))[0]) ** 2)
    ) == pytest.approx(12.04, abs=0.01)


def test_a_planar_codebook_is_unitary_and_has_a_beam_off_the_horizon():
    codebook = dft_codebook(32, 4)
    elevation = np.arcsin(0.5)
    wave = AntennaArray(1, 32, 4).steering(np.arcsin(np.array([0.25]) / np.cos(elevation)), elevation)[0]
    np.testing.assert_allclose(codebook @ codebook.conj().T, np.eye(32), atol=1e-12)
    assert np.max(np.abs(codebook.conj() @ wave) ** 2) == pytest.approx(32)


def test_finite_phase_shifters_lose_what_their_step_predicts():
    kept = np.abs(np.vecdot(dft_codebook(127, 1, 2), dft_codebook(127))) ** 2
    assert kept[1:].mean() == pytest.approx(np.sinc(1 / 4) ** 2, abs=0.005)


def test_self_interference_geometry_and_powers():
    array = ArraySettings()
    assert antenna_distances(array)[[0, 0, 1], [0, 1, 0]] == pytest.approx([2, 2.061553, 2.291288])
    channel = draw_self_interference(np.random.default_rng(0), SelfInterferenceSettings(model="delayed"), array)
    assert channel.delays_s == pytest.approx([0, 10e-9, 20e-9, 30e-9])
    reflections_db = -75 + np.array([0, -3, -6]) - decibels(1 + 10**-0.3 + 10**-0.6)
    assert [power_db(gains) for gains in channel.gains] == pytest.approx([-40, *reflections_db], abs=0.3)


@pytest.mark.parametrize("model", ["clustered", *STANDARD])
def test_path_loss_and_delay_spread_are_as_asked(model):
    channels = draws(300, model=model, delay_spread_ns=80)
    powers = np.array([np.mean(np.abs(channel.gains) ** 2, axis=(1, 2)) for channel in channels])
    delays_ns = 1e9 * np.array([channel.delays_s for channel in channels])
    assert decibels(powers.sum(axis=1).mean()) == pytest.approx(-20, abs=0.4)
    spreads = [rms_spread(delays, powers.mean(axis=0)) for delays in delays_ns]
    assert np.mean(spreads) == pytest.approx(80, rel=0.06)


@pytest.mark.parametrize("model", ["rayleigh", "clustered", "tdl-a", "tdl-c"])
def test_doppler_has_jakes_spectrum(model):
    times_s = np.linspace(0, 0.012, 7)
    channels = draws(500, model=model, doppler_hz=100)
    values = np.array([[channel.at(time_s).at_carrier for channel in channels] for time_s in times_s]).reshape(7, -1)
    np.testing.assert_allclose(
        values @ values[0].conj() / np.vdot(values[0], values[0]), j0(2 * np.pi * 100 * times_s), atol=0.08
    )


def test_cdl_doppler_is_jakes_over_headings_and_within_its_limit():
    channels = draws(200, model="cdl-b", doppler_hz=100)
    shifts_hz = np.concatenate([channel.rates_per_s.imag / (2 * np.pi) for channel in channels])
    powers = np.concatenate([np.abs(channel.gains[:, 0, 0]) ** 2 for channel in channels])
    assert 99 < np.abs(shifts_hz).max() <= 100
    # Rays off the horizon see a little less of the motion.
    assert 0.9 < rms_spread(shifts_hz, powers) / (100 / np.sqrt(2)) < 1.01


@pytest.mark.parametrize("model", STANDARD[5:])
def test_cdl_angular_spread_is_as_asked(model):
    rays = tr38901.clustered_delay_line(np.random.default_rng(0), model, 1e-7, 0.0, (8.0, 15.0))
    resultants = (
        abs(np.abs(rays.gains) ** 2 @ np.exp(1j * angles[0])) for angles in (rays.near_angles, rays.far_angles)
    )
    assert [np.degrees(np.sqrt(-2 * np.log(resultant))) for resultant in resultants] == pytest.approx([8, 15], rel=0.02)


def test_clustered_rays_have_their_spread():
    rays = clustered_rays(np.random.default_rng(0), LinkChannelSettings(clusters=64, rays=64), planar=False)
    assert np.degrees(rays.near_angles[0].reshape(64, 64).std(axis=1, ddof=1).mean()) == pytest.approx(10, rel=0.05)


@given(st.lists(st.integers(0, 3000), max_size=6))
def test_a_changing_channel_follows_its_formula_at_any_block_size(cuts):
    channel = Channel(gaussian(2, 1, 1), np.array([0, 3.4e-6]), 2j * np.pi * np.array([40.0, -70.0]))
    clock = np.arange(3000)
    signal = np.exp(0.9j * clock)[None]
    whole = ChannelFilter(channel, 1e6)
    running = ChannelFilter(channel, 1e6)
    output = whole(signal, 0, 3000)
    np.testing.assert_array_equal(
        in_blocks(lambda block, first: running(block, first, block.shape[1]), signal, cuts), output
    )
    phases = np.outer(channel.rates_per_s, clock / 1e6) + 0.9j * (
        clock - LATENCY_SAMPLES - 1e6 * channel.delays_s[:, None]
    )
    assert power_db((output[0] - channel.gains[:, 0, 0] @ np.exp(phases))[40:]) - power_db(output) < -70
