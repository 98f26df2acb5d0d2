"""Touchstone files of versions 1 and 2, after the IBIS Open Forum's specification."""

import re
import warnings
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.errors import InputError, LinksimWarning
from linksim.formats.files import read_text
from linksim.formats.port_impedances import References, commented_references, renormalised
from linksim.formats.stored_arrays import check_size, explaining_damage, from_polar

LIMIT_BYTES = 200e6
_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NOISE_VALUES = 5
_DEFAULT_OHMS = 50.0


def is_touchstone(path: Path) -> bool:
    """Whether a file's suffix is that of a Touchstone file."""
    return re.fullmatch(r"\.([syzhg]\d+p|ts)", path.suffix.lower()) is not None


def _options(line: str) -> tuple[float, str, str, list[float]]:
    """The unit in Hz, the kind of parameter, the form of its numbers and any references. They come in any order."""
    references = re.search(r"\br\b((?:\s+[-+.\d][-+.\de]*)*)", line)
    words = (line[: references.start()] + line[references.end() :] if references else line).split()
    choices = (_UNITS_HZ, "ghz"), (("s", "y", "z", "h", "g"), "s"), (("ma", "db", "ri"), "ma")
    if unknown := [word for word in words if not any(word in allowed for allowed, _ in choices)]:
        raise ValueError(f"its option line has {unknown[0][:20]!r}")
    unit, kind, form = (next((word for word in words if word in allowed), default) for allowed, default in choices)
    return _UNITS_HZ[unit], kind, form, list(map(float, references[1].split())) if references else []


def _without_noise(data: str) -> str:
    """In version 1, a two-port's noise data are the rows of five numbers that follow its network data."""
    rows = data.strip().split("\n")
    end = len(rows)
    while end and len(rows[end - 1].split()) in (0, _NOISE_VALUES):
        end -= 1
    return "\n".join(rows[:end])


def _matrices(values: Complex, ports: int, keywords: dict[str, str]) -> Complex:
    """Shaped (frequencies, to port, from port)."""
    if (layout := keywords.get("matrix format", "full").strip()) == "full":
        matrices = values.reshape(-1, ports, ports)
        by_column = ports == 2 and keywords.get("two-port data order", "21_12").strip() == "21_12"
        return matrices.swapaxes(1, 2) if by_column else matrices
    rows, columns = {"upper": np.triu_indices, "lower": np.tril_indices}[layout](ports)
    matrices = np.empty((len(values), ports, ports), complex)
    matrices[:, rows, columns] = values
    matrices[:, columns, rows] = values
    return matrices


def _scattering(matrices: Complex, kind: str, ohms: Real, *, normalised: bool) -> Complex:
    """S = D (M + I)^-1 (M - I) of normalised Z, Y, H or G. D is +1 at a port driven by a current, and else -1."""
    signs = {"z": np.ones(len(ohms)), "y": -np.ones(len(ohms)), "h": np.array([1, -1]), "g": np.array([-1, 1])}[kind]
    if not normalised:
        matrices = matrices * np.outer(ohms ** (-signs / 2), ohms ** (-signs / 2))
    one = np.eye(len(ohms))
    return signs[:, None] * np.linalg.solve(matrices + one, matrices - one)


def _solver_references(
    path: Path, commented: str, shape: tuple[int, int], stated: Real, kind: str
) -> References | None:
    """HFSS's comments overrule the option line for S-parameters. `shape` is (frequencies, ports)."""
    references = commented_references(path, commented, *shape)
    if references is None and "data is not renormalized" in commented and kind == "s":
        raise InputError(
            f"{path} says that its data is not renormalised, and lacks the comments that give its port impedances; "
            "export it with those, or renormalised to 50 ohms"
        )
    if references is not None and kind != "s" and not len(stated):
        raise InputError(f"{path} does not say how its {kind.upper()}-parameters are normalised; export S-parameters")
    return references if kind == "s" else None


def _sections(text: str) -> tuple[str, dict[str, str]]:
    """What comes before the first keyword of version 2, and what follows each keyword."""
    head, *parts = re.split(r"\[([^\]\n]*)\]", re.sub(r"^[ \t]*#.*", "", text, flags=re.M))
    names = (" ".join(name.split()) for name in parts[::2])
    return head, dict(zip(names, parts[1::2]))


