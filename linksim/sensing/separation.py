"""Taking the strong echoes out of the pulses one by one (CLEAN), so that their sidelobes hide no weak one."""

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
from linksim.sensing.ghosts import ghost_shares
from linksim.sensing.noise_level import floor_level, thinned
from linksim.sensing.pulses import Pulses
from linksim.sensing.range_doppler import MapGrid, RangeDopplerFilter
from linksim.sensing.static_clutter import StaticClutterFilter, without_mean

STRONG_SNR = 50.0
"""From here on an echo is fitted and taken out. The sidelobes of a weaker one stay near the noise."""
_MOST_ECHOES = 32
_MOST_PASSES = 8
_MOST_SWEEPS = 5
_SETTLED_ENERGY = 4.0
_FLOOR_SETTING_SHARE = 0.3
_WHITENED_LINES = 100
_PEAK_OVER_MEDIAN = 15.0
_SIDELOBE_MARGIN_DB = {"none": 10.0, "hann": 25.0, "blackman": 40.0}
"""Along one axis, all that a peak spreads lies at least so far under it."""


def peak_offset(before: Any, peak: Any, after: Any) -> Any:
    """How many points the true peak lies past the middle one of three powers, by a parabola through their levels."""
    low, middle, high = (np.log(np.asarray(power, float) + 1e-300) for power in (before, peak, after))
    return np.clip(0.5 * (high - low) / np.maximum(2 * middle - low - high, 1e-12), -0.5, 0.5)


def _map_whitener(values: Complex) -> Complex:
    """The matrix that whitens a map's noise between the RX chains. Peaks count no more than the noise around them."""
    some = values[thinned(len(values), _WHITENED_LINES), :, :, thinned(values.shape[3], _WHITENED_LINES)]
    vectors = np.moveaxis(some, 1, 0).reshape(some.shape[1], -1).astype(complex)
    powers = np.sum(np.abs(vectors) ** 2, axis=0) + 1e-300
    noise = covariance(vectors * np.sqrt(np.minimum(_PEAK_OVER_MEDIAN * np.median(powers) / powers, 1)))
    rounding = np.finfo(np.float32).eps * np.trace(noise).real + 1e-60
    return whitener(noise + rounding * np.eye(len(noise)))


