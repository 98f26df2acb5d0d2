import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st

from linksim.dsp import lane_fft
from linksim.dsp.block_dft import transposed_block_dft
from linksim.dsp.fft_resampling import gains_by_fft
from linksim.dsp.fir import Interpolator, correlate_decimated
from linksim.dsp.symbol_transforms import SymbolTransforms


@pytest.mark.parametrize("size", 2 ** np.arange(2, 14))
def test_eight_transforms_and_their_inverses(size):
    size = int(size)
    rows, work, output = gaussian(8, size), lane_fft.new_cells(size), np.empty(8 * size, complex)
    lane_fft.to_cells(rows.reshape(-1), size, size, work)
    lane_fft.forward(work, lane_fft.twiddles_for(size))
    lane_fft.from_cells(work, size, size, output)
    np.testing.assert_allclose(output.reshape(8, -1)[:, lane_fft.bit_reversed(size)], np.fft.fft(rows), atol=1e-11)
    lane_fft.inverse(work, lane_fft.twiddles_for(size))
    lane_fft.from_cells(work, size, size, output)
    np.testing.assert_allclose(output / size, rows.reshape(-1), atol=1e-13)


@given(st.sampled_from([1, 2, 4, 8]), st.integers(32, 80), st.integers(0, 7), st.integers(2048, 5000))
def test_long_pulses_by_fft_are_plain_sums(factor, lags, extra, count):
    taps, symbols = gaussian(factor * lags + extra).real, gaussian(2, count + 9, seed=1)
    assert gains_by_fft(len(taps), factor, count) or len(taps) // factor > 85
    running, stuffed = Interpolator(taps, factor, 2), np.kron(symbols, np.eye(factor)[0])
    shaped = np.hstack([running(symbols[:, :9]), running(symbols[:, 9:])])
    np.testing.assert_allclose(shaped, [np.convolve(row, taps)[: len(row)] for row in stuffed], atol=1e-11)
    samples = gaussian(2, extra + (count - 1) * factor + len(taps))
    plain = [np.correlate(row, taps)[extra::factor] for row in samples]
    np.testing.assert_allclose(correlate_decimated(samples, taps, factor, extra, count), plain, atol=1e-11)


@given(st.sampled_from([16, 48, 64, 256]), st.integers(0, 16), st.integers(1, 3), st.integers(1, 19))
def test_ofdm_symbols_are_sums_of_tones_and_come_back(size, prefix, chains, count):
    bins = np.array([-5, -1, 1, 2, 7])
    transforms, grid, gains = SymbolTransforms(size, prefix, bins), gaussian(chains, count, 5), gaussian(5, seed=1)
    tones = np.exp(2j * np.pi * np.outer(bins, np.arange(-prefix, size)) / size)
    samples = transforms.to_samples(grid, 0.5)
    np.testing.assert_allclose(samples, (0.5 * grid @ tones).reshape(chains, -1), atol=1e-12)
    np.testing.assert_allclose(transforms.to_grid(samples, prefix, count, gains), size / 2 * grid * gains, atol=1e-10)
    with pytest.raises(ValueError, match="reach outside"):
        transforms.to_grid(samples, prefix + 1, count, gains)


def turned(samples, offset, first):
    return samples * np.exp(2j * np.pi * (float(offset * first % 1) + float(offset) * np.arange(samples.shape[1])))


offsets, origins = st.fractions(-0.5, 0.5, max_denominator=10**6), st.integers(0, 10**12)


@given(st.sampled_from([1, 3, 4]), st.sampled_from([50, 2500]), offsets, origins)
def test_the_matched_filter_takes_a_carriers_offset_out(factor, count, offset, origin):
    taps, samples = gaussian(40 * factor).real, gaussian(2, 5 + (count + 40) * factor, seed=1)
    filtered = correlate_decimated(turned(samples, offset, origin), taps, factor, 5, count, offset, origin)
    np.testing.assert_allclose(filtered, correlate_decimated(samples, taps, factor, 5, count), atol=1e-9)


@given(st.sampled_from([48, 64]), st.integers(1, 19), offsets, origins)
def test_so_do_the_ofdm_transforms(size, count, offset, origin):
    transforms, gains = SymbolTransforms(size, 7, np.array([-5, 1, 7])), gaussian(3)
    samples = gaussian(2, 3 + count * (size + 7), seed=1)
    grid = transforms.to_grid(turned(samples, offset, origin), 3, count, gains, offset, origin)
    np.testing.assert_allclose(grid, transforms.to_grid(samples, 3, count, gains), atol=1e-9)


@given(st.sampled_from([4, 32, 128]), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_block_dfts_are_numpys(size, blocks, eights, inverse):
    matrix, transform = gaussian(8 * eights, blocks * size), np.fft.ifft if inverse else np.fft.fft
    plain = transform(matrix.reshape(-1, size), norm="ortho").reshape(matrix.shape).T
    np.testing.assert_allclose(transposed_block_dft(matrix, size, inverse=inverse), plain, atol=1e-12)
