"""The cross-ambiguity function (CAF) of received and sent samples."""

import math

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex, Real, Samples
from linksim.recordings.echoes.ambiguity import Ambiguity, DelayDoppler
from linksim.recordings.echoes.excerpt import Excerpt
from linksim.sensing.range_doppler import STATIC_CELLS, peak_offset

_MAX_CYCLES_PER_BLOCK = 0.2
"""At the highest Doppler shift, whose echo then loses 0.6 dB."""
_MIN_BLOCKS = 48
_POINTS_PER_CELL = 2
_SPARE_ROWS = 2
_MIN_NOISE_GAIN = 0.1
_NOTCH_EDGE_GAIN = 0.37
"""The clutter notch's gain for stationary noise at `STATIC_CELLS`."""
_FINE_POINTS_PER_CELL = 32


def max_block_samples(max_doppler: float) -> int:
    """The longest batch within which Doppler shifts up to `max_doppler` rotate negligibly."""
    return max(round(_MAX_CYCLES_PER_BLOCK / max_doppler), 1)


class DelayDopplerMap:
    """The CAF sum_n w[n] y[n] conj(x[n - delay]) exp(-j 2 pi doppler n), computed in batches (Stein, 1981).

    Its rows are the `dopplers`, ascending, and its columns the `delays`. The rows reach past `max_doppler`, so that a
    strong echo out there can be subtracted, but they end at the unambiguous Doppler shift.
    """

    def __init__(self, excerpt: Excerpt, ambiguity: Ambiguity, max_doppler: float) -> None:
        self._excerpt = excerpt
        lags = excerpt.lags
        longest = max_block_samples(min(max_doppler, ambiguity.max_doppler))
        self.block_samples = max(min(longest, excerpt.count // _MIN_BLOCKS), 1)
        self._blocks = excerpt.count // self.block_samples
        length = self.block_samples + len(lags) - 1
        windows = sliding_window_view(excerpt.streams.astype(np.complex64), length, axis=1)[:, :: self.block_samples]
        self._sent = scipy.fft.fft(windows[:, : self._blocks], scipy.fft.next_fast_len(length)).conj()

        self._doppler_size = scipy.fft.next_fast_len(_POINTS_PER_CELL * self._blocks)
        self._doppler_step = 1 / (self._doppler_size * self.block_samples)
        last_row = int(min(ambiguity.max_doppler / self._doppler_step + _SPARE_ROWS, (self._doppler_size - 1) // 2))
        self._rows = np.arange(-last_row, last_row + 1)
        self.dopplers = self._rows * self._doppler_step

        self._points_per_sample = 2 if ambiguity.cell_samples < _POINTS_PER_CELL else 1
        self._decimation = max(int(ambiguity.cell_samples / _POINTS_PER_CELL), 1)
        self._delay_step = self._decimation / self._points_per_sample
        self.delays = np.arange(lags[0], lags[-1], self._delay_step)

    def _by_block(self, samples: Samples) -> Samples:
        whole = samples[..., : self._blocks * self.block_samples]
        return whole.reshape(*samples.shape[:-1], self._blocks, self.block_samples)

    def _profiles(self, products: Complex) -> Complex:
        """Range profiles from the blocks' cross-spectra."""
        size = products.shape[1]
        if self._points_per_sample == 2:
            middle = (size + 1) // 2
            products = np.hstack([products[:, :middle], np.zeros_like(products), products[:, middle:]])
        first = (size - len(self._excerpt.lags) + 1) * self._points_per_sample
        columns = first + self._decimation * np.arange(len(self.delays))
        return scipy.fft.ifft(products, overwrite_x=True).take(columns, axis=1, mode="wrap") * self._points_per_sample

    def _cross_spectra(self, samples: Samples) -> list[Complex]:
        blocks = self._by_block((samples * self._excerpt.weights).astype(np.complex64))
        return [chain * stream for chain in scipy.fft.fft(blocks, self._sent.shape[2]) for stream in self._sent]

    def energies(self, samples: Samples) -> Real:
        """The map's power, summed over RX chains and streams. Single precision needs `samples` with levels near 1."""
        energies = np.zeros((len(self.dopplers), len(self.delays)), np.float32)
        for products in self._cross_spectra(samples):
            values = scipy.fft.fft(self._profiles(products), self._doppler_size, axis=0)[self._rows]
            energies += np.abs(values) ** 2
        return energies

    def static_energies(self, samples: Samples) -> Real:
        """The same along the zero-Doppler row."""
        sums = np.array([products.sum(axis=0) for products in self._cross_spectra(samples)])
        return np.sum(np.abs(self._profiles(sums)) ** 2, axis=0)

    def spectrum(self, values: Complex, dopplers: Real) -> Complex:
        """The transform of one value for each received sample, at the rows nearest to these shifts."""
        rows = np.round(dopplers / self._doppler_step).astype(int)
        return scipy.fft.fft(self._by_block(values).sum(axis=-1), self._doppler_size).take(rows, axis=-1, mode="wrap")

    def nearest(self, coords: DelayDoppler) -> tuple[int, int]:
        """The row and the column nearest to a point."""
        row = int(np.argmin(np.abs(self.dopplers - coords.doppler)))
        return row, int(np.argmin(np.abs(self.delays - coords.delay)))

    def interpolate_peak(self, energies: Real, row: int, column: int) -> DelayDoppler:
        """The peak at this cell, by parabolic interpolation along each axis."""
        doppler_cut = energies[:, column].take([row - 1, row, row + 1], mode="clip")
        delay_cut = energies[row].take([column - 1, column, column + 1], mode="clip")
        return DelayDoppler(
            float(self.delays[column] + self._delay_step * peak_offset(*delay_cut)),
            float(self.dopplers[row] + self._doppler_step * peak_offset(*doppler_cut)),
        )

    def strides(self, delay_samples: float, doppler: float) -> tuple[int, int]:
        """This Doppler shift in rows, and this delay in columns."""
        return math.ceil(doppler / self._doppler_step - 0.5), math.ceil(delay_samples / self._delay_step - 0.5)

    def clutter_notch(self) -> tuple[Real, float]:
        """The clutter notch's noise gain in each row, and the Doppler resolution.

        The gain is sum w^2 p |exp(j 2 pi f n) - c|^2 / sum w^2 p, for a sent power p. The clutter filter subtracts c,
        which is the mean of that phasor with the weights w p.
        """
        excerpt = self._excerpt
        powers = np.sum(np.abs(excerpt.streams[:, excerpt.lags[-1] :][:, : excerpt.count]) ** 2, axis=0)
        weights = self._by_block(np.array([powers * excerpt.weights, powers * excerpt.weights**2])).sum(axis=-1)
        fine = _FINE_POINTS_PER_CELL // _POINTS_PER_CELL
        fitted, mapped = scipy.fft.fft(weights / weights.sum(axis=1, keepdims=True), fine * self._doppler_size)
        gains = 1 - 2 * (fitted * mapped.conj()).real + np.abs(fitted) ** 2
        notch_edge = np.argmax(gains >= _NOTCH_EDGE_GAIN) * self._doppler_step / fine
        row_gains = np.maximum(gains[fine * self._rows], _MIN_NOISE_GAIN).astype(np.float32)
        return row_gains, float(notch_edge / STATIC_CELLS)
