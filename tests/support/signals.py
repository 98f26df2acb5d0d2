"""Test signals, and what is measured of them."""

import itertools

import numpy as np
from hypothesis import strategies as st

from linksim.dsp.seeds import complex_normal


def gaussian(*shape, seed=0):
    return complex_normal(np.random.default_rng(seed), shape)


def decibels(power):
    return 10 * np.log10(power)


def power_db(samples):
    return decibels(np.mean(np.abs(samples) ** 2))


def tone(cycles, count=4096):
    return np.exp(2j * np.pi * cycles * np.arange(count) / count)[None]


def line_db(samples, cycles):
    """The power of one spectral line."""
    return decibels(np.abs(np.fft.fft(samples[0], norm="forward")[cycles]) ** 2)


def in_blocks(process, samples, cuts):
    """Call `process(block, first)` on `samples` cut at `cuts`, and join the outputs."""
    edges = sorted({0, samples.shape[1], *(cut % samples.shape[1] for cut in cuts)})
    return np.hstack([process(samples[:, start:stop], start) for start, stop in itertools.pairwise(edges)])


def with_cfo(samples, offset, first):
    return samples * np.exp(2j * np.pi * (float(offset * first % 1) + float(offset) * np.arange(samples.shape[1])))


cfos = st.fractions(-0.5, 0.5, max_denominator=10**6)


sample_numbers = st.integers(0, 10**12)
