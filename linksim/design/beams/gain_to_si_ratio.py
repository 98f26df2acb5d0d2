"""The paper's OP2: beams that maximise DL gain over SI.

The squared objective is sum_i a[i, v_i] / sum_n sum_i s[n, u_n, i, v_i]. For a fixed estimate of that ratio and fixed
RX beams, each TX chain's beam can be chosen alone, so Dinkelbach's iteration (1967) finds the optimum in a few passes.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Integers, Real
from linksim.compiled import inlined, reduction

_MAX_EXACT_STEPS = 3e8
"""RX beam combinations x TX chains x TX beams. Above this the two sides are optimised in turn."""
_LOWEST = -1e300


class BeamChoice(NamedTuple):
    """Each chain's beam by its number in the codebook, and whether that is the proven optimum."""

    rx_indices: Integers
    tx_indices: Integers
    exact: bool


@inlined
def _fill_margins(gains: Real, leaks: Real, trial: Integers, ratio: float, margins: Real, bounds: Real) -> None:
    """Each TX beam's gain - ratio x leak into all RX chains but the last, and the best of those for each TX chain."""
    tx_chains, tx_beams = gains.shape
    for tx_chain in range(tx_chains):
        margin = margins[tx_chain]
        for tx_beam in range(tx_beams):
            margin[tx_beam] = gains[tx_chain, tx_beam]
        for rx_chain in range(trial.size - 1):
            leak = leaks[rx_chain, trial[rx_chain], tx_chain]
            for tx_beam in range(tx_beams):
                margin[tx_beam] -= ratio * leak[tx_beam]
        bound = _LOWEST
        for tx_beam in range(tx_beams):
            bound = margin[tx_beam] if margin[tx_beam] > bound else bound
        bounds[tx_chain] = bound


@inlined
def _add_best_margins(
    margins: Real, last_leaks: Real, ratio: float, min_margin: float, tops: Real, totals: Real
) -> None:
    """For each beam of the last RX chain, add the best margin that one TX chain's beams are left with."""
    tops[:] = _LOWEST
    for tx_beam in range(margins.size):
        margin = margins[tx_beam]
        if margin >= min_margin:
            for rx_beam in range(tops.size):
                tops[rx_beam] = max(tops[rx_beam], margin - ratio * last_leaks[tx_beam, rx_beam])
    for rx_beam in range(tops.size):
        totals[rx_beam] += tops[rx_beam]


@reduction
def _best_rx_beams(gains: Real, leaks: Real, last_leaks: Real, ratio: float) -> Integers:
    """Over all RX combinations, the one whose best TX beams give the most gain - ratio x leak, if that passes zero.

    `last_leaks` holds the last RX chain's as (TX chains, TX beams, RX beams), for the loop over its beams.
    """
    rx_chains, rx_beams, tx_chains, _ = leaks.shape
    trial = np.zeros(rx_chains, np.int64)
    best = np.zeros(rx_chains, np.int64)
    best_total = 0.0
    margins = np.empty(gains.shape)
    bounds = np.empty(tx_chains)
    tops = np.empty(rx_beams)
    totals = np.empty(rx_beams)
    for combination in range(rx_beams ** (rx_chains - 1)):
        for chain in range(rx_chains - 1):
            trial[chain] = combination // rx_beams**chain % rx_beams
        _fill_margins(gains, leaks, trial, ratio, margins, bounds)
        # The last RX chain's leak can only take away, so a TX beam that falls too far short without it is passed over.
        spare = bounds.sum() - best_total
        if spare <= 0:
            continue
        totals[:] = 0.0
        for chain in range(tx_chains):
            _add_best_margins(margins[chain], last_leaks[chain], ratio, bounds[chain] - spare, tops, totals)
        for rx_beam in range(rx_beams):
            if totals[rx_beam] > best_total:
                best_total = totals[rx_beam]
                trial[rx_chains - 1] = rx_beam
                for chain in range(rx_chains):
                    best[chain] = trial[chain]
    return best


def maximise_beam_ratio(gains: Real, leaks: Real) -> BeamChoice:
    """The beams that solve the paper's OP2.

    `gains` is a[TX chain, beam], and `leaks` is s[RX chain, RX beam, TX chain, TX beam].
    """
    rx_chains, rx_beams, tx_chains, _ = leaks.shape
    rx = np.arange(rx_chains)
    tx = np.arange(tx_chains)
    # With no SI at all the ratio is undefined; a floor far under any real leak then leaves the gains to decide.
    floor = 1e-60 * rx_chains
    last_leaks = np.ascontiguousarray(leaks[-1].transpose(1, 2, 0))

    def best_tx_beams(rx_indices: Integers, ratio: float) -> tuple[Integers, float]:
        leak = leaks[rx, rx_indices].sum(axis=0) + floor
        tx_indices = np.argmax(gains - ratio * leak, axis=1)
        return tx_indices, gains[tx, tx_indices].sum() / leak[tx, tx_indices].sum()

    exact = float(rx_beams) ** rx_chains * gains.size <= _MAX_EXACT_STEPS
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
            rx_indices = trial_rx
            tx_indices = trial_tx
            ratio = trial_ratio
    return BeamChoice(rx_indices, tx_indices, exact)
