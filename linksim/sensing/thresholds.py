"""The detection threshold of each cell: CA-CFAR, raised wherever the noise is known to be non-homogeneous."""

import numpy as np
import scipy

from linksim.arrays import Integers, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.sensing.cfar import TrainingCells
from linksim.sensing.noise_level import canceller_noise_gains, line_levels, threshold_increase
from linksim.sensing.separation import Separation
from linksim.sensing.sidebands import PhaseNoiseSidebands, SeparateOscillators

_DISCARDED_ALARMS = 1e-4
"""The fraction of false alarms, those with the lowest training means, that the pre-threshold may discard."""


def _with_main_lobes(separation: Separation) -> Real:
    """The map with the subtracted main lobes restored. Several along one line indicate raised noise there."""
    energies = separation.energies.copy()
    for echo in separation.echoes:
        doppler_profile, range_profile = separation.profiles_of(echo)
        in_rows, in_columns = separation.grid.main_lobe(echo.delay, echo.doppler, 0.0)
        energies[np.ix_(in_rows, in_columns)] += np.outer(doppler_profile[in_rows], range_profile[in_columns])
    return energies


class Thresholds:
    """max(T x line increase, spur mask, T + phase-noise sidebands), for the CA-CFAR threshold T (our model)."""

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
        self._sidebands = None if oscillators is None else PhaseNoiseSidebands(separation, oscillators, factor)
        self._gains = canceller_noise_gains(separation.grid, history)
        self._with_peaks = _with_main_lobes(separation) / (separation.floor * self._gains)
        self._homogenised = separation.energies / (separation.floor * self._gains)
        self._row_levels, self._column_levels = line_levels(self._homogenised, separation.channels)
        for row in np.flatnonzero(self._row_levels > 1):
            self._homogenised[row] *= np.minimum(self._column_levels / self._row_levels[row], 1)
        self._homogenised /= self._column_levels.astype(np.float32)

    @property
    def lowest(self) -> float:
        """A pre-threshold below nearly all thresholds, which saves computing them at most cells."""
        cells = self._training.count * self._separation.channels
        lowest_mean = scipy.special.gammaincinv(cells, _DISCARDED_ALARMS) / (cells + self._factor)
        return float(self._factor * lowest_mean * self._separation.floor)

    def _raised_floor(self, rows: Integers, columns: Integers) -> Real:
        """A canceller leaves errors of its own in its notch, so a noise gain under 1 does not lower the floor."""
        return self._separation.floor * np.maximum(self._gains[rows, columns], 1)

    def _line_levels(self, rows: Integers, columns: Integers) -> Real:
        return np.maximum(self._row_levels[rows], self._column_levels[columns])

    def noise_levels(self, rows: Integers, columns: Integers) -> Real:
        """The noise power of one channel at each of these cells."""
        return self._raised_floor(rows, columns) * self._line_levels(rows, columns)

    def at(self, rows: Integers, columns: Integers) -> Real:
        """The thresholds at these points."""
        separation = self._separation
        channels = separation.channels
        levels = self._line_levels(rows, columns)
        increase = threshold_increase(levels, separation.grid.strides, self._with_peaks, channels, rows, columns)
        means = self._training.means(self._homogenised, rows, columns) / channels
        cfar = self._factor * self._raised_floor(rows, columns) * means
        thresholds = np.maximum(cfar * increase, separation.spurs(rows, columns))
        if self._sidebands is not None:
            thresholds = np.maximum(thresholds, cfar + self._sidebands.at(rows, columns))
        return thresholds
