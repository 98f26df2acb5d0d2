"""Cancellation of all that has no Doppler shift: the residual SI and the static clutter."""

from collections.abc import Callable

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.dsp.phasor import phasors
from linksim.dsp.toeplitz import solve_toeplitz
from linksim.sensing.pulses import PulseLayout, Pulses

_DIAGONAL_LOADING = 1e-3
_MAX_ITERATIONS = 6
_MIN_MODE_POWER = 1e-4
"""A spatial mode of the streams that is this weak in a bin is not fitted there. Pilots excite only a few modes."""


def _correlations(values: Complex, streams: Complex) -> Complex:
    """Cross-spectra summed over all pulses, shaped (bins, rows of `values`, streams)."""
    by_stream = [np.sum(values * stream[:, None].conj(), axis=0) for stream in streams.swapaxes(0, 1)]
    return np.array(by_stream, complex).T


def _bin_gain_solver(pulses: Pulses) -> Callable[[Complex], Complex]:
    """The static channel of OFDM, by least squares in each bin: H = (sum Y X^H) (sum X X^H)^+."""
    inverse = np.linalg.pinv(_correlations(pulses.sent, pulses.sent), _MIN_MODE_POWER, hermitian=True)
    return lambda correlations: correlations @ inverse


class _FirFilter:
    """The static channel of blocks, as an FIR filter, since edge effects would bias a gain for each bin.

    The exact normal equations are not always positive definite on the retained bins. So they are solved by iterative
    refinement, with the Toeplitz equations of the whole windows as the preconditioner.
    """

    def __init__(self, pulses: Pulses) -> None:
        layout = pulses.layout
        self._layout = layout
        self._gram = _correlations(pulses.sent, pulses.reference)
        windows = _correlations(pulses.sent, pulses.sent)
        windows *= np.einsum("kss->", self._gram).real / np.einsum("kss->", windows).real
        self._autocorrelation = self._at_delays(windows, range(len(layout.exact_delays)))
        self._autocorrelation[0] *= 1 + _DIAGONAL_LOADING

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
        residual = self._at_delays(correlations, delays)
        for _ in range(_MAX_ITERATIONS):
            taps = solve_toeplitz(self._autocorrelation, residual)
            updated = channel + advance * scipy.fft.fft(taps, layout.size, axis=0)[np.array(layout.bins)].swapaxes(1, 2)
            before = np.linalg.norm(residual)
            residual = self._at_delays(correlations - updated @ self._gram, delays)
            if np.linalg.norm(residual) < before:
                channel = updated
            if not np.linalg.norm(residual) < before / 2:
                break
        return channel


class StaticClutterFilter:
    """Y - H X, for the least-squares channel H of all pulses: extensive cancellation (ECA; Colone et al., 2009).

    Subtracting the map's mean would remove only the clutter's peak, and leave the sidelobe floor of the data.
    """

    def __init__(self, pulses: Pulses) -> None:
        self._pulses = pulses
        self._fit = _FirFilter(pulses) if pulses.layout.overlaps else _bin_gain_solver(pulses)

    def channels_in(self, received: Complex) -> Complex:
        """The static channel of these pulses, shaped (streams, chains, bins)."""
        return self._fit(_correlations(received, self._pulses.reference)).T.astype(received.dtype, order="C")

    def remove_from(self, received: Complex) -> None:
        """Subtract the static part from pulses, in place."""
        for channel, stream in zip(self.channels_in(received), self._pulses.sent.swapaxes(0, 1)):
            received -= channel * stream[:, None]


def static_filter_loss(layout: PulseLayout, pulses: float, streams: int) -> float:
    """The fraction of a fast echo's SNR that the filter takes: its extra degrees of freedom per bin, over `pulses`."""
    unknowns = streams * len(layout.exact_delays) / layout.step if layout.overlaps else streams - 1
    return min(unknowns / pulses, 1.0)


def without_mean(profile: Complex, energies: Real) -> Complex:
    """The filter's effect on a slow-time profile g along the first axis: g - sum E g / sum E, for `energies` E."""
    return profile - np.tensordot(energies, profile, 1) / energies.sum()
