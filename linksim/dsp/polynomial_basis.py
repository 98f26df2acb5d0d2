"""Basis signals of a generalised memory polynomial, which models amplifiers and self-interference alike."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel


class Term(NamedTuple):
    """x[n - signal_lag] |x[n - envelope_lag]|^envelope_power, with conj(x) in front if `conjugate`."""

    envelope_power: int = 0
    signal_lag: int = 0
    envelope_lag: int = 0
    conjugate: bool = False

    @property
    def reach(self) -> int:
        return max(self.signal_lag, self.envelope_lag)


@kernel
def _fill(signal: Complex, envelope: Real, power: int, conjugate: bool, output: Complex) -> None:
    sign = -1.0 if conjugate else 1.0
    for index in range(output.size):
        square = envelope[index] * envelope[index]
        fourth = square * square
        factor = (envelope[index] if power & 1 else 1.0) * (square if power & 2 else 1.0)
        factor *= (fourth if power & 4 else 1.0) * (fourth * fourth if power & 8 else 1.0)
        output[index] = complex(factor * signal[index].real, sign * factor * signal[index].imag)


def basis_signals(samples: Samples, terms: tuple[Term, ...], peak: Real | float) -> Samples:
    """Every term of every chain, shaped (terms x chains, samples), with powers up to 15.

    The envelope is taken relative to each chain's `peak` and held there, since a polynomial diverges beyond its data.
    """
    chains, count = samples.shape
    envelope = np.minimum(np.sqrt(samples.real**2 + samples.imag**2) / np.reshape(peak, (-1, 1)), 1.0)
    basis = np.empty((len(terms), chains, count), np.complex128)
    for term, rows in zip(terms, basis):
        rows[:, : term.reach] = 0
        for chain in range(chains):
            signal = samples[chain, term.reach - term.signal_lag :]
            lagged = envelope[chain, term.reach - term.envelope_lag :]
            _fill(signal, lagged, term.envelope_power, term.conjugate, rows[chain, term.reach :])
    return basis.reshape(-1, count)
