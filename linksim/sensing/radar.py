"""The radar's processing chain, from pulses to detections. It knows what was sent, and nothing of the targets."""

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
from linksim.sensing.range_doppler import MapGrid, max_pooled, wrapped
from linksim.sensing.separation import STRONG_SNR, Separation
from linksim.sensing.sidebands import SeparateOscillators
from linksim.sensing.static_clutter import without_mean
from linksim.sensing.thresholds import Thresholds

_STRONG_OVER_THRESHOLD = 2.5  # CLEAN subtracts only echoes that clear the CFAR threshold by 4 dB
_CHUNK_POINTS = 4096


class Detection(NamedTuple):
    """A detected echo. `values` is its whitened peak in each RX chain and stream, against a noise of 1."""

    delay: float
    doppler: float
    values: Complex
    is_fitted: bool = False
    """Whether its delay and Doppler shift are ML estimates, and not only those of the windowed peak."""

    @property
    def snr(self) -> float:
        """Its peak over the noise, summed over chains and streams."""
        return float(np.sum(np.abs(self.values) ** 2))


class DetectorSettings(NamedTuple):
    """The design false-alarm probability, the CFAR's training cells, and whether the filter is the reciprocal one."""

    false_alarm_ratio: float
    training_cells: int
    divides: bool = False


class RadarMap:
    """The range-Doppler map of one coherent processing interval, and its detections.

    CLEAN subtracts the strong echoes. In the residual, each cell's best beam meets a CA-CFAR test, at the false-alarm
    probability over the number of independent beams. `alarms` marks the cells that pass, and `detections` lists the
    peaks, strongest first.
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
        pfa = settings.false_alarm_ratio
        training = TrainingCells.of(grid, settings.training_cells)
        cells = training.count * pulses.received.shape[1] * pulses.sent.shape[1]
        min_snr = max(STRONG_SNR, _STRONG_OVER_THRESHOLD * threshold_factor(cells, pfa))
        reference = pulses.reciprocals() if settings.divides else pulses.reference
        separation = Separation(grid, pulses, history, reference, min_snr)
        self._separation = separation
        self.steering = Steering(manifold, separation.white)
        factor = threshold_factor(cells, pfa / independent_beams(self.steering.beams, pfa))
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
        """max_w |w^H values|^2 over the beam bank, at these cells. It never exceeds a cell's energy."""
        powers = self._separation.energies[rows, columns]
        if len(self.steering.beams) > 1:
            beams = self.steering.beams.conj().T.astype(np.complex64)
            for start in range(0, len(rows), _CHUNK_POINTS):
                chunk = slice(start, start + _CHUNK_POINTS)
                powers[chunk] = np.abs(self._values_at(rows[chunk], columns[chunk]) @ beams).max(axis=1) ** 2
        return powers

    def _test_residual(self) -> Real:
        """Mark the cells that pass, and return their powers, with 0 at all others."""
        lowest = self._thresholds.lowest
        rows, columns = np.nonzero(self.grid.tested & (self._separation.energies > lowest))
        powers = np.zeros(self.alarms.shape, np.float32)
        powers[rows, columns] = self._beam_powers(rows, columns)
        rows, columns = np.nonzero(powers > lowest)
        self.alarms[rows, columns] = powers[rows, columns] > self._thresholds.at(rows, columns)
        return powers * self.alarms

    def _weak_detections(self) -> list[Detection]:
        """The local maxima among the alarms, each interpolated in the power of its own direction."""
        separation = self._separation
        powers = self._test_residual()
        rows, columns = np.nonzero(self.alarms)
        is_peak = powers[rows, columns] >= powers[separation.around(rows, columns)].max(axis=(1, 2))
        rows = rows[is_peak]
        columns = columns[is_peak]
        peaks = self._values_at(rows, columns)
        around = np.abs(np.vecdot(peaks[:, None, None], self._values_at(*separation.around(rows, columns)))) ** 2
        delays, dopplers = separation.interpolate_peak(rows, columns, around)
        peaks = peaks / np.sqrt(self._thresholds.noise_levels(rows, columns))[:, None]
        return list(map(Detection, delays.tolist(), dopplers.tolist(), peaks))

    def _strong_detections(self, echo: Echo) -> Iterator[Detection]:
        """An echo that CLEAN subtracted, if it passes the same test as the rest."""
        grid = self.grid
        if not (grid.covers_delay(echo.delay) and grid.covers_doppler(echo.doppler)):
            return
        rows, columns = np.nonzero(np.outer(*grid.main_lobe(echo.delay, echo.doppler)))
        doppler_profile, range_profile = self._separation.profiles_of(echo)
        echo_powers = doppler_profile[rows] * range_profile[columns]
        passes = echo_powers > self._thresholds.at(rows, columns)
        peak = np.argmax(echo_powers)
        if passes[peak]:
            self.alarms[rows, columns] |= passes & grid.tested[rows, columns]
            direction = (self._separation.white @ echo.mean_gains).reshape(-1)
            scale = np.sqrt((echo_powers / self._thresholds.noise_levels(rows, columns))[peak]) / np.linalg.norm(
                direction
            )
            yield Detection(echo.delay, wrapped(echo.doppler, 1 / grid.layout.step), scale * direction, True)

    def refined(self, detection: Detection) -> Detection:
        """A weak detection with its ML delay and Doppler shift, which cost too much to find for every false alarm."""
        if detection.is_fitted or self.grid.window == "none":
            return detection
        echo = self._separation.fitted(detection.delay, detection.doppler)
        return Detection(echo.delay, wrapped(echo.doppler, 1 / self.grid.layout.step), detection.values, True)

    def pooled(self, rows: Integers, columns: Integers) -> tuple[Real, Real, Real]:
        """The delays, the Doppler shifts and the power over the noise floor of a part of the map, for a figure."""
        separation = self._separation
        restored = separation.energies[np.ix_(rows, columns)].astype(float)
        for echo in separation.echoes:
            doppler_profile, range_profile = separation.profiles_of(echo)
            restored += np.outer(doppler_profile[rows], range_profile[columns])
        snrs = restored / (separation.channels * separation.floor)
        return max_pooled(self.grid.delays[columns], self.grid.dopplers[rows], snrs)

    def peak_at(self, delay: float, doppler: float, azimuth_rad: float) -> float:
        """The power over the noise at one delay, Doppler shift and azimuth, for a meter that knows a target.

        Its mean is SNR + 1, since the noise that the clutter notch removed is added back.
        """
        separation = self._separation
        grid = self.grid
        distances = (max(grid.cells_apart(echo.delay - delay, echo.doppler - doppler)) for echo in separation.echoes)
        nearby = [echo for echo, cells in zip(separation.echoes, distances) if cells < 1]
        values = separation.white @ separation.filter.value_at(separation.with_echoes(nearby), delay, doppler)
        delay_cells, doppler_cells = grid.cells_apart(grid.delays - delay, grid.dopplers - doppler)
        (level,) = self._thresholds.noise_levels(doppler_cells.argmin(keepdims=True), delay_cells.argmin(keepdims=True))
        energies = separation.pulses.energies
        row = grid.doppler_weights * phasors(doppler * grid.layout.times(grid.pulses))
        noise_gain = energies @ np.abs(without_mean(row, energies)) ** 2 / (energies @ grid.doppler_weights**2)
        return float(abs(np.vdot(self.steering.towards(azimuth_rad), values)) ** 2 / level + 1 - noise_gain)
