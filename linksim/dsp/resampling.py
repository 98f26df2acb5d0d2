"""A signal's values between its samples."""

import functools

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import reduction

REACH_SAMPLES = 32
"""How far the interpolator looks to each side. Its error is under -90 dB up to 0.45 of the sample rate."""
_PHASES = 1024


@functools.cache
def _table() -> Real:
    distances = np.arange(1 - REACH_SAMPLES, REACH_SAMPLES + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(10.0 * np.sqrt(np.clip(1 - (distances / REACH_SAMPLES) ** 2, 0, 1))) / np.i0(10.0)
    return np.sinc(distances) * window


@reduction
def _interpolate(signal: Complex, start: float, step: float, table: Real, output: Complex) -> None:
    for index in range(output.size):
        position = start + step * index
        whole = int(position)
        phase = (position - whole) * _PHASES
        below = table[int(phase)]
        above = table[min(int(phase) + 1, _PHASES)]
        share = phase - int(phase)
        near = signal[whole + 1 - REACH_SAMPLES : whole + 1 + REACH_SAMPLES]
        real = 0.0
        imaginary = 0.0
        for tap in range(2 * REACH_SAMPLES):
            weight = below[tap] + share * (above[tap] - below[tap])
            real += weight * near[tap].real
            imaginary += weight * near[tap].imag
        output[index] = complex(real, imaginary)


def excerpt_of(samples: Samples, first: int, count: int, *, periodic: bool) -> Samples:
    """`count` samples from number `first` on. Outside the signal it repeats, or is zero."""
    length = samples.shape[1]
    if 0 <= first <= length - count:
        return samples[:, first : first + count]
    places = np.arange(first, first + count)
    return samples.take(places, axis=1, mode="wrap") * (periodic | ((places >= 0) & (places < length)))


def values_at(samples: Samples, start: float, step: float, count: int, *, periodic: bool = False) -> Samples:
    """Each chain at the positions start + n step, for n under `count`. A `step` well over 1 would alias."""
    if step == 1 and start == round(start):
        return excerpt_of(samples, round(start), count, periodic=periodic)
    first = int(np.floor(start)) - REACH_SAMPLES
    around = excerpt_of(samples, first, int(step * count) + 2 * REACH_SAMPLES + 3, periodic=periodic)
    output = np.empty((len(samples), count), complex)
    for row, result in zip(np.ascontiguousarray(around, complex), output):
        _interpolate(row, float(start - first), float(step), _table(), result)
    return output
