"""A nonlinear stage as a gain and an error that is uncorrelated with its input, after Bussgang."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.power import mean_power
from linksim.dsp.units import from_db

SEVERE_DB = -25.0
"""An error of this size against its input is alike in chains with like inputs, and hides the noise of a quiet slot."""
_NEGLIGIBLE_GAIN_ERROR = 1e-3


class ChainResponse(NamedTuple):
    """What a receiver's chains did to one slot."""

    gains: Complex
    """One for each chain."""
    disturbance: Samples | None
    """All that they gave out but for the wanted signal and the thermal noise, if they distorted severely."""


def chain_response(
    inputs: Samples, outputs: Samples, cleaned: Samples, clean_inputs: Samples, *, is_disturbed: bool = False
) -> ChainResponse | None:
    """That of chains which gave `outputs` where linear ones give `inputs`; or None if the two are as good as equal.

    `cleaned` is what the cancellers left of the outputs, and `clean_inputs` the wanted signal with the thermal noise.
    With `is_disturbed`, the disturbance is given however linear the chains were.
    """
    gains = np.vecdot(inputs, outputs) / (np.vecdot(inputs, inputs).real + 1e-300)
    gains = np.where(gains == 0, 1, gains)
    errors_mw = mean_power(outputs / gains[:, None] - inputs)
    if is_disturbed or np.any(errors_mw > from_db(SEVERE_DB) * mean_power(inputs)):
        return ChainResponse(gains, cleaned - gains[:, None] * clean_inputs)
    return ChainResponse(gains, None) if np.abs(gains - 1).max() > _NEGLIGIBLE_GAIN_ERROR else None
