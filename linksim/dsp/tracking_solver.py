"""Warm-started least squares for normal equations that change little between blocks, as a tracking canceller's do."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real
from linksim.dsp.regression import NormalEquations

_MIN_UNKNOWNS = 200
"""With fewer, a new factorisation costs no more than iterating."""
_MAX_ITERATIONS = 5
_MAX_SAMPLE_GROWTH = 2.5
"""A factor from few samples is a poor preconditioner for the equations of many."""
_TOLERANCE = 1e-2
"""The remaining excess MSE, relative to the exact solution's misadjustment."""
_ROUNDING = 1e-11
"""A residual under this share of the targets' energy is lost in the sums' rounding."""


class _Factor(NamedTuple):
    """The upper Cholesky factor of earlier equations over `samples` samples, with each unknown's `scale`."""

    scale: Real
    upper: Complex
    samples: float

    def solve(self, values: Complex, samples: float) -> Complex:
        """Apply the preconditioner, rescaled to equations over `samples` samples."""
        forward = scipy.linalg.blas.ztrsv(self.upper, self.scale * values, trans=2)
        return scipy.linalg.blas.ztrsv(self.upper, forward) * self.scale * (self.samples / samples)


class TrackingSolver:
    """Preconditioned conjugate gradients (Hestenes and Stiefel, 1952) for `NormalEquations.solve`.

    It starts from the last weights, with the last Cholesky factor as the preconditioner. If that does not converge in a
    few iterations, it refactorises.
    """

    def __init__(self, unknowns: Integers, ridge: float) -> None:
        self._unknowns = unknowns
        self._ridge = ridge
        self._factor: _Factor | None = None
        self._weights = np.zeros((len(unknowns), 0), complex)

    def _product(self, equations: NormalEquations, weights: Complex) -> Complex:
        padded = np.zeros(len(equations.gram), complex)
        padded[self._unknowns] = weights
        return (equations.gram @ padded + self._ridge * equations.gram.diagonal() * padded)[self._unknowns]

    def _conjugate_gradients(self, factor: _Factor, equations: NormalEquations, target: int) -> Complex | None:
        """The weights of one target, or None without convergence."""
        projection = equations.projection[self._unknowns, target]
        energy = equations.target_energy[target]
        weights = self._weights[:, target]
        residual = projection - self._product(equations, weights)
        direction = factor.solve(residual, equations.samples)
        excess = np.vdot(residual, direction).real
        for _ in range(_MAX_ITERATIONS):
            product = self._product(equations, direction)
            curvature = np.vdot(direction, product).real
            if not curvature > 0:
                return None
            weights = weights + excess / curvature * direction
            residual = residual - excess / curvature * product
            preconditioned = factor.solve(residual, equations.samples)
            earlier_excess, excess = excess, np.vdot(residual, preconditioned).real
            noise = energy - np.vdot(weights, projection + residual).real
            if noise < _ROUNDING * energy:
                return None
            if excess < _TOLERANCE * noise * len(weights) / equations.samples:
                return weights
            direction = preconditioned + excess / earlier_excess * direction
        return None

    def _warm_started(self, equations: NormalEquations) -> Complex | None:
        if self._factor is None or len(self._unknowns) < _MIN_UNKNOWNS:
            return None
        if equations.samples > _MAX_SAMPLE_GROWTH * self._factor.samples:
            return None
        columns = []
        for target in range(self._weights.shape[1]):
            if (column := self._conjugate_gradients(self._factor, equations, target)) is None:
                return None
            columns.append(column)
        return np.array(columns).T

    def __call__(self, equations: NormalEquations) -> Complex:
        """The weights, shaped (unknowns, targets)."""
        weights = self._warm_started(equations)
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
