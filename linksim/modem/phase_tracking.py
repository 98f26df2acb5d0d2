"""Following the carrier's phase through a frame, from its pilots."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp.phasor import phasors
from linksim.modem.synchronisation import peak_position

HALF_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
"""Of the triangular averages on offer, in pilots. The narrowest is plain interpolation."""


class Track(NamedTuple):
    turns: Real
    """The phase at each pilot, unwrapped."""
    turn_rate: float
    """Its steady part, in cycles per pilot."""


@kernel
def _triangular_sums(values: Complex, half_width: int) -> Complex:
    """A triangle is the second difference of a sum of sums."""
    count = values.size
    twice, once, sums = np.zeros(count + 2 * half_width + 1, np.complex128), 0j, np.empty(count, np.complex128)
    for index in range(count + half_width):
        once += values[index] if index < count else 0
        twice[half_width + index + 1] = twice[half_width + index] + once
    for index in range(count):
        sums[index] = twice[index + 2 * half_width] - 2 * twice[index + half_width] + twice[index]
    return sums


@kernel
def _agreement(values: Complex, half_width: int) -> float:
    """How well each value's phase is foretold by its neighbours alone."""
    total = 0.0
    for own, sum_around in zip(values, _triangular_sums(values, half_width + 1)):
        others = sum_around - (half_width + 1) * own
        total += (others.conjugate() * own).real / (np.sqrt(others.real**2 + others.imag**2) + 1e-300)
    return total


@kernel
def _smoothed_turns(level: Complex) -> Real:
    """The unwrapped phase of the average whose width best predicts each value from its neighbours alone."""
    best, best_agreement = min(HALF_WIDTHS), -np.inf
    for width in HALF_WIDTHS:
        agreement = _agreement(level, width) if width < 2 * level.size else -np.inf
        if agreement > best_agreement:
            best, best_agreement = width, agreement
    sums, turns, latest = _triangular_sums(level, best), np.empty(level.size), 0.0
    for index in range(level.size):
        own = np.arctan2(sums[index].imag, sums[index].real) / (2 * np.pi)
        turns[index] = latest = own - np.rint(own - latest)
    return turns


def _steady_rate(pilots: Complex, fastest: float) -> float:
    if len(pilots) < 4:
        return 0.0
    size = scipy.fft.next_fast_len(8 * len(pilots))
    reach = min(int(fastest * size) + 1, size // 2)
    return (peak_position(np.abs(scipy.fft.fft(pilots, size)[np.arange(-reach, reach + 1)])) - reach) / size


def track_phase(pilots: Complex, fastest_rate: float) -> Track:
    """`pilots` are evenly spaced, and would be real and positive with no phase error.

    A steady turn of up to `fastest_rate` is taken out, and the rest is averaged.
    """
    rate = _steady_rate(pilots, fastest_rate)
    steady = rate * np.arange(len(pilots))
    return Track(steady + _smoothed_turns(pilots * phasors(-steady)), rate)
