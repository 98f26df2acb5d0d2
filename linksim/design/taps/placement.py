"""Tap placements: the paper's multiplexers L1 and L3 (its equation 2), when each tap serves a chain pair of its own."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.cancellation.analog_canceller import round_weights, tap_delays_s
from linksim.design.problem import DesignProblem

_MAX_PLACEMENTS = 2000


@functools.lru_cache(maxsize=16)
def _all_placements(pairs: int, taps: int) -> Integers:
    return np.array(list(itertools.combinations(range(pairs), taps)), int).reshape(math.comb(pairs, taps), taps)


def _structured_placements(si: Complex, taps: int) -> Integers:
    """Whole rows from each row on, whole columns from each column on, and the largest entries."""
    numbers = np.arange(si.size).reshape(si.shape)
    power = np.abs(si) ** 2
    orders = [np.argsort(-power, axis=None)]
    for lines, strengths in ((numbers, power), (numbers.T, power.T)):
        lines = np.take_along_axis(lines, np.argsort(-strengths, axis=1), axis=1)[np.argsort(-strengths.sum(axis=1))]
        orders += [np.roll(lines, -first, axis=0).reshape(-1) for first in range(len(lines))]
    return np.array(sorted({tuple(sorted(order[:taps])) for order in orders}), int)


def candidate_placements(si: Complex, taps: int) -> tuple[Integers, bool]:
    """Flat indices into `si`, shaped (placements, taps), and whether those are all that there are."""
    if math.comb(si.size, taps) <= _MAX_PLACEMENTS:
        return _all_placements(si.size, taps), True
    return _structured_placements(si, taps), False


class Placed(NamedTuple):
    """The taps of each placement, set to minus their SI entries and rounded, and the residual SI matrices."""

    weights: Complex
    residuals: Complex
    delays_s: Real


def place(problem: DesignProblem, si: Complex, placements: Integers) -> Placed:
    """Set the taps of every placement against the matrix `si`."""
    delays_s = tap_delays_s(problem.canceller)[: placements.shape[1]]
    residuals = np.tile(si, (len(placements), 1, 1))
    weights = round_weights(-si.take(placements), problem.canceller, delays_s, problem.carrier_hz)
    residuals.reshape(-1, si.size)[np.arange(len(placements))[:, None], placements] += weights
    return Placed(weights, residuals, delays_s)
