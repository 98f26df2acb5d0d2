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
from linksim.dsp.units import from_db
from linksim.sensing.echo_fit import Echo, EchoFitter
from linksim.sensing.noise_level import floor_level
from linksim.sensing.pulses import Pulses
from linksim.sensing.range_doppler import MapGrid, RangeDopplerFilter
from linksim.sensing.static_clutter import StaticClutterFilter, without_mean

STRONG_SNR = 50.0
"""From here on an echo is fitted and taken out. The sidelobes of a weaker one stay near the noise."""
_MOST_ECHOES = 32
_MOST_PASSES = 8
_MOST_SWEEPS = 5
_SETTLED_ENERGY = 4.0
_FIT_ERROR = 3e-4
_NEAR_CELLS = 2.0
_COPY_ERROR = 0.03
_SETTLING_ERROR = 0.3
"""The copy that the canceller made in its first training dies away slowly, near a Doppler shift of zero."""
_SIDELOBE_MARGIN_DB = {"none": 10.0, "hann": 25.0, "blackman": 40.0}
"""Along one axis, all that a peak spreads lies at least so far under it."""


def peak_offset(before: Any, peak: Any, after: Any) -> Any:
    """How many points the true peak lies past the middle one of three powers, by a parabola through their levels."""
    low, middle, high = (np.log(np.asarray(power, float) + 1e-300) for power in (before, peak, after))
    return np.clip(0.5 * (high - low) / np.maximum(2 * middle - low - high, 1e-12), -0.5, 0.5)


class Separation:
    """The pulses of one map, split into static clutter, strong `echoes`, and a `residual`.

    `values` is the residual's map, behind the matrix `white` that whitens the noise between the RX chains. `energies`
    is its power over all chains and streams.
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

    def _whiten(self) -> None:
        """Bins count as much as they are sent on, so that a mixer's leak at the carrier does not."""
        shares = self.pulses.spectrum.astype(np.float32)
        products = (self.residual * shares) @ self.residual.conj().swapaxes(1, 2)
        covariance = products.mean(axis=0, dtype=complex)
        rounding = np.finfo(np.float32).eps * np.trace(covariance).real + 1e-60
        self.white = whitener(covariance + rounding * np.eye(len(covariance)))

    def _draw(self) -> None:
        self._whiten()
        self.values = self.filter(self.white.astype(self.residual.dtype) @ self.residual)
        parts = self.values.reshape(len(self.values), self.channels, -1)
        self.energies = np.einsum("rcd,rcd->rd", parts.real, parts.real) + np.einsum(
            "rcd,rcd->rd", parts.imag, parts.imag
        )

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
        left = np.where(self.energies > self.spurs(), self.energies, 0)
        noise = self.channels + 4 * math.sqrt(self.channels)
        margin_db = _SIDELOBE_MARGIN_DB[grid.range_window] + _SIDELOBE_MARGIN_DB[grid.doppler_window]
        least = max((noise + least_snr) * floor_level(self.energies, self.channels), left.max() * from_db(-margin_db))
        for _ in range(_MOST_ECHOES - len(self.echoes)):
            row, column = np.unravel_index(np.argmax(left), left.shape)
            if left[row, column] <= least:
                return
            powers = self.energies[self.around(row, column)]
            if powers.max() > left[row, column]:
                return
            delay, doppler = map(float, self.place_of(row, column, powers))
            yield self._fitter.unfitted(delay, doppler)
            lobe = grid.main_lobe(delay, doppler)
            left[lobe.any(axis=1)] = 0
            left[:, lobe.any(axis=0)] = 0

    def _refit(self) -> None:
        """Each echo in turn, until none changes by more than the noise does."""
        unsettled = list(range(len(self.echoes)))
        for _ in range(_MOST_SWEEPS):
            changes = {}
            for number in unsettled:
                self.echoes[number], changes[number] = self._fitter.refit(
                    self.echoes[number], self.residual, self.white
                )
            self._static.remove_from(self.residual)
            self._whiten()
            unsettled = [number for number in unsettled if changes[number] > _SETTLED_ENERGY * self.channels]
            if not unsettled:
                return

    def spurs(self) -> Real:
        """The energy up to which a peak may be a ghost of an echo.

        No echo is taken out exactly. Nor is a tracking canceller's copy of it exact, which shows along its lines.
        """
        grid = self.grid
        spurs = np.zeros(self.energies.shape)
        for echo in self.echoes:
            over_rows, over_columns = self._profiles_of(echo)
            peak = over_rows.max() * over_columns.max()
            spurs += _FIT_ERROR * peak * grid.main_lobe(echo.delay, echo.doppler, _NEAR_CELLS)
            if echo.copy_ratio:
                lobe = grid.main_lobe(echo.delay, echo.doppler)
                is_in_line = lobe.any(axis=0) | np.any(lobe, axis=1, keepdims=True)
                errors = np.where(grid.main_lobe(echo.delay, 0.0), _SETTLING_ERROR, _COPY_ERROR * is_in_line)
                spurs += echo.copy_ratio * peak * errors * ~lobe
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

    def _profiles_of(self, echo: Echo) -> tuple[Real, Real]:
        by_pulse, by_bin = self._filter_gains
        over_rows = self.grid.over_dopplers(by_pulse[:, None, None] * (self.white @ echo.gains))
        over_columns = self.grid.over_delays(by_bin * phasors(-self.grid.layout.frequencies * echo.delay))
        return np.sum(np.abs(over_rows) ** 2, axis=(1, 2)), np.abs(over_columns) ** 2

    def energies_of(self, echo: Echo) -> Real:
        """An echo's own part of the map, without the floor that the data spread."""
        return np.outer(*self._profiles_of(echo))
