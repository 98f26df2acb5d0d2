"""The level of the noise in a map, by medians, which a few echoes do not move."""

import math

import numpy as np
import scipy

from linksim.arrays import Integers, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.phasor import phasors
from linksim.sensing.cfar import nearest_lines
from linksim.sensing.range_doppler import MapGrid
from linksim.sensing.static_clutter import without_mean

_RIDGE_DEVIATIONS = 4.0
_MEDIAN_DEVIATION = 1.45
"""Of the median of n exponential values, against itself and times the root of n."""
_POINTS_PER_VALUE = 3
"""Along each axis, so many points of a map hold about one independent value."""
_MOST_LINES = 256
_MOST_IN_A_LINE = 128
_NEAR_CELLS = 6
_MOST_SHAPED_ROWS = 1024
_LEAST_NOISE_GAIN = 0.25


def _median_level(energies: Real, channels: int, axis: int | None = None) -> Real:
    return np.median(energies, axis=axis) / scipy.special.gammaincinv(channels, 0.5)


def _beyond_chance(levels: Real, values: float) -> Real:
    """Medians of so many independent values against the floor, or 1 where chance explains them."""
    return np.where(levels > 1 + _RIDGE_DEVIATIONS * _MEDIAN_DEVIATION / math.sqrt(values), levels, 1.0)


def thinned(count: int, most: int) -> slice:
    """At most so many evenly spread places, and no two that are neighbours."""
    return slice(None, None, max(math.ceil(count / most), 2))


def floor_level(energies: Real, channels: int) -> float:
    """The noise in each of the `channels` whose powers add up to the map's `energies`."""
    some = energies[thinned(len(energies), _MOST_LINES), thinned(energies.shape[1], _MOST_LINES)]
    return float(_median_level(some, channels)) + 1e-30


def line_levels(relative: Real, channels: int) -> tuple[Real, Real]:
    """The noise along each row and along each column, from energies against the floor. It is over 1 on ridges.

    Pilots and a canceller's errors make ridges along rows. Phase noise and a drifting SI make them along columns.
    """
    levels = []
    for lines in (relative, relative.T):
        some = lines[:, thinned(lines.shape[1], _MOST_IN_A_LINE)]
        values = channels * min(some.shape[1], lines.shape[1] / _POINTS_PER_VALUE)
        levels.append(_beyond_chance(_median_level(some, channels, 1), values))
    return levels[0], levels[1]


def near_levels(strides: tuple[int, int], relative: Real, channels: int, rows: Integers, columns: Integers) -> Real:
    """The same for short ridges: the greater of the levels beside each of some points, in its row and its column."""
    near_rows, near_columns = (
        nearest_lines(np.ones(count, bool), stride, _NEAR_CELLS, is_circular=is_circular)
        for count, stride, is_circular in zip(relative.shape, strides, (True, False))
    )
    levels = np.ones(len(rows))
    for beside in (relative[near_rows[rows], columns[:, None]], relative[rows[:, None], near_columns[columns]]):
        if beside.shape[1] == _NEAR_CELLS:
            levels = np.maximum(levels, _beyond_chance(_median_level(beside, channels, 1), channels * _NEAR_CELLS))
    return levels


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
    return np.where(grid.delays <= history.reach_samples, gains[:, None].astype(np.float32), np.float32(1))
