"""Fitting models of growing richness to a recording, each with the memory that validation prefers."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Samples
from linksim.modem.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.modem.model_search import choose_structure, lags_around, split_equations
from linksim.recordings.signals import find_delay, line_up

_SEARCH_SAMPLES = 200_000
_CROSS_LAGS = 3
_ORDER = 9
_NONLINEAR_LAGS = 63


@dataclass(frozen=True)
class Alignment:
    """How a recording's delay maps to a model's lags."""

    delay: int
    main_lag: int
    history: int

    def apply(self, sent: Samples, received: Samples) -> tuple[Samples, Samples]:
        return line_up(sent, received, self.delay, self.main_lag, self.history)


@dataclass(frozen=True)
class Fits:
    alignment: Alignment
    models: dict[str, MemoryPolynomial]
    chosen: str
    """The model with the least error on the validation part."""


def fit_models(sent: Samples, received: Samples, *, fits_offset: bool) -> Fits:
    """Linear, widely linear and polynomial models, from the training data alone."""
    # The longest memory on offer shrinks with the recording, and with the number of chains that share the unknowns.
    reach = int(np.clip(sent.shape[1] // (100 * len(sent)), 4, 192 // len(sent)))
    window, main_lag = range(reach // 2 + reach + 1), reach // 2
    alignment = Alignment(find_delay(sent, received), main_lag, window[-1] + _CROSS_LAGS)
    inputs, targets = alignment.apply(sent, received)
    recent, peaks = targets[:, -_SEARCH_SAMPLES:], np.abs(sent).max(axis=1)
    nonlinear = min(_NONLINEAR_LAGS // len(sent), reach)
    other_lags = lags_around(main_lag, nonlinear // 3, nonlinear - nonlinear // 3, window)
    crossed_lags = lags_around(main_lag, nonlinear // 6, nonlinear // 4, window)
    richest = Structure(window, other_lags, crossed_lags, _ORDER, True, True, _CROSS_LAGS)
    regression = Regression(richest, peaks, fits_offset=fits_offset)
    training, validation = split_equations(regression, inputs, recent)
    linear = replace(richest, order=1, even_orders=False, image=False, cross_lags=0)
    models, errors = {}, {}
    for name, largest in (("linear", linear), ("widely-linear", replace(linear, image=True)), ("polynomial", richest)):
        structure, errors[name] = choose_structure(regression, training, validation, main_lag, largest)
        structure = replace(structure, image=True) if name == "widely-linear" else structure
        if recent.shape[1] == targets.shape[1]:
            models[name] = regression.solve(structure, training.plus(validation))
        else:
            own = Regression(structure, peaks, fits_offset=fits_offset)
            models[name] = own.solve(structure, own.equations(inputs, targets))
    return Fits(alignment, models, min(errors, key=lambda name: errors[name]))


def describe(model: MemoryPolynomial) -> dict[str, int | bool]:
    structure = model.structure
    return {
        "coefficients": structure.coefficients * model.taps.shape[2],
        "order": structure.order,
        "even_orders": structure.even_orders and structure.order > 1,
        "cross_lags": structure.cross_lags * (len(structure.lags_by_term) > 1 + structure.image),
        "memory_samples": len(structure.linear_lags),
    }
