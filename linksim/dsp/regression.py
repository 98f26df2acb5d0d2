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
    spectra = cross_spectra(basis, others, 1 << max(7, (4 * lags).bit_length()))
    return scipy.fft.fft(spectra, axis=0, norm="forward")[lags - 1 :: -1]


def _lagged_sums(basis: Rows, lags: int) -> Complex:
    """The same against a constant of 1, shaped (lags, rows)."""
    sums = []
    for row in basis:
        changes = row[: lags - 1][::-1] - row[len(row) - lags + 1 :][::-1]
        sums.append(row[lags - 1 :].sum() + np.r_[0, np.cumsum(changes)])
    return np.conjugate(sums).T


@kernel
def _fill_later_lags(gram: Complex, rows: int, entering: Complex, leaving: Complex) -> None:
    """Delaying both factors by a sample changes their sum by one product at each end."""
    for one in range(entering.size):
        earlier = gram[one]
        later = gram[one + rows, rows:]
        comes = entering[one].conjugate()
        goes = leaving[one].conjugate()
        for other in range(entering.size):
            later[other] = earlier[other] + comes * entering[other] - goes * leaving[other]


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
        rows = len(basis)
        count = target.shape[1]
        lags = len(basis[0]) - count + 1
        energy = np.vecdot(target, target).real
        if not with_gram:
            projection = lagged_products(basis, target, lags).reshape(lags * rows, -1)
            return cls(np.full((1, 1), count + 0j), np.vstack([projection, target.sum(axis=1)]), energy)
        products = lagged_products(basis, [*(row[lags - 1 :] for row in basis), *target], lags)
        size = lags * rows
        gram = np.empty((size + 1, size + 1), np.complex128)
        gram[:size, :rows] = products[:, :, :rows].reshape(size, rows)
        gram[:rows, :size] = gram[:size, :rows].conj().T
        entering, leaving = (
            np.array([row[edge][::-1] for row in basis], complex).T.reshape(-1)
            for edge in (slice(lags - 1), slice(count, None))
        )
        _fill_later_lags(gram, rows, entering, leaving)
        gram[:, size] = np.append(_lagged_sums(basis, lags), count)
        gram[size] = gram[:, size].conj()
        projection = np.vstack([products[:, :, rows:].reshape(size, -1), target.sum(axis=1)])
        return cls(gram, projection, energy)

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
