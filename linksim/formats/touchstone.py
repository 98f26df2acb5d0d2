"""Touchstone files of versions 1 and 2, after the IBIS Open Forum's specification."""

import re
import warnings
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.errors import InputError, LinksimWarning
from linksim.formats.files import read_text
from linksim.formats.port_impedances import References, commented_references, renormalised
from linksim.formats.stored_arrays import check_size, explaining_damage

LIMIT_BYTES = 200e6
_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NOISE_VALUES = 5
_DEFAULT_OHMS = 50.0


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.([syzhg]\d+p|ts)", path.suffix.lower()) is not None


def _options(line: str) -> tuple[float, str, str, list[float]]:
    """The unit in Hz, the kind of parameter, the form of its numbers and any references. They come in any order."""
    references = re.search(r"\br\b((?:\s+[-+.\d][-+.\de]*)*)", line)
    words = (line[: references.start()] + line[references.end() :] if references else line).split()
    choices = (_UNITS_HZ, "ghz"), (("s", "y", "z", "h", "g"), "s"), (("ma", "db", "ri"), "ma")
    if unknown := [word for word in words if not any(word in each for each, _ in choices)]:
        raise ValueError(f"its option line has {unknown[0][:20]!r}")
    unit, kind, form = (next((word for word in words if word in each), default) for each, default in choices)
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
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return matrices


def _scattering(matrices: Complex, kind: str, ohms: Real, *, normalised: bool) -> Complex:
    """Each port of Z gives a voltage for a current, and each of Y a current for a voltage. H and G have one of each."""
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
        message = f"{path} says that its data is not renormalised, and lacks the comments that give its port impedances"
        if not len(stated):
            raise InputError(f"{message}; export it with those, or renormalised to 50 ohms")
        warnings.warn(f"{message}; its stated {stated[0]:g} ohms are used", LinksimWarning, stacklevel=2)
    if references is not None and kind != "s" and not len(stated):
        raise InputError(f"{path} does not say how its {kind.upper()}-parameters are normalised; export S-parameters")
    return references if kind == "s" else None


def _parse(path: Path, text: str, commented: str) -> tuple[Real, Complex, References]:
    """`text` is `commented` without its comments."""
    text = re.sub(r"\[begin information\].*?\[end information\]", "", text, flags=re.S)
    option_lines = re.findall(r"^[ \t]*#(.*)", text, re.M)
    unit_hz, kind, form, references = _options(option_lines[0] if option_lines else "")
    head, *parts = re.split(r"\[([^\]\n]*)\]", re.sub(r"^[ \t]*#.*", "", text, flags=re.M))
    keywords = dict(zip((" ".join(name.split()) for name in parts[::2]), parts[1::2]))
    if "mixed-mode order" in keywords:
        raise InputError(f"{path} holds mixed-mode parameters, whose ports are not antennas; save it single-ended")
    is_second = "version" in keywords
    ports = int(keywords["number of ports"] if is_second else path.suffix[2:-1])
    data = keywords["network data"] if is_second else _without_noise(head) if ports == 2 else head
    entries = ports**2 if keywords.get("matrix format", "full").strip() == "full" else ports * (ports + 1) // 2
    numbers = np.array(data.split(), float)
    if not len(numbers) or len(numbers) % (1 + 2 * entries):
        raise ValueError(f"its {len(numbers):,} numbers do not fill rows of {1 + 2 * entries} for {ports} ports")
    rows = numbers.reshape(-1, 1 + 2 * entries)
    if len(rows) != int(keywords.get("number of frequencies", len(rows))):
        raise ValueError(
            f"it has {len(rows)} frequencies, and says that it has {keywords['number of frequencies'].strip()}"
        )
    check_size(path, "its parameters", (len(rows), ports, ports))
    first = rows[:, 1::2]
    second = rows[:, 2::2]
    values = (
        first + 1j * second
        if form == "ri"
        else (10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second))
    )
    stated = np.array(keywords.get("reference", "").split() or references, float)
    ohms = np.broadcast_to(stated if len(stated) else _DEFAULT_OHMS, ports)
    matrices = _matrices(values, ports, keywords)
    if not (ohms > 0).all():
        raise ValueError("a reference is not positive")
    return (
        rows[:, 0] * unit_hz,
        matrices if kind == "s" else _scattering(matrices, kind, ohms, normalised=not is_second),
        _solver_references(path, commented, (len(rows), ports), stated, kind) or References(ohms[None] + 0j),
    )


def read_touchstone(path: Path, reference_ohms: float | None = None) -> tuple[Real, Complex]:
    """Rising frequencies in Hz, and S-parameters shaped (frequencies, to port, from port).

    They are for `reference_ohms`, or else for the file's own. A frequency that was measured twice gets the mean.
    """
    commented = read_text(path, LIMIT_BYTES, numbers_only=True).lower()
    text = re.sub(r"!.*", "", commented)
    if comma := re.search(r"^[^#\[\n,]*,", text, re.M) if "[mixed-mode" not in text and "[begin" not in text else None:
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
