"""`linksim cancel`: digital cancellers scored on a recording."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.errors import InputError, LinksimWarning
from linksim.formats.figures import check_figure_path
from linksim.formats.files import PathName
from linksim.modem.memory_polynomial import MemoryPolynomial
from linksim.modem.wiener import WienerModel
from linksim.recordings import alignment as aligning
from linksim.recordings.acquisition import centred
from linksim.recordings.drift import tracked_residual
from linksim.recordings.model_fit import describe, fit_polynomials, fit_wiener_models, richest_structure
from linksim.recordings.signals import Capture, SignalReader, Source, check_sample_rate
from linksim.recordings.spectra_figure import save_spectra

_TRACKING_HISTORY = 200_000
_NOTABLE_DB = 3.0


class Cancellation(dict[str, Any]):
    """The scores of `cancel`, as a dict that JSON can hold. Arrays are attributes.

    `residual` is what the chosen model leaves of the scored samples, and `residuals` has that of each model by name.
    Each is 1-D for one RX chain, and otherwise shaped (chains, samples).
    """

    residual: np.ndarray
    residuals: dict[str, np.ndarray]


def power_db(samples: Samples) -> float:
    return 10 * math.log10(max(np.mean(np.abs(samples) ** 2), 1e-300))


def _warn_of_change(report: dict[str, Any], validation_db: float) -> None:
    chosen = report["chosen"]
    if (worse_db := chosen["residual_db"] - validation_db) > 2 * _NOTABLE_DB:
        doubt = f"the scored part is left {worse_db:.1f} dB higher than the validation part"
    elif (better_db := report["tracked_cancellation_db"] - chosen["cancellation_db"]) > _NOTABLE_DB:
        doubt = f"tracking one gain cancels {better_db:.1f} dB more than the best fixed model"
    else:
        return
    warnings.warn(
        f"{doubt}, so the radio changed during the recording, and the fixed models' scores show that",
        LinksimWarning,
        stacklevel=4,
    )


def score_cancellers(
    alignment: aligning.Alignment, *, with_curves: bool = True
) -> tuple[Cancellation, dict[str, Samples]]:
    """The scores, and the scored samples as received and after each model."""
    richest, main_lag = richest_structure(alignment.count, len(alignment.timeline.sent))
    training, scored = alignment.split(main_lag, richest.history + 3)
    fits = fit_polynomials(training, richest, main_lag, fits_offset=True)
    models: dict[str, MemoryPolynomial | WienerModel] = {
        name: each.extrapolating() for name, each in fits.polynomials.items()
    }
    chosen = min(fits.errors, key=lambda name: fits.errors[name])
    error = fits.errors[chosen]
    for name, (model, own_error) in (
        fit_wiener_models(training, richest, main_lag, fits) if with_curves else {}
    ).items():
        models[name], chosen, error = model, name, own_error
    offset = training.targets.mean(axis=1, keepdims=True)
    residuals = {name: scored.targets - scored.outputs_of(model) for name, model in models.items()}
    received_db = power_db(scored.targets - offset)
    scores = {
        name: {"model": name, "cancellation_db": received_db - power_db(left), "residual_db": power_db(left)}
        | describe(models[name])
        for name, left in residuals.items()
    }
    recent = training.split(_TRACKING_HISTORY)[1]
    expected = np.hstack([recent.outputs_of(models[chosen]), scored.targets - residuals[chosen]])
    tracked = tracked_residual(expected - offset, np.hstack([recent.targets, scored.targets]) - expected, scored.count)
    report = Cancellation(
        models=list(scores.values()),
        chosen=scores[chosen],
        tracked_cancellation_db=received_db - power_db(tracked),
        dc_offset_db=power_db(offset),
        received_db=received_db,
        scored_samples=scored.count,
        **alignment.report(),
    )
    report.residuals = {name: left[0] if len(left) == 1 else left for name, left in residuals.items()}
    report.residual = report.residuals[chosen]
    _warn_of_change(report, 10 * math.log10(max(error / len(offset), 1e-12 * 10 ** (received_db / 10))))
    return report, {"received": scored.targets - offset} | residuals


def read_recording(
    reader: SignalReader, tx: Source, rx: Source, sample_rate_hz: float | None, *, align: bool
) -> aligning.Alignment:
    sent, received = reader.read_pair(tx, rx, ("tx", "rx"))
    if np.array_equal(sent.samples, received.samples):
        raise InputError(
            f"{sent.name} and {received.name} are the same signal; name what was sent and what was received"
        )
    return aligning.align(sent, received, sample_rate_hz, enabled=align)


def cancel(
    capture: Capture,
    tx: Source,
    rx: Source,
    noise: Source | None = None,
    *,
    figure: PathName | None = None,
    sample_rate_hz: float | None = None,
    overwrite: bool = False,
    align: bool = True,
    raw_format: str | None = None,
    interleaved: bool = False,
) -> Cancellation:
    """Train cancellers on the first 90 % of a recording, and score them on the rest.

    `capture` is a file, a mapping of arrays, or None. `tx`, `rx` and `noise` are what was sent, what was received, and
    the receiver alone: each a variable in `capture`, another file, or an array. The DC offset does not count as SI.
    Powers are in dB against a sample of amplitude 1. The result's `findings` say what was done to line the signals up,
    unless `align` is false. `raw_format` names the samples of a bare file, and `interleaved` reads a real vector as I
    and Q in turn.
    """
    check_sample_rate(sample_rate_hz)
    reader = SignalReader(capture, raw_format, interleaved=interleaved)
    quiet = None if noise is None else centred(reader.read(noise, "noise").samples)
    if figure is not None:
        check_figure_path(Path(figure), overwrite=overwrite)
    alignment = read_recording(reader, tx, rx, sample_rate_hz, align=align)
    report, signals = score_cancellers(alignment)
    report["findings"] = [*reader.findings, *alignment.findings]
    if quiet is not None:
        signals["noise"] = quiet
        report |= {"noise_db": power_db(quiet), "limit_db": report["received_db"] - power_db(quiet)}
    if figure is not None:
        save_spectra(Path(figure), signals, alignment.sample_rate_hz)
    return report
