"""The range-Doppler map, or 2D periodogram: its grid, windows and transforms (Sturm and Wiesbeck, 2011)."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real
from linksim.dsp.phasor import phasors
from linksim.sensing.pulses import PulseLayout
from linksim.sensing.settings import Window

_COSINE_TERMS = {"none": (1.0,), "hann": (0.5, 0.5), "blackman": (0.42, 0.5, 0.08)}
_POINTS_PER_CELL = 2
"""Zero padding along each axis. The straddle loss is under 0.4 dB with Hann's window, and under 1 dB with none."""
_COLUMNS_BEFORE_ZERO = 2
_TRAINING_MARGIN_CELLS = 16
"""Training cells for the CFAR detector, past the farthest range."""
STATIC_CELLS = 0.75
"""The clutter notch: a Doppler shift under this many cells counts as static, and is not reported."""
_MAX_FIGURE_SHAPE = (256, 512)


def window_of(name: Window, count: int) -> Real:
    """A cosine-sum window, w(x) = sum_k a_k cos(2 pi k x) for x from -1/2 to 1/2 (Harris, 1978)."""
    phases = 2 * np.pi * ((np.arange(count) + 0.5) / count - 0.5)
    return np.sum([weight * np.cos(order * phases) for order, weight in enumerate(_COSINE_TERMS[name])], axis=0)


def main_lobe_cells(name: Window) -> int:
    """The half-width of a window's main lobe, from its peak to its first null, in resolution cells."""
    return len(_COSINE_TERMS[name])


def wrapped(value: Any, period: float) -> Any:
    """The alias of `value` that lies within half of a `period` of zero."""
    return (value + period / 2) % period - period / 2


def peak_offset(before: Any, peak: Any, after: Any) -> Any:
    """Parabolic peak interpolation in the log powers a, b, c: an offset of (c - a) / (2 (2 b - a - c)) points."""
    low, middle, high = (np.log(np.asarray(power, float) + 1e-300) for power in (before, peak, after))
    return np.clip(0.5 * (high - low) / np.maximum(2 * middle - low - high, 1e-12), -0.5, 0.5)