class Separation:
    """The pulses of one map, split into static clutter, strong `echoes`, and a `residual`.

    `values` is the residual's map, shaped (rows, channels, columns), where a channel is one stream at one RX chain. It
    lies behind the matrix `white`, which whitens the noise between the chains. `energies` is its power over all
    channels, and `floor` the noise in one.
    """

    def __init__(
        self, grid: MapGrid, pulses: Pulses, history: FitHistory, reference: Complex, least_snr: float = STRONG_SNR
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
        self._draw()
        for _ in range(_MOST_PASSES):
            found = list(self._new_peaks(least_snr))
            if not found:
                break
            self.echoes += found
            self._refit()
            self._draw()

    def _draw(self) -> None:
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

    def place_of(self, row: Any, column: Any, powers: Real) -> tuple[Any, Any]:
        """The delay and the Doppler shift of a peak, whose `powers` around that point have two last axes of 3."""
        grid = self.grid
        delay = grid.delays[column] + grid.delay_step * peak_offset(*np.moveaxis(powers[..., 1, :], -1, 0))
        return delay, grid.dopplers[row] + grid.doppler_step * peak_offset(*np.moveaxis(powers[..., 1], -1, 0))

    def around(self, row: Any, column: Any) -> tuple[Integers, Integers]:
        """The rows and the columns of the 3 by 3 points around some points."""
        rows, columns = self.energies.shape
        steps = np.arange(-1, 2)
        near_rows = (np.asarray(row)[..., None] + steps) % rows
        near_columns = np.clip(np.asarray(column)[..., None] + steps, 0, columns - 1)
        return near_rows[..., :, None], near_columns[..., None, :]

    def _new_peaks(self, least_snr: float) -> Iterator[Echo]:
        """The strongest peaks. One that shares its rows or its columns with a stronger one waits for the next pass."""
        grid = self.grid
        noise = self.channels + 4 * math.sqrt(self.channels)
        rows, columns = np.nonzero(self.energies > (noise + least_snr) * self.floor)
        left = self.energies[rows, columns]
        left[left <= self.spurs(rows, columns)] = 0
        margin_db = 2 * _SIDELOBE_MARGIN_DB[grid.window]
        left[left < left.max(initial=0) * from_db(-margin_db)] = 0
        around = self.energies[self.around(rows, columns)]
        left[left < around.max(axis=(1, 2), initial=0)] = 0
        for _ in range(_MOST_ECHOES - len(self.echoes)):
            if not left.any():
                return
            best = np.argmax(left)
            delay, doppler = map(float, self.place_of(rows[best], columns[best], around[best]))
            yield self._fitter.unfitted(delay, doppler)
            in_rows, in_columns = grid.main_lobe(delay, doppler)
            left[in_rows[rows] | in_columns[columns]] = 0

    def _refit(self) -> None:
        """Each echo in turn, until none changes by more than the noise does."""
        unsettled = list(range(len(self.echoes)))
        for sweep in range(_MOST_SWEEPS):
            changes = {}
            for number in unsettled:
                self.echoes[number], changes[number] = self._fitter.refit(
                    self.echoes[number], self.residual, self.white
                )
            self._static.remove_from(self.residual)
            if sweep == 0 and max(changes.values()) > _FLOOR_SETTING_SHARE * self.grid.independent_values:
                # The noise was largely the floor of these echoes, against which their fits would seem settled too soon.
                self._draw()
            unsettled = [number for number in unsettled if changes[number] > _SETTLED_ENERGY * self.channels]
            if not unsettled:
                return

    def spurs(self, rows: Integers, columns: Integers) -> Real:
        """The energy up to which a peak at each of these points may be a ghost of an echo."""
        spurs = np.zeros(len(rows))
        for echo in self.echoes:
            shares = ghost_shares(self.grid, (echo.delay, echo.doppler), echo.copy_ratio, rows, columns)
            over_rows, over_columns = self.profiles_of(echo)
            spurs += shares * over_rows.max() * over_columns.max()
        return spurs

    def fitted(self, delay: float, doppler: float) -> Echo:
        """The fit of one more echo near this place, which is not taken out."""
        echo = self._fitter.unfitted(delay, doppler)
        residual = self.residual.copy()
        for _ in range(2):
            echo, _ = self._fitter.refit(echo, residual, self.white)
        return echo

    def power_of(self, echo: Echo) -> float:
        """An echo's mean power over all RX chains, if it had the part too that the removal of static clutter took."""
        turning = without_mean(phasors(echo.doppler * self.grid.layout.times(len(self.pulses))), self.pulses.energies)
        return float(np.sum(np.abs(echo.gains) ** 2) / (np.sum(np.abs(turning) ** 2) + 1e-30))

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
        """An echo's own energy over the rows and over the columns. Their product is its part of the map."""
        by_pulse, by_bin = self._filter_gains
        over_rows = self.grid.over_dopplers(by_pulse[:, None, None] * (self.white @ echo.gains))
        over_columns = self.grid.over_delays(by_bin * phasors(-self.grid.layout.frequencies * echo.delay))
        return np.sum(np.abs(over_rows) ** 2, axis=(1, 2)), np.abs(over_columns) ** 2

    def static_energies(self, received: Complex) -> Real:
        """The peak that the static part of these pulses would have in each column."""
        by_pulse, by_bin = self._filter_gains
        profiles = self.grid.over_delays(by_bin * (self.white @ self._static.channels_in(received)))
        return by_pulse.sum() ** 2 * np.sum(np.abs(profiles) ** 2, axis=(0, 1))
