"""Counter-based Gaussian noise: a pure function of (key, sample number).

SplitMix64 (Steele, Lea and Flood, 2014) gives uniforms u and v, and n = sqrt(-P ln u) exp(j 2 pi v) (Box and Muller,
1958). With no state, the loop vectorises, block sizes cannot matter and idle time is skipped for free.
The radius comes from 53 bits, so the tails are right out to 8.5 standard deviations.
"""

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import inlined, kernel
from linksim.dsp.phasor import cos_sin, cosine_of, polynomial

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_BATCH = 512
_ARTANH = tuple(2.0 / (2 * term + 1) for term in reversed(range(11)))
_SQRT_HALF_BITS = np.float64(np.sqrt(0.5)).view(np.int64)


@inlined
def _splitmix64(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def _uniform(state: np.uint64) -> float:
    """A uniform variate in (0, 1]."""
    return float(np.int64(_splitmix64(state) >> np.uint64(11)) + 1) * 2.0**-53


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
    origin = _splitmix64(key + np.uint64(chain) * _GOLDEN_GAMMA) + np.uint64(2 * first) * _GOLDEN_GAMMA
    logs = np.empty(_BATCH)
    phases_cycles = np.empty(_BATCH)
    for start in range(0, doubles.size // 2, _BATCH):
        batch = doubles[2 * start : 2 * (start + _BATCH)]
        _draw(origin + np.uint64(2 * start) * _GOLDEN_GAMMA, logs[: batch.size // 2], phases_cycles)
        for index in range(batch.size // 2):
            cosine, sine = cos_sin(phases_cycles[index])
            radius = np.sqrt(-power * logs[index])
            batch[2 * index] += radius * cosine
            batch[2 * index + 1] += radius * sine


def add_noise(samples: Samples, power_mw: Real | float, key: int, first: int) -> None:
    """Add AWGN, CN(0, `power_mw`), in place. The power may be one per chain. `first` numbers the first sample."""
    powers_mw = np.full(len(samples), power_mw, float)
    for chain, row in enumerate(samples):
        _add_noise(row.view(np.float64), powers_mw[chain], np.uint64(key), chain, first)


def add_coloured_noise(samples: Samples, power_mw: float, key: int, first: int, taps: Complex | None) -> None:
    """Add the noise of `add_noise` filtered by `taps`, if given. The result does not depend on the block size."""
    if taps is None:
        add_noise(samples, power_mw, key, first)
        return
    white = np.zeros((len(samples), samples.shape[1] + len(taps) - 1), complex)
    add_noise(white, power_mw, key, first)
    for row, noise in zip(samples, white):
        row += np.convolve(noise, taps, "valid")[: len(row)]


@kernel
def _fill_real_parts(values: Real, key: np.uint64, chain: int, first: int) -> None:
    origin = _splitmix64(key + np.uint64(chain) * _GOLDEN_GAMMA) + np.uint64(2 * first) * _GOLDEN_GAMMA
    phases_cycles = np.empty(_BATCH)
    for start in range(0, values.size, _BATCH):
        batch = values[start : start + _BATCH]
        _draw(origin + np.uint64(2 * start) * _GOLDEN_GAMMA, batch, phases_cycles)
        for index in range(batch.size):
            batch[index] = np.sqrt(-2 * batch[index]) * cosine_of(phases_cycles[index])


def real_noise(count: int, key: int, first: int, chain: int = 0) -> Real:
    """N(0, 1) noise: the real part of what `add_noise` gives a `chain` at a power of 2."""
    values = np.empty(count)
    _fill_real_parts(values, np.uint64(key), chain, first)
    return values
