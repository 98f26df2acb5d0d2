"""The detection thresholds of a recording's map: median CFAR, raised on noisy lines and beside strong paths."""

import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Flags, Integers, Real
from linksim.recordings.echoes.ambiguity import Ambiguity, DelayDoppler
from linksim.recordings.echoes.delay_doppler_map import DelayDopplerMap
from linksim.sensing.cfar import threshold_factor
from linksim.sensing.noise_level import floor_level, line_levels, threshold_increase

FALSE_ALARMS_PER_MAP = 1e-3
_POINTS_PER_TRAINING_CELL = 12
"""Six points of the map hold one independent value, and a median needs twice as many values as a mean."""
_INDEPENDENT_DELAY_CELLS = 2
_INDEPENDENT_DOPPLER_CELLS = 3
_MIN_COLUMN_CELLS = 24
"""Among fewer Doppler cells, an echo's own main lobe would pass for raised noise in its column."""
_MAX_CANDIDATES = 2048
_MAX_MARGINAL_PEAKS = 2
_SPUR_MASK = ((1.0, 1.5, math.inf), (1.5, 2.5, 1e-2), (4.0, 0.5, 2e-2), (4.0, 4.0, 3e-4))
"""The spur mask: within these cells of delay and Doppler, a fit's error may reach this relative level (our model)."""


class Peak(NamedTuple):
    """A peak's delay and Doppler shift, and its energy."""

    coords: DelayDoppler
    energy: float


class Detector:
    """The CFAR design for one grid: non-coherent integration of `channels`, at `FALSE_ALARMS_PER_MAP`."""

    def __init__(self, grid: DelayDopplerMap, ambiguity: Ambiguity, channels: int) -> None:
        self.grid = grid
        self.channels = channels
        self.ambiguity = ambiguity
        self.noise_gains, self.doppler_cell = grid.clutter_notch()
        self.strides = grid.strides(
            _INDEPENDENT_DELAY_CELLS * ambiguity.cell_samples, _INDEPENDENT_DOPPLER_CELLS * self.doppler_cell
        )
        self.has_column_levels = np.ptp(grid.dopplers) >= _MIN_COLUMN_CELLS * self.doppler_cell
        points = len(grid.dopplers) * len(grid.delays)
        cells = channels * points / _POINTS_PER_TRAINING_CELL
        self.factor = threshold_factor(cells, FALSE_ALARMS_PER_MAP / points, channels)

    def spurs(self, peak: Peak, delays: Real, dopplers: Real) -> Real:
        """The energy up to which a peak at each of these points may be a spur of that `peak`."""
        delay_cells = np.abs(delays - peak.coords.delay) / self.ambiguity.cell_samples
        doppler_cells = np.abs(dopplers - peak.coords.doppler) / self.doppler_cell
        mask = [np.where((delay_cells < dt) & (doppler_cells < df), level, 0) for dt, df, level in _SPUR_MASK]
        return np.max(mask, axis=0) * (peak.energy + 1e-300)


class SearchedMap:
    """A residual's map with its noise estimates. `sidebands` is the energy that drift may explain in each cell."""

    def __init__(self, detector: Detector, energies: Real, sidebands: Real, min_floor: float) -> None:
        self._detector = detector
        self._sidebands = sidebands
        self.energies = energies / detector.noise_gains[:, None]
        self.floor = max(floor_level(self.energies, detector.channels), min_floor)
        self._relative = self.energies / np.float32(self.floor)
        self._row_levels, self._column_levels = line_levels(self._relative, detector.channels)

    def noise_levels(self, rows: Integers, columns: Integers) -> Real:
        """The noise power of one channel at each of these cells."""
        column_levels = self._column_levels[columns] if self._detector.has_column_levels else 1.0
        return self.floor * np.maximum(self._row_levels[rows], column_levels)

    def thresholds(self, rows: Integers, columns: Integers) -> Real:
        """max(CFAR factor x floor x local increase, drift sidebands) at each of these cells."""
        detector = self._detector
        row_stride, column_stride = detector.strides
        strides = row_stride if detector.has_column_levels else len(self.energies), column_stride
        levels = self.noise_levels(rows, columns) / self.floor
        increase = threshold_increase(levels, strides, self._relative, detector.channels, rows, columns)
        return np.maximum(detector.factor * self.floor * increase, self._sidebands[rows, columns])

    def passes(self, peak: Peak) -> bool:
        """Whether a peak exceeds the threshold of its cell."""
        row, column = np.array([self._detector.grid.nearest(peak.coords)]).T
        return bool(peak.energy > self.thresholds(row, column)[0])

    def new_peaks(self, known: list[Peak]) -> tuple[Peak | None, list[Peak]]:
        """Of the peaks that are no spur of a `known` one: the strongest that passes, and some marginal ones."""
        grid = self._detector.grid
        rows, columns = np.nonzero(self._relative > self._detector.factor)
        energies = self.energies[rows, columns]
        is_peak = np.ones(len(rows), bool)
        for row_step, column_step in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            beside_rows = np.clip(rows + row_step, 0, len(grid.dopplers) - 1)
            beside_columns = np.clip(columns + column_step, 0, len(grid.delays) - 1)
            is_peak &= energies >= self.energies[beside_rows, beside_columns]
        chosen = np.flatnonzero(is_peak)
        chosen = chosen[np.argsort(-energies[chosen])[:_MAX_CANDIDATES]]
        rows, columns, energies = rows[chosen], columns[chosen], energies[chosen]
        is_new = energies > self._sidebands[rows, columns]
        for peak in known:
            is_new &= energies > self._detector.spurs(peak, grid.delays[columns], grid.dopplers[rows])
        passes = energies > self.thresholds(rows, columns)

        def strongest(is_wanted: Flags, limit: int) -> list[Peak]:
            points = np.flatnonzero(is_wanted)[:limit]
            return [
                Peak(grid.interpolate_peak(self.energies, rows[at], columns[at]), float(energies[at])) for at in points
            ]

        return next(iter(strongest(is_new & passes, 1)), None), strongest(is_new & ~passes, _MAX_MARGINAL_PEAKS)
