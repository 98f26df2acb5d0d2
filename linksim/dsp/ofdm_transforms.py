"""The FFTs of OFDM symbols, between their used bins and a stream of samples with cyclic prefixes."""

import itertools
from fractions import Fraction

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex, Integers, Samples
from linksim.dsp.phasor import derotate


class OfdmTransforms:
    """The IFFT and the FFT for symbols of `size` samples behind a `prefix`, which use the numbered `bins`."""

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
        """The samples for values shaped (chains, symbols, bins). Each makes a tone of `gain` times its amplitude."""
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
        """Each bin's sum over each of `count` windows, of which the first begins at `start`, times its gain.

        A CFO of `normalised_cfo` cycles per sample is taken out of the samples, which are numbered from `first`.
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
