"""`linksim cancel`: digital cancellers scored on a recording."""

import math
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Structure
from linksim.cancellation.training_data import TrainingData
from linksim.cancellation.wiener_models import WienerModel
from linksim.errors import LinksimWarning
from linksim.recordings.alignment import aligner as aligning
from linksim.recordings.fitting.drift import tracked_residual
from linksim.recordings.fitting.model_fit import describe, fit_polynomials, fit_wiener_models, richest_structure

_TRACKING_HISTORY = 200_000
_DRIFT_WARNING_DB = 3.0
Canceller = MemoryPolynomial | WienerModel


class Cancellation(dict[str, Any]):
    """The scores of `cancel`, as a dict that JSON can hold. Arrays are attributes.

    A score is 10 log10(received power / residual power). `residual` is the chosen model's, on the scored samples, and
    `residuals` has each model's by name. Each is 1-D for one RX chain, and otherwise shaped (chains, samples).
    """

    residual: np.ndarray
    residuals: dict[str, np.ndarray]


def power_db(samples: Samples) -> float:
    """The mean power, in dB against a sample of amplitude 1."""
    return 10 * math.log10(max(np.mean(np.abs(samples) ** 2), 1e-300))


def _warn_of_change(report: dict[str, Any], validation_db: float) -> None:
    chosen = report["chosen"]
    if (worse_db := chosen["residual_db"] - validation_db) > 2 * _DRIFT_WARNING_DB:
        symptom = f"the scored part is left {worse_db:.1f} dB higher than the validation part"
    elif (better_db := report["tracked_cancellation_db"] - chosen["cancellation_db"]) > _DRIFT_WARNING_DB:
        symptom = f"tracking one gain cancels {better_db:.1f} dB more than the best fixed model"
    else:
        return
    message = f"{symptom}, so the radio changed during the recording, and the fixed models' scores show that"
    warnings.warn(message, LinksimWarning, stacklevel=4)


class ScoredCancellers(NamedTuple):
    """The scores, with the signals and the chosen model behind them."""

    report: Cancellation
    signals: dict[str, Samples]
    """The scored samples as received, and after each model."""
    chosen: Canceller


def fit_cancellers(
    training: TrainingData, richest: Structure, main_lag: int, required: Collection[str] = ()
) -> tuple[dict[str, Canceller], str, float]:
    """Every model by its name, the name of the best on validation, and its error there.

    A Wiener model is there if it beats the simpler ones, or is among the `required`.
    """
    fits = fit_polynomials(training, richest, main_lag, fits_offset=True)
    models: dict[str, Canceller] = {name: fit.extrapolating() for name, fit in fits.polynomials.items()}
    chosen = min(fits.errors, key=lambda name: fits.errors[name])
    error = fits.errors[chosen]
    for name, (model, wiener_error) in fit_wiener_models(training, richest, main_lag, fits, required).items():
        models[name] = model
        if name not in required or wiener_error < error:
            chosen = name
            error = wiener_error
    return models, chosen, error


def score_cancellers(alignment: aligning.Alignment, required: Collection[str] = ()) -> ScoredCancellers:
    """Every model's score, trained on the first 90 % of a recording and tested on the rest."""
    richest, main_lag, history = richest_structure(alignment.count, len(alignment.timeline.sent))
    training, scored = alignment.split(main_lag, history)
    models, chosen, error = fit_cancellers(training, richest, main_lag, required)

    offset = training.targets.mean(axis=1, keepdims=True)
    residuals = {name: scored.targets - scored.outputs_of(model) for name, model in models.items()}
    received_db = power_db(scored.targets - offset)
    scores = {
        name: {"model": name, "cancellation_db": received_db - power_db(residual), "residual_db": power_db(residual)}
        | describe(models[name])
        for name, residual in residuals.items()
    }
    recent = training.split(_TRACKING_HISTORY)[1]
    expected = np.hstack([recent.outputs_of(models[chosen]), scored.targets - residuals[chosen]])
    fixed_errors = np.hstack([recent.targets, scored.targets]) - expected
    tracked = tracked_residual(expected - offset, fixed_errors, scored.count)
    report = Cancellation(
        models=list(scores.values()),
        chosen=scores[chosen],
        tracked_cancellation_db=received_db - power_db(tracked),
        dc_offset_db=power_db(offset),
        received_db=received_db,
        scored_samples=scored.count,
        **alignment.report(),
    )
    report.residuals = {name: residual[0] if len(residual) == 1 else residual for name, residual in residuals.items()}
    report.residual = report.residuals[chosen]
    _warn_of_change(report, 10 * math.log10(max(error / len(offset), 1e-12 * 10 ** (received_db / 10))))
    return ScoredCancellers(report, {"received": scored.targets - offset} | residuals, models[chosen])
