"""Where an echo that has been taken out of a map may have left a ghost, which then masks weaker echoes."""

import numpy as np

from linksim.arrays import Integers, Real
from linksim.sensing.range_doppler import MapGrid

_LOBE_ERROR = 0.01
_FIT_ERROR = 3e-4
_NEAR_CELLS = 2.0
_COPY_ERROR = 0.03
_SETTLING_ERROR = 0.3
"""The copy that the canceller made in its first training dies away slowly, near a Doppler shift of zero."""


def ghost_shares(
    grid: MapGrid, place: tuple[float, float], copy_ratio: float, rows: Integers, columns: Integers
) -> Real:
    """The share of its peak that an echo with this delay and Doppler shift may leave at each of some points.

    No echo is taken out exactly. Nor is a tracking canceller's copy of it exact, which shows along its lines.
    `copy_ratio` is the energy of that copy over that of what the canceller left.
    """
    in_rows, in_columns = grid.main_lobe(*place)
    near_rows, near_columns = grid.main_lobe(*place, _NEAR_CELLS)
    static_rows, _ = grid.main_lobe(place[0], 0.0)
    copy_errors = np.where(in_rows[rows] | in_columns[columns], _COPY_ERROR, 0.0)
    copy_errors[static_rows[rows] & in_columns[columns]] = _SETTLING_ERROR
    shares = _FIT_ERROR * (near_rows[rows] & near_columns[columns]) + copy_ratio * copy_errors
    shares[in_rows[rows] & in_columns[columns]] = _LOBE_ERROR
    return shares
