"""Routing and weighting fixed-delay taps for the least SI across the band."""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import CancellerTaps, tap_delays_s, tap_error
from linksim.channel.paths import Channel
from linksim.design.problem import DesignProblem
from linksim.dsp.units import from_db

_MAX_RIDGE_STEPS = 12
_GAIN_TOLERANCE = 1.001  # the ridges approach the limit from above, and never reach it


def _limited_weights(gram: Real, overlaps: Complex, max_gain_db: float | None) -> Complex:
    """Least squares, with a ridge (Tikhonov) penalty that grows on each tap that would pass its largest gain."""
    weights = np.linalg.solve(gram, overlaps)
    ridges = np.zeros(len(gram))
    if max_gain_db is None:
        return weights
    for _ in range(_MAX_RIDGE_STEPS):
        excess = np.abs(weights) / from_db(max_gain_db / 2)
        if excess.max() < _GAIN_TOLERANCE:
            break
        ridges += np.maximum(excess - 1, 0) / np.linalg.inv(gram + np.diag(ridges)).diagonal()
        weights = np.linalg.solve(gram + np.diag(ridges), overlaps)
    return weights


def route_taps(problem: DesignProblem, si: Channel, priorities: Real) -> CancellerTaps:
    """Route the taps by orthogonal least squares (Chen, Billings and Luo, 1989), weighted by `priorities[RX, TX]`.

    Each tap in turn goes to the chain pair where it removes the most SI. A pair's weights are -(G + e I)^-1 r, for its
    taps' Gram matrix G and their correlation r with the SI. The ridge e is a tap's rounding error and noise, and keeps
    neighbouring taps from cancelling one another with large weights.
    """
    delays_s = tap_delays_s(problem.canceller)
    band = problem.hardware.band
    if len(delays_s) == 0:
        return CancellerTaps.none()
    gram = band.correlation(delays_s, delays_s) + tap_error(problem.canceller) * np.eye(len(delays_s))
    overlaps = (band.correlation(delays_s, si.delays_s) @ si.gains.reshape(len(si.gains), -1)).T
    # For each pair: the taps' Gram matrix and overlaps, once the pair's chosen taps are projected out.
    residual_gram = np.tile(gram, (len(overlaps), 1, 1))
    residual_overlaps = overlaps.copy()
    pair_of_tap = np.full(len(delays_s), -1)
    for _ in delays_s:
        removed = np.abs(residual_overlaps) ** 2 / np.maximum(np.einsum("ptt->pt", residual_gram), 1e-30)
        worth = np.where(pair_of_tap < 0, priorities.reshape(-1, 1) * removed, -1)
        pair, tap = np.unravel_index(np.argmax(worth), worth.shape)
        pair_of_tap[tap] = pair
        column = residual_gram[pair, tap] / residual_gram[pair, tap, tap]
        residual_overlaps[pair] -= column * residual_overlaps[pair, tap]
        residual_gram[pair] -= np.outer(column, residual_gram[pair, tap])
    weights = np.zeros(len(delays_s), complex)
    for served in np.unique(pair_of_tap):
        own = np.flatnonzero(pair_of_tap == served)
        weights[own] = -_limited_weights(gram[np.ix_(own, own)], overlaps[served, own], problem.canceller.max_gain_db)
    rx_chains, tx_chains = np.divmod(pair_of_tap, si.gains.shape[2])
    return problem.taps_for(rx_chains, tx_chains, weights)
