"""Block-Toeplitz normal equations of long FIR filters, by preconditioned conjugate gradients (Chan and Ng, 1996)."""

from collections.abc import Callable

import numpy as np
import scipy

from linksim.arrays import Complex
from linksim.dsp.matrices import hermitian

_TOLERANCE = 1e-3
_MAX_ITERATIONS = 20
_RIDGE = 1e-6
"""Diagonal loading relative to the mean power, for frequencies and spatial directions that hold no signal."""


def lagged_correlations(first: Complex, second: Complex, lags: int) -> Complex:
    """c[l, a, b] = sum_n conj(first[a, n - l]) second[b, n], from both signals' spectra, padded by `lags` or more."""
    return np.array([scipy.fft.ifft(row.conj() * second)[:, :lags] for row in first]).transpose(2, 0, 1)


def _circulant_spectra(correlation: Complex) -> Complex:
    """The eigenvalue blocks, by frequency, of the Toeplitz matrix's circulant embedding."""
    lags = len(correlation)
    column = np.zeros((scipy.fft.next_fast_len(2 * lags - 1), *correlation.shape[1:]), complex)
    column[:lags] = correlation
    column[len(column) - lags + 1 :] = hermitian(correlation[:0:-1])
    return scipy.fft.fft(column, axis=0)


def _product(spectra: Complex, shape: tuple[int, ...]) -> Callable[[Complex], Complex]:
    def matvec(vector: Complex) -> Complex:
        by_frequency = spectra @ scipy.fft.fft(vector.reshape(shape), len(spectra), axis=0)
        return scipy.fft.ifft(by_frequency, axis=0)[: shape[0]].reshape(-1)

    return matvec


def solve_toeplitz(correlation: Complex, projection: Complex) -> Complex:
    """The w for which sum_k correlation[l - k] w[k] = projection[l], to a few iterations' accuracy.

    `correlation` is shaped (lags, inputs, inputs), and is Hermitian about lag 0. The others are shaped (lags, inputs,
    outputs). The preconditioner is the inverse of the inputs' spectrum, smoothed by Bartlett's window.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    lags, inputs, _ = correlation.shape
    ridge = (_RIDGE * np.trace(correlation[0]).real / inputs + 1e-200) * np.eye(inputs)
    spectra = _circulant_spectra(correlation) + ridge
    smoothed = _circulant_spectra(correlation * (1 - np.arange(lags) / lags)[:, None, None]) + ridge
    # All outputs are solved as one system, so each is normalised.
    norms = np.linalg.norm(projection, axis=(0, 1)) + 1e-200
    shape = projection.size, projection.size
    weights, _ = cg(
        LinearOperator(shape, _product(spectra, projection.shape), dtype=complex),
        (projection / norms).reshape(-1),
        rtol=_TOLERANCE,
        maxiter=_MAX_ITERATIONS,
        M=LinearOperator(shape, _product(np.linalg.inv(smoothed), projection.shape), dtype=complex),
    )
    return weights.reshape(projection.shape) * norms
