"""Pilot-aided carrier phase tracking."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp.phasor import tone_parts
from linksim.modem.cfo_and_timing import peak_position

HALF_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
"""The candidate half-widths of the triangular window, in pilots. The narrowest is plain interpolation."""


class PhaseTrack(NamedTuple):
    """The carrier's phase through one frame."""

    phases_cycles: Real
    """The phase at each pilot, unwrapped."""
    phase_slope: float
    """The residual CFO, in cycles per pilot."""


@kernel
def _triangular_sums(values: Complex, half_width: int) -> Complex:
    """sum_k max(half_width - |k|, 0) values[n + k], as the second difference of a double cumulative sum."""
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
def _cross_validation_score(values: Complex, half_width: int) -> float:
    """The leave-one-out cross-validation score: how well each value's neighbours predict its phase."""
    total = 0.0
    for value, sum_around in zip(values, _triangular_sums(values, half_width + 1)):
        others = sum_around - (half_width + 1) * value
        total += (others.conjugate() * value).real / (np.sqrt(others.real**2 + others.imag**2) + 1e-300)
    return total


@kernel
def _phase_risk(values: Complex, half_width: int, noise_variance: float) -> float:
    """Mallows' Cp of the smoothed phase, for `values` of unit magnitude whose phases have `noise_variance`."""
    sums = _triangular_sums(values, half_width)
    weights = _triangular_sums(np.ones_like(values), half_width)
    risk = 0.0
    for index in range(values.size):
        error = (sums[index].conjugate() * values[index]).imag / (abs(sums[index]) + 1e-300)
        risk += error**2 + 2 * noise_variance * half_width / weights[index].real
    return risk


@kernel
def _smoothed_phases(derotated: Complex, noise_variance: float) -> Real:
    """The unwrapped phase in cycles after the best triangular window; see `track_phase`."""
    best = min(HALF_WIDTHS)
    best_score = -np.inf
    for width in HALF_WIDTHS:
        if width < 2 * derotated.size:
            score = (
                _cross_validation_score(derotated, width)
                if np.isnan(noise_variance)
                else -_phase_risk(derotated, width, noise_variance)
            )
            if score > best_score:
                best = width
                best_score = score
    sums = _triangular_sums(derotated, best)
    phases_cycles = np.empty(derotated.size)
    latest = 0.0
    for index in range(derotated.size):
        wrapped = np.arctan2(sums[index].imag, sums[index].real) / (2 * np.pi)
        latest = wrapped - np.rint(wrapped - latest)
        phases_cycles[index] = latest
    return phases_cycles


def _estimate_slope(pilots: Complex, max_slope: float) -> float:
    """The periodogram's peak in cycles per pilot (Rife and Boorstyn, 1974), with at least eightfold zero-padding."""
    bins = 8 << (len(pilots) - 1).bit_length()
    max_bin = min(int(max_slope * bins) + 1, bins // 2)
    magnitudes = np.abs(np.fft.fft(pilots, bins).take(np.arange(-max_bin, max_bin + 1)))
    return (peak_position(magnitudes) - max_bin) / bins


@kernel
def _phases_around_slope(pilots: Complex, slope: float, noise_variance: float) -> Real:
    derotated = tone_parts(0.0, -slope, pilots.size).view(np.complex128)
    for index in range(pilots.size):
        derotated[index] *= pilots[index]
    phases_cycles = _smoothed_phases(derotated, noise_variance)
    for index in range(pilots.size):
        phases_cycles[index] += slope * index
    return phases_cycles


def track_phase(pilots: Complex, max_slope: float, noise_variance: float = np.nan) -> PhaseTrack:
    """Our kernel smoother of evenly spaced, demodulated `pilots` p: theta[n] = arg sum_k triangle[k] p[n + k].

    A residual CFO of up to `max_slope` cycles per pilot is removed first. Between pilots, cross-validation picks the
    window. For the phase at the pilots, as in OFDM, give unit-magnitude pilots and their phases' `noise_variance`, and
    Mallows' Cp picks it.
    """
    slope = _estimate_slope(pilots, max_slope) if len(pilots) >= 4 else 0.0
    return PhaseTrack(_phases_around_slope(pilots, slope, float(noise_variance)), slope)
