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
def polynomial(coefficients: tuple[float, ...], value: float) -> float:
    """An 11-term polynomial, highest power first, by Estrin's scheme: short dependency chains and no inner loop."""
    c = coefficients
    square = value * value
    fourth = square * square
    high = c[0] * square + (c[1] * value + c[2])
    middle = (c[3] * value + c[4]) * square + (c[5] * value + c[6])
    return (high * fourth + middle) * fourth + ((c[7] * value + c[8]) * square + (c[9] * value + c[10]))


@inlined
def cos_sin(phase_cycles: float) -> tuple[float, float]:
    """Cosine and sine of 2 pi `phase_cycles`."""
    half = np.pi * (phase_cycles - np.rint(phase_cycles))
    sine = half * polynomial(_SINE, half * half)
    cosine = polynomial(_COSINE, half * half)
    return cosine * cosine - sine * sine, 2 * sine * cosine


@inlined
def cosine_of(phase_cycles: float) -> float:
    """cos(2 pi `phase_cycles`), at half the cost of `cos_sin`."""
    angle = 2 * np.pi * (0.25 - abs(phase_cycles - np.rint(phase_cycles)))
    return angle * polynomial(_SINE, angle * angle)


@kernel
def _fill_phasors(phase_cycles: Real, output: Real) -> None:
    for index in range(phase_cycles.size):
        output[2 * index], output[2 * index + 1] = cos_sin(phase_cycles[index])


def phasors(phase_cycles: Real) -> Samples:
    """exp(j 2 pi phase) for a vector of phases in cycles."""
    output = np.empty(len(phase_cycles), np.complex128)
    _fill_phasors(np.ascontiguousarray(phase_cycles, np.float64), output.view(np.float64))
    return output


def start_and_step(cycles_per_sample: Fraction | float, first: int) -> tuple[float, float]:
    """A tone's phase at sample `first`, exact for any `first`, and its phase increment, both in cycles."""
    cycles, samples = cycles_per_sample.as_integer_ratio()
    return cycles * int(first) % samples / samples, cycles / samples


@kernel
def tone_parts(start: float, step: float, count: int) -> Real:
    """exp(j 2 pi (start + step n)) as interleaved real and imaginary parts, for other kernels."""
    parts = np.empty(2 * count)
    for index in range(count):
        parts[2 * index], parts[2 * index + 1] = cos_sin(start + step * index)
    return parts


@kernel
def _fill_tone(start: float, step: float, radians: Real, output: Real) -> None:
    for index in range(radians.size):
        output[2 * index], output[2 * index + 1] = cos_sin(start + step * index + radians[index] * (0.5 / np.pi))


def tone(cycles_per_sample: Fraction, first: int, radians: Real) -> Samples:
    """exp(j (2 pi f n + radians[n - first])) for n from `first` on, with f = `cycles_per_sample`."""
    output = np.empty(len(radians), np.complex128)
    _fill_tone(*start_and_step(cycles_per_sample, first), radians, output.view(np.float64))
    return output


@kernel
def _rotate(doubles: Real, start: float, step: float, output: Real) -> None:
    """Each batch of the tone is the first one rotated, which costs far less than its sines would."""
    length = 256
    first = tone_parts(0.0, step, length)
    carrier = np.empty(2 * length)
    for done in range(0, doubles.shape[1] // 2, length):
        cosine, sine = cos_sin(start + step * done)
        for index in range(length):
            carrier[2 * index] = first[2 * index] * cosine - first[2 * index + 1] * sine
            carrier[2 * index + 1] = first[2 * index] * sine + first[2 * index + 1] * cosine
        for chain in range(len(doubles)):
            batch = doubles[chain, 2 * done : 2 * (done + length)]
            result = output[chain, 2 * done :]
            for index in range(batch.size // 2):
                real = batch[2 * index]
                imaginary = batch[2 * index + 1]
                result[2 * index] = real * carrier[2 * index] - imaginary * carrier[2 * index + 1]
                result[2 * index + 1] = real * carrier[2 * index + 1] + imaginary * carrier[2 * index]


def rotated(samples: Samples, cycles_per_sample: Fraction | float, first: int) -> Samples:
    """A frequency shift: x[n] exp(j 2 pi f n), with f = `cycles_per_sample` and n counted from `first`."""
    doubles = np.ascontiguousarray(samples, np.complex128).view(np.float64)
    output = np.empty_like(doubles)
    _rotate(doubles, *start_and_step(cycles_per_sample, first), output)
    return output.view(np.complex128)


def derotate(samples: Samples, normalised_cfo: Fraction | float, first: int) -> Samples:
    """CFO correction: x[n] exp(-j 2 pi `normalised_cfo` n), with n counted from `first`."""
    return rotated(samples, -normalised_cfo, first) if normalised_cfo else samples
