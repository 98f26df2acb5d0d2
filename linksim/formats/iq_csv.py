"""Signals from delimited text, as instruments and spreadsheets save it."""

import csv
import itertools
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

_NUMBER = r"(?:\d[\d.,]*(?<!,)|[.,]\d+)(?:e[+-]?\d+)?"
_CELL = re.compile(rf"[+-]?(?:{_NUMBER}|nan|inf(?:inity)?)|\(?[+-]?(?:{_NUMBER} ?[+-] ?)?{_NUMBER}[ij]\)?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_PARTS = ("i|re|real|inphase|in phase", "q|im|imag|imaginary|quadrature")
_MOST_TITLE_ROWS = 1000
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
    """The delimiter that finds the most numbers in some lines. A comma comes last, as it may be a decimal mark."""
    sample = lines[len(lines) // 2 :][:50]

    def numbers_found(delimiter: str) -> int:
        rows = (_cells(line, delimiter) for line in sample)
        # Spaces also stand inside words and complex numbers, so they count only where they leave nothing else.
        split = (cells for cells in rows if len(cells) > 1 and (delimiter != " " or _is_numeric(cells)))
        return sum(bool(_CELL.fullmatch(cell)) for cells in split for cell in cells)

    return max(";\t| ,", key=numbers_found) if any(map(numbers_found, ";\t| ,")) else ","


def _split_header(path: Path, rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The column names, if any, and the rows of data. Title and settings rows above them are dropped.

    Damaged rows at the start count as data, so that they are reported and not skipped as titles.
    """
    first = next((index for index, (_, cells) in enumerate(rows) if _is_numeric(cells)), None)
    for index, (_, names) in enumerate(rows[:first][:_MOST_TITLE_ROWS]):
        if _pairs([_plain(cell) for cell in names]):
            data = list(itertools.dropwhile(lambda row: not re.search(r"\d", "".join(row[1])), rows[index + 1 :]))
            if data:
                return names, data
    if first is None:
        raise InputError(f"{path} has no rows of numbers; expected columns such as I,Q")
    while first and _CELL.fullmatch(rows[first - 1][1][0].strip("()")):
        first -= 1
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


def _numbers(path: Path, rows: list[_Row], used: list[int], width: int) -> Complex:
    values = np.empty((len(used), len(rows)), np.complex128)
    for index, (line, cells) in enumerate(rows):
        if sum(map(bool, cells)) > width:
            raise InputError(
                f"{path}, line {line}: {sum(map(bool, cells))} values for {width} columns. "
                "If it has decimal commas, separate the columns with semicolons"
            )
        for slot, column in enumerate(used):
            cell = cells[column] if column < len(cells) else ""
            if not cell:
                raise InputError(f"{path}, line {line}: column {column + 1} has no value; is the file cut short?")
            if cell[0] == "(" and cell[-2:-1].isdigit():
                raise InputError(
                    f"{path}, line {line}: {cell[:40]!r} may be negative; write a minus sign, not brackets"
                )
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
    names, width = [_plain(name) for name in header], len(used)
    if paired := {column for pair in _pairs(names).values() for column in pair}:
        remarks = {
            column for column in set(used) - paired if not all(_is_numeric(cells[column:][:1]) for _, cells in rows)
        }
        used = [column for column in used if column not in remarks]
    elif lone := {"i", "q"}.intersection(names):
        raise InputError(f"{path} has a column {min(lone).upper()} without its partner; a signal needs both I and Q")
    _check_decimal_marks(
        path, [(line, [cells[each] for each in used if each < len(cells)]) for line, cells in rows], delimiter
    )
    columns = dict(zip(used, _numbers(path, rows, used, width)))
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
