"""An ADC's aperture jitter: each sample is taken a little early or late, so it is off by that much of its slope."""

import functools

import numpy as np

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.compiled import kernel
from linksim.dsp.fir import MatrixFilter
from linksim.dsp.noise import real_noise

_REACH = 63
"""Samples on each side. Even if a signal fills the sampled band, its slope then has all but 0.2 dB of its power."""


@functools.cache
def _differentiator() -> MatrixFilter:
    """The ideal one has the taps (-1)^n / n. These are tapered over the outer half of their reach."""
    lags = np.arange(1, _REACH + 1)
    later = (-1.0) ** lags / lags * np.sin(np.pi * np.minimum(1 - lags / (_REACH + 1), 0.5)) ** 2
    return MatrixFilter(np.r_[-later[::-1], 0, later][None, None])


@kernel
def _move_along(samples: Complex, slopes: Complex, rms_samples: float, errors: Real, moved: Complex) -> None:
    for index in range(samples.size):
        error_samples = rms_samples * errors[index]
        moved[index] = samples[index] + complex(error_samples * slopes[index].real, error_samples * slopes[index].imag)


def _mirrored_places(places: Integers, count: int) -> Integers:
    folded = places % (2 * count)
    return np.minimum(folded, 2 * count - 1 - folded)


def with_jitter(samples: Samples, rms_samples: float, key: int, first: int) -> Samples:
    """The samples as an ADC with aperture jitter takes them: x(t + e) = x(t) + e x'(t).

    Each chain's I and Q share one white Gaussian error e. `first` numbers the block's first sample.
    """
    count = samples.shape[1]
    # Mirror images close the block without a step, whose slope would be false.
    before = _mirrored_places(np.arange(-_REACH, 0), count)
    after = _mirrored_places(np.arange(count, count + _REACH), count)
    moved = np.empty(samples.shape, complex)
    for chain, own in enumerate(samples):
        mirrored = np.concatenate([own[before], own, own[after]])
        (slopes,) = _differentiator()(mirrored[None], 2 * _REACH, count)
        _move_along(own, slopes, rms_samples, real_noise(count, key, first, chain), moved[chain])
    return moved
