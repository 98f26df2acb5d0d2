"""Noise behind a filter."""

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.noise import add_noise


def add_coloured_noise(samples: Samples, power_mw: float, key: int, first: int, taps: Complex | None) -> None:
    """Add what `add_noise` would, through the filter `taps` if there is one. Any split into blocks gives the same."""
    if taps is None:
        add_noise(samples, power_mw, key, first)
        return
    white = np.zeros((len(samples), samples.shape[1] + len(taps) - 1), complex)
    add_noise(white, power_mw, key, first)
    for row, noise in zip(samples, white):
        row += np.convolve(noise, taps, "valid")[: len(row)]
