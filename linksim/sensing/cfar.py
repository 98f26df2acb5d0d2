"""Cell-averaging detection with a constant false-alarm ratio (CFAR)."""

import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Integers, Real
from linksim.sensing.range_doppler import MapGrid, main_lobe_cells

_USUAL_COLUMNS = 4


def threshold_factor(cells: float, false_alarm_ratio: float) -> float:
    """The threshold over the mean of K cells of noise: K (Pfa^(-1 / K) - 1)."""
    return cells * math.expm1(-math.log(false_alarm_ratio) / cells)


def _nearest_lines(usable: np.ndarray, stride: int, wanted: int, *, is_circular: bool) -> Integers:
    """For each line, the nearest other `usable` ones that lie whole strides away; as many as every line has."""
    count = len(usable)
    reach = (count // stride - 1) // 2 if is_circular else count // stride
    steps = stride * np.arange(1, min(reach, wanted + int(np.sum(~usable))) + 1)
    places = np.arange(count)[:, None] + np.column_stack([steps, -steps]).reshape(-1)
    is_usable = usable[places % count] & (is_circular | ((places >= 0) & (places < count)))
    order = np.argsort(~is_usable, axis=1, kind="stable")[:, : min(wanted, is_usable.sum(axis=1).min())]
    return np.take_along_axis(places % count, order, axis=1)


@dataclass(frozen=True, eq=False)
class TrainingCells:
    """The cells over which each point's noise is averaged: every pair of some other rows and some other columns.

    They lie more than a main lobe apart, so they are independent, and an echo's own sidelobes miss them.
    """

    rows: Integers
    columns: Integers

    @classmethod
    def of(cls, grid: MapGrid, wanted: int) -> "TrainingCells":
        """So many cells, or as nearly so many as the map has. The rows near zero lost noise with the static clutter."""
        lobe_cells = main_lobe_cells(grid.doppler_window)
        row_stride = round((lobe_cells + 1) * grid.doppler_cell / grid.doppler_step)
        is_moving = np.abs(grid.dopplers) >= (lobe_cells - 0.25) * grid.doppler_cell
        rows = _nearest_lines(is_moving, row_stride, wanted // _USUAL_COLUMNS, is_circular=True)
        column_stride = round((main_lobe_cells(grid.range_window) + 1) * grid.layout.cell_samples / grid.delay_step)
        every = np.ones(len(grid.delays), bool)
        return cls(rows, _nearest_lines(every, column_stride, -(-wanted // max(rows.shape[1], 1)), is_circular=False))

    @property
    def count(self) -> int:
        """The cells of each point."""
        return self.rows.shape[1] * self.columns.shape[1]

    def means(self, powers: Real) -> Real:
        """Each point's mean of a map's `powers`."""
        over_rows = sum(powers[rows] for rows in self.rows.T)
        return np.sum([np.take(over_rows, columns, axis=1) for columns in self.columns.T], axis=0) / self.count
