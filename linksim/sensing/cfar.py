"""Cell-averaging constant-false-alarm-rate (CA-CFAR) detection (Finn and Johnson, RCA Review 29, 1968)."""

from dataclasses import dataclass

import numpy as np
import scipy

from linksim.arrays import Integers, Real
from linksim.sensing.range_doppler import MapGrid, main_lobe_cells

_TRAINING_COLUMNS = 4


def threshold_factor(cells: float, false_alarm_ratio: float, channels: int = 1) -> float:
    """The CFAR multiplier on the mean of K training `cells`: K (Pfa^(-1 / K) - 1) for one channel.

    The sum of L `channels` (non-coherent integration) has an F distribution, so that I_(K / (K + factor))(K, L) = Pfa.
    """
    return float(cells * (1 / scipy.special.betaincinv(cells, channels, false_alarm_ratio) - 1))


def nearest_lines(usable: np.ndarray, stride: int, wanted: int, *, is_circular: bool) -> Integers:
    """For each row or column, the nearest other `usable` ones at whole strides; the same number for all."""
    count = len(usable)
    max_steps = (count // stride - 1) // 2 if is_circular else count // stride
    steps = stride * np.arange(1, min(max_steps, wanted + int(np.sum(~usable))) + 1)
    indices = np.arange(count)[:, None] + np.column_stack([steps, -steps]).reshape(-1)
    is_usable = usable[indices % count] & (is_circular | ((indices >= 0) & (indices < count)))
    order = np.argsort(~is_usable, axis=1, kind="stable")[:, : min(wanted, is_usable.sum(axis=1).min())]
    return np.take_along_axis(indices % count, order, axis=1)


@dataclass(frozen=True, eq=False)
class TrainingCells:
    """The training cells of each cell under test: the product of some other rows and some other columns.

    Guard cells keep them over a main lobe apart, so they are independent, and the echo's own sidelobes miss them.
    """

    rows: Integers
    columns: Integers

    @classmethod
    def of(cls, grid: MapGrid, wanted: int) -> "TrainingCells":
        """`wanted` cells, or as many as fit. Rows in the clutter notch have lost noise, and are left out."""
        row_stride, column_stride = grid.strides
        is_moving = np.abs(grid.dopplers) >= (main_lobe_cells(grid.window) - 0.25) * grid.doppler_cell
        rows = nearest_lines(is_moving, row_stride, wanted // _TRAINING_COLUMNS, is_circular=True)
        all_usable = np.ones(len(grid.delays), bool)
        return cls(
            rows, nearest_lines(all_usable, column_stride, -(-wanted // max(rows.shape[1], 1)), is_circular=False)
        )

    @property
    def count(self) -> int:
        """The number K of training cells."""
        return self.rows.shape[1] * self.columns.shape[1]

    def means(self, powers: Real, rows: Integers, columns: Integers) -> Real:
        """The noise estimate at each cell under test: the mean of a map's `powers` over its training cells."""
        training_columns = self.columns[columns]
        sums = [powers[training_row[:, None], training_columns].sum(axis=1) for training_row in self.rows[rows].T]
        return np.sum(sums, axis=0) / self.count
