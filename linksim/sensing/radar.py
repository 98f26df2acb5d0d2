"""The radar: from one map's pulses to its detections. It knows what was sent, and nothing of the targets."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.phasor import phasors
from linksim.sensing.cfar import TrainingCells, threshold_factor
from linksim.sensing.directions import ArrayManifold, Steering, independent_beams
from linksim.sensing.echo_fit import Echo
from linksim.sensing.pulses import Pulses
from linksim.sensing.range_doppler import MapGrid, wrapped
from linksim.sensing.separation import STRONG_SNR, Separation
from linksim.sensing.skirts import SeparateOscillators
from linksim.sensing.static_clutter import without_mean
from linksim.sensing.thresholds import Thresholds

_STRONG_OVER_THRESHOLD = 2.5
_POINTS_AT_ONCE = 4096
_MOST_SHOWN_ROWS = 256
_MOST_SHOWN_COLUMNS = 512


def _groups(places: Integers, most: int) -> Integers:
    """Neighbours in at most so many rows of one size."""
    size = math.ceil(len(places) / most)
    return places[: len(places) // size * size].reshape(-1, size)


class Detection(NamedTuple):
    """A detected echo. `values` is its whitened peak in each RX chain and stream, against a noise of 1."""

    delay: float
    doppler: float
    values: Complex
    is_fitted: bool = False
    """Whether its place is the maximum-likelihood one, and not only that of its peak behind the windows."""

    @property
    def snr(self) -> float:
        """Its peak over the noise, summed over chains and streams."""
        return float(np.sum(np.abs(self.values) ** 2))


class DetectorSettings(NamedTuple):
    """A detector's aim, its training cells, and whether it divides by the sent symbols."""

    false_alarm_ratio: float
    training_cells: int
    divides: bool = False


