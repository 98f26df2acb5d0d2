"""Band-limited interpolation by a Kaiser-windowed sinc from a polyphase table (Smith and Gossett, 1984)."""

import functools

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import reduction

REACH_SAMPLES = 32
"""The kernel's half-length. Its error is under -90 dB up to 0.45 of the sample rate."""
_PHASES = 1024
_KAISER_BETA = 10.0


@functools.cache
def _table() -> Real:
    distances = np.arange(1 - REACH_SAMPLES, REACH_SAMPLES + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (distances / REACH_SAMPLES) ** 2, 0, 1))) / np.i0(_KAISER_BETA)
    return np.sinc(distances) * window


@reduction
def _interpolate(signal: Complex, start: float, step: float, table: Real, output: Complex) -> None:
    for index in range(output.size):
        position = start + step * index
        whole = int(position)
        phase = (position - whole) * _PHASES
        below = table[int(phase)]
        above = table[min(int(phase) + 1, _PHASES)]
        fraction = phase - int(phase)
        neighbours = signal[whole + 1 - REACH_SAMPLES : whole + 1 + REACH_SAMPLES]
        real = 0.0
        imaginary = 0.0
        for tap in range(2 * REACH_SAMPLES):
            weight = below[tap] + fraction * (above[tap] - below[tap])
            real += weight * neighbours[tap].real
            imaginary += weight * neighbours[tap].imag
        output[index] = complex(real, imaginary)


def excerpt_of(samples: Samples, first: int, count: int, *, periodic: bool) -> Samples:
    """`count` samples from index `first` on, extended periodically or with zeros."""
    length = samples.shape[1]
    if 0 <= first <= length - count:
        return samples[:, first : first + count]
    indices = np.arange(first, first + count)
    return samples.take(indices, axis=1, mode="wrap") * (periodic | ((indices >= 0) & (indices < length)))


def values_at(samples: Samples, start: float, step: float, count: int, *, periodic: bool = False) -> Samples:
    """x(t) = sum_k x[k] sinc(t - k), windowed, at t = start + n step for n < `count`. A `step` well over 1 aliases."""
    if step == 1 and start == round(start):
        return excerpt_of(samples, round(start), count, periodic=periodic)
    first = int(np.floor(start)) - REACH_SAMPLES
    around = excerpt_of(samples, first, int(step * count) + 2 * REACH_SAMPLES + 3, periodic=periodic)
    output = np.empty((len(samples), count), complex)
    for row, result in zip(np.ascontiguousarray(around, complex), output):
        _interpolate(row, float(start - first), float(step), _table(), result)
    return output
