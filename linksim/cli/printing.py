"""What the commands print. With `--json`, standard output holds one object, and words go to standard error."""

import json
import logging
import os
import re
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from linksim.errors import printable
from linksim.formats.terminal import terminal_width
from linksim.formats.words import counted

if TYPE_CHECKING:
    from linksim.api.results import Results

_MAX_CURVES_WITH_FINDINGS = 4
_ECHO_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "delay_s": ("delay, ns", lambda delay_s: f"{delay_s * 1e9:,.1f}"),
    "range_m": ("range, m", "{:,.1f}".format),
    "doppler_hz": ("Doppler, Hz", "{:,.1f}".format),
    "speed_m_s": ("speed, m/s", "{:,.2f}".format),
    "snr_db": ("SNR, dB", "{:.1f}".format),
}
_PYTHON_WARNING = re.compile(r"[^\n]*?:\d+: \w+: (?P<message>.*?)\n(?:  [^\n]*\n)?", re.DOTALL)
"""Python puts a file, a line and a category before the message, and that line of code after it."""


def _printable(text: str) -> str:
    """A user's words must not fail in the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "replace").decode(encoding)


def _fitted(text: str) -> str:
    lines = (textwrap.fill(line, terminal_width(), break_on_hyphens=False) for line in text.split("\n"))
    return _printable("\n".join(lines))


def note(text: str, *, as_json: bool = False) -> None:
    """Print words for people. With `as_json` they go to standard error."""
    print(_fitted(text), file=sys.stderr if as_json else sys.stdout)


def warn(text: str) -> None:
    """Print a message on standard error.

    In a log, which has no width, a message stays on one line so that it can be searched for.
    """
    print(_fitted(text) if sys.stderr.isatty() or "COLUMNS" in os.environ else _printable(text), file=sys.stderr)


class _LogToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


class _WarningsToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        parts = _PYTHON_WARNING.fullmatch(text)
        warn(f"Warning: {parts['message'] if parts else text}")


def show_log_and_warnings() -> None:
    """Print warnings, and the log that says how the user's files were read, on standard error."""
    log = logging.getLogger("linksim")
    log.setLevel(logging.INFO)
    log.addHandler(_LogToStandardError())
    logging.captureWarnings(True)
    logging.getLogger("py.warnings").addHandler(_WarningsToStandardError())


def json_object(value: dict[str, Any]) -> None:
    """Print one JSON object."""
    print(json.dumps(value, allow_nan=False))


def as_file(text: str) -> None:
    """Print text for redirection: in UTF-8 and with unchanged line ends, unless it goes to a terminal."""
    if sys.stdout.isatty():
        print(_printable(text.replace("\r\n", "\n")), end="")
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())


def wrote(path: Path, *, as_json: bool) -> None:
    """Print the name of a file that was written."""
    print(json.dumps({"path": str(path)}) if as_json else _fitted(f"Wrote {path}"))


def outcome(
    report: dict[str, Any], in_words: Callable[[dict[str, Any]], None], written: Path | str, *, as_json: bool
) -> None:
    """Print a command's report, `in_words` or as JSON, and name the files that it has `written`."""
    (json_object if as_json else in_words)(report)
    note(f"Wrote {written}", as_json=as_json)


def results(study: "Results", *, as_json: bool) -> None:
    """Print a study's tables and findings, or its points as JSON."""
    from linksim.reporting.curves import curves_of
    from linksim.reporting.findings import findings_by_curve

    if as_json:
        json_object({"points": study.points})
        return
    print(f"{_fitted(study.title)}\n\n{_printable(str(study))}\n")
    for name, sentences in findings_by_curve(curves_of([study])[:_MAX_CURVES_WITH_FINDINGS]):
        if sentences:
            heading = [f"With {name}:"] if name else []
            paragraph(*heading, *sentences)
    if study.caveat:
        paragraph(study.caveat)


def paragraph(*sentences: str) -> None:
    """Print sentences, and an empty line after them."""
    note(" ".join(sentences) + "\n")


def listing(descriptions: dict[str, str]) -> None:
    """Print the built-in scenarios."""
    for name, text in descriptions.items():
        print(textwrap.fill(text, terminal_width(), initial_indent=f"{name:<14}", subsequent_indent=" " * 14))


def _duration(seconds: float) -> str:
    for unit_s, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:,.0f} {unit}"
    return f"{seconds:,.0f} seconds"


