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
    """W such that W R W^H = I, which is the inverse of Cholesky's factor.

    What rounding cannot tell from zero is held 140 dB under the strongest chain.
    """
    size = len(noise_covariance)
    least = 1e-100
    factor = np.zeros((size, size), np.complex128)
    white = np.zeros((size, size), np.complex128)
    for row in range(size):
        least = max(least, 1e-14 * noise_covariance[row, row].real)
    for row in range(size):
        for column in range(row + 1):
            rest = noise_covariance[row, column] + 0j
            for earlier in range(column):
                rest -= factor[row, earlier] * factor[column, earlier].conjugate()
            factor[row, column] = rest * white[column, column].real
        scale = 1 / np.sqrt(max(rest.real, least))
        white[row, row] = scale
        for earlier in range(row):
            for column in range(earlier + 1):
                white[row, column] -= scale * factor[row, earlier] * white[earlier, column]
    return white


def powers_of(covariances: Complex) -> Real:
    """The diagonals of the last two axes."""
    return covariances.diagonal(0, -2, -1).real


@functools.cache
def identity(size: int) -> Real:
    """The identity matrix. It is shared, and so read-only."""
    return np.broadcast_to(np.eye(size), (size, size))


def diagonal(powers: Real) -> Real:
    """The covariances of independent signals whose powers are on the last axis."""
    return powers[..., None] * identity(powers.shape[-1])
