"""Routing and weighting fixed-delay taps for the least SI across the band."""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import CancellerTaps, round_weights, tap_delays_s, tap_error
from linksim.channel.paths import Channel
from linksim.design.problem import DesignProblem
from linksim.dsp.units import from_db

_LIMITING_STEPS = 12


def _limited_weights(gram: Real, overlaps: Complex, max_gain_db: float | None) -> Complex:
    """Least squares, with a ridge that grows on each tap that would pass its largest gain."""
    weights = np.linalg.solve(gram, overlaps)
    ridges = np.zeros(len(gram))
    if max_gain_db is None:
        return weights
    for _ in range(_LIMITING_STEPS):
        excess = np.abs(weights) / from_db(max_gain_db / 2)
        if excess.max() < 1.001:
            break
        ridges += np.maximum(excess - 1, 0) / np.linalg.inv(gram + np.diag(ridges)).diagonal()
        weights = np.linalg.solve(gram + np.diag(ridges), overlaps)
    return weights


def route_taps(problem: DesignProblem, si: Channel, priorities: Real) -> CancellerTaps:
    """Give each tap in turn to the chain pair where it removes the most SI, weighted by `priorities[RX, TX]`.

    Taps on one pair are fitted together by least squares. Each tap's rounding error and noise count as a ridge, which
    keeps neighbouring taps from cancelling one another with large weights.
    """
    delays_s = tap_delays_s(problem.canceller)
    band = problem.hardware.band
    if len(delays_s) == 0:
        return CancellerTaps.none()
    gram = band.correlation(delays_s, delays_s) + tap_error(problem.canceller) * np.eye(len(delays_s))
    overlaps = (band.correlation(delays_s, si.delays_s) @ si.gains.reshape(len(si.gains), -1)).T
    # For each pair: the taps' Gram matrix and overlaps, once the pair's chosen taps are projected out.
    left_gram = np.tile(gram, (len(overlaps), 1, 1))
    left_overlaps = overlaps.copy()
    pair_of_tap = np.full(len(delays_s), -1)
    for _ in delays_s:
        removed = np.abs(left_overlaps) ** 2 / np.maximum(np.einsum("ptt->pt", left_gram), 1e-30)
        worth = np.where(pair_of_tap < 0, priorities.reshape(-1, 1) * removed, -1)
        pair, tap = np.unravel_index(np.argmax(worth), worth.shape)
        pair_of_tap[tap] = pair
        column = left_gram[pair, tap] / left_gram[pair, tap, tap]
        left_overlaps[pair] -= column * left_overlaps[pair, tap]
        left_gram[pair] -= np.outer(column, left_gram[pair, tap])
    weights = np.zeros(len(delays_s), complex)
    for served in np.unique(pair_of_tap):
        own = np.flatnonzero(pair_of_tap == served)
        weights[own] = -_limited_weights(gram[np.ix_(own, own)], overlaps[served, own], problem.canceller.max_gain_db)
    rx_chains, tx_chains = np.divmod(pair_of_tap, si.gains.shape[2])
    return CancellerTaps(
        rx_chains, tx_chains, round_weights(weights, problem.canceller, delays_s, problem.carrier_hz), delays_s
    )
