"""Least squares for normal equations that change a little from block to block, as a tracking canceller's do."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real
from linksim.dsp.regression import NormalEquations

_FEWEST_UNKNOWNS = 200
"""With fewer, factoring anew costs no more than iterating."""
_MOST_ITERATIONS = 5
_MOST_GROWTH = 2.5
"""A factor of few samples is a poor guide to the equations of many."""
_SETTLED = 1e-2
"""The error that is left, against the error that the noise gives the exact solution."""
_ROUNDING = 1e-11
"""A noise under this share of the targets' energy cannot be told from the sums' rounding."""


class _Factor(NamedTuple):
    """Cholesky's upper factor of earlier equations over so many `samples`, behind the `scale` of each unknown."""

    scale: Real
    upper: Complex
    samples: float

    def solve(self, values: Complex, samples: float) -> Complex:
        """Roughly the solution of like equations over so many `samples`."""
        halfway = scipy.linalg.blas.ztrsv(self.upper, self.scale * values, trans=2)
        return scipy.linalg.blas.ztrsv(self.upper, halfway) * self.scale * (self.samples / samples)


class TrackingSolver:
    """A solver for one set of `unknowns`, with a `ridge` that is relative to each one's own energy.

    It goes on from its last weights by conjugate gradients, with its last Cholesky factor as the preconditioner. If
    those do not settle within a few steps, it factors the equations anew.
    """

    def __init__(self, unknowns: Integers, ridge: float) -> None:
        self._unknowns = unknowns
        self._ridge = ridge
        self._factor: _Factor | None = None
        self._weights = np.zeros((len(unknowns), 0), complex)

    def _product(self, equations: NormalEquations, weights: Complex) -> Complex:
        whole = np.zeros(len(equations.gram), complex)
        whole[self._unknowns] = weights
        return (equations.gram @ whole + self._ridge * equations.gram.diagonal() * whole)[self._unknowns]

    def _iterated(self, factor: _Factor, equations: NormalEquations, target: int) -> Complex | None:
        """The weights of one target, or None if they do not settle."""
        projection = equations.projection[self._unknowns, target]
        energy = equations.target_energy[target]
        weights = self._weights[:, target]
        residual = projection - self._product(equations, weights)
        direction = factor.solve(residual, equations.samples)
        excess = np.vdot(residual, direction).real
        for _ in range(_MOST_ITERATIONS):
            product = self._product(equations, direction)
            curvature = np.vdot(direction, product).real
            if not curvature > 0:
                return None
            weights = weights + excess / curvature * direction
            residual = residual - excess / curvature * product
            downhill = factor.solve(residual, equations.samples)
            earlier_excess, excess = excess, np.vdot(residual, downhill).real
            noise = energy - np.vdot(weights, projection + residual).real
            if noise < _ROUNDING * energy:
                return None
            if excess < _SETTLED * noise * len(weights) / equations.samples:
                return weights
            direction = downhill + excess / earlier_excess * direction
        return None

    def _followed(self, equations: NormalEquations) -> Complex | None:
        if self._factor is None or len(self._unknowns) < _FEWEST_UNKNOWNS:
            return None
        if equations.samples > _MOST_GROWTH * self._factor.samples:
            return None
        columns = []
        for target in range(self._weights.shape[1]):
            if (column := self._iterated(self._factor, equations, target)) is None:
                return None
            columns.append(column)
        return np.array(columns).T

    def __call__(self, equations: NormalEquations) -> Complex:
        """The weights, shaped (unknowns, targets)."""
        weights = self._followed(equations)
        if weights is None:
            scale, upper = equations.factored(self._unknowns, self._ridge)
            if upper is None:
                self._factor = None
                return equations.solve(self._unknowns, self._ridge)
            # An unknown that has had no signal yet would stay at zero for good.
            self._factor = _Factor(scale[:, 0], upper, equations.samples) if scale.all() else None
            weights = scale * scipy.linalg.lapack.zpotrs(upper, scale * equations.projection[self._unknowns])[0]
        self._weights = weights
        return weights
