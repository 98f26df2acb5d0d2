"""The DL precoder under a power limit and a limit on the SI into each RX chain."""

from collections.abc import Callable

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.design.precoders.water_filling import water_fill
from linksim.dsp.matrices import hermitian

_MARGIN = 1 - 1e-6  # keeps rounding from crossing the SI limit


def chain_loads(si_grams: Complex, precoders: Complex) -> Real:
    """The power w^H R_j w into each RX chain j from each stream w, shaped (candidates, RX chains, streams)."""
    return np.sum(precoders.conj()[:, None] * (si_grams @ precoders[:, None]), axis=2).real


def limited_precoders(
    dl_grams: Complex, si_grams: Complex, streams: Integers, price: Callable[[Complex | None], Complex], iterations: int
) -> Complex:
    """Maximise log det(I + W^H G W) - tr(W^H A W), with |W|^2 <= 1 and tr(W^H R_j W) <= 1 for each RX chain j.

    The first axis holds candidates. G is `dl_grams`, R is `si_grams`, and A = `price(W)` is what the UL loses for each
    unit of covariance, which may depend on the latest W. With Lagrange multipliers m and l_j the optimum is
    water-filling at level 1 against B = m I + A + sum l_j R_j, as under interference-power constraints (Zhang and
    Liang, 2008). Each multiplier takes Newton steps on the logarithm of its constraint. Columns of the result are
    scaled to be feasible, and arrive orthogonal at node q.
    """
    count, chains = dl_grams.shape[:2]
    grams = np.concatenate([np.broadcast_to(np.eye(chains), (count, 1, chains, chains)), si_grams], axis=1)
    allowed = np.arange(chains) < streams[:, None]
    gains = np.maximum(np.linalg.eigvalsh(dl_grams)[:, ::-1], 1e-100)
    multipliers = np.ones(grams.shape[:2])
    multipliers[:, 0] = 1 / (water_fill(gains * allowed, 1.0)[:, 0] + 1 / gains[:, 0])
    multipliers[:, 1:] = np.minimum(multipliers[:, :1], 1)
    precoders = None
    for _ in range(iterations):
        cost = np.sum(multipliers[:, :, None, None] * grams, axis=1) + price(precoders)
        costs, axes = np.linalg.eigh(cost)
        whitener = axes / np.sqrt(np.maximum(costs, 1e-14 * costs[:, -1:]))[:, None, :]
        gains, modes = np.linalg.eigh(hermitian(whitener) @ dl_grams @ whitener)
        directions = whitener @ modes[..., ::-1]
        powers = np.maximum(1 - 1 / np.maximum(gains[:, ::-1], 1e-100), 0) * allowed
        powers[:, 0] = np.maximum(powers[:, 0], 1e-9)
        unit_loads = np.maximum(chain_loads(grams, directions), 1e-100)
        loads = np.sum(unit_loads * powers[:, None], axis=2)
        step = np.clip(loads / np.sum(unit_loads * (powers > 0)[:, None], axis=2), 0.05, 1)
        multipliers = np.maximum(
            multipliers * np.clip(loads**step, 0.05, 1e3), 1e-12 * multipliers.max(axis=1, keepdims=True)
        )
        precoders = directions * np.sqrt(powers * _MARGIN / loads.max(axis=1, keepdims=True))[:, None, :]
    assert precoders is not None
    return precoders
