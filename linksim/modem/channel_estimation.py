"""Least-squares (LS) channel estimation from a preamble, with model-order selection."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.compiled import kernel, reduction
from linksim.dsp.matrices import whitener
from linksim.dsp.phasor import phasors
from linksim.dsp.stacked_matrices import stacked_product

# Noise alone gives a fit an energy of 1 per unknown. Detection needs far more.
_THRESHOLD_PER_UNKNOWN = 4
_THRESHOLD_OFFSET = 20


class ChannelEstimate(NamedTuple):
    """The LS estimate from one preamble."""

    coefficients: Complex
    """Shaped (RX chains, streams, selected basis functions)."""
    noise_covariance: Complex
    phase_slope: float
    """The residual CFO that was removed, in cycles per unit of the estimator's `times`."""
    energy: float
    """The fitted preamble's energy after whitening."""

    @property
    def found(self) -> bool:
        """Whether the preamble was detected."""
        return is_detected(self.energy, self.coefficients.size)


def is_detected(energy: float, unknowns: int) -> bool:
    """An energy detector for the preamble, on the whitened `energy` of a fit with this many `unknowns`."""
    return energy > _THRESHOLD_PER_UNKNOWN * unknowns + _THRESHOLD_OFFSET


@kernel
def _residual_covariance(energy: Complex, projections: Complex, order: int, rows: int, floor_mw: float) -> Complex:
    noise = energy.copy()
    for one in range(len(noise)):
        for other in range(len(noise)):
            for index in range(order):
                noise[one, other] -= projections[one, index] * projections[other, index].conjugate()
            noise[one, other] *= 1 / (rows - order)
        noise[one, one] += floor_mw
    return noise


@kernel
def _select_order(projections: Complex, energy: Complex, rows: int, step: int, floor_mw: float) -> tuple[int, Complex]:
    """The model order, a multiple of `step`, and its residual covariance. `energy` is Y Y^H over `rows` values.

    Mallows' (1973) Cp: the order maximises the sum of |whitened projection|^2 - 2 over its coefficients.
    """
    chains, count = projections.shape
    # The floor keeps the covariance invertible in a noiseless run, and above the rounding of the subtraction.
    floor_mw *= 1e-3
    for chain in range(chains):
        floor_mw += 1e-13 * energy[chain, chain].real / rows
    whitening = whitener(_residual_covariance(energy, projections, count, rows, floor_mw))
    score = 0.0
    best = -np.inf
    order = step
    for index in range(count):
        for row in range(chains):
            value = 0j
            for chain in range(row + 1):
                value += whitening[row, chain] * projections[chain, index]
            score += value.real**2 + value.imag**2 - 2
        if (index + 1) % step == 0 and score > best:
            best = score
            order = index + 1
    return order, _residual_covariance(energy, projections, order, rows, floor_mw)


@reduction
def _phase_slope(model: Complex, received: Complex, times: Real) -> tuple[float, float]:
    """The LS phase slope of `received` against `model`, in cycles per unit of `times`, and the model's energy."""
    moment = 0.0
    inertia = 0.0
    energy = 0.0
    for chain in range(len(model)):
        for row in range(times.size):
            expected = model[chain, row]
            observed = received[chain, row]
            moment += times[row] * (expected.real * observed.imag - expected.imag * observed.real)
            inertia += times[row] ** 2 * (expected.real**2 + expected.imag**2)
            energy += expected.real**2 + expected.imag**2
    return moment / (2 * np.pi * max(inertia, 1e-300)), energy


