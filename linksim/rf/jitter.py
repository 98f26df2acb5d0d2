"""ADC aperture jitter, as a first-order error in each sample."""

import functools

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel
from linksim.dsp.fir import MatrixFilter
from linksim.dsp.noise import real_noise

_HALF_LENGTH = 63
"""The differentiator's half-length. It loses only 0.2 dB even of a signal that fills the sampled band."""


@functools.cache
def _differentiator() -> MatrixFilter:
    """The ideal differentiator h[n] = (-1)^n / n, under a Tukey window that tapers its outer half."""
    lags = np.arange(1, _HALF_LENGTH + 1)
    later = (-1.0) ** lags / lags * np.sin(np.pi * np.minimum(1 - lags / (_HALF_LENGTH + 1), 0.5)) ** 2
    return MatrixFilter(np.r_[-later[::-1], 0, later][None, None])


@kernel
def _add_timing_error(samples: Complex, slopes: Complex, rms_samples: float, errors: Real, output: Complex) -> None:
    for index in range(samples.size):
        error_samples = rms_samples * errors[index]
        output[index] = samples[index] + complex(error_samples * slopes[index].real, error_samples * slopes[index].imag)


def with_jitter(samples: Samples, rms_samples: float, key: int, first: int) -> Samples:
    """Aperture jitter: x(t + e) = x(t) + e x'(t), so that a tone has SNR = 1 / (2 pi f sigma)^2 (Walden, 1999).

    Each chain's I and Q share one white Gaussian timing error e. `first` numbers the block's first sample.
    """
    count = samples.shape[1]
    output = np.empty(samples.shape, complex)
    for chain, row in enumerate(samples):
        # Symmetric extension avoids a step at the block's edges, whose slope would be false.
        mirrored = np.pad(row, _HALF_LENGTH, "symmetric")
        (slopes,) = _differentiator()(mirrored[None], 2 * _HALF_LENGTH, count)
        _add_timing_error(row, slopes, rms_samples, real_noise(count, key, first, chain), output[chain])
    return output
