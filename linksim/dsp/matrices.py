"""Small helpers for stacks of matrices, most of which are covariances."""

import functools

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import kernel


def hermitian(matrices: Complex) -> Complex:
    """Conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def outer_product(matrices: Complex) -> Complex:
    """M M^H over the last two axes: the covariance behind a precoder M whose streams have unit power."""
    return matrices @ hermitian(matrices)


@kernel
def whitener(noise_covariance: Complex) -> Complex:
    """The whitening matrix W = L^-1 for the Cholesky factorisation R = L L^H, so that W R W^H = I.

    Pivots are floored 140 dB under the strongest chain's power, where rounding cannot tell them from zero.
    """
    size = len(noise_covariance)
    min_pivot = 1e-100
    factor = np.zeros((size, size), np.complex128)
    inverse = np.zeros((size, size), np.complex128)
    for row in range(size):
        min_pivot = max(min_pivot, 1e-14 * noise_covariance[row, row].real)
    for row in range(size):
        for column in range(row + 1):
            remainder = noise_covariance[row, column] + 0j
            for earlier in range(column):
                remainder -= factor[row, earlier] * factor[column, earlier].conjugate()
            factor[row, column] = remainder * inverse[column, column].real
        scale = 1 / np.sqrt(max(remainder.real, min_pivot))
        inverse[row, row] = scale
        for earlier in range(row):
            for column in range(earlier + 1):
                inverse[row, column] -= scale * factor[row, earlier] * inverse[earlier, column]
    return inverse


def powers_of(covariances: Complex) -> Real:
    """The real diagonals of covariances on the last two axes."""
    return covariances.diagonal(0, -2, -1).real


@functools.cache
def identity(size: int) -> Real:
    """The identity matrix. It is shared, and so read-only."""
    return np.broadcast_to(np.eye(size), (size, size))


def diagonal(powers: Real) -> Real:
    """Diagonal covariances, from the powers on the last axis."""
    return powers[..., None] * identity(powers.shape[-1])