def estimate(study: dict[str, Any]) -> None:
    """Print the outcome of a dry run."""
    about = "at most about" if study["may_stop_early"] else "about"
    note(
        f"The study is valid, and has {counted(study['points'], 'point')}. It would take {about} "
        f"{_duration(study['seconds'])} and {study['memory_bytes'] / 1e9:.1f} GB "
        f"of memory on {counted(study['workers'], 'worker')}."
    )


def _table(headings: list[str], rows: list[list[str]], caption: str = "", footnote: str = "") -> None:
    """A heading "group.name" stands under its group. The first column says what each row is."""
    from linksim.reporting.columns import Column
    from linksim.reporting.tables import Table
    from linksim.reporting.text_table import table_text

    columns = [Column(*heading.rpartition(".")[::2], heading) for heading in headings]
    print(_printable(table_text(Table(caption, columns, rows, 1, footnote), terminal_width())) + "\n")


def front(found: dict[str, Any]) -> None:
    """Print the Pareto front that `find` found."""
    from linksim.reporting.tables import label

    def cell(point: dict[str, Any], name: str) -> str:
        value, low, high = (point.get(name + end) for end in ("", "_ci_low", "_ci_high"))
        if isinstance(value, bool):
            return "yes" if value else "no"
        return label(value) if low is None or high is None else f"{value:.3g} ({low:.3g} to {high:.3g})"

    if points := found["front"]:
        names = [name for name in points[0] if "_ci_" not in name]
        rows = [[cell(point, name) for name in names] for point in points]
        footnote = "In brackets: the 95 % interval. Decided: all of it meets the target. Confirmed: so do fresh drops."
        _table(names, rows, "Radios that no other beats", footnote)
    work = (
        f"{found['points_run']} points took {found['drops_run']:,} drops; the whole grid has {found['grid_drops']:,}."
    )
    paragraph(*found["notes"], work)


def cancellation(scores: dict[str, Any]) -> None:
    """Print the scores of `cancel`."""
    paragraph(*scores["findings"])
    paragraph(
        f"SI {scores['received_db']:.1f} dB, DC offset {scores['dc_offset_db']:.1f} dB.",
        f"Scored on the last {scores['scored_samples']:,} samples.",
    )
    rows = []
    for model in scores["models"]:
        sizes = [str(model[name]) for name in ("model", "order", "memory_samples", "coefficients")]
        rows.append([*sizes, f"{model['cancellation_db']:.2f}", "chosen" if model == scores["chosen"] else ""])
    for words, name in (("chosen, gain tracked", "tracked_cancellation_db"), ("noise floor", "limit_db")):
        if name in scores:
            rows.append([words, "", "", "", f"{scores[name]:.2f}", ""])
    _table(["model", "order", "memory", "coefficients", "cancellation, dB", ""], rows)


def echoes(found: dict[str, Any]) -> None:
    """Print the detections of `sense`, and what it cannot see."""
    detections = found["detections"]
    paragraph(
        *found["findings"],
        f"The {found['canceller']} canceller removes {found['cancellation_db']:.1f} dB.",
        f"Behind it, {counted(len(detections), 'target')} moved." if detections else "Nothing that moves was found.",
    )
    if detections:
        columns = {name: column for name, column in _ECHO_COLUMNS.items() if name in detections[0]}
        rows = [[cell(echo[name]) for name, (_, cell) in columns.items()] for echo in detections]
        _table([heading for heading, _ in columns.values()], rows)
    paragraph(*found["blind_spots"])


def amplifier_fit(fit: dict[str, Any]) -> None:
    """Print the outcome of `fit-pa`."""
    paragraph(*fit["findings"])
    paragraph(
        f"Order {fit['order']}, memory {fit['memory_samples']} samples, {fit['coefficients']} coefficients.",
        f"NMSE: {fit['test_nmse_db']:.2f} dB on the test, {fit['train_nmse_db']:.2f} dB in training,",
        f"{fit['gain_only_nmse_db']:.2f} dB for a gain alone.",
        f"To drive it as it was measured, set pa.backoff_db = {fit['backoff_db']:.2f}.",
    )


def calibration(twin: dict[str, Any]) -> None:
    """Print the check of the twin that `calibrate` wrote."""
    paragraph(*twin["findings"])
    names = ("recorded_db", "simulated_db", "own_waveform_db")
    rows = [[model["model"], *(f"{model[name]:.2f}" for name in names)] for model in twin["models"]]
    _table(["cancellation, dB", "recorded", "simulated", "with its own waveform"], rows)
    paragraph(*twin["unknown"])
