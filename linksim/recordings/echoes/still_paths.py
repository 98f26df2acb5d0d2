"""The part of a recording that does not move: an FIR filter of what was sent."""

import numpy as np
import scipy

from linksim.arrays import Samples
from linksim.dsp.toeplitz import lagged_correlations, solve_toeplitz
from linksim.recordings.echoes.excerpt import Excerpt

_COLLINEAR = 1e-9


class StillFilter:
    """The least-squares fit of a tap at each of some `lags`, and of a DC offset.

    Its equations are taken as Toeplitz, which they nearly are. Fitting what is left again makes up for that.
    """

    def __init__(self, excerpt: Excerpt, lags: range) -> None:
        self._excerpt = excerpt
        self._lags = range(max(lags.start, excerpt.lags.start), min(lags.stop, excerpt.lags.stop))
        self._size = excerpt.spectra.shape[1]
        middle = excerpt.streams[:, excerpt.lags[-1] - self._lags[len(self._lags) // 2] :][:, : excerpt.count]
        spectra = scipy.fft.fft(excerpt.without_mean(middle) * np.sqrt(excerpt.weights), self._size)
        self._autocorrelation = lagged_correlations(spectra, spectra, len(self._lags))

    def __call__(self, samples: Samples) -> Samples:
        """The filter's output that is nearest to the `samples`, without any DC offset."""
        excerpt = self._excerpt
        taps = solve_toeplitz(self._autocorrelation, excerpt.correlations(samples, self._lags))
        spectra = np.zeros((len(samples), self._size), complex)
        for stream, own in zip(excerpt.spectra, taps.transpose(1, 2, 0)):
            response = np.zeros_like(spectra)
            response[:, np.array(self._lags)] = own
            spectra += stream * scipy.fft.fft(response, overwrite_x=True)
        return excerpt.without_mean(excerpt.samples_of(spectra))


class SincTails:
    """The fit of what still paths between two samples have beyond the excerpt's lags.

    Their taps are (-1)^k / (k - delay), which die slowly. That matters for a signal that reaches half of the sample
    rate, as the edges of a burst do. The tails of paths at the `origin` and in the middle stand for all.
    """

    def __init__(self, excerpt: Excerpt, origin: float) -> None:
        self._excerpt = excerpt
        size = excerpt.spectra.shape[1]
        lags = np.round(size * excerpt.frequencies)
        shapes = []
        for is_beyond in (lags < excerpt.lags[0], lags > excerpt.lags[-1]):
            for delay in (origin, excerpt.lags[len(excerpt.lags) // 2]):
                taps = np.divide(1 - 2 * (lags % 2), lags - delay, np.zeros(size), where=is_beyond)
                shapes.append(excerpt.samples_of(excerpt.spectra * scipy.fft.fft(taps)))
        self._shapes = np.vstack(shapes)
        gram = (self._shapes.conj() * excerpt.weights) @ self._shapes.T
        self._inverse = np.linalg.pinv(gram, _COLLINEAR, hermitian=True)

    def __call__(self, samples: Samples) -> Samples:
        """The sum of tails that is nearest to the `samples`."""
        projections = (self._shapes @ (samples.conj() * self._excerpt.weights).T).conj()
        return (self._inverse @ projections).T @ self._shapes
