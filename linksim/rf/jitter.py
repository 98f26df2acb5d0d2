"""An ADC's aperture jitter: each sample is taken a little early or late, so it is off by that much of its slope."""

import numpy as np
import scipy

from linksim.arrays import Samples
from linksim.dsp.noise import add_noise


def with_jitter(samples: Samples, rms_samples: float, key: int, first: int) -> Samples:
    """The samples as an ADC with aperture jitter takes them: x(t + e) = x(t) + e x'(t).

    Each chain's I and Q share one white Gaussian error e. `first` numbers the block's first sample.
    """
    # A mirror image closes the block without a step, whose slope would be false.
    mirrored = np.hstack([samples, samples[:, ::-1]])
    slopes = scipy.fft.ifft(scipy.fft.fft(mirrored) * (2j * np.pi * scipy.fft.fftfreq(mirrored.shape[1])))
    errors = np.zeros(samples.shape, complex)
    add_noise(errors, 2 * rms_samples**2, key, first)
    return samples + errors.real * slopes[:, : samples.shape[1]]
