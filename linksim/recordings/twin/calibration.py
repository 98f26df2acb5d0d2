"""`linksim calibrate`: a scenario of the radio that made a recording, checked against that recording."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.units import from_db, to_db
from linksim.errors import InputError, LinksimWarning
from linksim.formats.file_sets import write_together
from linksim.recordings.alignment.aligner import Alignment
from linksim.recordings.canceller_scores import Cancellation, score_cancellers
from linksim.recordings.twin.check import twin_scores
from linksim.recordings.twin.fit import TwinFit, fit_twin
from linksim.recordings.twin.scenario_keys import Levels, twin_tables, waveform_like
from linksim.scenario.toml_text import toml_value

_AGREEMENT_DB = 1.0
_LEAST_NOISE_SHARE = 0.25
_UNKNOWN = (
    "One recording cannot tell the PA above the levels that were sent, or the channel outside their band.",
    "Behind a flat channel it cannot tell the LNA's distortion from the PA's, and blames the PA.",
    "All that no model explains counts as TX noise, though it may be phase noise, drift or the ADC's.",
    "The SI channel is what any analog canceller left.",
    "The ADC has 16 bits, and gain control unless it clipped. The far nodes are copies at 25 dB SNR; set your own.",
)
_WITHOUT_NOISE = (
    "Without --noise, TX noise behind a flat channel passes for the floor, so other powers may be predicted badly."
)
_LOWERED_NOISE = "The noise was lowered to meet the best canceller's score, so that score is no check of the twin."
_WITHOUT_POWERS = "Without both powers in dBm, levels count a sample of amplitude 1 as 0 dBm."


def _scenario_text(tables: dict[str, dict[str, Any]], remarks: list[str]) -> str:
    lines = [
        "# A twin of one radio, from `linksim calibrate`.",
        *(f"# {remark}" for remark in remarks),
        "format_version = 1",
    ]
    for table, keys in tables.items():
        if table:
            lines.append(f"\n[{table}]")
        for key, value in keys.items():
            exact = not isinstance(value, float) or key.endswith("_hz")
            lines.append(f"{key} = {toml_value(value if exact else round(float(value), 4))}")
    return "\n".join(lines) + "\n"


def _channel_file(fit: TwinFit, levels: Levels, sample_rate_hz: float) -> bytes:
    # The air has room for only so many taps ahead of its zero.
    lags = np.arange(len(fit.channel)) - min(fit.main_lag, LATENCY_SAMPLES)
    gains = fit.channel * from_db((levels.received_dbm - levels.sent_dbm) / 2)
    image = io.BytesIO()
    np.savez(image, gains=gains, delays_s=lags / sample_rate_hz)
    return image.getvalue()


def _levels(fit: TwinFit, sent_dbm: float | None, received_dbm: float | None) -> Levels:
    """Where the user gave no power, a sample of amplitude 1 counts as 0 dBm."""
    return Levels(
        2 * float(to_db(fit.sent_scale)) if sent_dbm is None else sent_dbm,
        2 * float(to_db(fit.received_scale)) if received_dbm is None else received_dbm,
    )


def _scores_db(report: Cancellation) -> dict[str, float]:
    return {score["model"]: score["cancellation_db"] for score in report["models"]}


def _warn_of_misses(recorded: dict[str, float], replayed: dict[str, float], own: dict[str, float]) -> None:
    """The best canceller counts with either waveform, and whichever model that is."""
    best_db = max(recorded.values())
    own_best_db = max(own.values())
    gaps_db = [max(replayed.values()) - best_db, *(replayed[name] - recorded[name] for name in recorded)]
    if (apart_db := max(map(abs, gaps_db))) > _AGREEMENT_DB:
        message = (
            f"the twin is up to {apart_db:.1f} dB from the recording, so trust what it predicts no closer than that. "
            f"The best canceller gives {max(replayed.values()):.1f} dB for the recording's {best_db:.1f}"
        )
    elif abs(own_best_db - best_db) > _AGREEMENT_DB:
        message = (
            f"with its own waveform the twin is {abs(own_best_db - best_db):.1f} dB from the recording: the best "
            f"canceller gives {own_best_db:.1f} dB for {best_db:.1f}. It matches with the recorded samples, so the "
            "waveforms differ, or the recording is short"
        )
    else:
        return
    warnings.warn(message, LinksimWarning, stacklevel=4)


def _twin_files(
    fit: TwinFit, levels: Levels, sample_rate_hz: float, paths: tuple[Path, Path, Path], remarks: list[str]
) -> dict[Path, bytes]:
    """With the scenario last."""
    scenario, channel, amplifier = paths
    tables = twin_tables(fit, levels, sample_rate_hz)
    tables[""] = {"title": f"Twin: {scenario.stem}"} | tables[""]
    tables["si_channel"]["file"] = channel.name
    tables["pa"]["file"] = amplifier.name
    return {
        channel: _channel_file(fit, levels, sample_rate_hz),
        amplifier: fit.amplifier.to_json().encode(),
        scenario: _scenario_text(tables, remarks).encode(),
    }


def write_twin(
    alignment: Alignment,
    paths: tuple[Path, Path, Path],
    noise: Complex | None,
    powers_dbm: tuple[float | None, float | None],
) -> dict[str, Any]:
    """Fit a twin, check it against the recording, write its files, and return the scores.

    `paths` are those of the scenario, its channel and its PA. `powers_dbm` are of what was sent, and received.
    """
    if (rate_hz := alignment.sample_rate_hz) is None:
        raise InputError("the recording does not state its sample rate; give --sample-rate-hz")
    unknown = list(_UNKNOWN)
    if noise is None:
        unknown.append(_WITHOUT_NOISE)
    if None in powers_dbm:
        unknown.append(_WITHOUT_POWERS)
    report, _, best = score_cancellers(alignment)
    fit = fit_twin(alignment, best, report.residual, None if noise is None else float(np.var(noise)))
    levels = _levels(fit, *powers_dbm)
    recorded = _scores_db(report)
    sent = fit.sent * from_db(levels.sent_dbm / 2)
    oversampling = waveform_like(fit.sent, rate_hz)[1]
    has_agc = fit.front_end.rail is None
    files = _twin_files(fit, levels, rate_hz, paths, unknown)
    replayed = _scores_db(twin_scores(files, oversampling, recorded, sent, has_agc=has_agc))
    if (best_db := max(recorded.values())) - max(replayed.values()) > _AGREEMENT_DB:
        # The best canceller misses some of the twin's own distortion, which the noise then counts a second time.
        twice = from_db(-max(replayed.values())) - from_db(-best_db)
        fit = replace(fit, unexplained=max(fit.unexplained - twice, _LEAST_NOISE_SHARE * fit.unexplained))
        unknown.append(_LOWERED_NOISE)
        files = _twin_files(fit, levels, rate_hz, paths, unknown)
        replayed = _scores_db(twin_scores(files, oversampling, recorded, sent, has_agc=has_agc))
    own = _scores_db(twin_scores(files, oversampling, recorded, has_agc=has_agc))
    _warn_of_misses(recorded, replayed, own)
    write_together(files)
    models = [
        {"model": name, "recorded_db": recorded[name], "simulated_db": replayed[name], "own_waveform_db": own[name]}
        for name in recorded
    ]
    return {"models": models, "files": list(map(str, paths)), "unknown": unknown}
