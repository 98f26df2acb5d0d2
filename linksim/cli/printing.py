"""What the commands print. With `--json`, standard output holds one object, and words go to standard error."""

import json
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from linksim.formats.terminal import printable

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
            note(textwrap.fill(" ".join([f"With {curve.name}:"] * bool(curve.name) + sentences), 110) + "\n")


def cancellation(scores: dict[str, Any]) -> None:
    print(
        f"Delay {scores['delay_samples']} samples, SI {scores['received_db']:.1f} dB, "
        f"DC offset {scores['dc_offset_db']:.1f} dB."
    )
    print(f"Scored on the last {scores['scored_samples']:,} samples.\n")
    print(f"{'model':<15}{'order':>6}{'memory':>8}{'coefficients':>14}{'cancellation, dB':>18}")
    for model in scores["models"]:
        sizes = f"{model['order']:>6}{model['memory_samples']:>8}{model['coefficients']:>14}"
        print(
            f"{model['model']:<15}{sizes}{model['cancellation_db']:>18.2f}" + "  chosen" * (model == scores["chosen"])
        )
    if "limit_db" in scores:
        print(f"{'noise floor':<43}{scores['limit_db']:>18.2f}")
    print()


def amplifier_fit(fit: dict[str, Any]) -> None:
    print(f"Order {fit['order']}, memory {fit['memory_samples']} samples, {fit['coefficients']} coefficients.")
    print(
        f"NMSE: {fit['test_nmse_db']:.2f} dB on the test, {fit['train_nmse_db']:.2f} dB in training, "
        f"{fit['gain_only_nmse_db']:.2f} dB for a gain alone."
    )
    print(f"To drive it as it was measured, set pa.backoff_db = {fit['backoff_db']:.2f}.")
