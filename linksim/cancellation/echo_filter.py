"""The digital canceller's long linear filter, for echoes beyond the memory of its other terms."""

import numpy as np
import scipy

from linksim.arrays import Samples
from linksim.dsp.fir import MatrixFilter
from linksim.dsp.toeplitz import lagged_correlations, solve_toeplitz


class EchoFilter:
    """An adaptive MIMO FIR filter from the TX chains to the RX chains, with a tap at each of the `lags`.

    Its block RLS update is R = f R + X^H X and w += R^-1 X^H e, for the residual e (Haykin, 2002). R is approximated as
    block Toeplitz, so an update's cost is nearly linear in the number of taps.
    """

    def __init__(self, lags: range, tx_chains: int) -> None:
        self.lags = lags
        self._tx_chains = tx_chains
        self.forget()

    def forget(self) -> None:
        """Reset the taps and the correlation matrix."""
        self._filter: MatrixFilter | None = None
        self._correlation = np.zeros((len(self.lags), self._tx_chains, self._tx_chains), complex)

    def __call__(self, sent: Samples, count: int) -> Samples | float:
        """The echo estimate for the last `count` samples of `sent`. Earlier samples are history."""
        if self._filter is None:
            return 0.0
        return self._filter(sent, sent.shape[1] - count - self.lags.start, count)

    def add_block(self, sent: Samples, count: int, forgetting_factor: float) -> None:
        """Make the last `count` samples the current block X, and update R."""
        inputs = sent[:, sent.shape[1] - count - self.lags[-1] : sent.shape[1] - self.lags.start]
        self._spectra = scipy.fft.fft(inputs, scipy.fft.next_fast_len(inputs.shape[1] + len(self.lags)))
        correlation = lagged_correlations(self._spectra, self._spectra, len(self.lags))
        self._correlation = forgetting_factor * self._correlation + correlation

    def learn(self, residual: Samples) -> None:
        """Update the taps from the current block's `residual`."""
        lags = len(self.lags)
        aligned = scipy.fft.fft(np.pad(residual, ((0, 0), (lags - 1, 0))), self._spectra.shape[1])
        step = solve_toeplitz(self._correlation, lagged_correlations(self._spectra, aligned, lags)).T
        self._filter = MatrixFilter(step if self._filter is None else self._filter.taps + step)
