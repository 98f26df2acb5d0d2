"""The DAC and the ADC: one mid-rise quantiser that clips I and Q separately."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from linksim.arrays import Integers, Real, Samples
from linksim.compiled import kernel, reduction
from linksim.dsp.signal_band import SignalBand


@kernel
def _quantise_stretch(doubles: Real, amplitude: float, step: float, gain: float, output: Real) -> int:
    top, inverse = amplitude - step / 2, 1 / step
    beyond = 0
    for index in range(doubles.size):
        beyond += abs(doubles[index]) > amplitude
        output[index] = min(max((np.floor(doubles[index] * inverse) + 0.5) * step, -top), top) * gain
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
def _quantise(
    doubles: Real, full_scales: Real, starts: Integers, relative_step: float, gain: float, output: Real, meters: Real
) -> None:
    for chain in range(len(doubles)):
        for stretch in range(starts.size):
            start, stop = (
                2 * starts[stretch],
                2 * starts[stretch + 1] if stretch + 1 < starts.size else doubles.shape[1],
            )
            amplitude, part = np.sqrt(full_scales[stretch, chain % full_scales.shape[1]]), doubles[chain, start:stop]
            step = amplitude * relative_step
            if _quantise_stretch(part, amplitude, step, gain, output[chain, start:stop]):
                clipped, energy = _clipping(part, amplitude)
                meters[0, chain] += clipped
                meters[1, chain] += energy * gain**2
            meters[2, chain] += part.size * (gain * step) ** 2 / 12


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

    def __call__(self, samples: Samples, full_scale_mw: Real | float) -> Conversion:
        """`full_scale_mw` is one power, or one for each chain."""
        return self.in_stretches(samples, np.array(full_scale_mw, float, ndmin=2), np.zeros(1, np.int64))

    def in_stretches(self, samples: Samples, full_scales_mw: Real, starts: Integers, gain: float = 1.0) -> Conversion:
        """Each row of `full_scales_mw` holds from one of `starts` on. A `gain` in amplitude follows the conversion."""
        doubles = np.ascontiguousarray(samples, np.complex128).view(np.float64)
        output, meters = np.empty_like(doubles), np.zeros((3, len(samples)))
        _quantise(doubles, full_scales_mw, starts, 2.0 ** (1 - self.bits), gain, output, meters)
        return Conversion(output.view(np.complex128), meters[0], meters[1], meters[2])


class GaussianConversion(NamedTuple):
    """What a quantiser makes of a Gaussian signal: a power gain, and two errors that are uncorrelated with it."""

    gain: Real
    rounding_mw: Real
    clipping_mw: Real
    """Both are the parts inside the signal's band, at the output."""


def _coarse_conversion(bits: int, step: Real) -> tuple[Real, Real]:
    """The amplitude gain and the output power, by sums over the thresholds, for a `step` in standard deviations."""
    numbers = np.arange(1, min(2 ** (bits - 1), 32))
    thresholds = step[..., None] * numbers
    gain = step * (1 + 2 * np.sum(np.exp(-(thresholds**2) / 2), axis=-1)) / np.sqrt(2 * np.pi)
    return gain, step**2 * (0.25 + np.sum(2 * numbers * erfc(thresholds / np.sqrt(2)), axis=-1))


def gaussian_conversion(bits: int, power_mw: Real, full_scale_mw: Real, band: SignalBand) -> GaussianConversion:
    """The mean-power model of `Quantiser`, after Bussgang. Fine steps add step^2 / 12 on each of I and Q."""
    power_mw = np.maximum(power_mw, 1e-30)
    level = np.sqrt(2 * full_scale_mw / power_mw)
    clipped = erfc(level / np.sqrt(2))
    tails = (1 + level**2) * clipped - level * np.sqrt(2 / np.pi) * np.exp(-(level**2) / 2)
    step, gain, clipping = level * 2.0 ** (1 - bits), 1 - clipped, np.maximum(tails - clipped**2, 0)
    rounding = step**2 / 12
    if np.any(coarse := (step > 0.5) | (bits <= 6)):
        coarse_gain, output = _coarse_conversion(bits, step)
        errors = np.maximum(output - coarse_gain**2, 0)
        gain, clipping = np.where(coarse, coarse_gain, gain), np.where(coarse, np.minimum(clipping, errors), clipping)
        rounding = np.where(coarse, errors - clipping, rounding)
    # Fine steps make white noise. One bit makes an error of 0.57 of the signal, of which a third stays in band.
    narrowness = 0.35 * np.sqrt(np.minimum(rounding / gain**2 / 0.57, 1))
    in_band = np.sqrt(narrowness**2 + (1 - narrowness**2) / band.oversampling**2)
    return GaussianConversion(gain**2, power_mw * rounding * in_band, band.in_band_clipping(power_mw * clipping))