def max_pooled(delays: Real, dopplers: Real, powers: Real) -> tuple[Real, Real, Real]:
    """A map's axes and `powers`, reduced by max pooling to the size of a figure."""

    def groups(count: int, limit: int) -> Integers:
        size = math.ceil(count / limit)
        return np.arange(count // size * size).reshape(-1, size)

    rows, columns = map(groups, powers.shape, _MAX_FIGURE_SHAPE)
    peaks = powers[: rows.size, : columns.size].reshape(*rows.shape, *columns.shape).max(axis=(1, 3))
    return delays[columns].mean(axis=1), dopplers[rows].mean(axis=1), peaks


@dataclass(frozen=True)
class MapGrid:
    """The points of a map. Its rows are Doppler shifts, and its columns are delays.

    Echoes are reported from the `nearest_samples` to the `farthest_samples`.
    """

    layout: PulseLayout
    pulses: int
    window: Window
    nearest_samples: float
    farthest_samples: float

    @property
    def doppler_cell(self) -> float:
        """The Doppler resolution, 1 / (pulses x pulse repetition interval), in cycles per sample."""
        return 1 / (self.pulses * self.layout.step)

    @property
    def independent_values(self) -> float:
        """The time-bandwidth product of one chain, which is the processing gain."""
        return self.pulses * min(self.layout.step, self.layout.size) / self.layout.cell_samples

    @functools.cached_property
    def range_weights(self) -> Real:
        """The fast-time window, over the bins."""
        return window_of(self.window, len(self.layout.bins))

    @functools.cached_property
    def doppler_weights(self) -> Real:
        """The slow-time window, over the pulses."""
        return window_of(self.window, self.pulses)

    @property
    def _range_size(self) -> int:
        return scipy.fft.next_fast_len(_POINTS_PER_CELL * len(self.layout.bins))

    @property
    def delay_step(self) -> float:
        """The columns' spacing, in samples."""
        return self.layout.size / self._range_size

    @property
    def doppler_step(self) -> float:
        """The rows' spacing, in cycles per sample."""
        return 1 / (len(self.dopplers) * self.layout.step)

    @functools.cached_property
    def _columns(self) -> Integers:
        last_samples = self.farthest_samples + _TRAINING_MARGIN_CELLS * self.layout.cell_samples
        count = min(math.ceil(last_samples / self.delay_step) + _COLUMNS_BEFORE_ZERO, self._range_size)
        return np.arange(count) - _COLUMNS_BEFORE_ZERO

    @property
    def delays(self) -> Real:
        """Each column's delay, in samples."""
        return self._columns * self.delay_step

    @functools.cached_property
    def dopplers(self) -> Real:
        """Each row's Doppler shift, in the order of an FFT."""
        return scipy.fft.fftfreq(scipy.fft.next_fast_len(_POINTS_PER_CELL * self.pulses), self.layout.step)

    def covers_delay(self, delay: Any) -> Any:
        """Whether echoes with this delay are reported."""
        return (delay >= self.nearest_samples) & (delay <= self.farthest_samples)

    def covers_doppler(self, doppler: Any) -> Any:
        """Whether echoes with this Doppler shift are reported."""
        shift = np.abs(wrapped(doppler, 1 / self.layout.step))
        return shift >= STATIC_CELLS * self.doppler_cell

    @functools.cached_property
    def tested(self) -> np.ndarray:
        """The mask of the cells under test."""
        return np.outer(self.covers_doppler(self.dopplers), self.covers_delay(self.delays))

    def cells_apart(self, delay_difference: Any, doppler_difference: Any) -> tuple[Any, Any]:
        """These differences in resolution cells, modulo the unambiguous delay and Doppler shift."""
        layout = self.layout
        delay_cells = np.abs(wrapped(delay_difference, layout.size)) / layout.cell_samples
        return delay_cells, np.abs(wrapped(doppler_difference, 1 / layout.step)) / self.doppler_cell

    def main_lobe(self, delay: float, doppler: float, margin_cells: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
        """Which rows and which columns lie in the main lobe of an echo, or within this margin of it."""
        delay_cells, doppler_cells = self.cells_apart(self.delays - delay, self.dopplers - doppler)
        half_width = main_lobe_cells(self.window) + margin_cells
        return doppler_cells < half_width, delay_cells < half_width

    @property
    def strides(self) -> tuple[int, int]:
        """The rows and the columns from a cell to the nearest independent one outside its main lobe."""
        return (
            round((main_lobe_cells(self.window) + 1) * self.doppler_cell / self.doppler_step),
            round((main_lobe_cells(self.window) + 1) * self.layout.cell_samples / self.delay_step),
        )

    def over_delays(self, spectra: Complex) -> Complex:
        """Range compression: the zero-padded IFFT from a last axis of bins to the columns."""
        return scipy.fft.ifft(spectra, self._range_size, norm="forward").take(self._columns, axis=-1)

    def over_dopplers(self, profiles: Complex) -> Complex:
        """Doppler processing: the zero-padded FFT from a first axis of pulses to the rows."""
        return scipy.fft.fft(profiles, len(self.dopplers), axis=0)


class RangeDopplerFilter:
    """The windowed matched filter, sum_mk w_m w_k Y[m, k] conj(reference[m, k]) exp(j 2 pi (f_k delay - t_m f)).

    It has unit noise gain: white noise has the same power in the map as in a bin.
    """

    def __init__(self, grid: MapGrid, reference: Complex) -> None:
        self.grid = grid
        windows = np.outer(grid.doppler_weights, grid.range_weights).astype(np.float32)
        self._weights = reference.conj() * windows[:, None]
        energies = np.sum(np.abs(self._weights) ** 2, axis=(0, 2), dtype=float)
        self._weights /= np.sqrt(energies + 1e-30).astype(np.float32)[:, None]

    def __call__(self, received: Complex) -> Complex:
        """The map of each RX chain and stream, shaped (rows, chains, streams, columns)."""
        profiles = [self.grid.over_delays(chain[:, None] * self._weights) for chain in received.swapaxes(0, 1)]
        return self.grid.over_dopplers(np.stack(profiles, axis=1))

    def value_at(self, received: Complex, delay: float, doppler: float) -> Complex:
        """The same at any one delay and Doppler shift, shaped (chains, streams)."""
        layout = self.grid.layout
        advanced = received * phasors(layout.frequencies * delay).astype(received.dtype)
        return np.tensordot(phasors(-doppler * layout.times(len(received))), advanced @ self._weights.swapaxes(1, 2), 1)

    def gains_on(self, sent: Complex) -> Real:
        """Each pulse's and bin's contribution to the peak of an echo with a gain of 1, shaped (pulses, bins)."""
        return (sent * self._weights).real.mean(axis=1)
