"""`linksim calibrate`: a scenario of the radio that made a recording, checked against that recording."""

import io
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.units import from_db, to_db
from linksim.errors import InputError, LinksimWarning
from linksim.formats.file_sets import write_file_set
from linksim.recordings.alignment.aligner import Alignment
from linksim.recordings.canceller_scores import ScoredCancellers, score_cancellers
from linksim.recordings.twin.check import twin_scores
from linksim.recordings.twin.comparison import AGREEMENT_DB, Comparison, compare, scores_db
from linksim.recordings.twin.fit import TwinFit, fit_twins
from linksim.recordings.twin.interference import find_interference
from linksim.recordings.twin.scenario_keys import Levels, twin_tables, waveform_like
from linksim.scenario.toml_text import toml_value

_MIN_NOISE_SCALE = 0.25
_LIMITATIONS = (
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
_SCORED_IN_BAND = "The noise outside the signal's band is unlike the twin's, so all scores are taken inside the band."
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
    # A simulated channel holds only `LATENCY_SAMPLES` precursor taps.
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


def _twin_files(
    fit: TwinFit, levels: Levels, sample_rate_hz: float, paths: tuple[Path, ...], remarks: list[str]
) -> dict[Path, bytes]:
    """The contents of a twin's files, with the scenario last."""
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


class _Trial(NamedTuple):
    """A candidate twin, and its comparison with the recording on the recorded samples."""

    fit: TwinFit
    files: dict[Path, bytes]
    remarks: list[str]
    comparison: Comparison


class _Bench(NamedTuple):
    """A recording's scores, and all else that a twin of it is written and checked with."""

    recorded: ScoredCancellers
    sample_rate_hz: float
    paths: tuple[Path, Path, Path]
    powers_dbm: tuple[float | None, float | None]

    def run(self, fit: TwinFit, files: dict[Path, bytes], *, replays: bool) -> ScoredCancellers:
        sent = fit.sent * from_db(_levels(fit, *self.powers_dbm).sent_dbm / 2) if replays else None
        oversampling = waveform_like(fit.sent, self.sample_rate_hz)[1]
        return twin_scores(fit, files, oversampling, self.recorded.report.residuals, sent)

    def _trial(self, fit: TwinFit, remarks: list[str]) -> _Trial:
        files = _twin_files(fit, _levels(fit, *self.powers_dbm), self.sample_rate_hz, self.paths, remarks)
        return _Trial(fit, files, remarks, compare(self.recorded, self.run(fit, files, replays=True), fit.sent))

    def trial(self, fit: TwinFit, remarks: list[str]) -> _Trial:
        trial = self._trial(fit, remarks)
        recorded_db, twin_db = trial.comparison.best_db
        if recorded_db - twin_db <= AGREEMENT_DB:
            return trial
        # The best canceller misses some of the twin's distortion, which the noise then counts a second time.
        noise_scale = max(2 - from_db(recorded_db - twin_db), _MIN_NOISE_SCALE)
        return self._trial(replace(fit, unexplained=noise_scale * fit.unexplained), [*remarks, _LOWERED_NOISE])


def _closest_trial(bench: _Bench, fits: Iterable[TwinFit], remarks: list[str]) -> _Trial:
    """The first twin that agrees with the recording, or else the closest. One that is too far off is refused."""
    trials = []
    for fit in fits:
        trials.append(bench.trial(fit, remarks))
        if trials[-1].comparison.agrees:
            return trials[-1]
    closest = min(trials, key=lambda trial: (not trial.comparison.is_usable, trial.comparison.gap_db))
    if not closest.comparison.is_usable:
        raise InputError(
            f"no twin behaves as this recording does, so none was written. {closest.comparison.in_words()}. "
            "Record for longer, while the radio is steady; or else it has a fault that no block here has"
        )
    return closest


def _warn_of_other_waveform(recorded_db: float, own_db: float) -> None:
    if abs(own_db - recorded_db) > AGREEMENT_DB:
        message = (
            f"with its own waveform the twin is {abs(own_db - recorded_db):.1f} dB from the recording: the best "
            f"canceller gives {own_db:.1f} dB for {recorded_db:.1f}. It matches with the recorded samples, so the "
            "waveforms differ, or the recording is short"
        )
        warnings.warn(message, LinksimWarning, stacklevel=4)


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
    remarks = list(_LIMITATIONS)
    if noise is None:
        remarks.append(_WITHOUT_NOISE)
    if None in powers_dbm:
        remarks.append(_WITHOUT_POWERS)
    recorded = score_cancellers(alignment)
    if (interference := find_interference(alignment, recorded.chosen)) is not None:
        remarks.append(interference.finding(rate_hz))
        alignment = interference.without
        recorded = score_cancellers(alignment)
    bench = _Bench(recorded, rate_hz, paths, powers_dbm)
    fits = fit_twins(alignment, recorded.chosen, recorded.report.residual, noise)
    fit, files, remarks, comparison = _closest_trial(bench, fits, remarks)
    own = scores_db(bench.run(fit, files, replays=False), fit.sent if comparison.in_band else None)
    _warn_of_other_waveform(comparison.best_db[0], max(own.values()))
    write_file_set(paths, lambda names: _twin_files(fit, _levels(fit, *powers_dbm), rate_hz, names, remarks))
    models = [
        {"model": name, "recorded_db": score_db, "simulated_db": comparison.twin_db[name], "own_waveform_db": own[name]}
        for name, score_db in comparison.recorded_db.items()
    ]
    unknown = [*remarks, _SCORED_IN_BAND] if comparison.in_band else remarks
    return {"models": models, "scored_in_band": comparison.in_band, "files": list(map(str, paths)), "unknown": unknown}
