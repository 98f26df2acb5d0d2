"""The paper's OP2: beams that maximise DL gain over SI.

The squared objective is sum_i a[i, v_i] / sum_n sum_i s[n, u_n, i, v_i]. For a fixed estimate of that ratio and fixed
RX beams, each TX chain's beam can be chosen alone, so Dinkelbach's iteration reaches the optimum in a few passes.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Integers, Real
from linksim.compiled import reduction

MOST_EXACT_STEPS = 3e8
"""RX beam combinations x TX chains x TX beams. Above this the two sides are optimised in turn."""
_LOWEST = -1e300


class BeamChoice(NamedTuple):
    rx_indices: Integers
    tx_indices: Integers
    exact: bool


@reduction
def _best_rx_beams(gains: Real, leaks: Real, last_leaks: Real, ratio: float) -> Integers:
    """Over all RX combinations, the one whose best TX beams give the most gain - ratio x leak, if that passes zero.

    `last_leaks` holds the last RX chain's as (TX chains, TX beams, RX beams), for the loop over its beams.
    """
    rx_chains, rx_beams, tx_chains, tx_beams = leaks.shape
    trial, best, best_value = np.zeros(rx_chains, np.int64), np.zeros(rx_chains, np.int64), 0.0
    totals, tops, bases, bounds = np.empty(rx_beams), np.empty(rx_beams), np.empty(gains.shape), np.empty(tx_chains)
    for combination in range(rx_beams ** (rx_chains - 1)):
        for chain in range(rx_chains - 1):
            trial[chain] = combination // rx_beams**chain % rx_beams
        # The last RX chain's leak can only take away, so a TX beam that falls too far short without it is passed over.
        spare = -best_value
        for tx_chain in range(tx_chains):
            own, bound = bases[tx_chain], _LOWEST
            for tx_beam in range(tx_beams):
                own[tx_beam] = gains[tx_chain, tx_beam]
            for chain in range(rx_chains - 1):
                leak = leaks[chain, trial[chain], tx_chain]
                for tx_beam in range(tx_beams):
                    own[tx_beam] -= ratio * leak[tx_beam]
            for tx_beam in range(tx_beams):
                bound = own[tx_beam] if own[tx_beam] > bound else bound
            bounds[tx_chain], spare = bound, spare + bound
        if spare <= 0:
            continue
        totals[:] = 0.0
        for tx_chain in range(tx_chains):
            tops[:] = _LOWEST
            for tx_beam in range(tx_beams):
                base = bases[tx_chain, tx_beam]
                for rx_beam in range(rx_beams if base >= bounds[tx_chain] - spare else 0):
                    tops[rx_beam] = max(tops[rx_beam], base - ratio * last_leaks[tx_chain, tx_beam, rx_beam])
            for rx_beam in range(rx_beams):
                totals[rx_beam] += tops[rx_beam]
        for rx_beam in range(rx_beams):
            if totals[rx_beam] > best_value:
                best_value, trial[rx_chains - 1] = totals[rx_beam], rx_beam
                for chain in range(rx_chains):
                    best[chain] = trial[chain]
    return best


def maximise_beam_ratio(gains: Real, leaks: Real) -> BeamChoice:
    """`gains` is a[TX chain, beam], and `leaks` is s[RX chain, RX beam, TX chain, TX beam]."""
    rx_chains, rx_beams, tx_chains, _ = leaks.shape
    rx, tx = np.arange(rx_chains), np.arange(tx_chains)
    # With no SI at all the ratio is undefined; a floor far under any real leak then leaves the gains to decide.
    floor, last_leaks = 1e-60 * rx_chains, np.ascontiguousarray(leaks[-1].transpose(1, 2, 0))

    def best_tx_beams(rx_indices: Integers, ratio: float) -> tuple[Integers, float]:
        leak = leaks[rx, rx_indices].sum(axis=0) + floor
        tx_indices = np.argmax(gains - ratio * leak, axis=1)
        return tx_indices, gains[tx, tx_indices].sum() / leak[tx, tx_indices].sum()

    exact = float(rx_beams) ** rx_chains * gains.size <= MOST_EXACT_STEPS
    rx_indices = np.argmin(leaks.sum(axis=(2, 3)), axis=1)
    tx_indices, ratio = best_tx_beams(rx_indices, 0.0)
    # Cheap alternating steps come first: the closer the ratio, the fewer full passes remain.
    for full_search in (False, True) if exact else (False,):
        while True:
            if full_search:
                trial_rx = _best_rx_beams(gains, leaks, last_leaks, ratio)
            else:
                trial_rx = np.argmin(leaks[:, :, tx, tx_indices].sum(axis=2), axis=1)
            trial_tx, trial_ratio = best_tx_beams(trial_rx, ratio)
            if not trial_ratio > ratio:
                break
            rx_indices, tx_indices, ratio = trial_rx, trial_tx, trial_ratio
    return BeamChoice(rx_indices, tx_indices, exact)
