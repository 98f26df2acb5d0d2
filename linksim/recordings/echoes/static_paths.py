"""The zero-Doppler part of a recording: an FIR filter of what was sent (ECA; Colone et al., 2009)."""

import numpy as np
import scipy

from linksim.arrays import Samples
from linksim.dsp.toeplitz import lagged_correlations, solve_toeplitz
from linksim.recordings.echoes.excerpt import Excerpt

_RANK_TOLERANCE = 1e-9


class StaticFilter:
    """The weighted least-squares fit of a tap at each of some `lags`, and of a DC offset.

    Its normal equations are taken as Toeplitz, which they nearly are. Iterating on the residual makes up for that.
    """

    def __init__(self, excerpt: Excerpt, lags: range) -> None:
        self._excerpt = excerpt
        self._lags = range(max(lags.start, excerpt.lags.start), min(lags.stop, excerpt.lags.stop))
        self._size = excerpt.spectra.shape[1]
        middle = excerpt.streams[:, excerpt.lags[-1] - self._lags[len(self._lags) // 2] :][:, : excerpt.count]
        spectra = scipy.fft.fft(excerpt.remove_dc(middle) * np.sqrt(excerpt.weights), self._size)
        self._autocorrelation = lagged_correlations(spectra, spectra, len(self._lags))

    def __call__(self, samples: Samples) -> Samples:
        """The projection of the `samples` on the filter's outputs, without any DC offset."""
        excerpt = self._excerpt
        taps = solve_toeplitz(self._autocorrelation, excerpt.correlations(samples, self._lags))
        spectra = np.zeros((len(samples), self._size), complex)
        for stream, stream_taps in zip(excerpt.spectra, taps.transpose(1, 2, 0)):
            response = np.zeros_like(spectra)
            response[:, np.array(self._lags)] = stream_taps
            spectra += stream * scipy.fft.fft(response, overwrite_x=True)
        return excerpt.remove_dc(excerpt.samples_of(spectra))


class SincTails:
    """The fit of the sinc tails that static paths with fractional delays have beyond the excerpt's lags.

    Their taps (-1)^k / (k - delay) decay slowly. That matters for a signal with power at the Nyquist frequency, as the
    edges of a burst have. The tails of paths at the `origin` and in the middle stand for all.
    """

    def __init__(self, excerpt: Excerpt, origin: float) -> None:
        self._excerpt = excerpt
        size = excerpt.spectra.shape[1]
        lags = np.round(size * excerpt.frequencies)
        tails = []
        for is_beyond in (lags < excerpt.lags[0], lags > excerpt.lags[-1]):
            for delay in (origin, excerpt.lags[len(excerpt.lags) // 2]):
                taps = np.divide(1 - 2 * (lags % 2), lags - delay, np.zeros(size), where=is_beyond)
                tails.append(excerpt.samples_of(excerpt.spectra * scipy.fft.fft(taps)))
        self._tails = np.vstack(tails)
        gram = (self._tails.conj() * excerpt.weights) @ self._tails.T
        self._inverse = np.linalg.pinv(gram, _RANK_TOLERANCE, hermitian=True)

    def __call__(self, samples: Samples) -> Samples:
        """The projection of the `samples` on the tails."""
        projections = (self._tails @ (samples.conj() * self._excerpt.weights).T).conj()
        return (self._inverse @ projections).T @ self._tails
