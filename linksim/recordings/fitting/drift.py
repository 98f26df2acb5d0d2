"""Following a slow drift of the coupling with one complex gain for each chain, from past samples alone."""

import numpy as np
import scipy.signal

from linksim.arrays import Samples

_TIME_CONSTANTS = (300, 1000, 3000, 10_000, 100_000)
"""In samples. Anything shorter would predict the residual from its own recent past, and flatter the score."""


def _tracked(expected: Samples, error: Samples, time_constant: int) -> Samples:
    past = ([0, 1], [1, -np.exp(-1 / time_constant)])
    power = np.abs(expected) ** 2
    prior = 0.05 * time_constant * power[:, :time_constant].mean() + 1e-300
    return error - expected * scipy.signal.lfilter(*past, error * expected.conj()) / (
        scipy.signal.lfilter(*past, power) + prior
    )


def tracked_residual(expected: Samples, error: Samples, scored: int) -> Samples:
    """What is left of the last `scored` errors. The samples before them choose the time constant."""
    before = slice(0, expected.shape[1] - scored)
    best = min(
        _TIME_CONSTANTS, key=lambda each: np.sum(np.abs(_tracked(expected[:, before], error[:, before], each)) ** 2)
    )
    return _tracked(expected, error, best)[:, -scored:]