class ChannelEstimator(ABC):
    """An LS channel estimator: c = (A^H A)^-1 A^H y for each chain (Kay, 1993, chapter 8), and a residual CFO.

    The model is y[chain, row] = sum_b sum_s c[chain, s, b] A[row, b, s], with a phase slope over `times`. Basis
    functions come most likely first, and Mallows' Cp truncates them. `triangle` is R of the decomposition A = Q R.
    """

    def __init__(self, triangle: Complex, streams: int, times: Real) -> None:
        self._streams = streams
        # This takes correlations to projections on an orthonormal basis, and those to coefficients.
        self._inverse_triangle = np.ascontiguousarray(scipy.linalg.lapack.ztrtri(triangle)[0].T)
        self._times = times - times.mean()

    @abstractmethod
    def _conjugate_correlations(self, conjugate: Complex) -> Complex:
        """conj(A^H y) from conj(y), shaped (chains, basis functions x streams)."""

    @abstractmethod
    def _modelled(self, coefficients: Complex) -> Complex:
        """A c, for the leading `coefficients` c."""

    def _fit(self, received: Complex, floor_mw: float) -> tuple[Complex, Complex]:
        """The selected coefficients, and the residual covariance."""
        conjugate = received.conj()
        projections = (self._conjugate_correlations(conjugate) @ self._inverse_triangle.T).conj()
        rows = received.shape[1]
        order, noise = _select_order(projections, received @ conjugate.T, rows, self._streams, float(floor_mw))
        return projections[:, :order] @ self._inverse_triangle[:order, :order], noise

    def __call__(self, received: Complex, floor_mw: float) -> ChannelEstimate:
        """Estimate, remove the phase slope, and estimate again. `floor_mw` is the receiver's noise floor."""
        coefficients, noise = self._fit(received, floor_mw)
        whitening = whitener(noise)
        phase_slope, energy = _phase_slope(self._modelled(whitening @ coefficients), whitening @ received, self._times)
        coefficients, noise = self._fit(received * phasors(-phase_slope * self._times), floor_mw)
        # The estimation error acts on the data as extra noise, of unknowns / observations times the covariance.
        noise *= 1 + coefficients.shape[1] / received.shape[1]
        return ChannelEstimate(coefficients.reshape(len(received), -1, self._streams).mT, noise, phase_slope, energy)


class TapEstimator(ChannelEstimator):
    """The single carrier's time-domain estimator, whose regressors are the preamble at each lag."""

    def __init__(self, regressors: Complex, times: Real) -> None:
        columns = regressors.reshape(len(regressors), -1)
        super().__init__(np.asarray(np.linalg.qr(columns, mode="r")), regressors.shape[2], times)
        self._rows = np.ascontiguousarray(columns.T)

    def _conjugate_correlations(self, conjugate: Complex) -> Complex:
        return conjugate @ self._rows.T

    def _modelled(self, coefficients: Complex) -> Complex:
        return coefficients @ self._rows[: coefficients.shape[1]]


class GridEstimator(ChannelEstimator):
    """The basis-expansion estimator of one OFDM segment: H[k] = sum_b c[b] basis[k, b].

    `preamble` is shaped (streams, symbols, subcarriers). Each regressor is its product with a basis function; the two
    factors are far smaller than the regression matrix.
    """

    def __init__(self, preamble: Complex, basis: Complex) -> None:
        self._preamble = np.ascontiguousarray(preamble)
        self._basis = np.ascontiguousarray(basis.T)
        self._by_symbol = np.ascontiguousarray(preamble.swapaxes(0, 1))
        streams, symbols, subcarriers = preamble.shape
        overlaps = np.einsum("stk,utk->suk", preamble.conj(), preamble)
        gram = np.empty((basis.shape[1], streams, basis.shape[1], streams), complex)
        for stream, other in np.ndindex(streams, streams):
            gram[:, stream, :, other] = (self._basis.conj() * overlaps[stream, other]) @ basis
        triangle = scipy.linalg.cholesky(gram.reshape(basis.shape[1] * streams, -1), overwrite_a=True)
        super().__init__(triangle, streams, np.repeat(np.arange(symbols), subcarriers))

    def _conjugate_correlations(self, conjugate: Complex) -> Complex:
        by_stream = stacked_product(conjugate.reshape(len(conjugate), *self._preamble.shape[1:]), self._by_symbol)
        by_basis = by_stream.reshape(-1, by_stream.shape[2]) @ self._basis.T
        return by_basis.reshape(len(conjugate), self._streams, -1).mT.reshape(len(conjugate), -1)

    def responses(self, coefficients: Complex) -> Complex:
        """The frequency response, shaped (chains, streams, subcarriers), from a `ChannelEstimate`'s coefficients."""
        chains, streams, order = coefficients.shape
        return (coefficients.reshape(-1, order) @ self._basis[:order]).reshape(chains, streams, -1)

    def _modelled(self, coefficients: Complex) -> Complex:
        channel = self.responses(coefficients.reshape(len(coefficients), -1, self._streams).mT)
        return stacked_product(channel, self._preamble).reshape(len(channel), -1)
