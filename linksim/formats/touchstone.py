"""Touchstone files."""

import io
import re
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.errors import InputError
from linksim.formats.array_files import explaining_damage
from linksim.formats.files import read_text

LIMIT_BYTES = 200e6


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path) -> tuple[Real, Complex]:
    """Frequencies in Hz, and S-parameters shaped (frequencies, to port, from port)."""
    # Not `skrf.Network(path)`, which first tries to unpickle the file.
    from skrf.io.touchstone import Touchstone

    content = read_text(path, LIMIT_BYTES, numbers_only=True)
    if comma := re.search(r"^[^!#\[\n]*?(\d+,\d+)", content, re.M):
        line = content.count("\n", 0, comma.end()) + 1
        raise InputError(f"{path}, line {line}: {comma[1]!r} has a comma; Touchstone needs decimal points and spaces")
    text = io.StringIO(content)
    text.name = path.name.lower()
    with explaining_damage(path, "a Touchstone file"):
        frequencies_hz, parameters = Touchstone(text).get_sparameter_arrays()
    if len(frequencies_hz) == 0 or not (np.isfinite(parameters).all() and np.isfinite(frequencies_hz).all()):
        raise InputError(f"{path} has no S-parameters, or has NaN or infinite ones")
    if np.any(np.diff(frequencies_hz) <= 0):
        raise InputError(f"{path}: its frequencies do not rise from row to row")
    return frequencies_hz, parameters
