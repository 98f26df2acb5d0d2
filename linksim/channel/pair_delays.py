"""True time delays across arrays (the spatial-wideband effect), as a few paths that all antenna pairs share.

Lagrange interpolation at Chebyshev nodes tau_k gives exp(-j 2 pi f tau) = sum_k L_k(tau) exp(-j 2 pi f tau_k)
(Trefethen, Approximation Theory and Approximation Practice, 2013). Beams apply to these paths as to any others. The
weights L_k add up to 1, so the channel at the carrier does not change.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from linksim.arrays import Complex, Real

MAX_DELAY_NODES = 48
MAX_SI_ERROR = 1e-5
MAX_LINK_ERROR = 3e-4
"""Largest errors in amplitude: -100 dB over the sampled band for SI, and -70 dB over the signal's band for links."""
_GROUP_SAMPLES = 4  # the span of delays that one set of nodes interpolates


def chebyshev_delays_s(earliest_s: float, latest_s: float, band_hz: float, error: float) -> Real:
    """The fewest Chebyshev nodes n with 2 (pi B span / 4)^n / n! <= `error`, or one more than `MAX_DELAY_NODES`."""
    error_base = math.pi * band_hz * (latest_s - earliest_s) / 4
    count = 1
    while count <= MAX_DELAY_NODES and 2 * error_base**count / math.factorial(count) > error:
        count += 1
    return earliest_s + (latest_s - earliest_s) * np.sin(np.pi * (np.arange(count) + 0.5) / count / 2) ** 2


def lagrange_weights(nodes_s: Real, delays_s: Real) -> Real:
    """L_k(tau) = prod_(m != k) (tau - tau_m) / (tau_k - tau_m), with k on a first axis ahead of those of tau."""
    weights = np.ones((len(nodes_s), *np.shape(delays_s)))
    for node_s, weight in zip(nodes_s, weights):
        for other_s in nodes_s[nodes_s != node_s]:
            weight *= (delays_s - other_s) / (node_s - other_s)
    return weights


def _groups(delays_s: Real, sample_rate_hz: float) -> Iterator[tuple[float, float, Real]]:
    """Clusters of nearby delays: the first and the last of each, and its interpolation nodes."""
    remaining_s = np.unique(delays_s)
    while len(remaining_s):
        count = remaining_s.searchsorted(remaining_s[0] + _GROUP_SAMPLES / sample_rate_hz)
        group_s, remaining_s = np.split(remaining_s, [count])
        nodes_s = chebyshev_delays_s(group_s[0], group_s[-1], sample_rate_hz, MAX_SI_ERROR)
        yield group_s[0], group_s[-1], min(group_s, nodes_s, key=len)


def interpolate_pair_delays(
    gains: Complex, delays_s: Real, sample_rate_hz: float, check_paths: Callable[[int], None]
) -> tuple[Complex, Real]:
    """The same channel on delays that are common to all antenna pairs, from rays whose delays differ by pair.

    Both arrays are shaped (rays, RX antennas, TX antennas), and rays may come in any order. `check_paths` gets the
    number of paths before any is computed.
    """
    pairs = gains[0].size
    present = gains != 0
    if not present.any():
        return gains[:1], delays_s[:1, 0, 0]
    pair_of_ray = np.broadcast_to(np.arange(pairs).reshape(gains.shape[1:]), gains.shape)[present]
    ray_gains = gains[present]
    ray_delays_s = delays_s[present]
    groups = list(_groups(ray_delays_s, sample_rate_hz))
    check_paths(sum(len(nodes_s) for *_, nodes_s in groups))
    paths = []
    for first_s, last_s, nodes_s in groups:
        in_group = (first_s <= ray_delays_s) & (ray_delays_s <= last_s)
        by_pair = np.zeros((pairs, len(nodes_s)), complex)
        weighted = lagrange_weights(nodes_s, ray_delays_s[in_group]) * ray_gains[in_group]
        np.add.at(by_pair, pair_of_ray[in_group], weighted.T)
        paths.append(by_pair.T.reshape(-1, *gains.shape[1:]))
    return np.concatenate(paths), np.concatenate([nodes_s for *_, nodes_s in groups])
