"""Order-statistic estimates of a map's noise, which a few echoes do not bias (after Rohling's OS-CFAR, 1983)."""

import math

import numpy as np
import scipy

from linksim.arrays import Integers, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.phasor import phasors
from linksim.sensing.cfar import nearest_lines
from linksim.sensing.range_doppler import MapGrid
from linksim.sensing.static_clutter import without_mean

_SIGNIFICANT_SIGMAS = 4.0  # a line's noise counts as raised from this many standard errors on
_MEDIAN_SIGMA = 1.45
"""The median of n exponential values has a relative standard error of about 1 / (ln 2 sqrt(n))."""
_POINTS_PER_VALUE = 3
"""The map's oversampling: along each axis, this many points hold about one independent value."""
_MAX_LINES = 256
_MAX_LINE_POINTS = 128
_LOCAL_CELLS = 6
_MAX_SHAPED_ROWS = 1024
_MIN_NOISE_GAIN = 0.25


def _median_level(energies: Real, channels: int, axis: int | None = None) -> Real:
    return np.median(energies, axis=axis) / scipy.special.gammaincinv(channels, 0.5)


def _if_significant(levels: Real, values: float) -> Real:
    """Medians of this many independent `values` over the floor, or 1 where the excess is not significant."""
    return np.where(levels > 1 + _SIGNIFICANT_SIGMAS * _MEDIAN_SIGMA / math.sqrt(values), levels, 1.0)


def thinned(count: int, limit: int) -> slice:
    """A decimation to at most `limit` points, by a factor of at least 2."""
    return slice(None, None, max(math.ceil(count / limit), 2))


def floor_level(energies: Real, channels: int) -> float:
    """The noise power of one channel: the median of the `energies` over that of Gamma(`channels`, 1)."""
    subset = energies[thinned(len(energies), _MAX_LINES), thinned(energies.shape[1], _MAX_LINES)]
    return float(_median_level(subset, channels)) + 1e-30


def line_levels(relative: Real, channels: int) -> tuple[Real, Real]:
    """The noise level of each Doppler row and of each range column, over the floor. It is at least 1.

    Pilots and a canceller's errors raise rows. Phase noise and a drifting SI raise columns.
    """
    levels = []
    for lines in (relative, relative.T):
        subset = lines[:, thinned(lines.shape[1], _MAX_LINE_POINTS)]
        values = channels * min(subset.shape[1], lines.shape[1] / _POINTS_PER_VALUE)
        levels.append(_if_significant(_median_level(subset, channels, 1), values))
    return levels[0], levels[1]


def threshold_increase(
    levels: Real, strides: tuple[int, int], relative: Real, channels: int, rows: Integers, columns: Integers
) -> Real:
    """The factor on some cells' thresholds: the greatest of their lines' `levels` and of the local medians."""
    near_rows, near_columns = (
        nearest_lines(np.ones(count, bool), stride, _LOCAL_CELLS, is_circular=is_circular)
        for count, stride, is_circular in zip(relative.shape, strides, (True, False))
    )
    for neighbours in (relative[near_rows[rows], columns[:, None]], relative[rows[:, None], near_columns[columns]]):
        if neighbours.shape[1] == _LOCAL_CELLS:
            levels = np.maximum(
                levels, _if_significant(_median_level(neighbours, channels, 1), channels * _LOCAL_CELLS)
            )
    # The excess noise may come from one direction, whose beam then has that of all channels.
    return 1 + channels * (levels - 1)


def canceller_noise_gain(grid: MapGrid, history: FitHistory, doppler: float) -> float:
    """A tracking canceller's noise gain inside its taps: the mean of |exp(j 2 pi f t) - its replica|^2.

    It has a notch at zero Doppler. If its weights are applied late, it exceeds 1 beside that notch.
    """
    times = grid.layout.times(grid.pulses)
    if not history.changes_during(times):
        return 1.0
    residual = without_mean(phasors(doppler * times) - history.fitted_gains(doppler, times), np.ones(len(times)))
    return float(np.average(np.abs(residual) ** 2, weights=grid.doppler_weights**2))


def canceller_noise_gains(grid: MapGrid, history: FitHistory) -> Real:
    """The same at each point of the map."""
    gains = np.ones(len(grid.dopplers))
    if history.changes_during(grid.layout.times(grid.pulses)):
        for row in np.argsort(np.abs(grid.dopplers))[:_MAX_SHAPED_ROWS]:
            gains[row] = max(canceller_noise_gain(grid, history, grid.dopplers[row]), _MIN_NOISE_GAIN)
    return np.where(grid.delays <= history.reach_samples, gains[:, None].astype(np.float32), np.float32(1))
