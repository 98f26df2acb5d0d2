from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.paths import DATA
from support.signals import decibels, gaussian, in_blocks, line_db, power_db, tone
from support.studies import plan_of

from linksim.cancellation.analog_canceller import CancellerTaps, round_weights, rounding_error
from linksim.cancellation.settings import CancellerSettings
from linksim.dsp.power import power_spectrum
from linksim.dsp.real_filter import RealFilter
from linksim.dsp.seeds import Seeds
from linksim.rf import phase_noise
from linksim.rf.mixer import Mixer, Oscillator
from linksim.rf.phase_noise import PhaseNoise, phase_spectrum
from linksim.rf.receive_chain import ReceiveChains
from linksim.rf.settings import MixerSettings
from linksim.rf.transmit_chain import TransmitChains

ONE_WAY = {"ebn0_db": 10}


def chains(plan, oscillator=None, saturation_dbm=10.0):
    oscillator = oscillator or Oscillator()
    node = plan.nodes["k"]
    sender = TransmitChains(node.transmit, np.ones(2), saturation_dbm, oscillator, 1)
    return lambda samples, first=0: sender.radiate(sender.convert(samples), first), ReceiveChains(
        node.receive, 2, oscillator
    )


def test_blocks_that_are_off_return_their_input_exactly():
    (send, receive) = chains(plan_of("awgn", ONE_WAY))
    signal = gaussian(2, 500)
    np.testing.assert_array_equal(receive(send(signal), 0).samples, signal)


@given(st.lists(st.integers(0, 9000), max_size=6), st.sampled_from([{}, {"pa.file": str(DATA / "amplifier-v1.json")}]))
@pytest.mark.filterwarnings("ignore:.*stretches")
def test_every_impairment_gives_the_same_samples_at_any_block_size(cuts, amplifier):
    plan = plan_of("hardware", {"tx_power_dbm": 30} | amplifier)
    signal = gaussian(2, 9000) * np.geomspace(0.01, 2, 9000)

    def through(cuts):
        send, receive = chains(
            plan, Oscillator(Fraction(1, 1024), PhaseNoise(plan.nodes["k"].phase_spectrum, 4e8, Seeds(1)))
        )
        return in_blocks(lambda block, first: receive(0.01 * send(block, first), first).samples, signal, cuts)

    np.testing.assert_array_equal(through(cuts), through([]))


def test_image_rejection():
    for output in (Mixer(1, 5).up(tone(9), None), Mixer(1, 5).down(tone(9), None)):
        assert line_db(output, 9) - line_db(output, -9) == pytest.approx(22.83, abs=0.01)


def test_leakage_and_transmitter_noise_have_their_stated_levels():
    signal = np.tile(tone(9, 65536), (2, 1))
    assert line_db(chains(plan_of("awgn", ONE_WAY | {"mixer.lo_leakage_dbc": -37}))[0](signal), 0) == pytest.approx(-37)
    noisy = chains(plan_of("awgn", ONE_WAY | {"pa.noise_dbc": -50}))[0](signal)
    assert power_db(noisy - signal) - decibels(2) == pytest.approx(-50, abs=0.05)


def test_the_amplifier_can_stand_before_the_mixer():
    settings = ONE_WAY | {"pa.model": "rapp", "mixer.lo_leakage_dbc": -20}
    signal = np.tile(tone(9), (2, 1))
    after, before = (
        chains(plan_of("awgn", settings | {"pa.before_mixer": flag}), None, 0.0)[0](signal) for flag in (False, True)
    )
    assert line_db(before, 0) == pytest.approx(-20)
    assert line_db(after, 0) < -22


def test_standard_phase_noise_levels():
    spectrum = phase_spectrum(MixerSettings(phase_noise="tr38803"), 29.55e9)
    assert decibels(spectrum(np.array([1e4, 1e5, 1e6, 1e7]))) == pytest.approx(
        [-87.37, -96.88, -99.39, -109.02], abs=0.01
    )


@pytest.mark.parametrize(
    ("settings", "density"),
    [
        (MixerSettings(phase_noise="wiener", linewidth_hz=50), lambda f: 50 / (2 * np.pi * f**2)),
        (
            MixerSettings(phase_noise="pole-zero", poles_hz=3e4, zeros_hz=2e6),
            lambda f: 1e-9 * (1 + (f / 2e6) ** 2) / (1 + (f / 3e4) ** 2),
        ),
    ],
)
def test_drawn_phase_noise_has_its_spectrum(settings, density):
    rate_hz = 20e6
    bins = 16384
    phase = PhaseNoise(phase_spectrum(settings, 1e9), rate_hz, Seeds(3)).radians(0, 2**21)
    frequencies, power = power_spectrum(phase[None] + 0j, bins)
    for low_hz in (1.5e4, 5e4, 2e5, 1e6, 4e6):
        band = (frequencies * rate_hz > low_hz) & (frequencies * rate_hz < 2 * low_hz)
        assert decibels(
            np.mean(power[0, band] * bins / rate_hz / density(frequencies[band] * rate_hz))
        ) == pytest.approx(0, abs=0.5)


def test_tap_errors():
    steps = CancellerSettings(gain_step_db=1, phase_step_deg=10)
    wanted = np.array([10 ** (-0.1 / 20) * np.exp(-1j * np.radians(1))])
    assert -power_db(round_weights(wanted, steps, 0.0, 28e9) / wanted - 1) == pytest.approx(33.54, abs=0.01)
    wanted = gaussian(50_000)
    paper = CancellerSettings()
    left_db = power_db(round_weights(wanted, paper, 1.3e-9, 28e9) / wanted - 1)
    assert left_db == pytest.approx(decibels(rounding_error(paper)), abs=0.1)
    assert left_db == pytest.approx(-60, abs=1)


def test_the_canceller_is_the_product_of_its_multiplexers_and_taps():
    taps = CancellerTaps(np.array([1, 0, 1]), np.array([2, 0, 2]), np.array([1j, 2, 3]), np.zeros(3))
    demultiplexers, weights, multiplexers = taps.routing(2, 3)
    np.testing.assert_array_equal(demultiplexers @ weights @ multiplexers, [[2, 0, 0], [0, 0, 3 + 1j]])


def test_phase_noise_is_its_bands_filtered_and_interpolated():
    white, taps, slow = (gaussian(count, seed=count).real.copy() for count in (2 * 4096 + 256, 257, 1024 + 16))
    chunks = RealFilter(taps)(white)
    plain = np.convolve(white, taps, "valid")
    np.testing.assert_allclose(chunks, plain, atol=1e-12)
    phase_noise._add_interpolated(slow, phase_noise._POLYPHASE, chunks)
    interpolated = np.convolve(np.kron(slow, np.eye(8)[0]), phase_noise._INTERPOLATOR_TAPS)[128:][: len(plain)]
    np.testing.assert_allclose(chunks, plain + interpolated, atol=1e-12)


@given(st.lists(st.tuples(st.integers(-9000, 1_100_000), st.integers(0, 20_000)), min_size=2, max_size=5))
def test_phase_noise_does_not_depend_on_what_was_asked_for_before(requests):
    def oscillator():
        return PhaseNoise(phase_spectrum(MixerSettings(phase_noise="tr38803-a"), 28e9), 4e8, Seeds(1))

    shared = oscillator()
    for first, count in [*requests, (requests[0][0] + 5000, 9000)]:
        np.testing.assert_array_equal(shared.radians(first, count), oscillator().radians(first - 7, count + 7)[7:])