def _data_rows(data: str, ports: int, keywords: dict[str, str]) -> Real:
    """A row for each frequency: that frequency, and two numbers for each parameter."""
    is_full = keywords.get("matrix format", "full").strip() == "full"
    row_length = 1 + 2 * (ports**2 if is_full else ports * (ports + 1) // 2)
    numbers = np.array(data.split(), float)
    if not len(numbers) or len(numbers) % row_length:
        raise ValueError(f"its {len(numbers):,} numbers do not fill rows of {row_length} for {ports} ports")
    rows = numbers.reshape(-1, row_length)
    if len(rows) != int(keywords.get("number of frequencies", len(rows))):
        raise ValueError(
            f"it has {len(rows)} frequencies, and says that it has {keywords['number of frequencies'].strip()}"
        )
    return rows


def _complex_values(first: Real, second: Real, form: str) -> Complex:
    """From real and imaginary parts, or from a magnitude, perhaps in dB, and an angle in degrees."""
    if form == "ri":
        return first + 1j * second
    magnitudes = 10 ** (first / 20) if form == "db" else first
    return from_polar(magnitudes, np.radians(second))


def _parse(path: Path, text: str, commented: str) -> tuple[Real, Complex, References]:
    """`text` is `commented` without its comments."""
    text = re.sub(r"\[begin information\].*?\[end information\]", "", text, flags=re.S)
    option_lines = re.findall(r"^[ \t]*#(.*)", text, re.M)
    unit_hz, kind, form, references = _options(option_lines[0] if option_lines else "")
    head, keywords = _sections(text)
    if "mixed-mode order" in keywords:
        raise InputError(f"{path} holds mixed-mode parameters, whose ports are not antennas; save it single-ended")

    is_version_2 = "version" in keywords
    if is_version_2:
        ports = int(keywords["number of ports"])
        data = keywords["network data"]
    else:
        ports = int(path.suffix[2:-1])
        data = _without_noise(head) if ports == 2 else head
    rows = _data_rows(data, ports, keywords)
    check_size(path, "its parameters", (len(rows), ports, ports))

    stated_ohms = np.array(keywords.get("reference", "").split() or references, float)
    ohms = np.broadcast_to(stated_ohms if len(stated_ohms) else _DEFAULT_OHMS, ports)
    matrices = _matrices(_complex_values(rows[:, 1::2], rows[:, 2::2], form), ports, keywords)
    if not (ohms > 0).all():
        raise ValueError("a reference is not positive")
    if kind != "s":
        matrices = _scattering(matrices, kind, ohms, normalised=not is_version_2)
    solver_references = _solver_references(path, commented, (len(rows), ports), stated_ohms, kind)
    return rows[:, 0] * unit_hz, matrices, solver_references or References(ohms[None] + 0j)


def read_touchstone(path: Path, reference_ohms: float | None = None) -> tuple[Real, Complex]:
    """A Touchstone file's rising frequencies in Hz, and its S-parameters shaped (frequencies, to port, from port).

    They are for `reference_ohms`, or else for the file's own. A frequency that was measured twice gets the mean.
    """
    commented = read_text(path, LIMIT_BYTES, numbers_only=True).lower()
    text = re.sub(r"!.*", "", commented)
    may_have_commas = "[mixed-mode" in text or "[begin" in text
    if not may_have_commas and (comma := re.search(r"^[^#\[\n,]*,", text, re.M)):
        line = text.count("\n", 0, comma.end()) + 1
        raise InputError(f"{path}, line {line}: it has a comma; Touchstone needs decimal points and spaces")
    with explaining_damage(path, "a Touchstone file"):
        frequencies_hz, parameters, references = _parse(path, text, commented)
        if reference_ohms is not None and (references.ohms != reference_ohms).any():
            message = f"{path} is for a reference of {references.in_words()}, and is converted to {reference_ohms:g}"
            warnings.warn(message, LinksimWarning, stacklevel=2)
            parameters = renormalised(parameters, references, reference_ohms)
    if not (np.isfinite(parameters).all() and np.isfinite(frequencies_hz).all()):
        raise InputError(f"{path} has NaN or infinite S-parameters")
    distinct, place, counts = np.unique(frequencies_hz, return_inverse=True, return_counts=True)
    means = np.zeros((len(distinct), *parameters.shape[1:]), complex)
    np.add.at(means, place, parameters / counts[place, None, None])
    return distinct, means
