"""The DAC and the ADC: one mid-rise quantiser that clips I and Q separately."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from linksim.arrays import Real, Samples
from linksim.compiled import kernel, reduction


@kernel
def _quantise_chain(doubles: Real, amplitude: float, step: float, output: Real) -> int:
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


@kernel
def _quantise(doubles: Real, full_scale: Real, relative_step: float, output: Real, meters: Real) -> None:
    for chain in range(len(doubles)):
        amplitude = np.sqrt(full_scale[chain % full_scale.size])
        step = amplitude * relative_step
        if _quantise_chain(doubles[chain], amplitude, step, output[chain]):
            meters[0, chain], meters[1, chain] = _clipping(doubles[chain], amplitude)
        meters[2, chain] = doubles.shape[1] * step**2 / 12


class Conversion(NamedTuple):
    """The output and, for each chain, the samples clipped and the energy of each kind of error."""

    samples: Samples
    clipped: Real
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
        doubles = np.ascontiguousarray(samples, np.complex128).view(np.float64)
        output, meters = np.empty_like(doubles), np.zeros((3, len(samples)))
        _quantise(doubles, np.array(full_scale_mw, float, ndmin=1), 2.0 ** (1 - self.bits), output, meters)
        return Conversion(output.view(np.complex128), meters[0], meters[1], meters[2])


def gaussian_clipping_noise_mw(power_mw: Real, full_scale_mw: Real | float) -> Real:
    """Mean squared error from clipping a complex Gaussian signal."""
    level = np.sqrt(2 * full_scale_mw / np.maximum(power_mw, 1e-30))
    tails = (1 + level**2) * erfc(level / np.sqrt(2)) - level * np.sqrt(2 / np.pi) * np.exp(-(level**2) / 2)
    return power_mw * np.maximum(tails, 0)
