"""Batched algebra on small matrices stacked along the last axis, where LAPACK's call overhead would dominate."""

import numpy as np

from linksim.arrays import Complex
from linksim.compiled import kernel


@kernel
def _add_products(factors: Complex, values: Complex, totals: Complex) -> None:
    one = factors.view(np.float64)
    other = values.view(np.float64)
    sums = totals.view(np.float64)
    for index in range(totals.size):
        sums[2 * index] += one[2 * index] * other[2 * index] - one[2 * index + 1] * other[2 * index + 1]
        sums[2 * index + 1] += one[2 * index] * other[2 * index + 1] + one[2 * index + 1] * other[2 * index]


@kernel
def _multiply(left: Complex, right: Complex, product: Complex) -> None:
    for row in range(product.shape[0]):
        for column in range(product.shape[1]):
            for inner in range(len(right)):
                _add_products(left[row, inner], right[inner, column], product[row, column])


def stacked_product(left: Complex, right: Complex) -> Complex:
    """The matrix products of two stacks: product[i, l, k] = sum_j left[i, j, k] right[j, l, k]."""
    if left.shape[1:] != right.shape[::2]:
        raise ValueError(f"stacks shaped {left.shape} and {right.shape} cannot be multiplied")
    product = np.zeros((len(left), *right.shape[1:]), complex)
    _multiply(np.ascontiguousarray(left, complex), np.ascontiguousarray(right, complex), product)
    return product


@kernel
def _eliminate(augmented: Complex) -> None:
    factors = np.empty(augmented.shape[2], np.complex128)
    for pivot in range(len(augmented)):
        for index in range(factors.size):
            scale = 1 / augmented[pivot, pivot, index].real
            for column in range(pivot + 1, augmented.shape[1]):
                augmented[pivot, column, index] *= scale
        for row in range(len(augmented)):
            if row == pivot:
                continue
            for index in range(factors.size):
                factors[index] = -augmented[row, pivot, index]
            for column in range(pivot + 1, augmented.shape[1]):
                _add_products(factors, augmented[pivot, column], augmented[row, column])


def stacked_solution(positive: Complex, targets: Complex) -> Complex:
    """Solve A X = B for each matrix by Gauss-Jordan elimination. A is positive definite, so it needs no pivoting."""
    augmented = np.ascontiguousarray(np.concatenate([positive, targets], axis=1), complex)
    _eliminate(augmented)
    return augmented[:, len(augmented) :]
