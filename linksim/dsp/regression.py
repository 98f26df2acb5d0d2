"""Least-squares FIR identification, through normal equations that accumulate block by block."""

from dataclasses import dataclass

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.compiled import kernel
from linksim.dsp._simd.cross_spectra import cross_spectra
from linksim.dsp._simd.fft_filter import segment_samples

Rows = Samples | list[Complex]
"""Signals of equal length. A list avoids copying rows that are views of other arrays."""


def lagged_products(basis: Rows, others: Rows, lags: int) -> Complex:
    """Cross-correlations products[l, b, o] = sum_n conj(basis[b, n - l]) others[o, n], computed by FFT.

    `basis` starts `lags` - 1 samples earlier. All lags together cost about as much as one direct sum.
    """
    if lags == 1:
        return (np.conjugate(basis) @ np.transpose(others))[None]
    spectra = cross_spectra(basis, others, segment_samples(lags))
    return scipy.fft.fft(spectra, axis=0, norm="forward", overwrite_x=True)[lags - 1 :: -1]


@kernel
def _add_to_gram(
    first_lag: Complex, entering: Complex, leaving: Complex, forgetting_factor: float, gram: Complex
) -> None:
    """gram = forgetting_factor gram + a block's Gram matrix, except in the last row and column.

    `first_lag` holds the block's rows of lag 0. The others follow by the covariance method's recursion: delaying both
    factors by a sample changes their sum by one product at each end.
    """
    rows, size = first_lag.shape
    earlier = np.empty(size, np.complex128)
    later = np.empty(size, np.complex128)
    for row in range(rows):
        for one in range(row, size, rows):
            if one == row:
                later[:] = first_lag[row]
            else:
                added = entering[one - rows].conjugate()
                removed = leaving[one - rows].conjugate()
                for other in range(rows):
                    later[other] = first_lag[other, one].conjugate()
                for other in range(entering.size):
                    later[np.uint64(other + rows)] = earlier[other] + added * entering[other] - removed * leaving[other]
            totals = gram[one].view(np.float64)
            for index, value in enumerate(later.view(np.float64)):
                totals[index] = forgetting_factor * totals[index] + value
            earlier, later = later, earlier


@kernel
def _fill_scaled_triangle(gram: Complex, unknowns: Integers, scale: Real, scaled: Complex) -> None:
    for one in range(unknowns.size):
        source = gram[unknowns[one]]
        target = scaled[one]
        for other in range(one):
            value = source[np.uint64(unknowns[other])]
            factor = scale[one] * scale[other]
            target[other] = complex(factor * value.real, -factor * value.imag)


