"""The LNA and the ADC that best fit the static nonlinearity which a Wiener canceller found in a receiver."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize

from linksim.arrays import Complex, Real
from linksim.recordings.fitting.radio_model import MIXER_UNKNOWNS, FrontEnd

_MAX_SAMPLES = 10_000
_PENALTY_PER_UNKNOWN = 0.95  # each further unknown must lower the error by 0.2 dB
_PEAK_QUANTILE = 0.9995  # a peak level that a few outliers do not move
_MIXER_STEPS = 2 * len(MIXER_UNKNOWNS)


def _fitted(start: FrontEnd, inputs: Complex, received: Complex) -> tuple[float, FrontEnd, complex]:
    """The mean squared error, the receiver, and the gain that `inputs` need."""

    def unpack(steps: Real) -> tuple[FrontEnd, complex]:
        # The inputs have the TX mixer's errors in them already, so those are left to the joint fit.
        return start.moved(np.r_[np.zeros(_MIXER_STEPS), steps[2:]]), complex(1 + steps[0], steps[1])

    def errors(steps: Real) -> Real:
        receiver, gain = unpack(steps)
        return (received - receiver(gain * inputs)).view(float)

    found = scipy.optimize.least_squares(errors, np.zeros(2 + len(start.unknowns) - _MIXER_STEPS), max_nfev=50)
    return 2 * found.cost / len(inputs), *unpack(found.x)


def fit_receiver(inputs: Complex, received: Complex, offset: complex, *, has_rails: bool) -> tuple[FrontEnd, Complex]:
    """The receiver from `inputs` to `received` with the lowest penalised error, and those inputs at its scale."""
    centred = (received - offset)[-_MAX_SAMPLES:]
    peak = float(np.quantile(np.abs(centred), _PEAK_QUANTILE))
    rail = float(np.quantile(np.abs(centred.view(float)), _PEAK_QUANTILE))
    inner_offset = complex(inputs.mean())
    converters = [FrontEnd(offset=offset + inner_offset)]
    if has_rails:
        converters.append(FrontEnd(offset=offset + 0j, inner_offset=inner_offset, rail=rail))
    amplifiers: list[dict[str, Any]] = [
        {},
        {"saturation": peak},
        {"compression": 0.01 / peak**2},
        {"saturation": 1.3 * peak, "smoothness": 2.0},
    ]
    starts = [replace(converter, **amplifier) for converter in converters for amplifier in amplifiers]
    inputs = inputs - inner_offset
    fits = [_fitted(start, inputs[-_MAX_SAMPLES:], received[-_MAX_SAMPLES:]) for start in starts]
    _, receiver, gain = min(fits, key=lambda fit: fit[0] / _PENALTY_PER_UNKNOWN ** len(fit[1].unknowns))
    return receiver, gain * inputs
