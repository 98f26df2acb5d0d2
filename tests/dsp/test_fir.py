import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support.signals import cfos, gaussian, in_blocks, power_db, sample_numbers, with_cfo

from linksim.dsp.delay import LATENCY_SAMPLES, delay_taps
from linksim.dsp.fir import DelayLine, Interpolator, correlate_decimated, filter_extended

cuts = st.lists(st.integers(0, 10_000), max_size=6)


@given(st.integers(1, 3), st.integers(1, 4), st.integers(1, 40), st.integers(1, 700), cuts)
def test_matrix_filter_is_convolution_at_any_block_size(outputs, inputs, lags, count, cuts):
    taps = gaussian(outputs, inputs, lags)
    samples = gaussian(inputs, count, seed=1)
    taps[..., ::3] = 0
    plain = [sum(np.convolve(signal, tap)[:count] for signal, tap in zip(samples, row)) for row in taps]

    def filtered(cuts):
        line = DelayLine(inputs, lags - 1)
        return in_blocks(
            lambda block, _: filter_extended(line.extend(block), taps, lags - 1, block.shape[1]), samples, cuts
        )

    np.testing.assert_allclose(filtered([]), plain, atol=1e-12)
    np.testing.assert_array_equal(filtered(cuts), filtered([]))


@given(st.integers(1, 8), st.integers(8, 70), st.integers(1, 300), cuts)
def test_interpolator_is_zero_stuffing_and_convolution(factor, length, count, cuts):
    taps = gaussian(length).real
    symbols = gaussian(2, count, seed=1)
    stuffed = np.kron(symbols, np.eye(factor)[0])
    whole = Interpolator(taps, factor, 2)(symbols)
    running = Interpolator(taps, factor, 2)
    np.testing.assert_allclose(whole, [np.convolve(row, taps)[: count * factor] for row in stuffed], atol=1e-12)
    np.testing.assert_array_equal(in_blocks(lambda block, _: running(block), symbols, cuts), whole)
    with_zeros = Interpolator(taps, factor, 2)(np.pad(symbols, ((0, 0), (0, 5))))
    np.testing.assert_array_equal(Interpolator(taps, factor, 2)(symbols, 5), with_zeros)


@given(st.integers(1, 8), st.integers(1, 70), st.integers(0, 9), st.integers(1, 1500))
def test_decimating_correlator(factor, length, first, count):
    taps = gaussian(length).real
    samples = gaussian(2, first + (count - 1) * factor + length, seed=1)
    plain = [np.correlate(row, taps)[first::factor] for row in samples]
    np.testing.assert_allclose(correlate_decimated(samples, taps, factor, first, count), plain, atol=1e-12)


@given(st.floats(0, 30))
def test_a_fractional_delay_has_the_right_phase_across_the_band(delay):
    taps = delay_taps(np.array([delay]))[0]
    frequencies = np.linspace(-0.35, 0.35, 41)
    response = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(taps)) - LATENCY_SAMPLES)) @ taps
    assert power_db(response - np.exp(-2j * np.pi * frequencies * delay) + 1e-20) < -90


@given(st.sampled_from([1, 2, 4, 8]), st.integers(32, 80), st.integers(0, 7), st.integers(2048, 5000))
def test_long_pulses_are_plain_sums(factor, lags, extra, count):
    taps = gaussian(factor * lags + extra).real
    symbols = gaussian(2, count + 9, seed=1)
    running = Interpolator(taps, factor, 2)
    stuffed = np.kron(symbols, np.eye(factor)[0])
    shaped = np.hstack([running(symbols[:, :9]), running(symbols[:, 9:])])
    np.testing.assert_allclose(shaped, [np.convolve(row, taps)[: len(row)] for row in stuffed], atol=1e-11)
    samples = gaussian(2, extra + (count - 1) * factor + len(taps))
    plain = [np.correlate(row, taps)[extra::factor] for row in samples]
    np.testing.assert_allclose(correlate_decimated(samples, taps, factor, extra, count), plain, atol=1e-11)


@given(st.sampled_from([1, 3, 4]), st.sampled_from([50, 2500]), cfos, sample_numbers)
def test_the_matched_filter_takes_a_carriers_offset_out(factor, count, offset, origin):
    taps = gaussian(40 * factor).real
    samples = gaussian(2, 5 + (count + 40) * factor, seed=1)
    filtered = correlate_decimated(with_cfo(samples, offset, origin), taps, factor, 5, count, offset, origin)
    np.testing.assert_allclose(filtered, correlate_decimated(samples, taps, factor, 5, count), atol=1e-9)
