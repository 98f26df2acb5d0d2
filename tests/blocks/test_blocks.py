import copy
import doctest

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.paths import DATA
from support.signals import gaussian, in_blocks, power_db

from linksim import InputError, blocks

ON_SAMPLES = [
    blocks.RappAmplifier(0),
    blocks.SalehAmplifier(3),
    blocks.PolynomialAmplifier(5, "gaas-2ghz"),
    blocks.FittedAmplifier(DATA / "amplifier-v1.json", 10),
    blocks.LowNoiseAmplifier(),
    blocks.LowNoiseAmplifier(20, -5),
    blocks.Converter(8, 10),
    blocks.Mixer(0.5, 2, -30, 0.01),
    blocks.PhaseNoise(1e8, "tr38803-a"),
    blocks.Noise(-20),
    blocks.Pulse(3),
    blocks.ChannelFilter([1, 0.1j], [0, 1.5e-6], 1e6),
]


@pytest.mark.parametrize("name", blocks.__all__)
def test_each_block_has_an_example_that_runs(name):
    names = vars(blocks) | {"np": np}
    (example,) = (
        example for example in doctest.DocTestFinder().find(getattr(blocks, name), globs=names) if example.examples
    )
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("block", ON_SAMPLES, ids=lambda block: type(block).__name__)
def test_any_layout_and_type_gives_the_same_and_is_left_alone(block):
    def fresh(samples):
        return copy.deepcopy(block)(samples)

    whole = np.arange(-60, 60).reshape(2, 60) % 7 - 3
    expected = fresh(whole.astype(complex))
    frozen = np.asfortranarray(whole, np.float32)
    frozen.flags.writeable = False
    for given_samples in (whole, whole.tolist(), frozen, whole.astype(">c16"), np.repeat(whole, 2, axis=1)[:, ::2]):
        before = np.copy(given_samples)
        np.testing.assert_allclose(fresh(given_samples), expected)
        np.testing.assert_array_equal(given_samples, before)
    assert expected.dtype == complex
    np.testing.assert_allclose(fresh(whole[0]), expected[0])


@pytest.mark.parametrize("block", ON_SAMPLES, ids=lambda block: type(block).__name__)
@pytest.mark.parametrize(
    ("samples", "words"),
    [
        ([], "empty"),
        (["a"], "does not hold numbers"),
        (None, "does not hold numbers"),
        ([[1, 2], [3]], "not an array"),
        ([1, np.nan], "NaN"),
        (3.0, "give a vector"),
        (np.ones((2, 2, 2)), "give a vector"),
        (np.ones((500, 2)), "transpose it"),
    ],
)
def test_wrong_samples_get_a_plain_error(block, samples, words):
    with pytest.raises(InputError, match=words):
        block(samples)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (lambda: blocks.RappAmplifier("30"), "saturation_dbm = '30'"),
        (lambda: blocks.Converter(8.5, 0), "whole number from 1 to 24"),
        (lambda: blocks.PolynomialAmplifier(0, "gan"), "one of gaas-2ghz"),
        (lambda: blocks.FittedAmplifier({}, 0), "what fit_pa returns"),
        (lambda: blocks.Constellation("qpsk")([0, 1, 1]), "whole symbols"),
        (lambda: blocks.Constellation("qpsk")([0, 2]), "zeros and ones"),
        (lambda: blocks.Pulse(4).match([1, 2]), "fewer than one pulse"),
        (lambda: blocks.Ldpc(256, 260), "cannot be decoded"),
        (lambda: blocks.Ldpc(100, 200)(np.zeros(99)), "each block needs 100"),
        (lambda: blocks.Ldpc(100, 200).decode(np.zeros(100)), "each block needs 200"),
        (lambda: blocks.ChannelFilter([1, 2], [0], 1e6), "one for each delay"),
        (lambda: blocks.ChannelFilter([1], [10], 1e6), "delays in seconds"),
        (lambda: blocks.ChannelFilter(np.ones((1, 2, 3)), [0], 1e6)(np.ones((2, 9))), "3 inputs"),
        (lambda: blocks.AnalogCanceller([0], 1e6)([1], [1]), "no weights"),
        (lambda: blocks.DigitalCanceller(8)(np.ones(9), np.ones(8)), "must be equal"),
        (lambda: blocks.DigitalCanceller(8)(np.ones(9), np.ones(9)), "at least 16"),
    ],
)
def test_wrong_settings_get_a_plain_error(wrong, words):
    with pytest.raises(InputError, match=words):
        wrong()


