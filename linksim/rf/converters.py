"""The DAC and the ADC: one mid-rise quantiser that clips I and Q separately."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.arrays import Integers, Real, Samples
from linksim.compiled import kernel, reduction
from linksim.dsp.bussgang import SEVERE_DB
from linksim.dsp.power import mean_power
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db

_ONE_BIT_ERROR_RATIO = 0.57  # pi / 2 - 1, against the signal at the output
_ONE_BIT_IN_BAND_SHARE = 0.35  # of that error, at high oversampling


@kernel
def _quantise_window(doubles: Real, amplitude: float, step: float, gain: float, output: Real) -> int:
    top = amplitude - step / 2
    inverse = 1 / step
    overloads = 0
    for index in range(doubles.size):
        overloads += abs(doubles[index]) > amplitude
        level = (np.floor(doubles[index] * inverse) + 0.5) * step
        output[index] = min(max(level, -top), top) * gain
    return overloads


@reduction
def _clipping(doubles: Real, amplitude: float) -> tuple[int, float]:
    clipped = 0
    energy = 0.0
    for index in range(doubles.size // 2):
        real = max(abs(doubles[2 * index]) - amplitude, 0.0)
        imaginary = max(abs(doubles[2 * index + 1]) - amplitude, 0.0)
        clipped += real + imaginary > 0
        energy += real * real + imaginary * imaginary
    return clipped, energy


@kernel
def _quantise(
    doubles: Real, full_scales: Real, starts: Integers, relative_step: float, gain: float, output: Real, meters: Real
) -> None:
    for chain in range(len(doubles)):
        for window in range(starts.size):
            start = 2 * starts[window]
            stop = 2 * starts[window + 1] if window + 1 < starts.size else doubles.shape[1]
            amplitude = np.sqrt(full_scales[window, chain % full_scales.shape[1]])
            segment = doubles[chain, start:stop]
            step = amplitude * relative_step
            if _quantise_window(segment, amplitude, step, gain, output[chain, start:stop]):
                clipped, energy = _clipping(segment, amplitude)
                meters[0, chain] += clipped
                meters[1, chain] += energy * gain**2
            meters[2, chain] += segment.size * (gain * step) ** 2 / 12


class Conversion(NamedTuple):
    """The output and, for each chain, the count of clipped samples and the clipping and quantisation error energies."""

    samples: Samples
    clipped: Real
    clipping_energy: Real
    rounding_energy: Real

    def is_faithful_to(self, inputs: Samples) -> bool:
        """Whether nothing clipped, and each chain's quantisation noise is at most `SEVERE_DB` against its `inputs`."""
        max_energy = from_db(SEVERE_DB) * inputs.shape[1] * mean_power(inputs)
        return not (self.clipped.any() or np.any(self.rounding_energy > max_energy))


@dataclass(frozen=True)
class Quantiser:
    """A uniform mid-rise quantiser on I and on Q: D (floor(x / D) + 1/2), saturating at +-(A - D / 2).

    The step is D = 2 A / 2^bits for the full-scale power A^2. Fine steps add D^2 / 12 to each (Bennett, 1948).
    """

    bits: int

    def __call__(self, samples: Samples, full_scale_mw: Real | float) -> Conversion:
        """`full_scale_mw` is one power, or one for each chain."""
        return self.in_windows(samples, np.array(full_scale_mw, float, ndmin=2), np.zeros(1, np.int64))

    def in_windows(self, samples: Samples, full_scales_mw: Real, starts: Integers, gain: float = 1.0) -> Conversion:
        """Convert with a time-varying full scale, one row for each of `starts`, then apply the amplitude `gain`."""
        doubles = np.ascontiguousarray(samples, np.complex128).view(np.float64)
        output = np.empty_like(doubles)
        meters = np.zeros((3, len(samples)))
        _quantise(doubles, full_scales_mw, starts, 2.0 ** (1 - self.bits), gain, output, meters)
        return Conversion(output.view(np.complex128), meters[0], meters[1], meters[2])


class GaussianConversion(NamedTuple):
    """A quantiser's Bussgang decomposition: a power gain, and two errors that are uncorrelated with the input."""

    gain: Real
    rounding_mw: Real
    clipping_mw: Real
    """Both errors are in-band powers at the output."""


@kernel
def _convert_gaussian(bits: int, power_mw: Real, full_scale_mw: Real, oversampling: float, results: Real) -> None:
    for index in range(power_mw.size):
        input_mw = max(power_mw[index], 1e-30)
        level = math.sqrt(2 * full_scale_mw[index] / input_mw)
        clipped = math.erfc(level / math.sqrt(2))
        tails = (1 + level**2) * clipped - level * math.sqrt(2 / math.pi) * math.exp(-(level**2) / 2)
        step = level * 2.0 ** (1 - bits)
        gain = 1 - clipped
        clipping = max(tails - clipped**2, 0.0)
        rounding = step**2 / 12
        if step > 0.5 or bits <= 6:
            # Coarse steps need sums over the thresholds.
            gain = step / math.sqrt(2 * math.pi)
            output = step**2 / 4
            for number in range(1, min(1 << (bits - 1), 32)):
                gain += 2 * step / math.sqrt(2 * math.pi) * math.exp(-((step * number) ** 2) / 2)
                output += 2 * number * step**2 * math.erfc(step * number / math.sqrt(2))
            errors = max(output - gain**2, 0.0)
            clipping = min(clipping, errors)
            rounding = errors - clipping
        # Our fit between the white error of fine steps and the coloured error of one bit.
        colouring = _ONE_BIT_IN_BAND_SHARE**2 * min(rounding / gain**2 / _ONE_BIT_ERROR_RATIO, 1.0)
        in_band = math.sqrt(colouring + (1 - colouring) / oversampling**2)
        results[0, index] = gain**2
        results[1, index] = input_mw * rounding * in_band
        results[2, index] = input_mw * clipping


def gaussian_conversion(bits: int, power_mw: Real, full_scale_mw: Real, band: SignalBand) -> GaussianConversion:
    """Bussgang's (1952) model of `Quantiser` for a Gaussian input: Q(x) = a x + e, a = E[Q(x) conj(x)] / E|x|^2."""
    inputs = np.empty((2, *power_mw.shape))
    results = np.empty((3, *power_mw.shape))
    inputs[0] = power_mw
    inputs[1] = full_scale_mw
    _convert_gaussian(bits, inputs[0].ravel(), inputs[1].ravel(), float(band.oversampling), results.reshape(3, -1))
    return GaussianConversion(results[0], results[1], band.in_band_clipping(results[2]))
