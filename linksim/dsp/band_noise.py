"""Band-limited Gaussian noise with a flat PSD, as a pure function of (key, sample number).

It is the overlap-add of half-overlapping blocks drawn in the frequency domain. The Vorbis window, sin(pi/2 sin^2(pi
n / N)), is power-complementary and smooth, so the noise is stationary and has next to no out-of-band power.
"""

import functools
import math

import numpy as np
import scipy

from linksim.arrays import Complex
from linksim.dsp.noise import add_noise

NARROWEST = 2.0**-14
"""The minimum bandwidth, in cycles per sample."""
_MIN_BINS = 64
_MIN_BLOCK_SAMPLES = 4096


@functools.lru_cache(maxsize=16)
def _block(width: float, length: int, key: int, number: int) -> Complex:
    max_bin = min(math.ceil(width * length / 2), length // 2)
    bins = np.arange(-max_bin, max_bin + 1)
    shares = np.clip(width * length / 2 + 0.5 - np.abs(bins), 0, 1)
    draws = np.zeros((1, len(bins)), complex)
    add_noise(draws, 1.0, key, number * len(bins))
    spectrum = np.zeros(length, complex)
    np.add.at(spectrum, bins, draws[0] * np.sqrt(shares / shares.sum()))
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2)
    return window * scipy.fft.ifft(spectrum, norm="forward")


def band_noise(width: float, key: int, first: int, count: int) -> Complex:
    """`count` samples of unit power from the sample `first` on, `width` cycles per sample wide around 0."""
    length = max(_MIN_BLOCK_SAMPLES, 1 << math.ceil(math.log2(_MIN_BINS / width)))
    hop = length // 2
    samples = np.zeros(count, complex)
    for number in range(first // hop - 1, (first + count - 1) // hop + 1):
        offset = number * hop - first
        start = max(offset, 0)
        stop = min(offset + length, count)
        samples[start:stop] += _block(width, length, key, number + 1)[start - offset : stop - offset]
    return samples
