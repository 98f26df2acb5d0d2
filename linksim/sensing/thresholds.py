"""The detector's threshold at each point of a map: CFAR, raised wherever the noise is known not to be even."""

import numpy as np
import scipy

from linksim.arrays import Integers, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.sensing.cfar import TrainingCells
from linksim.sensing.noise_level import canceller_noise_gains, line_levels, near_levels
from linksim.sensing.separation import Separation
from linksim.sensing.skirts import SeparateOscillators, Skirts

_MISSED_SHARE = 1e-4
"""Of the false alarms. So many come of training cells so low that their points are never looked at."""


def _with_main_lobes(separation: Separation) -> Real:
    """The map with the peaks that were taken out. A row of them along one line shows a ridge."""
    energies = separation.energies.copy()
    for echo in separation.echoes:
        over_rows, over_columns = separation.profiles_of(echo)
        in_rows, in_columns = separation.grid.main_lobe(echo.delay, echo.doppler, 0.0)
        energies[np.ix_(in_rows, in_columns)] += np.outer(over_rows[in_rows], over_columns[in_columns])
    return energies


class Thresholds:
    """The thresholds of a map, at `factor` times the mean of the training cells."""

    def __init__(
        self,
        separation: Separation,
        history: FitHistory,
        training: TrainingCells,
        factor: float,
        oscillators: SeparateOscillators | None,
    ) -> None:
        self._separation = separation
        self._training = training
        self._factor = factor
        self._skirts = None if oscillators is None else Skirts(separation, oscillators, factor)
        self._gains = canceller_noise_gains(separation.grid, history)
        self._with_peaks = _with_main_lobes(separation) / (separation.floor * self._gains)
        self._evened = separation.energies / (separation.floor * self._gains)
        self._row_levels, self._column_levels = line_levels(self._evened, separation.channels)
        for row in np.flatnonzero(self._row_levels > 1):
            self._evened[row] *= np.minimum(self._column_levels / self._row_levels[row], 1)
        self._evened /= self._column_levels.astype(np.float32)

    @property
    def lowest(self) -> float:
        """A bound under nearly all of them, which saves working the others out."""
        cells = self._training.count * self._separation.channels
        lowest_mean = scipy.special.gammaincinv(cells, _MISSED_SHARE) / (cells + self._factor)
        return float(self._factor * lowest_mean * self._separation.floor)

    def _raised_floor(self, rows: Integers, columns: Integers) -> Real:
        """Where a canceller takes noise it leaves errors of its own, so no level is lowered."""
        return self._separation.floor * np.maximum(self._gains[rows, columns], 1)

    def _line_levels(self, rows: Integers, columns: Integers) -> Real:
        return np.maximum(self._row_levels[rows], self._column_levels[columns])

    def noise_levels(self, rows: Integers, columns: Integers) -> Real:
        """The noise in one channel at each of these points."""
        return self._raised_floor(rows, columns) * self._line_levels(rows, columns)

    def at(self, rows: Integers, columns: Integers) -> Real:
        """The thresholds at these points."""
        separation = self._separation
        channels = separation.channels
        near = near_levels(separation.grid.strides, self._with_peaks, channels, rows, columns)
        ridges = np.maximum(self._line_levels(rows, columns), near)
        # A ridge may come from one direction alone, whose beam then has the excess of all channels.
        ridges = 1 + channels * (ridges - 1)
        means = self._training.means(self._evened, rows, columns) / channels
        plain = self._factor * self._raised_floor(rows, columns) * means
        thresholds = np.maximum(plain * ridges, separation.spurs(rows, columns))
        if self._skirts is not None:
            thresholds = np.maximum(thresholds, plain + self._skirts.at(rows, columns))
        return thresholds
