"""Delays that differ from one antenna pair to the next, held by a few paths that all pairs share.

A pair's exp(-j 2 pi f delay) is a smooth function of its delay. Interpolating that between Chebyshev points makes each
pair a weighted sum of the same few paths, to which beams are applied as to any others. The weights add up to 1, so the
channel at the carrier does not change.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real

MOST_POINTS = 48
SI_ERROR = 1e-5
LINK_ERROR = 3e-4
"""Largest errors in amplitude: -100 dB over the sampled band for SI, and -70 dB over the signal's band for links."""
_GROUP_SAMPLES = 4


@dataclass(frozen=True)
class TrueDelays:
    """What turns a geometry in wavelengths into delays, and the bands over which they have to be right."""

    carrier_hz: float
    occupied_hz: float
    sample_rate_hz: float


def shared_delays_s(earliest_s: float, latest_s: float, band_hz: float, error: float) -> Real:
    """Enough Chebyshev points for that `error` at the edges of a band, or one more than `MOST_POINTS`."""
    reach = math.pi * band_hz * (latest_s - earliest_s) / 4
    count = 1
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


def _groups(delays_s: Real, sample_rate_hz: float) -> Iterator[tuple[float, float, Real]]:
    """Runs of delays that lie close together: the first and the last of each, and the fewest that stand for it."""
    left_s = np.unique(delays_s)
    while len(left_s):
        group_s, left_s = np.split(left_s, [left_s.searchsorted(left_s[0] + _GROUP_SAMPLES / sample_rate_hz)])
        shared_s = shared_delays_s(group_s[0], group_s[-1], sample_rate_hz, SI_ERROR)
        yield group_s[0], group_s[-1], min(group_s, shared_s, key=len)


def with_shared_delays(
    gains: Complex, delays_s: Real, sample_rate_hz: float, check_paths: Callable[[int], None]
) -> tuple[Complex, Real]:
    """The same channel as paths that all antenna pairs share, from rays that are each pair's own.

    Both arrays are shaped (rays, RX antennas, TX antennas), and rays may come in any order. `check_paths` gets the
    number of paths before any is worked out.
    """
    pairs = gains[0].size
    present = gains != 0
    if not present.any():
        return gains[:1], delays_s[:1, 0, 0]
    pair_of_ray = np.broadcast_to(np.arange(pairs).reshape(gains.shape[1:]), gains.shape)[present]
    ray_gains = gains[present]
    ray_delays_s = delays_s[present]
    groups = list(_groups(ray_delays_s, sample_rate_hz))
    check_paths(sum(len(shared_s) for *_, shared_s in groups))
    paths = []
    for first_s, last_s, shared_s in groups:
        own = (first_s <= ray_delays_s) & (ray_delays_s <= last_s)
        by_pair = np.zeros((pairs, len(shared_s)), complex)
        np.add.at(by_pair, pair_of_ray[own], (path_weights(shared_s, ray_delays_s[own]) * ray_gains[own]).T)
        paths.append(by_pair.T.reshape(-1, *gains.shape[1:]))
    return np.concatenate(paths), np.concatenate([shared_s for *_, shared_s in groups])
