import numpy as np
import pytest

from linksim.dsp.real_filter import CHUNK_SAMPLES, MEMORY_SAMPLES, RealFilter

TAPS = np.random.default_rng(0).normal(size=MEMORY_SAMPLES + 1)
VALUES = np.random.default_rng(1).normal(size=MEMORY_SAMPLES + 11 * CHUNK_SAMPLES)


def test_it_is_a_convolution():
    np.testing.assert_allclose(RealFilter(TAPS)(VALUES), np.convolve(VALUES, TAPS, "valid"), atol=1e-12)


@pytest.mark.parametrize(("first", "chunks"), [(0, 1), (1, 2), (3, 7), (10, 1)])
def test_a_chunk_is_the_same_to_the_last_bit_in_any_request(first, chunks):
    start = first * CHUNK_SAMPLES
    stop = (first + chunks) * CHUNK_SAMPLES
    part = RealFilter(TAPS)(VALUES[start : stop + MEMORY_SAMPLES])
    np.testing.assert_array_equal(part, RealFilter(TAPS)(VALUES)[start:stop])


def test_what_its_kernels_would_read_past_is_refused():
    with pytest.raises(ValueError, match="whole chunks"):
        RealFilter(TAPS)(VALUES[:CHUNK_SAMPLES])
    with pytest.raises(ValueError, match="taps"):
        RealFilter(TAPS[1:])
