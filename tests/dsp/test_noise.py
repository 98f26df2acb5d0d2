from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.signals import gaussian, in_blocks

from linksim.dsp.noise import add_noise
from linksim.dsp.phasor import phasors, rotated, tone
from linksim.dsp.seeds import Seeds, complex_normal
from linksim.dsp.units import thermal_noise_dbm


def noise(count, key=1, first=0, chains=1, power=2.0):
    samples = np.zeros((chains, count), complex)
    add_noise(samples, power, key, first)
    return samples


def test_kernel_is_box_muller_on_splitmix64():
    def scramble(state):
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return state ^ (state >> np.uint64(31))

    counters = scramble(np.array([7], np.uint64)) + np.arange(20_000, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    uniform = ((scramble(counters) >> np.uint64(11)) + 1.0) * 2.0**-53
    plain = np.sqrt(-2 * np.log(uniform[0::2])) * np.exp(2j * np.pi * uniform[1::2])
    np.testing.assert_allclose(noise(10_000, key=7)[0], plain, atol=1e-12)


def test_tails_are_gaussian_out_to_five_and_a_half_deviations():
    levels = np.array([1, 2, 3, 4, 4.5, 5, 5.5])
    blocks = 100
    count = 1_000_000
    beyond = np.zeros(len(levels))
    for block in range(blocks):
        values = np.abs(noise(count, first=block * count).view(float))
        beyond += np.sum(values[values > 3][:, None] > levels, axis=0) * (levels >= 3)
        beyond[:2] += [np.count_nonzero(values > level) for level in levels[:2]]
    expected = 2 * stats.norm.sf(levels) * 2 * blocks * count
    assert np.all(np.abs(beyond - expected) < 4 * np.sqrt(expected))


def test_noise_is_circular_white_and_independent_between_chains_and_drops():
    count = 400_000
    own, other_chain = noise(count, Seeds(1, 0).key("noise"), chains=2)
    other_drop = noise(count, Seeds(1, 1).key("noise"))[0]
    assert [own.real.var(), own.imag.var()] == pytest.approx([1, 1], abs=0.01)
    for other in (own.conj(), other_chain, other_drop, *(np.roll(own, lag) for lag in (1, 2, 512))):
        assert abs(np.vdot(own, other)) / (2 * count) < 5 / np.sqrt(count)


@given(st.lists(st.integers(0, 3000), max_size=6))
def test_block_size_does_not_change_the_noise(cuts):
    whole = noise(3000, chains=2)
    np.testing.assert_array_equal(
        in_blocks(lambda block, first: noise(block.shape[1], 1, first, 2), whole, cuts), whole
    )


def test_thermal_noise():
    assert thermal_noise_dbm(20e6, 5) == pytest.approx(-95.96, abs=0.01)


def test_phasor_kernel():
    turns = np.linspace(-3, 3, 10_001)
    np.testing.assert_allclose(phasors(turns), np.exp(2j * np.pi * turns), atol=1e-14)


def test_an_oscillator_keeps_its_phase_after_billions_of_samples():
    assert abs(np.angle(tone(Fraction(10, 25), 4_000_000_000, np.zeros(1))[0])) < 1e-5


@given(st.fractions(-1, 1, max_denominator=10**6), st.integers(-1000, 1000), st.integers(1, 900))
def test_tones_are_plain_exponentials(cycles, first, count):
    samples = gaussian(2, count)
    radians = gaussian(count, seed=1).real.copy()
    plain = np.exp(2j * np.pi * float(cycles) * (first + np.arange(count)))
    np.testing.assert_allclose(tone(cycles, first, radians), plain * np.exp(1j * radians), atol=1e-10)
    np.testing.assert_allclose(rotated(samples, cycles, first), samples * plain, atol=1e-10)


@given(st.integers(0, 2**32), st.integers(0, 20_000))
def test_channels_are_drawn_from_numpys_own_stream(seed, count):
    own = np.random.default_rng(seed)
    numpys = np.random.default_rng(seed)
    plain = numpys.standard_normal((count, 2)) @ [1, 1j] * np.sqrt(1.5)
    np.testing.assert_allclose(complex_normal(own, (count,), 3.0), plain, rtol=1e-14)
    assert own.random() == numpys.random()