@kernel
def _fitted_energy(gram: Complex, unknowns: Integers, weights: Complex) -> float:
    energy = 0.0
    for one in range(unknowns.size):
        row = gram[unknowns[one]]
        for target in range(weights.shape[1]):
            total = 0.5 * row[unknowns[one]].real * weights[one, target]
            for other in range(one):
                total += row[np.uint64(unknowns[other])] * weights[other, target]
            energy += 2 * (weights[one, target].conjugate() * total).real
    return energy


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The normal equations A^H A w = A^H y of y[t, n] = sum_l sum_b w[l, b, t] basis[b, n - l] + offset[t].

    `gram` is A^H A and `projection` is A^H y (Kay, 1993, chapter 8). Unknowns are numbered l x rows + b, offset last.
    """

    gram: Complex
    projection: Complex
    target_energy: Real

    @classmethod
    def of(cls, basis: Rows, target: Samples, *, with_gram: bool = True) -> "NormalEquations":
        """The equations of one block. `basis` ends with `target`, and is longer by the number of lags less one."""
        count = target.shape[1]
        lags = len(basis[0]) - count + 1
        size = lags * len(basis)
        if with_gram:
            empty = cls(np.zeros((size + 1,) * 2, complex), np.zeros((1, 1), complex), np.zeros(1))
            return empty.continued_by(basis, target)
        projection = np.vstack([lagged_products(basis, target, lags).reshape(size, -1), target.sum(axis=1)])
        return cls(np.full((1, 1), count + 0j), projection, np.vecdot(target, target).real)

    def continued_by(self, basis: Rows, target: Samples, forgetting_factor: float = 1.0) -> "NormalEquations":
        """A block RLS update: these sums times the `forgetting_factor`, plus those of one more block.

        The Gram matrix is updated in place, being too large to copy for each frame, so this object becomes invalid.
        """
        rows = len(basis)
        count = target.shape[1]
        lags = len(basis[0]) - count + 1
        others = [*(row[lags - 1 :] for row in basis), np.ones(count, complex), *target]
        products = lagged_products(basis, others, lags).reshape(lags * rows, -1)
        entering, leaving = (
            np.array([row[edge][::-1] for row in basis], complex).T.reshape(-1)
            for edge in (slice(lags - 1), slice(count, None))
        )
        gram = self.gram
        _add_to_gram(np.conjugate(products[:, :rows].T, order="C"), entering, leaving, float(forgetting_factor), gram)
        gram[:, -1] = forgetting_factor * gram[:, -1] + np.append(products[:, rows], count)
        gram[-1] = gram[:, -1].conj()
        projection = forgetting_factor * self.projection + np.vstack([products[:, rows + 1 :], target.sum(axis=1)])
        target_energy = forgetting_factor * self.target_energy + np.vecdot(target, target).real
        return NormalEquations(gram, projection, target_energy)

    @property
    def samples(self) -> float:
        """The effective number of samples, after forgetting."""
        return float(self.gram[-1, -1].real)

    def plus(self, other: "NormalEquations", forgetting_factor: float = 1.0) -> "NormalEquations":
        """These equations times the `forgetting_factor`, plus the `other`."""
        return NormalEquations(
            (self.gram if forgetting_factor == 1 else forgetting_factor * self.gram) + other.gram,
            forgetting_factor * self.projection + other.projection,
            forgetting_factor * self.target_energy + other.target_energy,
        )

    def factored(self, unknowns: Integers, ridge: float) -> tuple[Real, Complex | None]:
        """The scale that gives each regressor unit energy, and the upper Cholesky factor, or None if it fails."""
        energy = self.gram.diagonal().real[unknowns]
        scaled = np.empty((len(unknowns),) * 2, complex)
        scale = 1 / np.sqrt(np.where(energy > 0, energy, np.inf))
        _fill_scaled_triangle(self.gram, unknowns, scale, scaled)
        scaled.reshape(-1)[:: len(scaled) + 1] = 1 + ridge
        factor, failed = scipy.linalg.lapack.zpotrf(scaled.T, clean=False, overwrite_a=True)
        return scale[:, None], None if failed else factor

    def solve(self, unknowns: Integers, ridge: float) -> Complex:
        """Ridge regression: w = (G + ridge diag(G))^-1 A^H y for G = A^H A, shaped (unknowns, targets)."""
        return self.solve_nested(unknowns, [len(unknowns)], ridge)[0]

    def solve_nested(self, unknowns: Integers, counts: list[int], ridge: float) -> list[Complex]:
        """Solve nested models, on the first `counts[i]` of the `unknowns` for rising counts, with one factorisation."""
        scale, factor = self.factored(unknowns[: counts[-1]], ridge)
        if factor is None:
            if ridge > 1:
                raise np.linalg.LinAlgError("the normal equations have no solution")
            smaller = self.solve_nested(unknowns, counts[:-1], ridge) if len(counts) > 1 else []
            return [*smaller, self.solve(unknowns[: counts[-1]], max(100 * ridge, 1e-13))]
        forward = scipy.linalg.lapack.ztrtrs(factor, scale * self.projection[unknowns[: counts[-1]]], trans=2)[0]
        truncated = np.hstack([forward * (np.arange(len(forward)) < count)[:, None] for count in counts])
        weights = scale * scipy.linalg.lapack.ztrtrs(factor, truncated)[0]
        return [solution[:count] for solution, count in zip(np.hsplit(weights, len(counts)), counts)]

    def error_energy(self, unknowns: Integers, weights: Complex) -> float:
        """The residual sum of squares |y - A w|^2, over all targets."""
        fitted = _fitted_energy(self.gram, unknowns, np.ascontiguousarray(weights))
        return float(self.target_energy.sum() + fitted - 2 * np.vdot(weights, self.projection[unknowns]).real)
