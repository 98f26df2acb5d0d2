"""Least-squares channel estimates from a preamble, with no more taps than the preamble can support."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from linksim.arrays import Complex, Real
from linksim.dsp.power import hermitian, whitener


class ChannelEstimate(NamedTuple):
    coefficients: Complex
    """Shaped (RX chains, streams, basis functions kept)."""
    noise_covariance: Complex
    turn_rate: float
    """The phase slope that was taken out, in cycles per unit of the estimator's `times`."""
    found: bool
    """Whether the preamble stood out from the noise."""


class ChannelEstimator:
    """Fits y[chain, row] = sum over b, s of c[chain, s, b] regressors[row, b, s], and a phase slope over `times`.

    The basis functions come most likely first. Mallows' Cp chooses how many to keep.
    """

    def __init__(self, regressors: Complex, times: Real) -> None:
        self._streams = regressors.shape[2]
        basis, self._triangle = np.linalg.qr(regressors.reshape(len(regressors), -1))
        self._synthesis = np.ascontiguousarray(basis.T)
        self._analysis = np.ascontiguousarray(basis.conj())
        self._times = times - times.mean()

    def _fit(self, received: Complex, floor_mw: float) -> tuple[Complex, Complex]:
        """The kept projections, and the covariance of the noise that they leave."""
        projections, energy = received @ self._analysis, received @ hermitian(received)
        # The floor keeps the covariance invertible in a noiseless run, and above the rounding of the subtraction.
        floor = (1e-3 * floor_mw + 1e-13 * np.trace(energy).real / received.shape[1]) * np.eye(len(received))

        def noise(fitted: Complex) -> Complex:
            return (energy - fitted @ hermitian(fitted)) / (received.shape[1] - fitted.shape[1]) + floor

        worth = np.sum(np.abs(whitener(noise(projections)) @ projections) ** 2 - 2, axis=0)
        kept = projections[:, : (np.argmax(np.cumsum(worth)[self._streams - 1 :: self._streams]) + 1) * self._streams]
        return kept, noise(kept)

    def __call__(self, received: Complex, floor_mw: float) -> ChannelEstimate:
        """`floor_mw` is the receiver's own noise."""
        projections, noise = self._fit(received, floor_mw)
        white = whitener(noise)
        model = white @ projections @ self._synthesis[: projections.shape[1]]
        agreement = np.sum(model.conj() * (white @ received), axis=0)
        strength = np.sum(np.abs(model) ** 2, axis=0)
        turn_rate = float(self._times @ agreement.imag / (self._times**2 @ strength + 1e-300)) / (2 * np.pi)
        projections, noise = self._fit(received * np.exp(-2j * np.pi * turn_rate * self._times), floor_mw)
        kept = projections.shape[1]
        coefficients = scipy.linalg.solve_triangular(self._triangle[:kept, :kept], projections.T, check_finite=False)
        coefficients = coefficients.reshape(-1, self._streams, len(received)).transpose(2, 1, 0)
        # The estimate's own error acts on the data as more of the same noise.
        noise *= 1 + kept / received.shape[1]
        return ChannelEstimate(coefficients, noise, turn_rate, bool(strength.sum() > 4 * projections.size + 20))
