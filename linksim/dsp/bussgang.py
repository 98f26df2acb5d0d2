"""The Bussgang (1952) decomposition of a non-linear stage: y = a x + e, with a = E[y conj(x)] / E|x|^2."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.power import mean_power
from linksim.dsp.units import from_db

SEVERE_DB = -25.0
"""Relative distortion above this is correlated between chains, and exceeds what a quiet slot measures."""
_NEGLIGIBLE_GAIN_ERROR = 1e-3


class ChainResponse(NamedTuple):
    """The Bussgang decomposition of a receiver's chains over one slot."""

    gains: Complex
    """The Bussgang gain of each chain."""
    disturbance: Samples | None
    """The output less the signal of interest and the thermal noise, if the distortion is severe."""


def chain_response(
    inputs: Samples, outputs: Samples, cleaned: Samples, clean_inputs: Samples, *, is_disturbed: bool = False
) -> ChainResponse | None:
    """The decomposition of `outputs` against the linear chains' `inputs`, or None if they are practically equal.

    `cleaned` is the output after cancellation, and `clean_inputs` the signal of interest plus thermal noise.
    With `is_disturbed`, the disturbance is returned however linear the chains were.
    """
    gains = np.vecdot(inputs, outputs) / (np.vecdot(inputs, inputs).real + 1e-300)
    gains = np.where(gains == 0, 1, gains)
    errors_mw = mean_power(outputs / gains[:, None] - inputs)
    if is_disturbed or np.any(errors_mw > from_db(SEVERE_DB) * mean_power(inputs)):
        return ChainResponse(gains, cleaned - gains[:, None] * clean_inputs)
    return ChainResponse(gains, None) if np.abs(gains - 1).max() > _NEGLIGIBLE_GAIN_ERROR else None
