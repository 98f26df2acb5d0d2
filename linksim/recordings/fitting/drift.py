"""Causal tracking of the SI's drift: one complex gain for each chain, by exponentially weighted least squares."""

import numpy as np
import scipy.signal

from linksim.arrays import Samples

_TIME_CONSTANTS = (300, 1000, 3000, 10_000, 100_000)
"""In samples. Anything shorter would predict the residual from its own recent past, and flatter the score."""
_PRIOR_WEIGHT = 0.05  # of one time constant's energy; it keeps the gain steady at the start and in pauses


def _tracked(expected: Samples, error: Samples, time_constant: int) -> Samples:
    def past_sum(values: np.ndarray) -> np.ndarray:
        return scipy.signal.lfilter([0, 1], [1, -np.exp(-1 / time_constant)], values)

    power = np.abs(expected) ** 2
    prior = _PRIOR_WEIGHT * time_constant * power[:, :time_constant].mean() + 1e-300
    gain_error = past_sum(error * expected.conj()) / (past_sum(power) + prior)
    return error - expected * gain_error


def tracked_residual(expected: Samples, error: Samples, scored: int) -> Samples:
    """e - y sum(e conj(y)) / sum |y|^2 over past samples, for the last `scored`. Earlier ones set the memory."""
    before = slice(0, expected.shape[1] - scored)

    def earlier_energy(time_constant: int) -> float:
        return np.sum(np.abs(_tracked(expected[:, before], error[:, before], time_constant)) ** 2)

    best = min(_TIME_CONSTANTS, key=earlier_energy)
    return _tracked(expected, error, best)[:, -scored:]
