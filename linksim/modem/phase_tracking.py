"""Following the carrier's phase through a frame, from its pilots."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from linksim.arrays import Complex, Real
from linksim.modem.synchronisation import peak_position

HALF_WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
"""Of the triangular averages on offer, in pilots. The narrowest is plain interpolation."""


class Track(NamedTuple):
    turns: Real
    """The phase at each pilot, unwrapped."""
    turn_rate: float
    """Its steady part, in cycles per pilot."""


def _triangular_sums(values: Complex, half_width: int) -> Complex:
    weights = half_width - np.abs(np.arange(1 - half_width, half_width))
    return np.convolve(values, weights)[half_width - 1 :][: len(values)]


def _steady_rate(pilots: Complex, fastest: float) -> float:
    if len(pilots) < 4:
        return 0.0
    size = scipy.fft.next_fast_len(8 * len(pilots))
    reach = min(int(fastest * size) + 1, size // 2)
    return (peak_position(np.abs(scipy.fft.fft(pilots, size)[np.arange(-reach, reach + 1)])) - reach) / size


def track_phase(pilots: Complex, fastest_rate: float) -> Track:
    """`pilots` are evenly spaced, and would be real and positive with no phase error.

    A steady turn of up to `fastest_rate` is taken out. The rest is averaged over the width that best predicts each
    pilot from its neighbours alone.
    """
    rate = _steady_rate(pilots, fastest_rate)
    steady = rate * np.arange(len(pilots))
    level = pilots * np.exp(-2j * np.pi * steady)

    def agreement(half_width: int) -> float:
        others = _triangular_sums(level, half_width + 1) - (half_width + 1) * level
        return float(np.vdot(others / (np.abs(others) + 1e-300), level).real)

    best = max((width for width in HALF_WIDTHS if width < 2 * len(pilots)), key=agreement)
    return Track(steady + np.unwrap(np.angle(_triangular_sums(level, best))) / (2 * np.pi), rate)
