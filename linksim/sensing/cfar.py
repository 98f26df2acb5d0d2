"""Cell-averaging detection with a constant false-alarm ratio (CFAR)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from linksim.arrays import Integers, Real
from linksim.sensing.range_doppler import MapGrid, main_lobe_cells

_USUAL_COLUMNS = 4


def threshold_factor(cells: float, false_alarm_ratio: float) -> float:
    """The threshold over the mean of K cells of noise: K (Pfa^(-1 / K) - 1)."""
    return cells * math.expm1(-math.log(false_alarm_ratio) / cells)


def summed_threshold_factor(cells: float, channels: int, false_alarm_ratio: float) -> float:
    """The same for the sum of the powers of several channels, whose ratio to that mean has Fisher's distribution."""
    return float(cells * (1 / scipy.special.betaincinv(cells, channels, false_alarm_ratio) - 1))


def nearest_lines(usable: np.ndarray, stride: int, wanted: int, *, is_circular: bool) -> Integers:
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
        row_stride, column_stride = grid.strides
        is_moving = np.abs(grid.dopplers) >= (main_lobe_cells(grid.window) - 0.25) * grid.doppler_cell
        rows = nearest_lines(is_moving, row_stride, wanted // _USUAL_COLUMNS, is_circular=True)
        every = np.ones(len(grid.delays), bool)
        return cls(rows, nearest_lines(every, column_stride, -(-wanted // max(rows.shape[1], 1)), is_circular=False))

    @property
    def count(self) -> int:
        """The cells of each point."""
        return self.rows.shape[1] * self.columns.shape[1]

    def means(self, powers: Real, rows: Integers, columns: Integers) -> Real:
        """The mean of a map's `powers` over the cells of each of some points."""
        own_columns = self.columns[columns]
        sums = [powers[own_rows[:, None], own_columns].sum(axis=1) for own_rows in self.rows[rows].T]
        return np.sum(sums, axis=0) / self.count
