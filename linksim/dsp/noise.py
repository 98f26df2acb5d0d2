"""Gaussian noise as a pure function of (key, sample number).

SplitMix64 turns a counter into two uniform numbers, and the Box-Muller transform turns those into one complex
sample. With no state, the loop vectorises, block sizes cannot matter and idle time is skipped for free.
The radius comes from 53 bits, so the tails are right out to 8.5 standard deviations.
"""

import numpy as np

from linksim.arrays import Real, Samples
from linksim.compiled import inlined, kernel
from linksim.dsp.phasor import cos_sin, cosine_of, polynomial

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_BATCH = 512
_ARTANH = tuple(2.0 / (2 * term + 1) for term in reversed(range(11)))
_SQRT_HALF_BITS = np.float64(np.sqrt(0.5)).view(np.int64)


@inlined
def _scramble(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def _uniform(state: np.uint64) -> float:
    """A number in (0, 1]."""
    return float(np.int64(_scramble(state) >> np.uint64(11)) + 1) * 2.0**-53


@inlined
def _log(value: float) -> float:
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return ratio * polynomial(_ARTANH, ratio * ratio) + exponent * 0.6931471805599453


@kernel
def _draw(state: np.uint64, logs: Real, phases_cycles: Real) -> None:
    # Short loops over a cached batch overlap their long dependency chains better than one loop does.
    for index in range(logs.size):
        logs[index] = _uniform(state + np.uint64(2 * index) * _GOLDEN_GAMMA)
        phases_cycles[index] = _uniform(state + np.uint64(2 * index + 1) * _GOLDEN_GAMMA)
    for index in range(logs.size):
        logs[index] = _log(logs[index])


@kernel
def _add_noise(doubles: Real, power: float, key: np.uint64, chain: int, first: int) -> None:
    origin = _scramble(key + np.uint64(chain) * _GOLDEN_GAMMA) + np.uint64(2 * first) * _GOLDEN_GAMMA
    logs = np.empty(_BATCH)
    phases_cycles = np.empty(_BATCH)
    for start in range(0, doubles.size // 2, _BATCH):
        part = doubles[2 * start : 2 * (start + _BATCH)]
        _draw(origin + np.uint64(2 * start) * _GOLDEN_GAMMA, logs[: part.size // 2], phases_cycles)
        for index in range(part.size // 2):
            cosine, sine = cos_sin(phases_cycles[index])
            radius = np.sqrt(-power * logs[index])
            part[2 * index] += radius * cosine
            part[2 * index + 1] += radius * sine


def add_noise(samples: Samples, power_mw: Real | float, key: int, first: int) -> None:
    """Add white circular noise of `power_mw` per sample, in place. `first` numbers the block's first sample.

    The power may differ from chain to chain.
    """
    powers_mw = np.full(len(samples), power_mw, float)
    for chain, row in enumerate(samples):
        _add_noise(row.view(np.float64), powers_mw[chain], np.uint64(key), chain, first)


@kernel
def _fill_real_parts(values: Real, key: np.uint64, chain: int, first: int) -> None:
    origin = _scramble(key + np.uint64(chain) * _GOLDEN_GAMMA) + np.uint64(2 * first) * _GOLDEN_GAMMA
    phases_cycles = np.empty(_BATCH)
    for start in range(0, values.size, _BATCH):
        part = values[start : start + _BATCH]
        _draw(origin + np.uint64(2 * start) * _GOLDEN_GAMMA, part, phases_cycles)
        for index in range(part.size):
            part[index] = np.sqrt(-2 * part[index]) * cosine_of(phases_cycles[index])


def real_noise(count: int, key: int, first: int, chain: int = 0) -> Real:
    """Real Gaussian noise of unit variance: the real part of what `add_noise` gives a `chain` at a power of 2."""
    values = np.empty(count)
    _fill_real_parts(values, np.uint64(key), chain, first)
    return values
