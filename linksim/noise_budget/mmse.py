"""Linear MMSE combiners for many small cases at once, and the SINR that any combiner achieves."""

from typing import Any

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import inlined, kernel
from linksim.dsp.matrices import hermitian, whitener

_MAX_CHAINS_FOR_LOOPS = 4


@inlined
def _multiply(left: Complex, right: Complex, product: Complex, adjoint: bool) -> None:
    """With `adjoint`, `left` is conjugated and transposed first."""
    for row in range(product.shape[0]):
        for column in range(product.shape[1]):
            total = 0j
            for inner in range(len(right)):
                total += (left[inner, row].conjugate() if adjoint else left[row, inner]) * right[inner, column]
            product[row, column] = total


@kernel
def _inverse_root(matrix: Complex) -> Complex:
    """`whitener` on a unit diagonal, since chains and streams may lie further apart in power than its floor allows."""
    scales = np.empty(len(matrix))
    level = np.empty_like(matrix)
    for row in range(len(matrix)):
        scales[row] = 1 / np.sqrt(max(matrix[row, row].real, 1e-300))
    for row, column in np.ndindex(matrix.shape):
        level[row, column] = matrix[row, column] * scales[row] * scales[column]
    root = whitener(level)
    for row, column in np.ndindex(matrix.shape):
        root[row, column] *= scales[column]
    return root


@kernel
def _fill_combiners(signal: Complex, noise: Complex, weights: Complex, errors: Real) -> None:
    chains, streams = signal.shape[2:]
    whitened = np.zeros((chains, streams), np.complex128)
    matched = np.zeros((streams, chains), np.complex128)
    gram = np.zeros((streams, streams), np.complex128)
    for case in range(len(weights)):
        white = _inverse_root(noise[case % len(noise), 0])
        for frequency in range(weights.shape[1]):
            _multiply(white, signal[case % len(signal), frequency], whitened, False)
            _multiply(whitened, white, matched, True)
            _multiply(whitened, whitened, gram, True)
            for stream in range(streams):
                gram[stream, stream] += 1
            root = _inverse_root(gram)
            _multiply(root, root, gram, True)
            _multiply(gram, matched, weights[case, frequency], False)
            for stream in range(streams):
                errors[case, frequency, stream] = gram[stream, stream].real


@kernel
def _fill_mean_errors(grams: Complex, errors: Real) -> None:
    """The diagonal of each (I + gram)^-1."""
    for case in range(len(grams)):
        gram = grams[case]
        for stream in range(len(gram)):
            gram[stream, stream] += 1
        root = _inverse_root(gram)
        for row, stream in np.ndindex(root.shape):
            errors[case, stream] += root[row, stream].real ** 2 + root[row, stream].imag ** 2


@kernel
def _whiteners(noise: Complex) -> Complex:
    whiteners = np.empty_like(noise)
    for case in range(len(noise)):
        whiteners[case, 0] = _inverse_root(noise[case, 0])
    return whiteners


def _mean_errors(signal: Complex, noise: Complex) -> Real:
    """Those of `mmse_combiners`. With many chains BLAS pays, and so does leaving the weights out."""
    if signal.shape[2] <= _MAX_CHAINS_FOR_LOOPS:
        return mmse_combiners(signal, noise)[1]
    whitened = _whiteners(np.ascontiguousarray(noise, complex)) @ signal
    grams = hermitian(whitened) @ whitened
    errors = np.zeros(grams.shape[:-1])
    _fill_mean_errors(grams.reshape(-1, *grams.shape[2:]), errors.reshape(-1, errors.shape[-1]))
    return errors


def mmse_combiners(signal: Complex, noise: Complex) -> tuple[Complex, Real]:
    """The linear MMSE combiners (Tse and Viswanath, 2005, section 8.3).

    W = (I + H^H R^-1 H)^-1 H^H R^-1, shaped (cases, frequencies, streams, chains), and each stream's mean error. H is
    `signal`, shaped (cases or 1, frequencies, chains, streams). R is `noise`, the same at all frequencies and shaped
    (cases or 1, 1, chains, chains).
    """
    cases = max(len(signal), len(noise))
    count, chains, streams = signal.shape[1:]
    weights = np.empty((cases, count, streams, chains), complex)
    errors = np.empty((cases, count, streams))
    _fill_combiners(np.ascontiguousarray(signal, complex), np.ascontiguousarray(noise, complex), weights, errors)
    return weights, errors


def mmse_sinr(signal: Complex, noise: Complex, *, multicarrier: bool) -> Real:
    """The unbiased SINR 1 / MSE - 1 behind `mmse_combiners`, shaped (cases, frequencies or 1, streams)."""
    errors = _mean_errors(signal, noise)
    return np.maximum(1 / np.maximum(errors if multicarrier else over_band(errors), 1e-30) - 1, 0)


def over_band(values: np.ndarray) -> np.ndarray:
    """The mean over the second axis, which holds frequencies and is kept."""
    return values if values.shape[1] == 1 else values.mean(axis=1, keepdims=True)


@kernel
def _fill_errors(
    weights: Complex, signals: Complex, noise: Complex, shares: Real, phase_corrections: Complex, errors: Real
) -> None:
    streams, chains = weights.shape[2:]
    span = weights.shape[1] // errors.shape[1]
    own = np.zeros((len(signals), span), np.complex128)
    for case, band, stream in np.ndindex(errors.shape):
        mean: Any = 0j
        error: Any = 0.0
        for place in range(span):
            frequency = band * span + place
            row = weights[case, frequency, stream]
            covariance = noise[case, frequency % noise.shape[1]]
            for chain in range(chains):
                for other in range(chains):
                    error += (row[chain] * covariance[chain, other] * row[other].conjugate()).real
            for instant, other in np.ndindex(len(signals), streams):
                gain = 0j
                for chain in range(chains):
                    gain += row[chain] * signals[instant, frequency, chain, other]
                if other == stream:
                    own[instant, place] = gain * phase_corrections[case, instant]
                    mean += shares[instant] / span * own[instant, place]
                else:
                    error += shares[instant] * (gain.real**2 + gain.imag**2)
        for instant, place in np.ndindex(own.shape):
            wander = own[instant, place] - mean
            error += shares[instant] * (wander.real**2 + wander.imag**2)
        errors[case, band, stream] = max(error / span, 1e-300) / max(mean.real**2 + mean.imag**2, 1e-300)


def relative_errors(
    weights: Complex, signals: Complex, noise: Complex, shares: Real, *, multicarrier: bool, tracks_phase: bool
) -> Real:
    """1 / SINR behind any `weights`, on `signals` that each hold for their share of the time.

    A stream's gain is its mean over time, and for a single carrier over the band too. What differs from it is error.
    """
    phase_corrections = np.ones((len(weights), len(signals)), complex)
    if tracks_phase and len(signals) > 1:
        phase_corrections = np.exp(-1j * np.angle(np.einsum("cfsr,ifrs->ci", weights, signals, order="C")))
    errors = np.empty((len(weights), weights.shape[1] if multicarrier else 1, weights.shape[2]))
    _fill_errors(
        weights, np.ascontiguousarray(signals, complex), np.ascontiguousarray(noise), shares, phase_corrections, errors
    )
    return errors
