"""Spurious peaks that the imperfect subtraction of an echo leaves in a map, where they mask weaker echoes."""

import numpy as np

from linksim.arrays import Integers, Real
from linksim.sensing.range_doppler import MapGrid

_LOBE_ERROR = 0.01  # -20 dB, in the main lobe
_FIT_ERROR = 3e-4  # -35 dB, within `_NEAR_CELLS` of it
_NEAR_CELLS = 2.0
_REPLICA_ERROR = 0.03  # of the replica, along the echo's row and column
_SETTLING_ERROR = 0.3
"""The replica from the canceller's first training decays slowly, near zero Doppler."""


def spur_mask(
    grid: MapGrid, position: tuple[float, float], replica_ratio: float, rows: Integers, columns: Integers
) -> Real:
    """The spur mask of an echo at `position` (delay, Doppler shift), relative to its peak, at some cells (our model).

    It covers the errors of the echo's fit, and of a tracking canceller's replica, whose energy is `replica_ratio`.
    """
    in_rows, in_columns = grid.main_lobe(*position)
    near_rows, near_columns = grid.main_lobe(*position, _NEAR_CELLS)
    static_rows, _ = grid.main_lobe(position[0], 0.0)
    replica_errors = np.where(in_rows[rows] | in_columns[columns], _REPLICA_ERROR, 0.0)
    replica_errors[static_rows[rows] & in_columns[columns]] = _SETTLING_ERROR
    mask = _FIT_ERROR * (near_rows[rows] & near_columns[columns]) + replica_ratio * replica_errors
    mask[in_rows[rows] & in_columns[columns]] = _LOBE_ERROR
    return mask
