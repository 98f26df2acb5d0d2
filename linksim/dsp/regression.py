"""Least-squares fits of FIR filters, through normal equations that can be added up block by block."""

from dataclasses import dataclass

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.compiled import kernel
from linksim.dsp._simd.cross_spectra import cross_spectra

Rows = Samples | list[Complex]
"""Signals of one length. A list spares a copy of those that are parts of other arrays."""


def lagged_products(basis: Rows, others: Rows, lags: int) -> Complex:
    """products[l, b, o] = sum_n conj(basis[b, n - l]) others[o, n], with `basis` starting lags - 1 earlier.

    Cross-spectra of short segments give every lag for the price of about one.
    """
    if lags == 1:
        return (np.conjugate(basis) @ np.transpose(others))[None]
    spectra = cross_spectra(basis, others, 1 << max(7, (3 * lags).bit_length()))
    return scipy.fft.fft(spectra, axis=0, norm="forward", overwrite_x=True)[lags - 1 :: -1]


@kernel
def _add_to_gram(first_lag: Complex, entering: Complex, leaving: Complex, kept: float, gram: Complex) -> None:
    """Make `gram`, but for its last row and column, `kept` times itself plus that of a block.

    `first_lag` holds the block's rows of lag 0. Delaying both factors by a sample changes their sum by one product at
    each end, which gives all other rows.
    """
    rows, size = first_lag.shape
    earlier = np.empty(size, np.complex128)
    later = np.empty(size, np.complex128)
    for row in range(rows):
        for one in range(row, size, rows):
            if one == row:
                later[:] = first_lag[row]
            else:
                comes = entering[one - rows].conjugate()
                goes = leaving[one - rows].conjugate()
                for other in range(rows):
                    later[other] = first_lag[other, one].conjugate()
                for other in range(entering.size):
                    later[np.uint64(other + rows)] = earlier[other] + comes * entering[other] - goes * leaving[other]
            totals = gram[one].view(np.float64)
            for index, value in enumerate(later.view(np.float64)):
                totals[index] = kept * totals[index] + value
            earlier, later = later, earlier


@kernel
def _fill_scaled_triangle(gram: Complex, unknowns: Integers, scale: Real, part: Complex) -> None:
    for one in range(unknowns.size):
        source = gram[unknowns[one]]
        target = part[one]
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
    """Sums for fitting target[t, n] = sum_l sum_b w[l, b, t] basis[b, n - l] + offset[t].

    Unknowns are numbered l x rows + b, and the offset comes last.
    """

    gram: Complex
    projection: Complex
    target_energy: Real

    @classmethod
    def of(cls, basis: Rows, target: Samples, *, with_gram: bool = True) -> "NormalEquations":
        """The sums over one block.

        `basis` is longer than `target` by the number of lags less one, and they end together.
        """
        count = target.shape[1]
        lags = len(basis[0]) - count + 1
        size = lags * len(basis)
        if with_gram:
            empty = cls(np.zeros((size + 1,) * 2, complex), np.zeros((1, 1), complex), np.zeros(1))
            return empty.continued_by(basis, target)
        projection = np.vstack([lagged_products(basis, target, lags).reshape(size, -1), target.sum(axis=1)])
        return cls(np.full((1, 1), count + 0j), projection, np.vecdot(target, target).real)

    def continued_by(self, basis: Rows, target: Samples, own_weight: float = 1.0) -> "NormalEquations":
        """These sums times a forgetting factor, plus those of one more block.

        The result takes over the Gram matrix, which is too large to copy for each frame. So these sums are spent.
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
        _add_to_gram(np.conjugate(products[:, :rows].T, order="C"), entering, leaving, float(own_weight), gram)
        gram[:, -1] = own_weight * gram[:, -1] + np.append(products[:, rows], count)
        gram[-1] = gram[:, -1].conj()
        projection = own_weight * self.projection + np.vstack([products[:, rows + 1 :], target.sum(axis=1)])
        return NormalEquations(gram, projection, own_weight * self.target_energy + np.vecdot(target, target).real)

    @property
    def samples(self) -> float:
        """The number of samples in the sums, as they are weighted."""
        return float(self.gram[-1, -1].real)

    def plus(self, other: "NormalEquations", own_weight: float = 1.0) -> "NormalEquations":
        """The sums of both, with these weighted by a forgetting factor."""
        return NormalEquations(
            (self.gram if own_weight == 1 else own_weight * self.gram) + other.gram,
            own_weight * self.projection + other.projection,
            own_weight * self.target_energy + other.target_energy,
        )

    def factored(self, unknowns: Integers, ridge: float) -> tuple[Real, Complex | None]:
        """What scales each unknown to unit energy, and Cholesky's upper factor, unless rounding leaves none."""
        energy = self.gram.diagonal().real[unknowns]
        part = np.empty((len(unknowns),) * 2, complex)
        scale = 1 / np.sqrt(np.where(energy > 0, energy, np.inf))
        _fill_scaled_triangle(self.gram, unknowns, scale, part)
        part.reshape(-1)[:: len(part) + 1] = 1 + ridge
        factor, failed = scipy.linalg.lapack.zpotrf(part.T, clean=False, overwrite_a=True)
        return scale[:, None], None if failed else factor

    def solve(self, unknowns: Integers, ridge: float) -> Complex:
        """Weights shaped (unknowns, targets). `ridge` is relative to each unknown's own signal energy."""
        return self.solve_nested(unknowns, [len(unknowns)], ridge)[0]

    def solve_nested(self, unknowns: Integers, counts: list[int], ridge: float) -> list[Complex]:
        """The weights for the first so many `unknowns`, for rising `counts`, at about the cost of the last alone."""
        scale, factor = self.factored(unknowns[: counts[-1]], ridge)
        if factor is None:
            if ridge > 1:
                raise np.linalg.LinAlgError("the normal equations have no solution")
            smaller = self.solve_nested(unknowns, counts[:-1], ridge) if len(counts) > 1 else []
            return [*smaller, self.solve(unknowns[: counts[-1]], max(100 * ridge, 1e-13))]
        halfway = scipy.linalg.lapack.ztrtrs(factor, scale * self.projection[unknowns[: counts[-1]]], trans=2)[0]
        kept = np.hstack([halfway * (np.arange(len(halfway)) < count)[:, None] for count in counts])
        weights = scale * scipy.linalg.lapack.ztrtrs(factor, kept)[0]
        return [solution[:count] for solution, count in zip(np.hsplit(weights, len(counts)), counts)]

    def error_energy(self, unknowns: Integers, weights: Complex) -> float:
        """Squared error that `weights` leave on these samples, over all targets."""
        fitted = _fitted_energy(self.gram, unknowns, np.ascontiguousarray(weights))
        return float(self.target_energy.sum() + fitted - 2 * np.vdot(weights, self.projection[unknowns]).real)