class RadarMap:
    """One map and all that the radar finds in it.

    Strong echoes are taken out first. In what is left, each point's best beam is tested against the mean of its
    training cells. `alarms` marks the points that passed, and `detections` lists the peaks, strongest first.
    """

    def __init__(
        self,
        grid: MapGrid,
        pulses: Pulses,
        settings: DetectorSettings,
        manifold: ArrayManifold,
        history: FitHistory,
        oscillators: SeparateOscillators | None = None,
    ) -> None:
        self.grid = grid
        aim = settings.false_alarm_ratio
        training = TrainingCells.of(grid, settings.training_cells)
        cells = training.count * pulses.received.shape[1] * pulses.sent.shape[1]
        least_snr = max(STRONG_SNR, _STRONG_OVER_THRESHOLD * threshold_factor(cells, aim))
        reference = pulses.reciprocals() if settings.divides else pulses.reference
        separation = Separation(grid, pulses, history, reference, least_snr)
        self._separation = separation
        self.steering = Steering(manifold, separation.white)
        factor = threshold_factor(cells, aim / independent_beams(self.steering.beams, aim))
        self._thresholds = Thresholds(separation, history, training, factor, oscillators)
        self.alarms = np.zeros(grid.tested.shape, bool)
        detections = self._weak_detections()
        for echo in separation.echoes:
            detections += self._strong_detections(echo)
        self.detections = sorted(detections, key=lambda detection: -detection.snr)

    def _values_at(self, rows: Integers, columns: Integers) -> Complex:
        """With a last axis of channels."""
        return self._separation.values[rows, :, columns]

    def _beam_powers(self, rows: Integers, columns: Integers) -> Real:
        """The power in the best beam at these points. It is never more than a point's energy."""
        powers = self._separation.energies[rows, columns]
        if len(self.steering.beams) > 1:
            beams = self.steering.beams.conj().T.astype(np.complex64)
            for start in range(0, len(rows), _POINTS_AT_ONCE):
                part = slice(start, start + _POINTS_AT_ONCE)
                powers[part] = np.abs(self._values_at(rows[part], columns[part]) @ beams).max(axis=1) ** 2
        return powers

    def _test_residual(self) -> Real:
        """Mark the points that pass, and give their powers, with 0 at all others."""
        lowest = self._thresholds.lowest
        rows, columns = np.nonzero(self.grid.tested & (self._separation.energies > lowest))
        powers = np.zeros(self.alarms.shape, np.float32)
        powers[rows, columns] = self._beam_powers(rows, columns)
        rows, columns = np.nonzero(powers > lowest)
        self.alarms[rows, columns] = powers[rows, columns] > self._thresholds.at(rows, columns)
        return powers * self.alarms

    def _weak_detections(self) -> list[Detection]:
        """The alarms that no neighbouring alarm beats, each placed between the points by its own direction's power."""
        separation = self._separation
        powers = self._test_residual()
        rows, columns = np.nonzero(self.alarms)
        is_peak = powers[rows, columns] >= powers[separation.around(rows, columns)].max(axis=(1, 2))
        rows = rows[is_peak]
        columns = columns[is_peak]
        peaks = self._values_at(rows, columns)
        around = np.abs(np.vecdot(peaks[:, None, None], self._values_at(*separation.around(rows, columns)))) ** 2
        delays, dopplers = separation.place_of(rows, columns, around)
        peaks = peaks / np.sqrt(self._thresholds.noise_levels(rows, columns))[:, None]
        return list(map(Detection, delays.tolist(), dopplers.tolist(), peaks))

    def _strong_detections(self, echo: Echo) -> Iterator[Detection]:
        """An echo that was taken out, if it passes the same test as the rest."""
        grid = self.grid
        if not (grid.covers_delay(echo.delay) and grid.covers_doppler(echo.doppler)):
            return
        rows, columns = np.nonzero(np.outer(*grid.main_lobe(echo.delay, echo.doppler)))
        over_rows, over_columns = self._separation.profiles_of(echo)
        own = over_rows[rows] * over_columns[columns]
        passes = own > self._thresholds.at(rows, columns)
        if passes[np.argmax(own)]:
            self.alarms[rows, columns] |= passes & grid.tested[rows, columns]
            direction = (self._separation.white @ echo.mean_gains).reshape(-1)
            size = np.sqrt((own / self._thresholds.noise_levels(rows, columns))[np.argmax(own)]) / np.linalg.norm(
                direction
            )
            yield Detection(echo.delay, wrapped(echo.doppler, 1 / grid.layout.step), size * direction, True)

    def refined(self, detection: Detection) -> Detection:
        """A weak detection at its maximum-likelihood place, which is too much work to find for every false alarm."""
        if detection.is_fitted or self.grid.window == "none":
            return detection
        echo = self._separation.fitted(detection.delay, detection.doppler)
        return Detection(echo.delay, wrapped(echo.doppler, 1 / self.grid.layout.step), detection.values, True)

    def pooled(self, rows: Integers, columns: Integers) -> tuple[Real, Real, Real]:
        """The delays, the Doppler shifts and the power over the noise floor of a part of the map, for a picture.

        Where that part is large, each point is the highest of some neighbours.
        """
        row_groups = _groups(rows, _MOST_SHOWN_ROWS)
        column_groups = _groups(columns, _MOST_SHOWN_COLUMNS)
        restored = self._separation.energies[np.ix_(row_groups.reshape(-1), column_groups.reshape(-1))].astype(float)
        for echo in self._separation.echoes:
            over_rows, over_columns = self._separation.profiles_of(echo)
            restored += np.outer(over_rows[row_groups], over_columns[column_groups])
        peaks = restored.reshape(*row_groups.shape, *column_groups.shape).max(axis=(1, 3))
        grid = self.grid
        snrs = peaks / (self._separation.channels * self._separation.floor)
        return grid.delays[column_groups].mean(axis=1), grid.dopplers[row_groups].mean(axis=1), snrs

    def peak_at(self, delay: float, doppler: float, azimuth_rad: float) -> float:
        """The power over the noise at one delay, Doppler shift and azimuth, for a meter that knows a target.

        Its mean is the SNR plus 1, since the noise that went with the static clutter is counted in.
        """
        separation = self._separation
        grid = self.grid
        own = [
            echo for echo in separation.echoes if max(grid.cells_apart(echo.delay - delay, echo.doppler - doppler)) < 1
        ]
        values = separation.white @ separation.filter.value_at(separation.with_echoes(own), delay, doppler)
        delay_cells, doppler_cells = grid.cells_apart(grid.delays - delay, grid.dopplers - doppler)
        (level,) = self._thresholds.noise_levels(doppler_cells.argmin(keepdims=True), delay_cells.argmin(keepdims=True))
        energies = separation.pulses.energies
        row = grid.doppler_weights * phasors(doppler * grid.layout.times(grid.pulses))
        kept_noise = energies @ np.abs(without_mean(row, energies)) ** 2 / (energies @ grid.doppler_weights**2)
        return float(abs(np.vdot(self.steering.towards(azimuth_rad), values)) ** 2 / level + 1 - kept_noise)
