"""`linksim fit-pa`: an amplifier model from its measured input and output."""

from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.units import to_db
from linksim.errors import InputError
from linksim.formats.array_files import open_arrays
from linksim.formats.files import PathName, check_writable, write_bytes
from linksim.modem.memory_polynomial import MemoryPolynomial
from linksim.recordings.cancellation import TRAINING_SHARE
from linksim.recordings.model_fit import Alignment, describe, fit_models
from linksim.recordings.signals import check_pair, check_sample_rate, find_delay, read_signal
from linksim.rf.fitted_amplifier import AmplifierModel

_SAME_DELAY_SAMPLES = 1


def _read(name: PathName) -> tuple[Samples, float | None]:
    """FILE, or FILE:VARIABLE."""
    path, variable = Path(name), None
    if not path.exists() and ":" in path.name:
        stem, _, variable = path.name.rpartition(":")
        path = path.with_name(stem)
    source = open_arrays(path)
    samples = read_signal(source, variable)
    if len(samples) != 1:
        raise InputError(f"{name} holds {len(samples)} chains; an amplifier's signal is one")
    return samples, source.sample_rate_hz


def _read_pair(names: tuple[PathName, PathName]) -> tuple[Samples, Samples, float | None]:
    (sent, sample_rate_hz), (amplified, _) = map(_read, names)
    check_pair(sent, amplified, (str(names[0]), str(names[1])))
    return sent, amplified, sample_rate_hz


def _nmse_db(error: Samples, targets: Samples) -> float:
    return float(to_db(np.sum(np.abs(error) ** 2) / np.sum(np.abs(targets) ** 2)))


def _as_amplifier(
    model: MemoryPolynomial, main_lag: int, gain: complex, sample_rate_hz: float | None
) -> AmplifierModel:
    lags_by_term = model.structure.lags_by_term
    first = min(lags.start for lags in lags_by_term.values())
    return AmplifierModel(tuple(lags_by_term), model.taps[0, :, 0, first:] / gain, main_lag - first, sample_rate_hz)


def fit_pa(
    input: PathName,
    output: PathName,
    *,
    out: PathName,
    test: tuple[PathName, PathName] | None = None,
    sample_rate_hz: float | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Fit a memory polynomial, and write it to `out` for a scenario's `pa.file`.

    Each signal is a file, or FILE:VARIABLE. Without a `test` pair, the last 10 % is held out as the test.
    """
    check_sample_rate(sample_rate_hz)
    sent, amplified, recorded_rate_hz = _read_pair((input, output))
    split = sent.shape[1] if test else int(TRAINING_SHARE * sent.shape[1])
    test_sent, test_amplified = _read_pair(test)[:2] if test else (sent, amplified)
    if any(Path(out).resolve() == Path(name).resolve() for name in (input, output, *(test or ()))):
        raise InputError(f"--out {out} is one of the recordings; name another file")
    check_writable(Path(out), overwrite=overwrite)
    fits = fit_models(sent[:, :split], amplified[:, :split], fits_offset=False)
    model, alignment = fits.models[fits.chosen], fits.alignment
    inputs, targets = alignment.apply(sent[:, :split], amplified[:, :split])
    direct = inputs[:, -targets.shape[1] - alignment.main_lag : -alignment.main_lag]
    gain = complex(np.vdot(direct, targets) / np.vdot(direct, direct))
    report = {
        "train_nmse_db": _nmse_db(targets - model(inputs, targets.shape[1]), targets),
        "gain_only_nmse_db": _nmse_db(targets - gain * direct, targets),
        "gain_db": float(to_db(abs(gain) ** 2)),
        "backoff_db": float(to_db(model.peaks[0] ** 2 / np.mean(np.abs(inputs) ** 2))),
        "delay_samples": alignment.delay,
    }
    # A test pair that was captured apart may have another delay.
    if test and abs((delay := find_delay(test_sent, test_amplified)) - alignment.delay) > _SAME_DELAY_SAMPLES:
        alignment = Alignment(delay, alignment.main_lag, alignment.history)
    inputs, targets = alignment.apply(test_sent, test_amplified)
    if not test:
        targets = targets[:, split - sent.shape[1] :]
    if targets.shape[1] < 1:
        raise InputError("the test signals are too short for the model's memory; give longer ones")
    write_bytes(
        Path(out), _as_amplifier(model, alignment.main_lag, gain, sample_rate_hz or recorded_rate_hz).to_json().encode()
    )
    return {"test_nmse_db": _nmse_db(targets - model(inputs, targets.shape[1]), targets)} | report | describe(model)
