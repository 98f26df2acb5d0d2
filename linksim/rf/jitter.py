"""An ADC's aperture jitter: each sample is taken a little early or late, so it is off by that much of its slope."""

import functools

import numpy as np

from linksim.arrays import Complex, Real, Samples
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
def _move_along(samples: Complex, slopes: Complex, errors_samples: Real, moved: Complex) -> None:
    for index in range(samples.size):
        moved[index] = samples[index] + errors_samples[index] * slopes[index]


def with_jitter(samples: Samples, rms_samples: float, key: int, first: int) -> Samples:
    """The samples as an ADC with aperture jitter takes them: x(t + e) = x(t) + e x'(t).

    Each chain's I and Q share one white Gaussian error e. `first` numbers the block's first sample.
    """
    # Mirror images close the block without a step, whose slope would be false.
    mirrored = np.pad(samples, ((0, 0), (_REACH, _REACH)), "symmetric")
    moved = np.empty(samples.shape, complex)
    for chain, own in enumerate(mirrored):
        (slopes,) = _differentiator()(own[None], 2 * _REACH, samples.shape[1])
        _move_along(
            own[_REACH:-_REACH], slopes, rms_samples * real_noise(samples.shape[1], key, first, chain), moved[chain]
        )
    return moved
