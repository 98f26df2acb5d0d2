"""The LNA and the ADC that come nearest to the curve that a Wiener canceller found in a receiver."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize

from linksim.arrays import Complex, Real
from linksim.recordings.fitting.radio_model import MIXER_UNKNOWNS, FrontEnd

_MOST_SAMPLES = 10_000
_WORTH_AN_UNKNOWN = 0.95
_MIXER_STEPS = 2 * len(MIXER_UNKNOWNS)


def _fitted(start: FrontEnd, inputs: Complex, received: Complex) -> tuple[float, FrontEnd, complex]:
    """The mean squared error, the receiver, and the gain that `inputs` need."""

    def parts(steps: Real) -> tuple[FrontEnd, complex]:
        # The inputs have the TX mixer's errors in them already, so those are left to the joint fit.
        return start.moved(np.r_[np.zeros(_MIXER_STEPS), steps[2:]]), complex(1 + steps[0], steps[1])

    def errors(steps: Real) -> Real:
        receiver, gain = parts(steps)
        return (received - receiver(gain * inputs)).view(float)

    found = scipy.optimize.least_squares(errors, np.zeros(2 + len(start.directions) - _MIXER_STEPS), max_nfev=50)
    return 2 * found.cost / len(inputs), *parts(found.x)


def fit_receiver(inputs: Complex, received: Complex, offset: complex, *, has_rails: bool) -> tuple[FrontEnd, Complex]:
    """The simplest receiver that takes `inputs` to `received` about as well as any, and those inputs at its scale."""
    own = (received - offset)[-_MOST_SAMPLES:]
    top = float(np.quantile(np.abs(own), 0.9995))
    rail = float(np.quantile(np.abs(own.view(float)), 0.9995))
    inner_offset = complex(inputs.mean())
    converters = [FrontEnd(offset=offset + inner_offset)]
    if has_rails:
        converters.append(FrontEnd(offset=offset + 0j, inner_offset=inner_offset, rail=rail))
    amplifiers: list[dict[str, Any]] = [
        {},
        {"saturation": top},
        {"compression": 0.01 / top**2},
        {"saturation": 1.3 * top, "smoothness": 2.0},
    ]
    starts = [replace(converter, **amplifier) for converter in converters for amplifier in amplifiers]
    inputs = inputs - inner_offset
    fits = [_fitted(start, inputs[-_MOST_SAMPLES:], received[-_MOST_SAMPLES:]) for start in starts]
    _, receiver, gain = min(fits, key=lambda fit: fit[0] / _WORTH_AN_UNKNOWN ** len(fit[1].directions))
    return receiver, gain * inputs
