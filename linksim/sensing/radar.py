"""The radar: from one map's pulses to its detections. It knows what was sent, and nothing of the targets."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.sensing.cfar import TrainingCells, threshold_factor
from linksim.sensing.directions import ArrayManifold, Steering, independent_beams
from linksim.sensing.echo_fit import Echo
from linksim.sensing.noise_level import canceller_noise_gains, floor_level, ridge_levels
from linksim.sensing.pulses import Pulses
from linksim.sensing.range_doppler import MapGrid, wrapped
from linksim.sensing.separation import STRONG_SNR, Separation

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
    training cells. `alarms` marks the points that passed, and `detections` lists the peaks, strongest first. Without a
    `manifold` the arrays are unknown, and the powers of all chains and streams are added.
    """

    def __init__(
        self,
        grid: MapGrid,
        pulses: Pulses,
        settings: DetectorSettings,
        manifold: ArrayManifold | None,
        history: FitHistory,
    ) -> None:
        self.grid = grid
        training = TrainingCells.of(grid, settings.training_cells)
        channels = pulses.received.shape[1] * pulses.sent.shape[1]
        cells = training.count * channels
        least_snr = max(STRONG_SNR, _STRONG_OVER_THRESHOLD * threshold_factor(cells, settings.false_alarm_ratio))
        reference = pulses.reciprocals() if settings.divides else pulses.reference
        self._separation = Separation(grid, pulses, history, reference, least_snr)
        self.steering = None if manifold is None else Steering(manifold, self._separation.white)
        if self.steering is None:
            # A sum of powers over the mean of others has Fisher's distribution.
            share = scipy.special.betaincinv(cells, channels, settings.false_alarm_ratio)
            factor = cells * (1 / share - 1)
        else:
            beams = independent_beams(self.steering.beams, settings.false_alarm_ratio)
            factor = threshold_factor(cells, settings.false_alarm_ratio / beams)

        energies = self._separation.energies
        self._floor = floor_level(energies, channels)
        gains = canceller_noise_gains(grid, history)
        ridges = ridge_levels(energies / gains, channels)
        # Where the canceller takes noise it leaves errors of its own, so no threshold is lowered.
        raised = np.maximum(gains, 1)
        self._levels = self._floor * raised * ridges
        # A ridge may come from one direction alone, whose beam then has the excess of all channels.
        worst_levels = raised * (1 + channels * (ridges - 1))
        thresholds = factor * worst_levels * training.means(energies / (gains * ridges)) / channels
        thresholds = np.maximum(thresholds, self._separation.spurs())
        powers = self._beam_powers(grid.tested & (energies > thresholds))
        self.alarms = powers > thresholds
        detections = list(self._weak_detections(powers))
        self._restored = energies.astype(float)
        for echo in self._separation.echoes:
            detections += self._strong_detections(echo, thresholds)
        self.detections = sorted(detections, key=lambda detection: -detection.snr)

    def _values_at(self, rows: Integers, columns: Integers) -> Complex:
        """With one last axis for the chains and streams."""
        values = self._separation.values
        return values.reshape(len(values), -1, values.shape[-1])[rows, :, columns]

    def _beam_powers(self, candidates: np.ndarray) -> Real:
        """The power in the best beam at these points, and 0 elsewhere. It is never more than a point's energy."""
        powers = np.where(candidates, self._separation.energies, 0)
        if self.steering is None or len(self.steering.beams) == 1:
            return powers
        beams = self.steering.beams.conj().T.astype(np.complex64)
        places = np.argwhere(candidates)
        for start in range(0, len(places), _POINTS_AT_ONCE):
            rows, columns = places[start : start + _POINTS_AT_ONCE].T
            powers[rows, columns] = np.abs(self._values_at(rows, columns) @ beams).max(axis=1) ** 2
        return powers

    def _weak_detections(self, powers: Real) -> Iterator[Detection]:
        """The alarms that no neighbouring alarm beats, each placed between the points by its own direction's power."""
        separation = self._separation
        rows, columns = np.nonzero(self.alarms)
        is_peak = powers[rows, columns] >= (powers * self.alarms)[separation.around(rows, columns)].max(axis=(1, 2))
        rows = rows[is_peak]
        columns = columns[is_peak]
        peaks = self._values_at(rows, columns)
        around = np.abs(np.vecdot(peaks[:, None, None], self._values_at(*separation.around(rows, columns)))) ** 2
        delays, dopplers = separation.place_of(rows, columns, around)
        yield from map(
            Detection, delays.tolist(), dopplers.tolist(), peaks / np.sqrt(self._levels[rows, columns, None])
        )

    def _strong_detections(self, echo: Echo, thresholds: Real) -> Iterator[Detection]:
        """Put an echo back into the map, and report it if it passes the same test as the rest."""
        grid = self.grid
        own = self._separation.energies_of(echo)
        self._restored += own
        passes = (own > thresholds) & grid.main_lobe(echo.delay, echo.doppler)
        if passes.any() and grid.covers_delay(echo.delay) and grid.covers_doppler(echo.doppler):
            self.alarms |= passes & grid.tested
            direction = (self._separation.white @ echo.mean_gains).reshape(-1)
            size = np.sqrt(np.max(own / self._levels, where=passes, initial=0)) / np.linalg.norm(direction)
            yield Detection(echo.delay, wrapped(echo.doppler, 1 / grid.layout.step), size * direction, True)

    def refined(self, detection: Detection) -> Detection:
        """A weak detection at its maximum-likelihood place, which is too much work to find for every false alarm."""
        if detection.is_fitted or self.grid.range_window == self.grid.doppler_window == "none":
            return detection
        echo = self._separation.fitted(detection.delay, detection.doppler)
        return Detection(echo.delay, wrapped(echo.doppler, 1 / self.grid.layout.step), detection.values, True)

    def pooled(self, rows: Integers, columns: Integers) -> tuple[Real, Real, Real]:
        """The delays, the Doppler shifts and the power over the noise floor of a part of the map, for a picture.

        Where that part is large, each point is the highest of some neighbours.
        """
        row_groups = _groups(rows, _MOST_SHOWN_ROWS)
        column_groups = _groups(columns, _MOST_SHOWN_COLUMNS)
        peaks = self._restored[row_groups].max(axis=1)[:, column_groups].max(axis=2)
        grid = self.grid
        snrs = peaks / (self._separation.channels * self._floor)
        return grid.delays[column_groups].mean(axis=1), grid.dopplers[row_groups].mean(axis=1), snrs

    def snr_at(self, delay: float, doppler: float, azimuth_rad: float) -> float:
        """An unbiased estimate of the SNR at one delay, Doppler shift and azimuth, for a meter that knows a target."""
        assert self.steering is not None
        separation = self._separation
        grid = self.grid
        own = [
            echo for echo in separation.echoes if max(grid.cells_apart(echo.delay - delay, echo.doppler - doppler)) < 1
        ]
        values = separation.white @ separation.filter.value_at(separation.with_echoes(own), delay, doppler)
        delay_cells, doppler_cells = grid.cells_apart(grid.delays - delay, grid.dopplers - doppler)
        level = self._levels[doppler_cells.argmin(), delay_cells.argmin()]
        return float(abs(np.vdot(self.steering.towards(azimuth_rad), values)) ** 2 / level - 1)
