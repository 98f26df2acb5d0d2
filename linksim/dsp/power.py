"""Power, correlation and spectra of blocks of samples."""

import functools

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel, reduction


@reduction
def _fill_energies(doubles: Real, energies: Real) -> None:
    for row in range(energies.size):
        total = 0.0
        for index in range(doubles.shape[1]):
            total += doubles[row, index] * doubles[row, index]
        energies[row] = total


def mean_power(samples: Samples) -> Real:
    """Mean |x|^2 of each chain."""
    energies = np.empty(len(samples))
    _fill_energies(np.ascontiguousarray(samples, np.complex128).view(np.float64), energies)
    return energies / samples.shape[1]


def hermitian(matrices: Complex) -> Complex:
    """Conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def covariance(samples: Samples) -> Complex:
    """Mean of x x^H over the last axis."""
    return samples @ hermitian(samples) / samples.shape[-1]


@kernel
def whitener(noise_covariance: Complex) -> Complex:
    """W such that W R W^H = I, which is the inverse of Cholesky's factor.

    What rounding cannot tell from zero is held 140 dB under the strongest chain.
    """
    size, least = len(noise_covariance), 1e-100
    factor, white = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    for row in range(size):
        least = max(least, 1e-14 * noise_covariance[row, row].real)
    for row in range(size):
        for column in range(row + 1):
            rest = noise_covariance[row, column] + 0j
            for earlier in range(column):
                rest -= factor[row, earlier] * factor[column, earlier].conjugate()
            factor[row, column] = rest * white[column, column].real
        white[row, row] = scale = 1 / np.sqrt(max(rest.real, least))
        for earlier in range(row):
            for column in range(earlier + 1):
                white[row, column] -= scale * factor[row, earlier] * white[earlier, column]
    return white


def power_spectrum(samples: Samples, bins: int) -> tuple[Real, Real]:
    """Welch's estimate: frequencies in cycles per sample, rising, and the power in each bin, shaped (chains, bins).

    The window is a Kaiser of beta 14, whose leakage is under -100 dB: SI stands that far above the noise.
    """
    bins = min(bins, samples.shape[1])
    window = _kaiser(bins)
    segments = np.lib.stride_tricks.sliding_window_view(samples, bins, axis=1)[:, :: max(1, bins // 3)]
    spectra = np.fft.fft(segments * window)
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=1) / (bins * window @ window)
    return np.fft.fftshift(np.fft.fftfreq(bins)), np.fft.fftshift(power, axes=-1)


@functools.lru_cache(maxsize=8)
def _kaiser(length: int) -> Real:
    return np.kaiser(length, 14.0)


def powers_of(covariances: Complex) -> Real:
    """The diagonals of the last two axes."""
    return covariances.diagonal(0, -2, -1).real


@functools.cache
def identity(size: int) -> Real:
    """Shared, and so read-only."""
    return np.broadcast_to(np.eye(size), (size, size))


def diagonal(powers: Real) -> Real:
    """The covariances of independent signals whose powers are on the last axis."""
    return powers[..., None] * identity(powers.shape[-1])


def outer_product(matrices: Complex) -> Complex:
    """M M^H over the last two axes: the covariance behind a precoder M whose streams have unit power."""
    return matrices @ hermitian(matrices)
