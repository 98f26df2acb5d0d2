"""The long linear part of a digital canceller, which reaches the echoes that are too late for its other terms."""

import numpy as np
import scipy

from linksim.arrays import Samples
from linksim.dsp.fir import MatrixFilter
from linksim.dsp.toeplitz import lagged_correlations, solve_toeplitz


class EchoFilter:
    """An adaptive FIR filter from the TX chains to the RX chains, with a tap at each of the `lags`.

    It learns as block RLS does: each step is the least-squares fit to what is left, weighed against all earlier
    samples. Their correlation is taken as Toeplitz, so a step's cost grows little faster than the number of taps.
    """

    def __init__(self, lags: range, tx_chains: int) -> None:
        self.lags = lags
        self._tx_chains = tx_chains
        self.forget()

    def forget(self) -> None:
        """Start again from no taps and no samples."""
        self._filter: MatrixFilter | None = None
        self._correlation = np.zeros((len(self.lags), self._tx_chains, self._tx_chains), complex)

    def __call__(self, sent: Samples, count: int) -> Samples | float:
        """The echoes of the last `count` samples that were `sent`. Those before are history."""
        if self._filter is None:
            return 0.0
        return self._filter(sent, sent.shape[1] - count - self.lags.start, count)

    def take_in(self, sent: Samples, count: int, kept: float) -> None:
        """Make the last `count` samples the block to learn from, and give earlier blocks the weight `kept`."""
        inputs = sent[:, sent.shape[1] - count - self.lags[-1] : sent.shape[1] - self.lags.start]
        self._spectra = scipy.fft.fft(inputs, scipy.fft.next_fast_len(inputs.shape[1] + len(self.lags)))
        correlation = lagged_correlations(self._spectra, self._spectra, len(self.lags))
        self._correlation = kept * self._correlation + correlation

    def learn(self, residual: Samples) -> None:
        """Take one step towards removing what is left of that block."""
        lags = len(self.lags)
        aligned = scipy.fft.fft(np.pad(residual, ((0, 0), (lags - 1, 0))), self._spectra.shape[1])
        step = solve_toeplitz(self._correlation, lagged_correlations(self._spectra, aligned, lags)).T
        self._filter = MatrixFilter(step if self._filter is None else self._filter.taps + step)
