"""The numbers in delimited text.

NumPy's reader takes each batch of plain lines. A batch that it cannot take is read cell by cell, which copes with
more forms, and names the line of any fault.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from linksim.errors import InputError
from linksim.formats.csv_layout import Layout, Row, cells_of, numbered_lines
from linksim.formats.stored_arrays import (
    check_size,
)

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")


BATCH_CHARACTERS = 200_000


def _cells_with(mark: str, rows: list[Row], used: list[int]) -> list[tuple[int, str]]:
    """The used cells that hold this `mark`, each with its line's number."""
    return [
        (line, cell) for line, cells in rows for column in used for cell in cells[column : column + 1] if mark in cell
    ]


def _check_decimal_marks(path: Path, rows: list[Row], used: list[int], delimiter: str) -> str:
    """Returns the decimal mark."""
    with_points = _cells_with(".", rows, used)
    with_commas = _cells_with(",", rows, used)
    if with_points and with_commas:
        line, cell = min(with_points, with_commas, key=len)[0]
        raise InputError(f"{path}, line {line}: {cell!r} mixes decimal points and commas in one file; use one mark")
    doubtful = with_commas or (with_points if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise InputError(
            f"{path}, line {line}: {cell!r} may hold a decimal mark or a thousands separator; drop the latter"
        )
    return "," if with_commas else "."


def real_if_possible(values: np.ndarray) -> np.ndarray:
    """The real parts alone, if all imaginary parts are zero."""
    return values if values.imag.any() else values.real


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
    return real_if_possible(values)


def _as_numpy_writes(text: str, delimiter: str, mark: str) -> str | None:
    """The text with decimal points, j for i and no quotes; or None if that could change what it means."""
    if mark == ",":
        if "." in text or delimiter == ",":
            return None
        text = text.replace(",", ".")
    text = text.replace('"', "").replace("i", "j")
    if "j" in text:
        text = text.replace("+-", "-")
    has_other_brackets = text.count("(") != text.count("j)")
    return None if has_other_brackets or not text.strip() else text


def _quickly(text: str, delimiter: str, mark: str, used: list[int], cells: int) -> np.ndarray | None:
    """The numbers by NumPy's reader. None unless every line has `cells` cells, and the `used` ones are plain."""
    plain = _as_numpy_writes(text, delimiter, mark)
    if plain is None:
        return None
    separator = None if delimiter == " " else delimiter
    uses_all = len(used) == cells
    kind = complex if "j" in plain else float
    try:
        values = np.loadtxt(io.StringIO(plain), kind, None, separator, usecols=None if uses_all else used, ndmin=2)
    except ValueError:
        return None
    # With only some columns, NumPy does not see that a line is too long or too short.
    has_even_lines = uses_all or (separator is not None and plain.count(separator) == (cells - 1) * len(values))
    return values if has_even_lines and values.shape[1] == len(used) else None


def batches_of_lines(text: str, start: int) -> Iterator[str]:
    """The `text` from `start` on, in pieces of whole lines."""
    while start < len(text):
        end = text.find("\n", start + BATCH_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def read_numbers(path: Path, text: str, layout: Layout, used: list[int], width: int) -> np.ndarray:
    """The values of the `used` columns, shaped (lines, columns). A line may have `width` values at most."""
    delimiter = layout.delimiter
    line = layout.rows[0][0]
    start = 0
    parts = []
    mark = _check_decimal_marks(path, layout.rows, used, delimiter)
    count = 0
    _cell_by_cell(path, layout.rows[:1], used, width)
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    for batch in batches_of_lines(text, start):
        if (values := _quickly(batch, delimiter, mark, used, len(layout.rows[0][1]))) is None:
            rows = [(number, cells_of(row, delimiter)) for number, row in numbered_lines(batch, line)]
            _check_decimal_marks(path, layout.rows + rows, used, delimiter)
            values = _cell_by_cell(path, rows, used, width)
        parts.append(values)
        line += batch.count("\n")
        count += len(values)
        check_size(path, "each column", (count,))
    return np.concatenate(parts)
