"""Delays that differ from one antenna pair to the next, held by a few paths that all pairs share.

A pair's exp(-j 2 pi f delay) is a smooth function of its delay. Interpolating that between Chebyshev points makes each
pair a weighted sum of the same few paths, which beams fold like any others. The weights add up to 1, so the channel at
the carrier does not change.
"""

import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Real

MOST_POINTS = 48
SI_ERROR = 1e-5
LINK_ERROR = 3e-4
"""Largest errors in amplitude: -100 dB over the sampled band for SI, and -70 dB over the signal's band for links."""


@dataclass(frozen=True)
class TrueDelays:
    """What turns a geometry in wavelengths into delays, and the bands over which they have to be right."""

    carrier_hz: float
    occupied_hz: float
    sample_rate_hz: float


def shared_delays_s(earliest_s: float, latest_s: float, band_hz: float, error: float) -> Real:
    """Enough Chebyshev points for that `error` at the edges of a band, or one more than `MOST_POINTS`."""
    reach, count = math.pi * band_hz * (latest_s - earliest_s) / 4, 1
    while count <= MOST_POINTS and 2 * reach**count / math.factorial(count) > error:
        count += 1
    return earliest_s + (latest_s - earliest_s) * np.sin(np.pi * (np.arange(count) + 0.5) / count / 2) ** 2


def path_weights(shared_s: Real, delays_s: Real) -> Real:
    """Lagrange's weights, with a first axis for the shared delays ahead of the axes of `delays_s`."""
    weights = np.ones((len(shared_s), *np.shape(delays_s)))
    for own, weight in zip(shared_s, weights):
        for other in shared_s[shared_s != own]:
            weight *= (delays_s - other) / (own - other)
    return weights
