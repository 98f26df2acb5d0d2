import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.signals import cfos, gaussian, sample_numbers, with_cfo

from linksim.dsp.ofdm_transforms import OfdmTransforms


@given(st.sampled_from([16, 48, 64, 256]), st.integers(0, 16), st.integers(1, 3), st.integers(1, 19))
def test_ofdm_symbols_are_sums_of_tones_and_come_back(size, prefix, chains, count):
    bins = np.array([-5, -1, 1, 2, 7])
    transforms = OfdmTransforms(size, prefix, bins)
    grid = gaussian(chains, count, 5)
    gains = gaussian(5, seed=1)
    tones = np.exp(2j * np.pi * np.outer(bins, np.arange(-prefix, size)) / size)
    samples = transforms.to_samples(grid, 0.5)
    np.testing.assert_allclose(samples, (0.5 * grid @ tones).reshape(chains, -1), atol=1e-12)
    np.testing.assert_allclose(transforms.to_grid(samples, prefix, count, gains), size / 2 * grid * gains, atol=1e-10)
    with pytest.raises(ValueError, match="reach outside"):
        transforms.to_grid(samples, prefix + 1, count, gains)


@given(st.sampled_from([48, 64]), st.integers(1, 19), cfos, sample_numbers)
def test_the_ofdm_transforms_take_a_carriers_offset_out(size, count, offset, origin):
    transforms = OfdmTransforms(size, 7, np.array([-5, 1, 7]))
    gains = gaussian(3)
    samples = gaussian(2, 3 + count * (size + 7), seed=1)
    grid = transforms.to_grid(with_cfo(samples, offset, origin), 3, count, gains, offset, origin)
    np.testing.assert_allclose(grid, transforms.to_grid(samples, 3, count, gains), atol=1e-9)
