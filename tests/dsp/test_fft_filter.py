import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.signals import gaussian, in_blocks

from linksim.dsp._simd import lane_fft
from linksim.dsp._simd.fft_filter import FftFilter
from linksim.dsp.fir import DelayLine, MatrixFilter
from linksim.dsp.noise import add_noise, real_noise
from linksim.modem.phase_tracking import _triangular_sums


@given(st.integers(1, 3), st.integers(1, 5), st.integers(1, 200), st.integers(1, 3000), st.integers(0, 40))
def test_it_equals_a_plain_convolution(outputs, inputs, lags, count, skipped):
    taps = gaussian(outputs, inputs, lags)
    samples = gaussian(inputs, skipped + lags - 1 + count, seed=1)
    plain = [
        sum(np.convolve(row, own, "valid") for row, own in zip(samples, filter_taps))[skipped:] for filter_taps in taps
    ]
    np.testing.assert_allclose(FftFilter(taps)(samples, skipped + lags - 1, count), plain, atol=1e-11)


def test_real_noise_is_the_real_part_of_the_complex():
    add_noise(samples := np.zeros((1, 1000), complex), 2.0, 7, -300)
    np.testing.assert_allclose(real_noise(1000, 7, -300), samples[0].real, atol=1e-13)


@given(st.integers(1, 50), st.integers(1, 70))
def test_triangular_sums_equal_a_plain_convolution(count, half_width):
    values = gaussian(count)
    weights = half_width - np.abs(np.arange(1 - half_width, half_width))
    plain = np.convolve(values, weights)[half_width - 1 :][:count]
    np.testing.assert_allclose(_triangular_sums(values, half_width), plain, atol=1e-9)


@given(st.integers(30, 300), st.integers(0, 200), st.lists(st.integers(0, 10_000), max_size=3))
def test_a_long_stream_is_filtered_alike_in_any_blocks(lags, delay, cuts):
    taps = np.pad(gaussian(2, 2, lags), ((0, 0), (0, 0), (delay, 0)))
    samples = gaussian(2, 9000, seed=1)
    plain = [sum(np.convolve(row, own)[:9000] for row, own in zip(samples, filter_taps)) for filter_taps in taps]
    running = MatrixFilter(taps)
    line = DelayLine(2, delay + lags - 1)
    np.testing.assert_allclose(
        in_blocks(lambda block, _: running.behind(line, block), samples, cuts), plain, atol=1e-11
    )


@pytest.mark.parametrize("size", 2 ** np.arange(2, 14))
def test_eight_transforms_and_their_inverses(size):
    size = int(size)
    rows = gaussian(8, size)
    work = lane_fft.new_cells(size)
    output = np.empty(8 * size, complex)
    lane_fft.to_cells(rows.reshape(-1), size, size, work)
    lane_fft.forward(work, lane_fft.twiddles_for(size))
    lane_fft.from_cells(work, size, size, output)
    np.testing.assert_allclose(output.reshape(8, -1)[:, lane_fft.bit_reversed(size)], np.fft.fft(rows), atol=1e-11)
    lane_fft.inverse(work, lane_fft.twiddles_for(size))
    lane_fft.from_cells(work, size, size, output)
    np.testing.assert_allclose(output / size, rows.reshape(-1), atol=1e-13)
