"""Basis functions of the generalised memory polynomial (GMP), which models both PAs and self-interference."""

import functools
from typing import NamedTuple

import numpy as np

from linksim.arrays import Integers, Real, Samples
from linksim.compiled import kernel


class BasisTerm(NamedTuple):
    """A GMP basis function: x[n - signal_lag] |x[n - envelope_lag]|^envelope_power, with conj(x) if `conjugate`.

    See Morgan et al., IEEE Trans. Signal Process. 54(10), 2006. The conjugate term models an IQ image.
    """

    envelope_power: int = 0
    signal_lag: int = 0
    envelope_lag: int = 0
    conjugate: bool = False

    @property
    def reach(self) -> int:
        """The term's memory in samples."""
        return max(self.signal_lag, self.envelope_lag)


@kernel
def _fill(signal: Real, envelope: Real, power: int, conjugate: int, output: Real) -> None:
    sign = -1.0 if conjugate else 1.0
    for index in range(output.size // 2):
        square = envelope[index] * envelope[index]
        fourth = square * square
        factor = (envelope[index] if power & 1 else 1.0) * (square if power & 2 else 1.0)
        factor *= (fourth if power & 4 else 1.0) * (fourth * fourth if power & 8 else 1.0)
        output[2 * index] = factor * signal[2 * index]
        output[2 * index + 1] = sign * factor * signal[2 * index + 1]


@kernel
def _fill_terms(doubles: Real, terms: Integers, peaks: Real, basis: Real) -> None:
    envelope = np.empty(doubles.shape[1] // 2)
    for chain in range(len(doubles)):
        signal = doubles[chain]
        scale = 1 / peaks[chain % peaks.size]
        for index in range(envelope.size):
            envelope[index] = min(np.sqrt(signal[2 * index] ** 2 + signal[2 * index + 1] ** 2) * scale, 1.0)
        for number, (power, signal_lag, envelope_lag, conjugate) in enumerate(terms):
            reach = max(signal_lag, envelope_lag)
            row = basis[number, chain]
            row[: 2 * reach] = 0
            lagged = envelope[reach - envelope_lag :]
            _fill(signal[2 * (reach - signal_lag) :], lagged, power, conjugate, row[2 * reach :])


@functools.lru_cache(maxsize=64)
def _table(terms: tuple[BasisTerm, ...]) -> Integers:
    return np.array(terms, np.int64)


def basis_signals(samples: Samples, terms: tuple[BasisTerm, ...], peak: Real | float) -> Samples:
    """The GMP regressors, shaped (terms x chains, samples), with envelope powers up to 15.

    The envelope is normalised to each chain's `peak` and clipped at 1, since a polynomial diverges beyond its data.
    """
    basis = np.empty((len(terms), *samples.shape), np.complex128)
    doubles = np.ascontiguousarray(samples, np.complex128).view(np.float64)
    _fill_terms(doubles, _table(terms), np.array(peak, float).reshape(-1), basis.view(np.float64))
    return basis.reshape(-1, samples.shape[1])
