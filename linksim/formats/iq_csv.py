"""Signals from delimited text, as instruments and spreadsheets save it.

NumPy's reader takes each stretch of plain lines. A stretch that it cannot take is read cell by cell, which copes with
more forms, and names the line of any fault.
"""

import contextlib
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from linksim.arrays import Complex
from linksim.errors import InputError
from linksim.formats.csv_layout import Layout, Row, cells_of, find_layout, is_numeric, numbered_lines
from linksim.formats.files import read_text
from linksim.formats.stored_arrays import (
    LONE_SIGNAL,
    StoredArrays,
    check_size,
    from_polar,
    iq_pairs,
    is_ramp,
    loaded,
    plain_name,
    ramp_rate_hz,
)

LIMIT_BYTES = 200e6
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_STRETCH_CHARACTERS = 200_000
_MOST_COLUMNS = 64
"""Longer lines hold a signal each."""


def _check_decimal_marks(path: Path, rows: list[Row], used: list[int], delimiter: str) -> str:
    """Returns the decimal mark."""
    cells = [(line, cells[each]) for line, cells in rows for each in used if each < len(cells)]
    marked = {mark: [(line, cell) for line, cell in cells if mark in cell] for mark in ".,"}
    if marked["."] and marked[","]:
        line, cell = min(marked.values(), key=len)[0]
        raise InputError(f"{path}, line {line}: {cell!r} mixes decimal points and commas in one file; use one mark")
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise InputError(
            f"{path}, line {line}: {cell!r} may hold a decimal mark or a thousands separator; drop the latter"
        )
    return "," if marked[","] else "."


def _cell_by_cell(path: Path, rows: list[Row], used: list[int], width: int) -> np.ndarray:
    values = np.empty((len(rows), len(used)), np.complex128)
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
                plain = cell.replace(",", ".").replace(" ", "").replace("+-", "-")
                values[index, slot] = complex(re.sub(r"i(\)?)$", r"j\1", plain))
            except ValueError:
                raise InputError(f"{path}, line {line}: {cell[:40]!r} is not a number") from None
    return values if values.imag.any() else values.real


def _quickly(text: str, delimiter: str, mark: str, used: list[int], cells: int) -> np.ndarray | None:
    """None unless every line has `cells` cells, of which the `used` ones are plain numbers."""
    if mark == "," and ("." in text or delimiter == ","):
        return None
    text = (text.replace(",", ".") if mark == "," else text).replace('"', "")
    if is_complex := "j" in text or "i" in text:
        text = text.replace("i", "j").replace("+-", "-")
    if text.count("(") != text.count("j)") or not text.strip():
        return None
    with contextlib.suppress(ValueError):
        apart = None if delimiter == " " else delimiter
        every = len(used) == cells
        kind = complex if is_complex else float
        values = np.loadtxt(io.StringIO(text), kind, None, apart, usecols=None if every else used, ndmin=2)
        if values.shape[1] == len(used) and (every or (apart and text.count(apart) == (cells - 1) * len(values))):
            return values
    return None


