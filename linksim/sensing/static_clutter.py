"""The removal of all that stands still: the residual SI and the clutter."""

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.dsp.phasor import phasors
from linksim.dsp.toeplitz import solve_toeplitz
from linksim.sensing.pulses import PulseLayout, Pulses

_LOADING = 1e-3
_MOST_STEPS = 6
_UNSENT = 1e-4
"""A mix of the streams that is this weak in a bin is not fitted there. Pilots send only a few mixes."""


def _correlations(values: Complex, streams: Complex) -> Complex:
    """Over all pulses, shaped (bins, rows of `values`, streams)."""
    by_stream = [np.sum(values * stream[:, None].conj(), axis=0) for stream in streams.swapaxes(0, 1)]
    return np.array(by_stream, complex).T


class _BinGains:
    """The static channel of OFDM: a gain for each bin."""

    def __init__(self, pulses: Pulses) -> None:
        self._inverse = np.linalg.pinv(_correlations(pulses.sent, pulses.sent), _UNSENT, hermitian=True)

    def __call__(self, correlations: Complex) -> Complex:
        return correlations @ self._inverse


class _FirFilter:
    """The static channel of blocks: an FIR filter, since their ends would spoil a gain for each bin.

    The exact equations are not always positive definite in the bins that are kept. So each step solves those of the
    whole windows, which are, for what the exact ones leave.
    """

    def __init__(self, pulses: Pulses) -> None:
        layout = pulses.layout
        self._layout = layout
        self._gram = _correlations(pulses.sent, pulses.reference)
        windows = _correlations(pulses.sent, pulses.sent)
        windows *= np.einsum("kss->", self._gram).real / np.einsum("kss->", windows).real
        self._autocorrelation = self._at_delays(windows, range(len(layout.exact_delays)))
        self._autocorrelation[0] *= 1 + _LOADING

    def _at_delays(self, correlations: Complex, delays: range) -> Complex:
        """Shaped (delays, streams, rows)."""
        layout = self._layout
        spectra = np.zeros((layout.size, *correlations.shape[1:]), complex)
        spectra[np.array(layout.bins)] = correlations
        return scipy.fft.ifft(spectra, axis=0)[np.array(delays)].swapaxes(1, 2)

    def __call__(self, correlations: Complex) -> Complex:
        layout = self._layout
        delays = layout.exact_delays
        advance = phasors(-delays.start * layout.frequencies)[:, None, None]
        channel = np.zeros_like(correlations)
        left = self._at_delays(correlations, delays)
        for _ in range(_MOST_STEPS):
            taps = solve_toeplitz(self._autocorrelation, left)
            better = channel + advance * scipy.fft.fft(taps, layout.size, axis=0)[np.array(layout.bins)].swapaxes(1, 2)
            before = np.linalg.norm(left)
            left = self._at_delays(correlations - better @ self._gram, delays)
            if np.linalg.norm(left) < before:
                channel = better
            if not np.linalg.norm(left) < before / 2:
                break
        return channel


class StaticClutterFilter:
    """A filter that fits one channel to all pulses, by least squares, and subtracts what that explains.

    Taking the mean out of the map would remove only the clutter's peak, and leave the floor that the data spread.
    """

    def __init__(self, pulses: Pulses) -> None:
        self._pulses = pulses
        self._fit = _FirFilter(pulses) if pulses.layout.overlaps else _BinGains(pulses)

    def channels_in(self, received: Complex) -> Complex:
        """The static channel of these pulses, shaped (streams, chains, bins)."""
        return self._fit(_correlations(received, self._pulses.reference)).T.astype(received.dtype, order="C")

    def remove_from(self, received: Complex) -> None:
        """Subtract the static part from pulses, in place."""
        for channel, stream in zip(self.channels_in(received), self._pulses.sent.swapaxes(0, 1)):
            received -= channel * stream[:, None]


def static_filter_loss(layout: PulseLayout, pulses: float, streams: int) -> float:
    """The share of a fast echo's SNR that the filter takes, since it fits so many streams to so many pulses."""
    unknowns = streams * len(layout.exact_delays) / layout.step if layout.overlaps else streams - 1
    return min(unknowns / pulses, 1.0)


def without_mean(profile: Complex, energies: Real) -> Complex:
    """What the filter leaves of gains that change from pulse to pulse, along their first axis."""
    return profile - np.tensordot(energies, profile, 1) / energies.sum()
