"""Least-squares channel estimates from a preamble, with no more taps than the preamble can support."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.compiled import kernel, reduction
from linksim.dsp.matrices import whitener
from linksim.dsp.phasor import phasors
from linksim.dsp.stacked_matrices import stacked_product


class ChannelEstimate(NamedTuple):
    """What a least-squares fit to one preamble gives."""

    coefficients: Complex
    """Shaped (RX chains, streams, basis functions kept)."""
    noise_covariance: Complex
    phase_slope: float
    """The phase slope that was taken out, in cycles per unit of the estimator's `times`."""
    energy: float
    """That of the fitted preamble, in units of the noise."""

    @property
    def found(self) -> bool:
        """Whether the preamble stood out from the noise."""
        return stands_out(self.energy, self.coefficients.size)


def stands_out(energy: float, unknowns: int) -> bool:
    """Whether a fit took in far more `energy` than noise alone would give it, which is 1 for each unknown."""
    return energy > 4 * unknowns + 20


@kernel
def _noise_left(energy: Complex, projections: Complex, kept: int, rows: int, floor_mw: float) -> Complex:
    noise = energy.copy()
    for one in range(len(noise)):
        for other in range(len(noise)):
            for index in range(kept):
                noise[one, other] -= projections[one, index] * projections[other, index].conjugate()
            noise[one, other] *= 1 / (rows - kept)
        noise[one, one] += floor_mw
    return noise


@kernel
def _worth_keeping(projections: Complex, energy: Complex, rows: int, step: int, floor_mw: float) -> tuple[int, Complex]:
    """Mallows' Cp: the first so many projections, in whole `step`s, and the covariance of the noise that they leave.

    `energy` is that of all `rows` received values.
    """
    chains, count = projections.shape
    # The floor keeps the covariance invertible in a noiseless run, and above the rounding of the subtraction.
    floor_mw *= 1e-3
    for chain in range(chains):
        floor_mw += 1e-13 * energy[chain, chain].real / rows
    white = whitener(_noise_left(energy, projections, count, rows, floor_mw))
    worth = 0.0
    best = -np.inf
    kept = step
    for index in range(count):
        for row in range(chains):
            value = 0j
            for chain in range(row + 1):
                value += white[row, chain] * projections[chain, index]
            worth += value.real**2 + value.imag**2 - 2
        if (index + 1) % step == 0 and worth > best:
            best = worth
            kept = index + 1
    return kept, _noise_left(energy, projections, kept, rows, floor_mw)


@reduction
def _phase_slope(model: Complex, received: Complex, times: Real) -> tuple[float, float]:
    """The cycles for each unit of `times` by which `received` turns away from `model`; and the model's energy."""
    across = 0.0
    spread = 0.0
    energy = 0.0
    for chain in range(len(model)):
        for row in range(times.size):
            own = model[chain, row]
            observed = received[chain, row]
            across += times[row] * (own.real * observed.imag - own.imag * observed.real)
            spread += times[row] ** 2 * (own.real**2 + own.imag**2)
            energy += own.real**2 + own.imag**2
    return across / (2 * np.pi * max(spread, 1e-300)), energy


class ChannelEstimator(ABC):
    """A least-squares channel estimator.

    Fits y[chain, row] = sum over b, s of c[chain, s, b] regressors[row, b, s], and a phase slope over `times`. The
    basis functions come most likely first. Mallows' Cp chooses how many to keep. `triangle` is the R of the regressors'
    QR decomposition.
    """

    def __init__(self, triangle: Complex, streams: int, times: Real) -> None:
        self._streams = streams
        # This takes correlations to projections on an orthonormal basis, and those to coefficients.
        self._unmixing = np.ascontiguousarray(scipy.linalg.lapack.ztrtri(triangle)[0].T)
        self._times = times - times.mean()

    @abstractmethod
    def _conjugate_correlations(self, conjugate: Complex) -> Complex:
        """From the conjugate of what was received, shaped (chains, basis functions x streams)."""

    @abstractmethod
    def _modelled(self, coefficients: Complex) -> Complex:
        """What would be received, for the first so many coefficients."""

    def _fit(self, received: Complex, floor_mw: float) -> tuple[Complex, Complex]:
        """The kept coefficients, and the covariance of the noise that they leave."""
        conjugate = received.conj()
        projections = (self._conjugate_correlations(conjugate) @ self._unmixing.T).conj()
        rows = received.shape[1]
        kept, noise = _worth_keeping(projections, received @ conjugate.T, rows, self._streams, float(floor_mw))
        return projections[:, :kept] @ self._unmixing[:kept, :kept], noise

    def __call__(self, received: Complex, floor_mw: float) -> ChannelEstimate:
        """`floor_mw` is the receiver's own noise."""
        coefficients, noise = self._fit(received, floor_mw)
        white = whitener(noise)
        phase_slope, energy = _phase_slope(self._modelled(white @ coefficients), white @ received, self._times)
        coefficients, noise = self._fit(received * phasors(-phase_slope * self._times), floor_mw)
        # The estimate's own error acts on the data as more of the same noise.
        noise *= 1 + coefficients.shape[1] / received.shape[1]
        return ChannelEstimate(coefficients.reshape(len(received), -1, self._streams).mT, noise, phase_slope, energy)


class TapEstimator(ChannelEstimator):
    """The channel estimator of a single carrier, whose regressors are its preamble at each lag."""

    def __init__(self, regressors: Complex, times: Real) -> None:
        columns = regressors.reshape(len(regressors), -1)
        super().__init__(np.asarray(np.linalg.qr(columns, mode="r")), regressors.shape[2], times)
        self._rows = np.ascontiguousarray(columns.T)

    def _conjugate_correlations(self, conjugate: Complex) -> Complex:
        return conjugate @ self._rows.T

    def _modelled(self, coefficients: Complex) -> Complex:
        return coefficients @ self._rows[: coefficients.shape[1]]


class GridEstimator(ChannelEstimator):
    """The channel estimator of one segment of an OFDM grid.

    For an OFDM `preamble` shaped (streams, symbols, subcarriers), and a `basis` over the subcarriers. Each regressor is
    a product of the two, which are far smaller than the table of all regressors.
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
        """The channel, shaped (chains, streams, subcarriers), from the coefficients of a `ChannelEstimate`."""
        chains, streams, kept = coefficients.shape
        return (coefficients.reshape(-1, kept) @ self._basis[:kept]).reshape(chains, streams, -1)

    def _modelled(self, coefficients: Complex) -> Complex:
        channel = self.responses(coefficients.reshape(len(coefficients), -1, self._streams).mT)
        return stacked_product(channel, self._preamble).reshape(len(channel), -1)
