"""What the commands print. With `--json`, standard output holds one object, and words go to standard error."""

import json
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from linksim.formats.terminal import printable, terminal_width

if TYPE_CHECKING:
    from linksim.reporting.results import Results

_CURVES_WITH_FINDINGS = 4


def _printable(text: str) -> str:
    """A user's words must not fail in the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "replace").decode(encoding)


def note(text: str, *, as_json: bool = False) -> None:
    print(_printable(text), file=sys.stderr if as_json else sys.stdout)


def warn(text: str) -> None:
    print(_printable(text), file=sys.stderr)


def as_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False))


def as_file(text: str) -> None:
    """For redirection: UTF-8 and unchanged line ends, whatever the terminal uses."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())


def wrote(path: Path, *, as_json: bool) -> None:
    print(json.dumps({"path": str(path)}) if as_json else _printable(f"Wrote {path}"))


def results(study: "Results", *, as_json: bool) -> None:
    from linksim.reporting.curves import curves_of
    from linksim.reporting.findings import findings

    if as_json:
        print(json.dumps({"points": study.points}, allow_nan=False))
        return
    note(f"{study.title}\n\n{study}\n")
    for curve in curves_of([study])[:_CURVES_WITH_FINDINGS]:
        if sentences := findings(curve):
            paragraph(*[f"With {curve.name}:"] * bool(curve.name), *sentences)


def paragraph(*sentences: str) -> None:
    note(textwrap.fill(" ".join(sentences), terminal_width(), break_on_hyphens=False) + "\n")


def cancellation(scores: dict[str, Any]) -> None:
    paragraph(*scores["findings"])
    paragraph(
        f"SI {scores['received_db']:.1f} dB, DC offset {scores['dc_offset_db']:.1f} dB.",
        f"Scored on the last {scores['scored_samples']:,} samples.",
    )
    print(f"{'model':<20}{'order':>6}{'memory':>8}{'coefficients':>14}{'cancellation, dB':>18}")
    for model in scores["models"]:
        sizes = f"{model['order']:>6}{model['memory_samples']:>8}{model['coefficients']:>14}"
        print(
            f"{model['model']:<20}{sizes}{model['cancellation_db']:>18.2f}" + "  chosen" * (model == scores["chosen"])
        )
    print(f"{'the chosen one, with its gain tracked':<48}{scores['tracked_cancellation_db']:>18.2f}")
    if "limit_db" in scores:
        print(f"{'noise floor':<48}{scores['limit_db']:>18.2f}")
    print()


def amplifier_fit(fit: dict[str, Any]) -> None:
    paragraph(*fit["findings"])
    paragraph(
        f"Order {fit['order']}, memory {fit['memory_samples']} samples, {fit['coefficients']} coefficients.",
        f"NMSE: {fit['test_nmse_db']:.2f} dB on the test, {fit['train_nmse_db']:.2f} dB in training,",
        f"{fit['gain_only_nmse_db']:.2f} dB for a gain alone.",
        f"To drive it as it was measured, set pa.backoff_db = {fit['backoff_db']:.2f}.",
    )


def calibration(twin: dict[str, Any]) -> None:
    paragraph(*twin["findings"])
    print(f"{'cancellation, dB':<20}{'recorded':>10}{'simulated':>11}")
    for model in twin["models"]:
        print(f"{model['model']:<20}{model['recorded_db']:>10.2f}{model['simulated_db']:>11.2f}")
    print()
    paragraph(*twin["unknown"])
