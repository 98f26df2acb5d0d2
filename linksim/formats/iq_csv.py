"""Signals from delimited text, as instruments and spreadsheets save it."""

import csv
import itertools
import re
import unicodedata
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.errors import InputError
from linksim.formats.csv_layout import Layout, find_layout, is_numeric, numbered_lines
from linksim.formats.csv_numbers import read_numbers, real_if_possible
from linksim.formats.files import read_text
from linksim.formats.stored_arrays import (
    LONE_SIGNAL,
    StoredArrays,
    from_polar,
    iq_pairs,
    is_ramp,
    loaded,
    plain_name,
    ramp_rate_hz,
)

LIMIT_BYTES = 200e6
_HEAD_CHARACTERS = 200_000
"""So much of a file's start decides its layout."""
_MAX_COLUMNS = 64
"""Longer lines hold a signal each."""


def _lines_as_signals(path: Path, text: str, delimiter: str) -> StoredArrays:
    """MATLAB writes a row vector as one line."""
    signals = []
    for number, line in numbered_lines(text):
        column = "\n".join(line.split()) if delimiter == " " else line.strip(f" {delimiter}").replace(delimiter, "\n")
        first_cells = column[:_HEAD_CHARACTERS].split("\n", 200)[:200]
        layout = Layout("|", [], [(1, [cell.strip()]) for cell in first_cells], None)
        place = Path(f"{path}, line {number}, with each cell counted as a line")
        signals.append(read_numbers(place, column, layout, [0], 1)[:, 0])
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


def _filled_columns(layout: Layout) -> list[int]:
    """The columns that have a name, or a number in the first row. A table's index column has only the latter."""
    first_row = layout.rows[0][1]
    if not layout.header:
        plain_row = next(filter(is_numeric, (cells for _, cells in layout.rows)))
        return [column for column, cell in enumerate(plain_row) if cell]
    cells_and_names = itertools.zip_longest(first_row[: len(layout.header)], layout.header)
    return [column for column, (cell, name) in enumerate(cells_and_names) if cell or name]


def _used_columns(path: Path, layout: Layout, filled: list[int], names: list[str], paired: set[int]) -> list[int]:
    """Beside `paired` columns of I and Q, columns of words are passed over. A gap makes no such column."""

    def holds_numbers(column: int) -> bool:
        return 2 * sum(is_numeric(cells[column : column + 1]) for _, cells in layout.rows) > len(layout.rows)

    if paired:
        return [column for column in filled if column in paired or holds_numbers(column)]
    if lone := {"i", "q"}.intersection(names):
        raise InputError(f"{path} has a column {min(lone).upper()} without its partner; a signal needs both I and Q")
    return filled


def _check_names_differ(path: Path, names: list[str]) -> None:
    if repeated := {name for name in names if name and names.count(name) > 1}:
        raise InputError(f"{path}: more than one column is named {min(repeated)!r}")


def _check_ramps_are_whole(path: Path, text: str, layout: Layout, columns: dict[int, np.ndarray]) -> None:
    """NumPy and MATLAB write an empty cell as nan, with which a column of times would pass for a signal."""
    for column, values in columns.items():
        is_known = np.isfinite(values)
        if np.isrealobj(values) and not is_known.all() and is_ramp(values[is_known]):
            lines = [number for number, _ in numbered_lines(text) if number >= layout.rows[0][0]]
            raise InputError(f"{path}, line {lines[np.argmin(is_known)]}: column {column + 1} has no finite value")


def _rate_from_times_hz(header: list[str], ramps: dict[int, Real]) -> float | None:
    """From the first column that counts up in seconds."""
    for column, values in ramps.items():
        has_another_unit = bool(header) and re.search(r"[mun\u03bc]s\b", header[column])
        if not has_another_unit and (rate_hz := ramp_rate_hz(values)):
            return rate_hz
    return None


def _named_signals(columns: dict[int, np.ndarray], names: list[str], layout: Layout) -> dict[str, np.ndarray]:
    """Each pair of I and Q columns under its stem, behind the other columns under their own names."""
    others = dict(columns)
    pairs = {
        stem: _joined(others.pop(real), others.pop(imaginary), layout)
        for stem, (real, imaginary) in iq_pairs(names).items()
    }
    return {layout.header[column] or "index": values for column, values in others.items()} | pairs


def _read_columns(path: Path, text: str, layout: Layout) -> StoredArrays:
    names = list(map(plain_name, layout.header))
    paired = set(itertools.chain(*iq_pairs(names).values()))
    filled = _filled_columns(layout)
    used = _used_columns(path, layout, filled, names, paired)
    numbers = read_numbers(path, text, layout, used, len(filled))
    _check_names_differ(path, names)

    columns = dict(zip(used, map(real_if_possible, numbers.T)))
    _check_ramps_are_whole(path, text, layout, columns)
    ramps = {
        column: values
        for column, values in columns.items()
        if column not in paired and np.isrealobj(values) and is_ramp(values)
    }
    rate_hz = layout.sample_rate_hz or _rate_from_times_hz(layout.header, ramps)
    signals = {column: values for column, values in columns.items() if column not in ramps}
    if not layout.header:
        return loaded({LONE_SIGNAL: _unnamed_signal(path, list((signals or columns).values()), layout)}, rate_hz)
    return loaded(_named_signals(columns if len(columns) == 1 else signals, names, layout), rate_hz)


def _head_of(text: str) -> str:
    """The first whole lines; or of a very long first line, the first whole cells."""
    if len(text) <= _HEAD_CHARACTERS:
        return text
    head = text[:_HEAD_CHARACTERS]
    return head[: head.rfind("\n") + 1] if "\n" in head else head[: head.rfind(",")]


def read_csv_signals(path: Path) -> StoredArrays:
    """A CSV file's signals: each pair of I and Q columns as a complex one, and each other column as it is.

    A column that only counts up, as an index or a time does, is left out.
    """
    text = read_text(path, LIMIT_BYTES, numbers_only=True)
    if not text.isascii():
        text = "\n".join(unicodedata.normalize("NFKC", line) for line in text.split("\n"))
        text = text.replace("\u2212", "-").replace("\u200b", "")
    try:
        layout = find_layout(path, _head_of(text))
        if len(layout.rows[0][1]) > _MAX_COLUMNS and layout.rows[0][0] == 1 and text.count("\n") <= _MAX_COLUMNS:
            return _lines_as_signals(path, text, layout.delimiter)
        return _read_columns(path, text, layout)
    except csv.Error as error:
        raise InputError(f"{path} is not delimited text ({error})") from error
