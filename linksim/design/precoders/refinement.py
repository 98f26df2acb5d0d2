"""Local refinement of a precoder by gradient ascent on any predicted rate."""

from collections.abc import Callable

import numpy as np

from linksim.arrays import Complex, Real
from linksim.design.ascent import maximise

_MAX_ITERATIONS = 25
_DIFFERENCE_STEP = 1e-5
_MAX_MIXED_CHAINS = 4
"""With more, only each chain's own gain and phase are searched, as the work grows with the square of their number."""


def refined_precoder(
    start: Complex, feasible: Callable[[Complex], Complex], values_of: Callable[[Complex], Real]
) -> tuple[float, Complex]:
    """The best value and precoder (I + M) `start` that L-BFGS finds, with gradients by finite differences.

    Both functions take a stack of precoders. `feasible` scales each down to the limits.
    """
    chains = len(start)
    rows, columns = np.nonzero(np.ones((chains, chains)) if chains <= _MAX_MIXED_CHAINS else np.eye(chains))
    unknowns = 2 * len(rows)
    trials = np.vstack([np.zeros(unknowns), _DIFFERENCE_STEP * np.eye(unknowns)])

    def precoders_of(parts: Real) -> Complex:
        mixtures = np.zeros((len(parts), chains, chains), complex)
        mixtures[:, rows, columns] = parts[:, ::2] + 1j * parts[:, 1::2]
        return feasible(start + mixtures @ start)

    def score(parts: Real) -> tuple[float, Real]:
        values = values_of(precoders_of(parts + trials))
        return values[0], (values[1:] - values[0]) / _DIFFERENCE_STEP

    value, best = maximise(score, np.zeros(unknowns), maxiter=_MAX_ITERATIONS, maxfun=2 * _MAX_ITERATIONS, ftol=1e-5)
    return value, precoders_of(best[None])[0]