def _stretches(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start + _STRETCH_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def _numbers(path: Path, text: str, layout: Layout, used: list[int], width: int) -> np.ndarray:
    """Shaped (lines, used columns)."""
    delimiter = layout.delimiter
    line = layout.rows[0][0]
    start = 0
    parts = []
    mark = _check_decimal_marks(path, layout.rows, used, delimiter)
    count = 0
    _cell_by_cell(path, layout.rows[:1], used, width)
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    for stretch in _stretches(text, start):
        if (values := _quickly(stretch, delimiter, mark, used, len(layout.rows[0][1]))) is None:
            rows = [(number, cells_of(each, delimiter)) for number, each in numbered_lines(stretch, line)]
            _check_decimal_marks(path, layout.rows + rows, used, delimiter)
            values = _cell_by_cell(path, rows, used, width)
        parts.append(values)
        line = line + stretch.count("\n")
        count = count + len(values)
        check_size(path, "each column", (count,))
    return np.concatenate(parts)


def _lines_as_signals(path: Path, text: str, delimiter: str) -> StoredArrays:
    """MATLAB writes a row vector as one line."""
    signals = []
    for number, line in numbered_lines(text, 1):
        column = "\n".join(line.split()) if delimiter == " " else line.strip(f" {delimiter}").replace(delimiter, "\n")
        layout = Layout(
            "|", [], [(1, [cell.strip()]) for cell in column[:_STRETCH_CHARACTERS].split("\n", 200)[:200]], None
        )
        signals.append(
            _numbers(Path(f"{path}, line {number}, with each cell counted as a line"), column, layout, [0], 1)[:, 0]
        )
    if len(set(map(len, signals))) > 1:
        raise InputError(f"{path} has lines of {len(signals[0]):,} and of other numbers of values; is it cut short?")
    return loaded({LONE_SIGNAL: np.array(signals)})


def _joined(first: np.ndarray, second: np.ndarray, layout: Layout) -> Complex:
    return from_polar(first, second) if layout.is_polar else first + 1j * second


def _unnamed_signal(path: Path, columns: list[Complex], layout: Layout) -> Complex:
    if len(columns) == 1:
        return columns[0]
    if len(columns) == 2 and not any(map(np.iscomplexobj, columns)):
        return _joined(columns[0], columns[1], layout)
    raise InputError(
        f"{path} has {len(columns)} columns of values and no names. Add a header row such as I,Q or "
        "tx_i,tx_q,rx_i,rx_q; if it has decimal commas, separate the columns with semicolons"
    )


def _read_columns(path: Path, text: str, layout: Layout) -> StoredArrays:
    header = layout.header
    first = layout.rows[0][1]
    # A table's index column has numbers and no name.
    leading = [column for column in range(min(len(header), len(first))) if first[column]]
    used = sorted({*leading, *(column for column, cell in enumerate(header or first) if cell)})
    names = [plain_name(name) for name in header]
    width = len(used)
    if paired := {column for pair in iq_pairs(names).values() for column in pair}:
        used = [
            each for each in used if each in paired or all(is_numeric(cells[each:][:1]) for _, cells in layout.rows)
        ]
    elif lone := {"i", "q"}.intersection(names):
        raise InputError(f"{path} has a column {min(lone).upper()} without its partner; a signal needs both I and Q")
    numbers = _numbers(path, text, layout, used, width)
    columns = {each: values if values.imag.any() else values.real for each, values in zip(used, numbers.T)}
    if repeated := {name for name in names if name and names.count(name) > 1}:
        raise InputError(f"{path}: more than one column is named {min(repeated)!r}")
    ramps = [
        each for each, values in columns.items() if each not in paired and np.isrealobj(values) and is_ramp(values)
    ]
    times = (
        ramp_rate_hz(columns[each]) for each in ramps if not header or not re.search(r"[mun\u03bc]s\b", header[each])
    )
    rate_hz = layout.sample_rate_hz or next(filter(None, times), None)
    if not header:
        signals = [values for each, values in columns.items() if each not in ramps] or list(columns.values())
        return loaded({LONE_SIGNAL: _unnamed_signal(path, signals, layout)}, rate_hz)
    pairs = {
        stem: _joined(columns.pop(real), columns.pop(imaginary), layout)
        for stem, (real, imaginary) in iq_pairs(names).items()
    }
    rest = {header[each] or "index": values for each, values in columns.items() if each not in ramps or len(used) == 1}
    return loaded(rest | pairs, rate_hz)


def read_csv_signals(path: Path) -> StoredArrays:
    """Each pair of I and Q columns as a complex signal, and each other column under its own name.

    A column that only counts up, as an index or a time does, is left out.
    """
    text = read_text(path, LIMIT_BYTES, numbers_only=True)
    if not text.isascii():
        text = "".join(unicodedata.normalize("NFKC", each) for each in _stretches(text, 0))
        text = text.replace("\u2212", "-").replace("\u200b", "")
    head = (
        text[: text.rfind("\n", 0, _STRETCH_CHARACTERS) + 1 or _STRETCH_CHARACTERS]
        if len(text) > _STRETCH_CHARACTERS
        else text
    )
    try:
        layout = find_layout(path, head if "\n" in head or head is text else head[: head.rfind(",")])
        if len(layout.rows[0][1]) > _MOST_COLUMNS and layout.rows[0][0] == 1 and text.count("\n") <= _MOST_COLUMNS:
            return _lines_as_signals(path, text, layout.delimiter)
        return _read_columns(path, text, layout)
    except csv.Error as error:
        raise InputError(f"{path} is not delimited text ({error})") from error
