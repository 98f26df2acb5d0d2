"""The filter that keeps blockers out of a digital canceller's fit.

Least squares over the whole sampled band would fit a little of a strong blocker, with errors inside the band too. The
filter stops only the blockers' own frequencies, since the SI elsewhere outside the band helps the fit.
"""

import functools

import numpy as np
import scipy

from linksim.arrays import Complex, Samples

_REJECTION_DB = 90.0
_TRANSITION = 0.2
"""The transition width, relative to the band edge."""
_POINTS_PER_TAP = 16
_BURST_RATIO = 4.0
"""A window with this many times the median power is a burst."""
_MIN_WINDOW_SAMPLES = 8


def edge_that_stops(frequency: float) -> float:
    """The highest passband edge at which a `blocker_filter` has its full rejection from this `frequency` on."""
    return frequency / (1 + _TRANSITION)


@functools.lru_cache(maxsize=8)
def blocker_filter(edge: float, blockers: tuple[tuple[float, float], ...]) -> Complex | None:
    """A Kaiser-window band-stop FIR filter (Kaiser, 1974) for the blockers' bands beyond `edge`, or None if none are.

    Its length is odd. Frequencies are in cycles per sample, and a band is (lowest, highest).
    """
    transition = edge * _TRANSITION
    count, beta = scipy.signal.kaiserord(_REJECTION_DB, 2 * transition)
    lags = np.arange(-(count // 2), count // 2 + 1)
    frequencies = scipy.fft.fftfreq(_POINTS_PER_TAP * count)
    is_stopped = np.zeros(len(frequencies), bool)
    for lowest, highest in blockers:
        is_stopped |= (frequencies - lowest + transition) % 1 < highest - lowest + 2 * transition
    is_stopped &= np.abs(frequencies) > edge + transition / 2
    return scipy.fft.ifft(~is_stopped)[lags] * np.kaiser(len(lags), beta) if is_stopped.any() else None


def filtered(taps: Complex, samples: Samples) -> Samples:
    """The filter's output without its transients at both ends."""
    return scipy.signal.oaconvolve(samples, taps[None], "valid", axes=1)


def _blank_bursts(samples: Samples, window: int) -> Samples:
    """Blank bursts, such as an OFDM neighbour's spectral splatter at its symbol boundaries."""
    powers = scipy.ndimage.uniform_filter1d(np.abs(samples) ** 2, window, axis=1)
    threshold = _BURST_RATIO * np.median(powers, axis=1, keepdims=True)
    return samples * np.divide(threshold, powers, out=np.ones_like(powers), where=powers > np.maximum(threshold, 0))


def without_blockers(taps: Complex, received: Samples, residual: Samples, sent: Samples) -> tuple[Samples, Samples]:
    """`received` with the blockers filtered out of its `residual`, and `sent` trimmed to end with it."""
    half = len(taps) // 2
    passed = _blank_bursts(filtered(taps, residual), max(half // 4, _MIN_WINDOW_SAMPLES))
    return (received - residual)[:, half:-half] + passed, np.ascontiguousarray(sent[:, :-half])
