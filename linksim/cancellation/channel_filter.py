"""The channel filter that keeps blockers out of a digital canceller's fit.

Least squares over the whole sampled band would fit a little of a strong blocker, with errors inside the band too.
"""

import functools

import numpy as np

from linksim.arrays import Real, Samples

_REJECTION_DB = 90.0
_TRANSITION = 0.2
"""From the band's edge to the stop band, against the edge's frequency."""


@functools.lru_cache(maxsize=8)
def channel_filter(edge: float) -> Real | None:
    """An odd number of low-pass taps that pass up to `edge` cycles per sample; None if that is about all."""
    import scipy.signal

    if edge * (1 + _TRANSITION) >= 0.5:
        return None
    count, beta = scipy.signal.kaiserord(_REJECTION_DB, 2 * edge * _TRANSITION)
    return scipy.signal.firwin(count | 1, edge * (1 + _TRANSITION / 2), window=("kaiser", beta), fs=1.0)


def without_blockers(taps: Real, received: Samples, residual: Samples, sent: Samples) -> tuple[Samples, Samples]:
    """`received` less what its `residual` holds outside the band; and `sent`, which ends where that does.

    Both lose the samples at their ends that the filter cannot judge.
    """
    import scipy.signal

    half = len(taps) // 2
    in_band = scipy.signal.oaconvolve(residual, taps[None], "valid", axes=1)
    return (received - residual)[:, half:-half] + in_band, np.ascontiguousarray(sent[:, :-half])
