"""CLEAN (Högbom, 1974): successive subtraction of strong echoes, so that their sidelobes mask no weak one."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.matrices import whitener
from linksim.dsp.phasor import phasors
from linksim.dsp.power import covariance
from linksim.dsp.units import from_db
from linksim.sensing.echo_fit import Echo, EchoFitter
from linksim.sensing.noise_level import floor_level, thinned
from linksim.sensing.pulses import Pulses
from linksim.sensing.range_doppler import MapGrid, RangeDopplerFilter, peak_offset
from linksim.sensing.spurs import spur_mask
from linksim.sensing.static_clutter import StaticClutterFilter, without_mean

STRONG_SNR = 50.0
"""From 17 dB on an echo is fitted and subtracted. The sidelobes of a weaker one stay near the noise."""
_MAX_ECHOES = 32
_MAX_PASSES = 8
_MAX_SWEEPS = 5
_CONVERGED_ENERGY = 4.0  # per channel, over the noise: a fit that changes by less has converged
_FLOOR_LIMITING_ENERGY = 0.3  # of the processing gain: from here on an echo's sidelobes dominate the floor
_COVARIANCE_LINES = 100
_PEAK_OVER_MEDIAN = 15.0  # the clipping level of the robust covariance estimate
_SIDELOBE_MARGIN_DB = {"none": 10.0, "hann": 25.0, "blackman": 40.0}
"""A bound on the peak sidelobe level along one axis, below the main lobe."""


def _map_whitener(values: Complex) -> Complex:
    """R^(-1/2) of a map's noise covariance between the RX chains. Peaks are clipped, so that they do not bias it."""
    subset = values[thinned(len(values), _COVARIANCE_LINES), :, :, thinned(values.shape[3], _COVARIANCE_LINES)]
    vectors = np.moveaxis(subset, 1, 0).reshape(subset.shape[1], -1).astype(complex)
    powers = np.sum(np.abs(vectors) ** 2, axis=0) + 1e-300
    noise = covariance(vectors * np.sqrt(np.minimum(_PEAK_OVER_MEDIAN * np.median(powers) / powers, 1)))
    rounding = np.finfo(np.float32).eps * np.trace(noise).real + 1e-60
    return whitener(noise + rounding * np.eye(len(noise)))


