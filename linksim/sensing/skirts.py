"""The skirts that phase noise puts around every echo, along the Doppler axis.

With separate TX and RX oscillators they rise steeply towards their echo. No median of the map can tell that from a weak
target, so they are worked out from the oscillators' known spectrum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.sensing.range_doppler import MapGrid, wrapped
from linksim.sensing.separation import Separation

_MOST_OF_A_PEAK = 0.5
"""However wide its line is, an echo must not mask itself."""


class SeparateOscillators(NamedTuple):
    """The `density` of the phase between TX and RX, by cycles per sample, and the pulses ahead of the canceller.

    A digital canceller removes static clutter and leaves its skirts, so only the `uncancelled` pulses show their size.
    """

    density: Callable[[Real], Real]
    uncancelled: Complex


def _shares_of_a_peak(grid: MapGrid, density: Callable[[Real], Real]) -> Real:
    """The mean energy in each row of the skirts of a static echo, whose peak is 1."""
    variances = density(grid.dopplers) * grid.doppler_step
    variances[0] = 0
    window = np.abs(grid.over_dopplers(grid.doppler_weights)) ** 2
    return np.fft.ifft(np.fft.fft(variances) * np.fft.fft(window / window[0])).real


class SkirtShape:
    """The skirts of any peak, at `factor` times their mean energy."""

    def __init__(self, grid: MapGrid, density: Callable[[Real], Real], factor: float) -> None:
        self._grid = grid
        self._shares = np.minimum(factor * _shares_of_a_peak(grid, density), _MOST_OF_A_PEAK)

    def shares(self, doppler: float, rows: Integers) -> Real:
        """Of a peak with this Doppler shift, in each of some rows."""
        grid = self._grid
        offsets = np.abs(wrapped(grid.dopplers[rows] - doppler, 1 / grid.layout.step))
        return self._shares[(offsets / grid.doppler_step).astype(int)]


class Skirts:
    """The skirts of a map's static clutter and of its strong echoes, each at `factor` times its mean energy."""

    def __init__(self, separation: Separation, oscillators: SeparateOscillators, factor: float) -> None:
        self._shape = SkirtShape(separation.grid, oscillators.density, factor)
        self._peaks = [(0.0, separation.static_energies(oscillators.uncancelled))]
        for echo in separation.echoes:
            over_rows, over_columns = separation.profiles_of(echo)
            self._peaks.append((echo.doppler, over_rows.max() * over_columns))

    def at(self, rows: Integers, columns: Integers) -> Real:
        """The highest skirt at each of these points."""
        highest = np.zeros(len(rows))
        for doppler, over_columns in self._peaks:
            highest = np.maximum(highest, self._shape.shares(doppler, rows) * over_columns[columns])
        return highest
