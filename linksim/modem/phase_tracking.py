"""Following the carrier's phase through a frame, from its pilots."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp.phasor import tone_parts
from linksim.modem.cfo_and_timing import peak_position

HALF_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
"""Of the triangular averages on offer, in pilots. The narrowest is plain interpolation."""


class PhaseTrack(NamedTuple):
    """The carrier's phase through one frame."""

    phases_cycles: Real
    """The phase at each pilot, unwrapped."""
    phase_slope: float
    """Its steady part, in cycles per pilot."""


@kernel
def _triangular_sums(values: Complex, half_width: int) -> Complex:
    """A triangle is the second difference of a sum of sums."""
    count = values.size
    twice = np.zeros(count + 2 * half_width + 1, np.complex128)
    once = 0j
    sums = np.empty(count, np.complex128)
    for index in range(count + half_width):
        if index < count:
            once += values[index]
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
def _phase_risk(values: Complex, half_width: int, noise_variance: float) -> float:
    """Mallows' Cp of an average's phase, for `values` of unit size whose own phases have `noise_variance`."""
    sums = _triangular_sums(values, half_width)
    weights = _triangular_sums(np.ones_like(values), half_width)
    risk = 0.0
    for index in range(values.size):
        miss = (sums[index].conjugate() * values[index]).imag / (abs(sums[index]) + 1e-300)
        risk += miss**2 + 2 * noise_variance * half_width / weights[index].real
    return risk


@kernel
def _smoothed_phases(level: Complex, noise_variance: float) -> Real:
    """The unwrapped phase of the average of the best width; see `track_phase`."""
    best = min(HALF_WIDTHS)
    best_score = -np.inf
    for width in HALF_WIDTHS:
        if width < 2 * level.size:
            score = _agreement(level, width) if np.isnan(noise_variance) else -_phase_risk(level, width, noise_variance)
            if score > best_score:
                best = width
                best_score = score
    sums = _triangular_sums(level, best)
    phases_cycles = np.empty(level.size)
    latest = 0.0
    for index in range(level.size):
        own = np.arctan2(sums[index].imag, sums[index].real) / (2 * np.pi)
        latest = own - np.rint(own - latest)
        phases_cycles[index] = latest
    return phases_cycles


def _steady_slope(pilots: Complex, steepest: float) -> float:
    """The peak of the pilots' spectrum in cycles per pilot, on a grid at least eight times as fine as their DFT's."""
    bins = 8 << (len(pilots) - 1).bit_length()
    reach = min(int(steepest * bins) + 1, bins // 2)
    magnitudes = np.abs(np.fft.fft(pilots, bins).take(np.arange(-reach, reach + 1)))
    return (peak_position(magnitudes) - reach) / bins


@kernel
def _phases_about(pilots: Complex, slope: float, noise_variance: float) -> Real:
    level = tone_parts(0.0, -slope, pilots.size).view(np.complex128)
    for index in range(pilots.size):
        level[index] *= pilots[index]
    phases_cycles = _smoothed_phases(level, noise_variance)
    for index in range(pilots.size):
        phases_cycles[index] += slope * index
    return phases_cycles


def track_phase(pilots: Complex, steepest_slope: float, noise_variance: float = np.nan) -> PhaseTrack:
    """The carrier's phase at evenly spaced `pilots`, which would be real and positive with no phase error.

    A steady slope of up to `steepest_slope` cycles per pilot is taken out, and the rest is averaged. To find the phase
    between the pilots, the average is the one that best foretells each pilot from its neighbours. To find it at the
    pilots themselves, as OFDM must, scale them to a size of 1 and give the `noise_variance` of their phases.
    """
    slope = _steady_slope(pilots, steepest_slope) if len(pilots) >= 4 else 0.0
    return PhaseTrack(_phases_about(pilots, slope, float(noise_variance)), slope)
