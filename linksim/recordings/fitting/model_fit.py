"""Fitting models of growing richness to a recording, each with the memory that validation prefers."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.cancellation.model_selection import choose_structure, lags_around
from linksim.cancellation.training_data import TrainingData
from linksim.cancellation.wiener_models import WienerFit, WienerModel

_SEARCH_SAMPLES = 200_000
_WIENER_SAMPLES = 50_000
_CROSS_LAGS = 3
_ORDER = 9
_NONLINEAR_LAGS = 63
_WORTH_A_CURVE = 0.89
"""A model with a curve after the channel has to lower the validation error by 0.5 dB."""


def richest_structure(samples: int, chains: int) -> tuple[Structure, int]:
    """The largest model on offer, and the lag of its main tap. It shrinks with the recording, and with more chains."""
    reach = int(np.clip(samples // (100 * chains), 4, 192 // chains))
    window = range(reach // 2 + reach + 1)
    main_lag = reach // 2
    nonlinear = min(_NONLINEAR_LAGS // chains, reach)
    other_lags = lags_around(main_lag, nonlinear // 3, nonlinear - nonlinear // 3, window)
    crossed_lags = lags_around(main_lag, nonlinear // 6, nonlinear // 4, window)
    return Structure(window, other_lags, crossed_lags, _ORDER, True, True, _CROSS_LAGS), main_lag


def _linear(structure: Structure) -> Structure:
    return replace(structure, order=1, even_orders=False, image=False, cross_lags=0)


@dataclass(frozen=True)
class Fits:
    polynomials: dict[str, MemoryPolynomial]
    errors: dict[str, float]
    """Each model's mean squared error on the validation part."""


def peaks_of(data: TrainingData) -> Real:
    return np.max([np.abs(inputs).max(axis=1) for inputs, _ in data.pairs], axis=0) + 1e-100


def fit_polynomials(data: TrainingData, richest: Structure, main_lag: int, *, fits_offset: bool) -> Fits:
    """Linear, widely linear and polynomial models."""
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
            own = Regression(structure, peaks, fits_offset=fits_offset)
            models[name] = own.solve(structure, data.equations(own))
    return Fits(models, errors)


def fit_wiener_models(
    data: TrainingData, richest: Structure, main_lag: int, fits: Fits, required: Collection[str] = ()
) -> dict[str, tuple[WienerModel, float]]:
    """The models with a curve after the channel that beat the simpler ones or are `required`, each with its error."""
    recent = data.split(_WIENER_SAMPLES)[1]
    peaks = peaks_of(data)
    training, validation = recent.for_validation()
    # Distortion hides weak echoes from the models that were chosen so far, so the start has lags to spare.
    chosen = fits.polynomials["polynomial"].structure
    spare = lags_around(main_lag, 12, 24, richest.linear_lags)
    lags = range(min(chosen.linear_lags.start, spare.start), max(chosen.linear_lags.stop, spare.stop))
    near = lags_around(main_lag, 6, 10, richest.other_lags)
    starts = {
        "wiener": Structure(lags, lags, lags),
        "hammerstein-wiener": Structure(lags, near, near, 5, image=True, ridge=1e-9),
    }
    rival = Regression(chosen, peaks)
    least = validation.error_energy(rival.solve(chosen, training.equations(rival)))
    models = {}
    for name, structure in starts.items():
        model = WienerFit(structure, peaks, training).best_start(validation)
        plain = Regression(structure, peaks)
        error = validation.error_energy(model)
        if name not in required and (
            error > _WORTH_A_CURVE * validation.error_energy(plain.solve(structure, training.equations(plain)))
            or error > 4 * least
        ):
            continue
        largest = _linear(richest) if name == "wiener" else richest
        regression = Regression(largest, peaks)
        equations = (part.equations(regression) for part in model.linearised(recent).for_validation())
        structure = choose_structure(regression, next(equations), next(equations), main_lag, largest)[0]
        model = WienerFit(structure, peaks, training).improved(model)
        if (error := validation.error_energy(model)) < _WORTH_A_CURVE * least or name in required:
            models[name] = WienerFit(structure, peaks, recent).improved(model), error / validation.count
            least = min(least, error)
    return models


def describe(model: MemoryPolynomial | WienerModel) -> dict[str, int | bool | str]:
    if isinstance(model, WienerModel):
        inner = describe(model.inner)
        curve = model.curves[0]
        return inner | {"coefficients": int(inner["coefficients"]) + curve.coefficients, "receiver": curve.kind}
    structure = model.structure
    return {
        "coefficients": structure.coefficients * model.taps.shape[2],
        "order": structure.order,
        "even_orders": structure.even_orders and structure.order > 1,
        "cross_lags": structure.cross_lags * (len(structure.lags_by_term) > 1 + structure.image),
        "memory_samples": len(structure.linear_lags),
    }
