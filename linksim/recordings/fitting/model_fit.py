"""Cancellers of growing complexity, each with the order and the memory that hold-out validation selects."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.cancellation.model_selection import choose_structure, lags_around, selected_model
from linksim.cancellation.training_data import TrainingData
from linksim.cancellation.wiener_models import WienerFit, WienerModel

_SEARCH_SAMPLES = 200_000
_WIENER_SAMPLES = 50_000
_CROSS_LAGS = 3
_SPARE_HISTORY_SAMPLES = 3
_ORDER = 9
_NONLINEAR_LAGS = 63
_MAX_ERROR_RATIO = 0.89
"""A model with a static nonlinearity after the channel must lower the validation error by 0.5 dB."""


def richest_structure(samples: int, chains: int) -> tuple[Structure, int, int]:
    """The largest model, its main lag, and the input history to keep. It shrinks with fewer samples or more chains."""
    reach = int(np.clip(samples // (100 * chains), 4, 192 // chains))
    window = range(reach // 2 + reach + 1)
    main_lag = reach // 2
    nonlinear = min(_NONLINEAR_LAGS // chains, reach)
    other_lags = lags_around(main_lag, nonlinear // 3, nonlinear - nonlinear // 3, window)
    crossed_lags = lags_around(main_lag, nonlinear // 6, nonlinear // 4, window)
    richest = Structure(window, other_lags, crossed_lags, _ORDER, True, True, _CROSS_LAGS)
    return richest, main_lag, richest.history + _SPARE_HISTORY_SAMPLES


def _linear(structure: Structure) -> Structure:
    return replace(structure, order=1, even_orders=False, image=False, cross_lags=0)


@dataclass(frozen=True)
class PolynomialFits:
    """The fitted models that are linear in their coefficients, by name."""

    polynomials: dict[str, MemoryPolynomial]
    errors: dict[str, float]
    """Each model's mean squared error on the validation part."""


def peaks_of(data: TrainingData) -> Real:
    """The largest input amplitude of each TX chain."""
    return np.max([np.abs(inputs).max(axis=1) for inputs, _ in data.pairs], axis=0) + 1e-100


def fit_polynomials(data: TrainingData, richest: Structure, main_lag: int, *, fits_offset: bool) -> PolynomialFits:
    """The linear, widely linear and polynomial models, each with the size that validation prefers."""
    recent = data.split(_SEARCH_SAMPLES)[1]
    peaks = peaks_of(data)
    regression = Regression(richest, peaks, fits_offset=fits_offset)
    training, validation = (part.equations(regression) for part in recent.for_validation())
    linear = _linear(richest)
    both = training.plus(validation)
    models = {}
    errors = {}
    for name, largest in (("linear", linear), ("widely-linear", replace(linear, image=True)), ("polynomial", richest)):
        structure, error = choose_structure(regression, training, validation, main_lag, largest)
        structure = replace(structure, image=True) if name == "widely-linear" else structure
        errors[name] = error / validation.samples
        if recent.count == data.count:
            models[name] = regression.solve(structure, both)
        else:
            models[name] = data.fit(structure, peaks, fits_offset=fits_offset)
    return PolynomialFits(models, errors)


def _wiener_starts(richest: Structure, polynomial: Structure, main_lag: int) -> dict[str, Structure]:
    """Initial structures. Distortion hides weak echoes from the chosen `polynomial`, so they have spare lags."""
    spare = lags_around(main_lag, 12, 24, richest.linear_lags)
    lags = range(min(polynomial.linear_lags.start, spare.start), max(polynomial.linear_lags.stop, spare.stop))
    near = lags_around(main_lag, 6, 10, richest.other_lags)
    return {
        "wiener": Structure(lags, lags, lags),
        "hammerstein-wiener": Structure(lags, near, near, 5, image=True, ridge=1e-9),
    }


def fit_wiener_models(
    data: TrainingData, richest: Structure, main_lag: int, fits: PolynomialFits, required: Collection[str] = ()
) -> dict[str, tuple[WienerModel, float]]:
    """The Wiener and Hammerstein-Wiener models that beat the simpler ones or are `required`, with their errors."""
    _, recent = data.split(_WIENER_SAMPLES)
    peaks = peaks_of(data)
    training, validation = recent.for_validation()
    polynomial = fits.polynomials["polynomial"].structure
    min_error = validation.error_energy(training.fit(polynomial, peaks))
    models = {}
    for name, structure in _wiener_starts(richest, polynomial, main_lag).items():
        model = WienerFit(structure, peaks, training).best_start(validation)
        if name not in required:
            error_without_curve = validation.error_energy(training.fit(structure, peaks))
            if validation.error_energy(model) > min(_MAX_ERROR_RATIO * error_without_curve, 4 * min_error):
                continue
        largest = _linear(richest) if name == "wiener" else richest
        structure = selected_model(Regression(largest, peaks), model.linearised(recent), main_lag).structure
        model = WienerFit(structure, peaks, training).fit(model)
        error = validation.error_energy(model)
        if error < _MAX_ERROR_RATIO * min_error or name in required:
            models[name] = WienerFit(structure, peaks, recent).fit(model), error / validation.count
            min_error = min(min_error, error)
    return models


def describe(model: MemoryPolynomial | WienerModel) -> dict[str, int | bool | str]:
    """A model's size, under the names that the commands report."""
    if isinstance(model, WienerModel):
        inner = describe(model.inner)
        curve = model.curves[0]
        return inner | {"coefficients": int(inner["coefficients"]) + curve.coefficients, "receiver": curve.kind}
    structure = model.structure
    linear_terms = 2 if structure.image else 1
    is_nonlinear = len(structure.lags_by_term) > linear_terms
    return {
        "coefficients": structure.coefficients * model.taps.shape[2],
        "order": structure.order,
        "even_orders": structure.even_orders and structure.order > 1,
        "cross_lags": structure.cross_lags if is_nonlinear else 0,
        "memory_samples": len(structure.linear_lags),
    }
