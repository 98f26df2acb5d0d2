"""The phase-noise sidebands of every echo, along the Doppler axis.

With separate TX and RX oscillators they rise steeply towards their echo. No median of the map can tell that from a weak
target, so they are computed from the oscillators' known spectrum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.sensing.range_doppler import MapGrid, wrapped
from linksim.sensing.separation import Separation

_MAX_SIDEBAND_LEVEL = 0.5
"""Relative to the peak. Whatever its linewidth, an echo must not mask itself."""


class SeparateOscillators(NamedTuple):
    """The PSD (`density`) of the phase between TX and RX, over cycles per sample, and the uncancelled pulses.

    A digital canceller removes static clutter and leaves its sidebands, so only `uncancelled` shows their level.
    """

    density: Callable[[Real], Real]
    uncancelled: Complex


def _sideband_levels(grid: MapGrid, density: Callable[[Real], Real]) -> Real:
    """Each row's mean sideband energy for a unit peak: the phase's PSD convolved with the window's |W(f)|^2."""
    variances = density(grid.dopplers) * grid.doppler_step
    variances[0] = 0
    window = np.abs(grid.over_dopplers(grid.doppler_weights)) ** 2
    return np.fft.ifft(np.fft.fft(variances) * np.fft.fft(window / window[0])).real


class SidebandMask:
    """The sideband mask of a unit peak, at `factor` times the mean energy (small-angle approximation)."""

    def __init__(self, grid: MapGrid, density: Callable[[Real], Real], factor: float) -> None:
        self._grid = grid
        self._levels = np.minimum(factor * _sideband_levels(grid, density), _MAX_SIDEBAND_LEVEL)

    def shares(self, doppler: float, rows: Integers) -> Real:
        """The mask in each of some `rows`, for a peak with this Doppler shift."""
        grid = self._grid
        offsets = np.abs(wrapped(grid.dopplers[rows] - doppler, 1 / grid.layout.step))
        return self._levels[(offsets / grid.doppler_step).astype(int)]


class PhaseNoiseSidebands:
    """The sidebands of a map's static clutter and of its strong echoes, each at `factor` times its mean energy."""

    def __init__(self, separation: Separation, oscillators: SeparateOscillators, factor: float) -> None:
        self._shape = SidebandMask(separation.grid, oscillators.density, factor)
        self._peaks = [(0.0, separation.static_energies(oscillators.uncancelled))]
        for echo in separation.echoes:
            doppler_profile, range_profile = separation.profiles_of(echo)
            self._peaks.append((echo.doppler, doppler_profile.max() * range_profile))

    def at(self, rows: Integers, columns: Integers) -> Real:
        """The highest sideband at each of these cells."""
        highest = np.zeros(len(rows))
        for doppler, range_profile in self._peaks:
            highest = np.maximum(highest, self._shape.shares(doppler, rows) * range_profile[columns])
        return highest
