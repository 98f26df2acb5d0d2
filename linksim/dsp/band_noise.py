"""Gaussian noise with a flat spectrum of any width, as a pure function of (key, sample number).

It is a sum of half-overlapping blocks, each drawn in the frequency domain. Their windows' powers add up to 1, and are
smooth, so that the noise is steady and next to nothing of it lies outside its band.
"""

import functools
import math

import numpy as np
import scipy

from linksim.arrays import Complex
from linksim.dsp.noise import add_noise

NARROWEST = 2.0**-14
"""The least width, in cycles per sample."""
_FEWEST_BINS = 64
_SHORTEST_BLOCK = 4096


@functools.lru_cache(maxsize=16)
def _block(width: float, length: int, key: int, number: int) -> Complex:
    reach = min(math.ceil(width * length / 2), length // 2)
    bins = np.arange(-reach, reach + 1)
    shares = np.clip(width * length / 2 + 0.5 - np.abs(bins), 0, 1)
    draws = np.zeros((1, len(bins)), complex)
    add_noise(draws, 1.0, key, number * len(bins))
    spectrum = np.zeros(length, complex)
    np.add.at(spectrum, bins, draws[0] * np.sqrt(shares / shares.sum()))
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2)
    return window * scipy.fft.ifft(spectrum, norm="forward")


def band_noise(width: float, key: int, first: int, count: int) -> Complex:
    """`count` samples of unit power from the sample `first` on, `width` cycles per sample wide around 0."""
    length = max(_SHORTEST_BLOCK, 1 << math.ceil(math.log2(_FEWEST_BINS / width)))
    hop = length // 2
    samples = np.zeros(count, complex)
    for number in range(first // hop - 1, (first + count - 1) // hop + 1):
        offset = number * hop - first
        start = max(offset, 0)
        stop = min(offset + length, count)
        samples[start:stop] += _block(width, length, key, number + 1)[start - offset : stop - offset]
    return samples
