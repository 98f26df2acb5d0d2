"""Least-squares fits of FIR filters, through normal equations that can be added up block by block."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex, Integers, Real, Samples


def _lagged_products(basis: Samples, others: Samples, lags: int) -> Complex:
    """products[l, b, o] = sum_n conj(basis[b, n - l]) others[o, n], with `basis` starting lags - 1 earlier.

    Cross-spectra of short segments give every lag for the price of about one.
    """
    if lags == 1:
        return (basis.conj() @ others.T)[None]
    size = scipy.fft.next_fast_len(max(64, 4 * lags))
    hop = size - lags + 1
    padding = ((0, 0), (0, -others.shape[1] % hop))
    left = scipy.fft.fft(sliding_window_view(np.pad(basis, padding), size, axis=1)[:, ::hop].transpose(2, 0, 1), axis=0)
    right = scipy.fft.fft(np.pad(others, padding).reshape(len(others), -1, hop).T, size, axis=0)
    spectra = np.conjugate(left, out=left) @ right
    return scipy.fft.fft(spectra, axis=0, norm="forward")[lags - 1 :: -1]


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Sums for fitting target[t, n] = sum_l sum_b w[l, b, t] basis[b, n - l] + offset[t].

    Unknowns are numbered l x rows + b, and the offset comes last.
    """

    gram: Complex
    projection: Complex
    target_energy: Real

    @classmethod
    def of(cls, basis: Samples, target: Samples, *, with_gram: bool = True) -> "NormalEquations":
        """`basis` is longer than `target` by the number of lags less one, and they end together."""
        rows, count = len(basis), target.shape[1]
        lags, energy = basis.shape[1] - count + 1, np.sum(np.abs(target) ** 2, axis=1)
        if not with_gram:
            projection = _lagged_products(basis, target, lags).reshape(lags * rows, -1)
            return cls(np.full((1, 1), count + 0j), np.vstack([projection, target.sum(axis=1)]), energy)
        products = _lagged_products(basis, np.vstack([basis[:, lags - 1 :], target, np.ones(count)]), lags)
        blocks = np.empty((lags, rows, lags, rows), np.complex128)
        blocks[:, :, 0] = products[:, :, :rows]
        blocks[0] = products[:, :, :rows].conj().transpose(2, 0, 1)
        # Delaying both factors by a sample changes their sum by one product at each end.
        entering, leaving = basis[:, : lags - 1][:, ::-1].T, basis[:, count:][:, ::-1].T
        for lag in range(1, lags):
            blocks[lag, :, 1:] = (
                blocks[lag - 1, :, :-1]
                + entering[lag - 1].conj()[:, None, None] * entering
                - leaving[lag - 1].conj()[:, None, None] * leaving
            )
        size = lags * rows
        gram = np.empty((size + 1, size + 1), np.complex128)
        gram[:size, :size] = blocks.reshape(size, size)
        gram[:, size] = np.append(products[:, :, -1], count)
        gram[size] = gram[:, size].conj()
        projection = np.vstack([products[:, :, rows:-1].reshape(size, -1), target.sum(axis=1)])
        return cls(gram, projection, energy)

    @property
    def samples(self) -> float:
        return float(self.gram[-1, -1].real)

    def plus(self, other: "NormalEquations", own_weight: float = 1.0) -> "NormalEquations":
        return NormalEquations(
            own_weight * self.gram + other.gram,
            own_weight * self.projection + other.projection,
            own_weight * self.target_energy + other.target_energy,
        )

    def solve(self, unknowns: Integers, ridge: float) -> Complex:
        """Weights shaped (unknowns, targets). `ridge` is relative to each unknown's own signal energy."""
        gram = self.gram[np.ix_(unknowns, unknowns)]
        energy = gram.diagonal().real
        scale = 1 / np.sqrt(np.where(energy > 0, energy, np.inf))[:, None]
        gram *= scale * scale.T
        diagonal = np.diag_indices(len(unknowns))
        while True:
            gram[diagonal] = 1 + ridge
            try:
                factor = scipy.linalg.cho_factor(gram, check_finite=False)
            except np.linalg.LinAlgError:
                if ridge > 1:
                    raise
                ridge = max(100 * ridge, 1e-13)  # rounding made the matrix indefinite
            else:
                return scale * scipy.linalg.cho_solve(factor, scale * self.projection[unknowns], check_finite=False)

    def error_energy(self, unknowns: Integers, weights: Complex) -> float:
        """Squared error that `weights` leave on these samples, over all targets."""
        fitted = self.gram[np.ix_(unknowns, unknowns)] @ weights
        return float(self.target_energy.sum() + np.vdot(weights, fitted - 2 * self.projection[unknowns]).real)
