"""The level of the noise in a map, by medians, which a few echoes do not move."""

import math

import numpy as np
import scipy

from linksim.arrays import Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.phasor import phasors
from linksim.sensing.range_doppler import MapGrid
from linksim.sensing.static_clutter import without_mean

_RIDGE_DEVIATIONS = 4.0
_MEDIAN_DEVIATION = 1.45
"""Of the median of n exponential values, against itself and times the root of n."""
_POINTS_PER_VALUE = 3
"""Along each axis, so many points of a map hold about one independent value."""
_MOST_SHAPED_ROWS = 1024
_LEAST_NOISE_GAIN = 0.25


def _median_level(energies: Real, channels: int, axis: int | None = None) -> Real:
    return np.median(energies, axis=axis) / scipy.special.gammaincinv(channels, 0.5)


def floor_level(energies: Real, channels: int) -> float:
    """The noise in each of the `channels` whose powers add up to the map's `energies`."""
    return float(_median_level(energies[::2, ::2], channels)) + 1e-30


def _ridges(energies: Real, channels: int, axis: int) -> Real:
    """The level along each line against the floor, or 1 where chance explains it."""
    levels = _median_level(energies.take(range(0, energies.shape[axis], 2), axis), channels, axis)
    deviation = _MEDIAN_DEVIATION / math.sqrt(channels * energies.shape[axis] / _POINTS_PER_VALUE)
    return np.where(levels > 1 + _RIDGE_DEVIATIONS * deviation, levels, 1.0)


def ridge_levels(energies: Real, channels: int) -> Real:
    """The noise at each point against the floor, which is over 1 on ridges along single delays and Doppler shifts.

    Phase noise and a drifting SI make ridges of the first kind. Pilots and a canceller's errors make the second.
    """
    relative = energies / floor_level(energies, channels)
    return np.maximum(_ridges(relative, channels, 0), _ridges(relative, channels, 1)[:, None])


def canceller_noise_gain(grid: MapGrid, history: FitHistory, doppler: float) -> float:
    """What a tracking canceller makes of the noise inside its taps, at one Doppler shift.

    It takes some of it near zero. If its weights come late, it adds to the noise a little further out.
    """
    times = grid.layout.times(grid.pulses)
    if not history.changes_during(times):
        return 1.0
    left = without_mean(phasors(doppler * times) - history.fitted_gains(doppler, times), np.ones(len(times)))
    return float(np.average(np.abs(left) ** 2, weights=grid.doppler_weights**2))


def canceller_noise_gains(grid: MapGrid, history: FitHistory) -> Real:
    """The same at each point of the map."""
    gains = np.ones(len(grid.dopplers))
    if history.changes_during(grid.layout.times(grid.pulses)):
        for row in np.argsort(np.abs(grid.dopplers))[:_MOST_SHAPED_ROWS]:
            gains[row] = max(canceller_noise_gain(grid, history, grid.dopplers[row]), _LEAST_NOISE_GAIN)
    return np.where(grid.delays <= history.reach_samples, gains[:, None], 1.0)
