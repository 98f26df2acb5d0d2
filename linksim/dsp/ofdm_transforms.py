"""CP-OFDM modulation and demodulation by FFT (Weinstein and Ebert, 1971; Peled and Ruiz, 1980)."""

import itertools
from fractions import Fraction

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex, Integers, Samples
from linksim.dsp.phasor import derotate


class OfdmTransforms:
    """The IFFT and FFT of `size` points with a cyclic prefix of `prefix` samples, on the occupied `bins`."""

    def __init__(self, size: int, prefix: int, bins: Integers) -> None:
        self._size = size
        self._prefix = prefix
        self._bins = bins % size
        # Neighbouring bins are copied together, which is far quicker than one by one.
        edges = [0, *(np.flatnonzero(np.diff(self._bins) != 1) + 1), len(bins)]
        self._runs = [
            (slice(start, stop), slice(self._bins[start], self._bins[stop - 1] + 1))
            for start, stop in itertools.pairwise(edges)
        ]

    def to_samples(self, grid: Complex, gain: float) -> Samples:
        """x[n] = gain sum_k X[k] exp(j 2 pi k n / size) with its prefix, for X shaped (chains, symbols, bins)."""
        samples = np.zeros((*grid.shape[:2], self._prefix + self._size), complex)
        symbols = samples[..., self._prefix :]
        for in_grid, in_spectrum in self._runs:
            np.multiply(grid[..., in_grid], gain, out=symbols[..., in_spectrum])
        np.fft.ifft(symbols, norm="forward", out=symbols)
        samples[..., : self._prefix] = samples[..., self._size :]
        return samples.reshape(len(grid), -1)

    def to_grid(
        self,
        samples: Samples,
        start: int,
        count: int,
        gains: Complex,
        normalised_cfo: Fraction | float = 0.0,
        first: int = 0,
    ) -> Complex:
        """Y[k] = gains[k] sum_n y[n] exp(-j 2 pi k n / size), over `count` FFT windows from sample `start` on.

        The samples, numbered from `first`, are first derotated by `normalised_cfo` in cycles per sample.
        """
        step = self._prefix + self._size
        stop = start + (count - 1) * step + self._size
        if start < 0 or stop > samples.shape[1]:
            raise ValueError(f"{count} symbols from sample {start} reach outside {samples.shape[1]} samples")
        derotated = derotate(samples, normalised_cfo, first)
        windows = sliding_window_view(derotated[:, start:stop], self._size, axis=1)[:, ::step]
        spectra = scipy.fft.fft(windows)
        grid = np.empty((len(samples), count, len(self._bins)), complex)
        for in_grid, in_spectrum in self._runs:
            np.multiply(spectra[..., in_spectrum], gains[in_grid], out=grid[..., in_grid])
        return grid
