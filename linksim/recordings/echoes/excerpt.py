"""One unbroken run of a recording, with all that was sent around it."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.power import covariance
from linksim.sensing.range_doppler import window_of

_MIN_MODE_POWER = 1e-4  # relative to the strongest; a weaker spatial mode is dropped


def whiten_streams(sent: Samples) -> Samples:
    """The TX chains, whitened by their covariance's eigendecomposition. Empty modes are left out."""
    powers, vectors = np.linalg.eigh(covariance(sent))
    is_used = powers >= _MIN_MODE_POWER * powers[-1]
    return (vectors[:, is_used] / np.sqrt(powers[is_used] + 1e-300)).conj().T @ sent


@dataclass(frozen=True, eq=False)
class Excerpt:
    """At each of the `lags`, received[:, n] goes with streams[:, n + lags[-1] - lag].

    Every fit to it is weighted by Hann's window, as the map is. So a fit's residual is orthogonal to it in the map, and
    the run's ends, where the two files may not belong together, count for little.
    """

    streams: Samples
    received: Samples
    lags: range

    @property
    def count(self) -> int:
        """The number of received samples."""
        return self.received.shape[1]

    @functools.cached_property
    def weights(self) -> Real:
        """Hann's window over the received samples."""
        return window_of("hann", self.count)

    @functools.cached_property
    def times(self) -> Real:
        """Each received sample's time, in samples from the middle."""
        return np.arange(self.count) - (self.count - 1) / 2

    @functools.cached_property
    def spectra(self) -> Complex:
        """The FFTs of the streams."""
        return scipy.fft.fft(self.streams, scipy.fft.next_fast_len(self.streams.shape[1]))

    @functools.cached_property
    def frequencies(self) -> Real:
        """The frequencies of the `spectra`, in cycles per sample."""
        return scipy.fft.fftfreq(self.spectra.shape[1])

    def up_to(self, last_lag: int) -> "Excerpt":
        """The same without any later lags."""
        lags = range(self.lags[0], min(last_lag, self.lags[-1]) + 1)
        return Excerpt(self.streams[:, self.lags[-1] - lags[-1] :], self.received, lags)

    def samples_of(self, spectra: Complex) -> Samples:
        """The part of filtered `spectra` that goes with the received samples."""
        return scipy.fft.ifft(spectra)[:, self.lags[-1] :][:, : self.count]

    def remove_dc(self, samples: Samples) -> Samples:
        """Received samples without their DC offset."""
        return samples - (samples @ self.weights / self.weights.sum())[:, None]

    def correlations(self, samples: Samples, lags: range) -> Complex:
        """sum_n w[n] y[n] conj(x[n - lag]) for received `samples` y, shaped (lags, streams, chains)."""
        weighted = scipy.fft.fft(self.remove_dc(samples) * self.weights, self.spectra.shape[1])
        indices = np.array(lags) - self.lags[-1]
        by_stream = [scipy.fft.ifft(stream.conj() * weighted)[:, indices] for stream in self.spectra]
        return np.transpose(by_stream, (2, 0, 1))

    def energy(self, samples: Samples) -> float:
        """sum_n w[n] |y[n]|^2 of received samples y, over all chains."""
        return float(np.vdot(samples, samples * self.weights).real)
