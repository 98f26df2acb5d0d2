"""The DAC and the ADC: one mid-rise quantiser that clips I and Q separately."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from linksim.arrays import Integers, Real, Samples
from linksim.compiled import kernel, reduction


@kernel
def _quantise(doubles: Real, amplitude: float, step: float, output: Real) -> int:
    top, inverse = amplitude - step / 2, 1 / step
    beyond = 0
    for index in range(doubles.size):
        beyond += abs(doubles[index]) > amplitude
        output[index] = min(max((np.floor(doubles[index] * inverse) + 0.5) * step, -top), top)
    return beyond


@reduction
def _clipping(doubles: Real, amplitude: float) -> tuple[int, float]:
    clipped, energy = 0, 0.0
    for index in range(doubles.size // 2):
        real = max(abs(doubles[2 * index]) - amplitude, 0.0)
        imaginary = max(abs(doubles[2 * index + 1]) - amplitude, 0.0)
        clipped += real + imaginary > 0
        energy += real * real + imaginary * imaginary
    return clipped, energy


class Conversion(NamedTuple):
    """The output and, for each chain, the samples clipped and the energy of each kind of error."""

    samples: Samples
    clipped: Integers
    clipping_energy: Real
    rounding_energy: Real


@dataclass(frozen=True)
class Quantiser:
    """2^bits levels on each of I and Q, spanning a complex tone of the full-scale power."""

    bits: int

    def rounding_noise_mw(self, full_scale_mw: Real | float) -> Real:
        """step^2 / 12 on each of I and Q, spread over the whole sampled band."""
        return np.asarray(full_scale_mw) * 4.0 ** (1 - self.bits) / 6

    def __call__(self, samples: Samples, full_scale_mw: Real | float) -> Conversion:
        """`full_scale_mw` is one power, or one for each chain."""
        samples = np.ascontiguousarray(samples, np.complex128)
        full_scale = np.full(len(samples), full_scale_mw)
        output, clipped, energy = np.empty_like(samples), np.zeros(len(samples), np.int64), np.zeros(len(samples))
        for chain, amplitude in enumerate(np.sqrt(full_scale)):
            doubles = samples[chain].view(np.float64)
            if _quantise(doubles, amplitude, amplitude * 2.0 ** (1 - self.bits), output[chain].view(np.float64)):
                clipped[chain], energy[chain] = _clipping(doubles, amplitude)
        return Conversion(output, clipped, energy, self.rounding_noise_mw(full_scale) * samples.shape[1])


def gaussian_clipping_noise_mw(power_mw: Real, full_scale_mw: Real | float) -> Real:
    """Mean squared error from clipping a complex Gaussian signal."""
    level = np.sqrt(2 * full_scale_mw / np.maximum(power_mw, 1e-30))
    tails = (1 + level**2) * erfc(level / np.sqrt(2)) - level * np.sqrt(2 / np.pi) * np.exp(-(level**2) / 2)
    return power_mw * np.maximum(tails, 0)