@given(st.sampled_from(["bpsk", "8psk", "64qam"]), st.integers(1, 8), st.floats(0.1, 1), st.integers(1, 3))
def test_the_way_back_undoes_the_way_out(name, oversampling, roll_off, rows):
    points = blocks.Constellation(name)
    pulse = blocks.Pulse(oversampling, roll_off)
    code = blocks.Ldpc(120, 240, points.bits_per_symbol)
    bits = np.random.default_rng(rows).integers(0, 2, (rows, 120))
    decoded, passed = code.decode(points.soft_bits(pulse.match(pulse(points(code(bits)))), 0.01))
    assert passed.all()
    np.testing.assert_array_equal(decoded, bits)


def test_a_fractional_delay_turns_a_tone_by_its_phase():
    tone = np.exp(2j * np.pi * 0.2 * np.arange(200))
    np.testing.assert_allclose(
        blocks.ChannelFilter([1], [2.3e-9], 1e9)(tone)[20:-20], tone[20:-20] * np.exp(-2j * np.pi * 0.46), atol=1e-4
    )


def test_the_analog_cancellers_steps_set_what_it_leaves():
    sent = gaussian(2, 500)
    si = blocks.ChannelFilter(gaussian(1, 3, 2, seed=1), [0], 1e6)(sent)
    exact, rounded = (
        blocks.AnalogCanceller([0], 1e6, None, *steps).tuned(sent, si) for steps in ((0, 0), (0.02, 0.13))
    )
    assert power_db(exact(sent, si)) - power_db(si) < -200
    assert power_db(rounded(sent, si)) - power_db(si) == pytest.approx(-60.6, abs=3)


def test_one_noise_block_serves_many_frames():
    bpsk = blocks.Constellation("bpsk")
    noise = blocks.Noise(-7)
    bits = np.zeros(100, int)
    errors = sum(bpsk.decide(noise(bpsk(bits))).sum() for _ in range(5000))
    assert errors / 500_000 == pytest.approx(7.7e-4, rel=0.15)


def test_blocks_without_a_seed_are_independent():
    assert power_db(blocks.Noise(0)(blocks.Noise(0)(np.zeros(100_000)))) == pytest.approx(3.01, abs=0.05)
    first, second = (np.diff(np.unwrap(np.angle(blocks.PhaseNoise(1e6)(np.ones(10_000))))) for _ in range(2))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05


@pytest.mark.parametrize("make", [lambda: blocks.Noise(0, seed=3), lambda: blocks.PhaseNoise(1e6, seed=3)])
@given(st.lists(st.integers(1, 9000), max_size=4))
def test_a_seeded_stream_is_the_same_however_it_is_cut(make, cuts):
    samples = np.ones((2, 9000))
    block = make()
    pieces = in_blocks(lambda part, _: block(part), samples, [2 * (cut // 2) for cut in cuts])
    np.testing.assert_allclose(pieces, make()(samples), atol=1e-9)


@pytest.mark.parametrize("information_bits", [100, 9000])
def test_a_code_passes_zeros_only_if_the_soft_bits_say_so(information_bits):
    code = blocks.Ldpc(information_bits, 2 * information_bits)
    sure = np.full(code.coded_bits, 4.0)
    mostly_erased = sure * (np.arange(code.coded_bits) < information_bits // 2)
    assert code.decode([0 * sure, mostly_erased, sure])[1].tolist() == [False, False, True]


@pytest.mark.parametrize("as_given", [np.uint8, float, bool, lambda bits: 0.1 + 0.8 * bits, lambda bits: 255 * bits])
def test_hard_bits_are_not_taken_for_soft_ones(as_given):
    code = blocks.Ldpc(100, 200)
    coded = code(np.arange(100) % 2)
    with pytest.raises(InputError, match="hard bits"):
        code.decode(coded.astype(as_given) if isinstance(as_given, type) else as_given(coded))
