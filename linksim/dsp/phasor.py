"""Phase rotation with a sine and cosine that vectorise, as the C library's do not."""

import math
from fractions import Fraction

import numpy as np

from linksim.arrays import Real, Samples
from linksim.compiled import inlined, kernel

# Taylor series of the half angle, highest power first. On +-pi/2 the first term left out is under 1e-17.
_SINE = tuple((-1) ** term / math.factorial(2 * term + 1) for term in reversed(range(11)))
_COSINE = tuple((-1) ** term / math.factorial(2 * term) for term in reversed(range(11)))


@inlined
def horner(coefficients: tuple[float, ...], value: float) -> float:
    """An 11-term polynomial, highest power first, written out so that no inner loop blocks the vectoriser."""
    c = coefficients
    high = (((c[0] * value + c[1]) * value + c[2]) * value + c[3]) * value + c[4]
    return (((((high * value + c[5]) * value + c[6]) * value + c[7]) * value + c[8]) * value + c[9]) * value + c[10]


@inlined
def cos_sin(turns: float) -> tuple[float, float]:
    """Cosine and sine of 2 pi `turns`."""
    half = np.pi * (turns - np.rint(turns))
    sine, cosine = half * horner(_SINE, half * half), horner(_COSINE, half * half)
    return cosine * cosine - sine * sine, 2 * sine * cosine


@kernel
def _fill_phasors(turns: Real, output: Real) -> None:
    for index in range(turns.size):
        output[2 * index], output[2 * index + 1] = cos_sin(turns[index])


def phasors(turns: Real) -> Samples:
    """exp(j 2 pi turns) for a vector of `turns`."""
    output = np.empty(len(turns), np.complex128)
    _fill_phasors(np.ascontiguousarray(turns, np.float64), output.view(np.float64))
    return output


def tone_turns(cycles_per_sample: Fraction, first: int, count: int) -> Real:
    """Phase of a tone at samples `first` onwards. Whole cycles are taken out exactly, however late `first` is."""
    return float(cycles_per_sample * first % 1) + float(cycles_per_sample) * np.arange(count, dtype=float)