class Separation:
    """The pulses of one map, decomposed into static clutter, strong `echoes`, and a `residual`.

    `values` is the residual's map, shaped (rows, channels, columns), where a channel is one stream at one RX chain. The
    matrix `white` has whitened its noise between the chains. `energies` is its power summed over all channels, and
    `floor` the noise power in one.
    """

    def __init__(
        self, grid: MapGrid, pulses: Pulses, history: FitHistory, reference: Complex, min_snr: float = STRONG_SNR
    ) -> None:
        self.grid = grid
        self.pulses = pulses
        self.filter = RangeDopplerFilter(grid, reference)
        self.channels = pulses.received.shape[1] * pulses.sent.shape[1]
        self.echoes: list[Echo] = []
        self.residual = pulses.received.copy()
        self._fitter = EchoFitter(pulses, history)
        self._static = StaticClutterFilter(pulses)
        self._static.remove_from(self.residual)
        self._update_map()
        for _ in range(_MAX_PASSES):
            found = list(self._new_peaks(min_snr))
            if not found:
                break
            self.echoes += found
            self._refit()
            self._update_map()

    def _update_map(self) -> None:
        values = self.filter(self.residual)
        self.white = _map_whitener(values)
        if values.shape[1] == 1:
            values *= self.white.astype(values.dtype)
        else:
            values = self.white.astype(values.dtype) @ values.reshape(*values.shape[:2], -1)
        self.values = values.reshape(len(values), self.channels, -1)
        squares = np.einsum("rcd,rcd->rd", *[self.values.view(np.float32)] * 2)
        self.energies = squares[:, ::2] + squares[:, 1::2]
        self.floor = floor_level(self.energies, self.channels)

    def interpolate_peak(self, row: Any, column: Any, powers: Real) -> tuple[Any, Any]:
        """A peak's interpolated delay and Doppler shift, from the `powers` around it on two last axes of 3."""
        grid = self.grid
        delay = grid.delays[column] + grid.delay_step * peak_offset(*np.moveaxis(powers[..., 1, :], -1, 0))
        return delay, grid.dopplers[row] + grid.doppler_step * peak_offset(*np.moveaxis(powers[..., 1], -1, 0))

    def around(self, row: Any, column: Any) -> tuple[Integers, Integers]:
        """The rows and the columns of each cell's 3 by 3 neighbourhood."""
        rows, columns = self.energies.shape
        steps = np.arange(-1, 2)
        near_rows = (np.asarray(row)[..., None] + steps) % rows
        near_columns = np.clip(np.asarray(column)[..., None] + steps, 0, columns - 1)
        return near_rows[..., :, None], near_columns[..., None, :]

    def _new_peaks(self, min_snr: float) -> Iterator[Echo]:
        """The strongest peaks. One that shares its rows or its columns with a stronger one waits for the next pass."""
        grid = self.grid
        noise = self.channels + 4 * math.sqrt(self.channels)
        rows, columns = np.nonzero(self.energies > (noise + min_snr) * self.floor)
        candidates = self.energies[rows, columns]
        candidates[candidates <= self.spurs(rows, columns)] = 0
        margin_db = 2 * _SIDELOBE_MARGIN_DB[grid.window]
        candidates[candidates < candidates.max(initial=0) * from_db(-margin_db)] = 0
        around = self.energies[self.around(rows, columns)]
        candidates[candidates < around.max(axis=(1, 2), initial=0)] = 0
        for _ in range(_MAX_ECHOES - len(self.echoes)):
            if not candidates.any():
                return
            best = np.argmax(candidates)
            delay, doppler = map(float, self.interpolate_peak(rows[best], columns[best], around[best]))
            yield self._fitter.initial_guess(delay, doppler)
            in_rows, in_columns = grid.main_lobe(delay, doppler)
            candidates[in_rows[rows] | in_columns[columns]] = 0

    def _refit(self) -> None:
        """Cyclic refinement of the echoes (RELAX; Li and Stoica, 1996), until none changes by more than the noise."""
        active = list(range(len(self.echoes)))
        for sweep in range(_MAX_SWEEPS):
            changes = {}
            for number in active:
                echo = self.echoes[number]
                self.echoes[number], changes[number] = self._fitter.refit(echo, self.residual, self.white)
            self._static.remove_from(self.residual)
            if sweep == 0 and max(changes.values()) > _FLOOR_LIMITING_ENERGY * self.grid.independent_values:
                # These echoes' sidelobes dominated the noise estimate, against which they would converge too soon.
                self._update_map()
            active = [number for number in active if changes[number] > _CONVERGED_ENERGY * self.channels]
            if not active:
                return

    def spurs(self, rows: Integers, columns: Integers) -> Real:
        """The energy up to which a peak at each of these cells may be a spur of a subtracted echo."""
        spurs = np.zeros(len(rows))
        for echo in self.echoes:
            mask = spur_mask(self.grid, (echo.delay, echo.doppler), echo.replica_ratio, rows, columns)
            doppler_profile, range_profile = self.profiles_of(echo)
            spurs += mask * doppler_profile.max() * range_profile.max()
        return spurs

    def fitted(self, delay: float, doppler: float) -> Echo:
        """The ML fit of one more echo near this delay and Doppler shift, which is not subtracted."""
        echo = self._fitter.initial_guess(delay, doppler)
        residual = self.residual.copy()
        for _ in range(2):
            echo, _ = self._fitter.refit(echo, residual, self.white)
        return echo

    def power_of(self, echo: Echo) -> float:
        """An echo's mean power over all RX chains, corrected for the loss in the clutter notch."""
        rotation = without_mean(phasors(echo.doppler * self.grid.layout.times(len(self.pulses))), self.pulses.energies)
        return float(np.sum(np.abs(echo.gains) ** 2) / (np.sum(np.abs(rotation) ** 2) + 1e-30))

    def with_echoes(self, echoes: list[Echo]) -> Complex:
        """The residual with these of its echoes put back."""
        received = self.residual
        for echo in echoes:
            received = received + self._fitter.pulses_of(echo)
        if echoes:
            self._static.remove_from(received)
        return received

    @functools.cached_property
    def _filter_gains(self) -> tuple[Real, Real]:
        gains = self.filter.gains_on(self.pulses.sent)
        by_bin = gains.sum(axis=0, dtype=float)
        return gains.sum(axis=1, dtype=float), by_bin / by_bin.sum()

    def profiles_of(self, echo: Echo) -> tuple[Real, Real]:
        """An echo's Doppler profile and range profile. Their outer product is its point spread function."""
        by_pulse, by_bin = self._filter_gains
        doppler_profile = self.grid.over_dopplers(by_pulse[:, None, None] * (self.white @ echo.gains))
        range_profile = self.grid.over_delays(by_bin * phasors(-self.grid.layout.frequencies * echo.delay))
        return np.sum(np.abs(doppler_profile) ** 2, axis=(1, 2)), np.abs(range_profile) ** 2

    def static_energies(self, received: Complex) -> Real:
        """The range profile of these pulses' static clutter: its peak energy in each column."""
        by_pulse, by_bin = self._filter_gains
        profiles = self.grid.over_delays(by_bin * (self.white @ self._static.channels_in(received)))
        return by_pulse.sum() ** 2 * np.sum(np.abs(profiles) ** 2, axis=(0, 1))
