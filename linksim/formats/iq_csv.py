"""Signals from delimited text, as instruments and spreadsheets save it."""

import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from linksim.arrays import Complex
from linksim.errors import InputError
from linksim.formats.files import read_text

LIMIT_BYTES = 200e6
LONE_SIGNAL = "iq"
"""Name of the signal in a file whose columns are just I and Q."""

_NUMBER = r"(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?"
_CELL = re.compile(rf"[+-]?(?:{_NUMBER}|nan|inf(?:inity)?)|\(?[+-]?(?:{_NUMBER} ?[+-] ?)?{_NUMBER}[ij]\)?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_PARTS = ("i|re|real|inphase|in phase", "q|im|imag|imaginary|quadrature")
_Row = tuple[int, list[str]]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = line.replace('"', "").split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _is_numeric(cells: list[str]) -> bool:
    return any(cells) and all(_CELL.fullmatch(cell) for cell in cells if cell)


def _delimiter(lines: list[str]) -> str:
    """The delimiter that splits most of some lines into numbers. A comma comes last, as it may be a decimal mark."""
    sample = lines[len(lines) // 2 :][:50]

    def lines_split(delimiter: str) -> int:
        return sum(len(cells) > 1 and _is_numeric(cells) for cells in (_cells(line, delimiter) for line in sample))

    return max(";\t| ,", key=lines_split) if any(map(lines_split, ";\t| ,")) else ","


def _split_header(path: Path, rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The column names, if any, and the rows of numbers. Title and settings rows above them are dropped."""
    first = next((index for index, (_, cells) in enumerate(rows) if _is_numeric(cells)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers; expected columns such as I,Q")
    named = [cells for _, cells in rows[:first] if _pairs([_plain(cell) for cell in cells])]
    if first and any(map(_CELL.fullmatch, rows[first - 1][1][: None if named else 1])):
        first -= 1  # a damaged first row of data, to be reported and not skipped as a title
    if named:
        return named[-1], rows[first:]
    above = rows[first - 1][1] if first else []
    return (above if sum(map(bool, above)) == sum(map(bool, rows[first][1])) else []), rows[first:]


def _plain(name: str) -> str:
    """A column name without its unit, case and punctuation."""
    name = re.sub(r"^(re|im|real|imag)\((.*)\)$", r"\2 \1", name.lower())
    return " ".join(re.split(r"[\W_]+", re.sub(r"[(\[].*?[)\]]", "", name))).strip()


def _pairs(names: list[str]) -> dict[str, tuple[int, int]]:
    """Signals whose I and Q both have a column: `tx_i` and `tx_q` make `tx`."""
    found: list[dict[str, int]] = [{}, {}]
    for column, name in enumerate(names):
        for stems, part in zip(found, _PARTS):
            for pattern in (rf"(?:{part})()", rf"(.+) (?:{part})", rf"(?:{part}) (.+)", rf"(.+?)(?:{part})"):
                if match := re.fullmatch(pattern, name):
                    stems.setdefault(match[1].replace(" ", "_") or LONE_SIGNAL, column)
                    break
    return {stem: (column, found[1][stem]) for stem, column in found[0].items() if stem in found[1]}


def _check_decimal_marks(path: Path, rows: list[_Row], delimiter: str) -> None:
    marked = {mark: [(line, cell) for line, cells in rows for cell in cells if mark in cell] for mark in ".,"}
    if marked["."] and marked[","]:
        line, cell = min(marked.values(), key=len)[0]
        raise InputError(f"{path}, line {line}: {cell!r} mixes decimal points and commas in one file; use one mark")
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise InputError(
            f"{path}, line {line}: {cell!r} may hold a decimal mark or a thousands separator; drop the latter"
        )


def _numbers(path: Path, rows: list[_Row], used: list[int]) -> Complex:
    values = np.empty((len(used), len(rows)), np.complex128)
    for index, (line, cells) in enumerate(rows):
        if sum(map(bool, cells)) > len(used):
            raise InputError(
                f"{path}, line {line}: {sum(map(bool, cells))} values for {len(used)} columns. "
                "If it has decimal commas, separate the columns with semicolons"
            )
        for slot, column in enumerate(used):
            cell = cells[column] if column < len(cells) else ""
            if not cell:
                raise InputError(f"{path}, line {line}: column {column + 1} has no value; is the file cut short?")
            try:
                values[slot, index] = complex(re.sub(r"i(\)?)$", r"j\1", cell.replace(",", ".").replace(" ", "")))
            except ValueError:
                raise InputError(f"{path}, line {line}: {cell[:40]!r} is not a number") from None
    return values


def read_csv_signals(path: Path) -> dict[str, Complex]:
    """Each pair of I and Q columns as a complex signal, and each other column under its own name."""
    text = read_text(path, LIMIT_BYTES, numbers_only=True)
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "")
    numbered = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    try:
        delimiter = _delimiter([line for _, line in numbered])
        header, rows = _split_header(
            path,
            [
                (number, _cells(line.lstrip("#% "), delimiter))
                if line[0] in "#%" and re.search("[a-df-z]", line, re.I)
                else (number, _cells(line, delimiter))
                for number, line in numbered
            ],
        )
    except csv.Error as error:
        raise InputError(f"{path} is not delimited text ({error})") from error
    # A table's index column has numbers and no name.
    leading = [column for column in range(min(len(header), len(rows[0][1]))) if rows[0][1][column]]
    used = sorted({*leading, *(column for column, cell in enumerate(header or rows[0][1]) if cell)})
    _check_decimal_marks(path, rows, delimiter)
    columns = dict(zip(used, _numbers(path, rows, used)))
    names = [_plain(name) for name in header]
    if repeated := {name for name in names if name and names.count(name) > 1}:
        raise InputError(f"{path}: more than one column is named {min(repeated)!r}")
    if not header:
        return {LONE_SIGNAL: _unnamed_signal(path, list(columns.values()))}
    signals = {
        stem: columns.pop(real) + 1j * columns.pop(imaginary) for stem, (real, imaginary) in _pairs(names).items()
    }
    rest = {header[column] or "index": values for column, values in columns.items()}
    return {name: values if values.imag.any() else values.real for name, values in rest.items()} | signals


def _unnamed_signal(path: Path, columns: list[Complex]) -> Complex:
    if len(columns) == 1:
        return columns[0]
    if len(columns) == 2 and not np.imag(columns).any():
        return columns[0] + 1j * columns[1]
    raise InputError(
        f"{path} has {len(columns)} columns and no names. Add a header row such as I,Q or tx_i,tx_q,rx_i,rx_q; "
        "if it has decimal commas, separate the columns with semicolons"
    )
