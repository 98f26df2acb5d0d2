"""The filter that keeps blockers out of a digital canceller's fit.

Least squares over the whole sampled band would fit a little of a strong blocker, with errors inside the band too. The
filter stops only the blockers' own frequencies, since the SI elsewhere outside the band helps the fit.
"""

import functools

import numpy as np

from linksim.arrays import Complex, Samples

_REJECTION_DB = 90.0
_TRANSITION = 0.2
"""The width of the filter's slopes, against the frequency of the band's edge."""
_POINTS_PER_TAP = 16
_BURST_RATIO = 4.0
"""A stretch with so many times the median power is a burst."""
_SHORTEST_STRETCH = 8


def edge_that_stops(frequency: float) -> float:
    """The widest band of a `blocker_filter` that has its full rejection from this `frequency` on."""
    return frequency / (1 + _TRANSITION)


@functools.lru_cache(maxsize=8)
def blocker_filter(edge: float, blockers: tuple[tuple[float, float], ...]) -> Complex | None:
    """An odd number of taps that stop what lies beyond `edge` of each blocker's band; None if nothing does.

    Frequencies are in cycles per sample, and a band is given by its lowest and its highest.
    """
    import scipy.signal

    slope = edge * _TRANSITION
    count, beta = scipy.signal.kaiserord(_REJECTION_DB, 2 * slope)
    lags = np.arange(-(count // 2), count // 2 + 1)
    frequencies = scipy.fft.fftfreq(_POINTS_PER_TAP * count)
    is_stopped = np.zeros(len(frequencies), bool)
    for lowest, highest in blockers:
        is_stopped |= (frequencies - lowest + slope) % 1 < highest - lowest + 2 * slope
    is_stopped &= np.abs(frequencies) > edge + slope / 2
    return scipy.fft.ifft(~is_stopped)[lags] * np.kaiser(len(lags), beta) if is_stopped.any() else None


def filtered(taps: Complex, samples: Samples) -> Samples:
    """What passes the filter, but for the samples at the two ends, which it cannot judge."""
    import scipy.signal

    return scipy.signal.oaconvolve(samples, taps[None], "valid", axes=1)


def _without_bursts(samples: Samples, stretch: int) -> Samples:
    """An OFDM neighbour passes the filter as a burst at each edge of its symbols, where its spectrum is wide."""
    import scipy.ndimage

    powers = scipy.ndimage.uniform_filter1d(np.abs(samples) ** 2, stretch, axis=1)
    most = _BURST_RATIO * np.median(powers, axis=1, keepdims=True)
    return samples * np.divide(most, powers, out=np.ones_like(powers), where=powers > np.maximum(most, 0))


def without_blockers(taps: Complex, received: Samples, residual: Samples, sent: Samples) -> tuple[Samples, Samples]:
    """`received` less what its `residual` holds at the blockers' frequencies; and `sent`, which ends where it does."""
    half = len(taps) // 2
    kept = _without_bursts(filtered(taps, residual), max(half // 4, _SHORTEST_STRETCH))
    return (received - residual)[:, half:-half] + kept, np.ascontiguousarray(sent[:, :-half])
