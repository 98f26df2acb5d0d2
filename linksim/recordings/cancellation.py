"""`linksim cancel`: digital cancellers scored on a recording."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.errors import InputError
from linksim.formats.array_files import open_arrays
from linksim.formats.figures import check_figure_path
from linksim.formats.files import PathName
from linksim.recordings.model_fit import describe, fit_models
from linksim.recordings.signals import check_pair, check_sample_rate, read_signal
from linksim.recordings.spectra_figure import save_spectra

TRAINING_SHARE = 0.9


def _power_db(samples: Samples) -> float:
    return 10 * math.log10(max(np.mean(np.abs(samples) ** 2), 1e-300))


def cancel(
    capture: PathName,
    tx: str,
    rx: str,
    noise: str | None = None,
    *,
    figure: PathName | None = None,
    sample_rate_hz: float | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Train cancellers on the first 90 % of a recording, and score them on the rest.

    `tx`, `rx` and `noise` name what was sent, what was received, and the receiver alone: variables in `capture`, or
    other files. The DC offset does not count as SI. Powers are in dB against a sample of amplitude 1.
    """
    check_sample_rate(sample_rate_hz)
    source = open_arrays(Path(capture))
    sent, received = read_signal(source, tx), read_signal(source, rx)
    check_pair(sent, received, (tx, rx))
    if np.array_equal(sent, received):
        raise InputError(f"{tx} and {rx} are the same signal; name what was sent and what was received")
    quiet = None if noise is None else read_signal(source, noise)
    if figure is not None:
        check_figure_path(Path(figure), overwrite=overwrite)
    split = int(TRAINING_SHARE * sent.shape[1])
    fits = fit_models(sent[:, :split], received[:, :split], fits_offset=True)
    inputs, targets = fits.alignment.apply(sent, received)
    scored = targets[:, split - sent.shape[1] :]
    offset = received[:, :split].mean(axis=1, keepdims=True)
    signals = {"received": scored - offset}
    models = []
    for name, model in fits.models.items():
        signals[name] = scored - model(inputs, scored.shape[1])
        residual_db = _power_db(signals[name])
        models.append(
            {"model": name, "cancellation_db": _power_db(signals["received"]) - residual_db, "residual_db": residual_db}
            | describe(model)
        )
    report = {
        "models": models,
        "chosen": next(model for model in models if model["model"] == fits.chosen),
        "delay_samples": fits.alignment.delay,
        "dc_offset_db": _power_db(offset),
        "received_db": _power_db(signals["received"]),
        "scored_samples": scored.shape[1],
    }
    if quiet is not None:
        signals["noise"] = quiet - quiet.mean(axis=1, keepdims=True)
        report |= {
            "noise_db": _power_db(signals["noise"]),
            "limit_db": _power_db(signals["received"]) - _power_db(signals["noise"]),
        }
    if figure is not None:
        save_spectra(Path(figure), signals, sample_rate_hz or source.sample_rate_hz)
    return report
