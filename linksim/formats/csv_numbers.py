"""The numbers in delimited text, parsed by pandas, with errors that name the line."""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from linksim.errors import InputError
from linksim.formats.csv_layout import Layout, Row, cells_of, is_blank, is_numeric
from linksim.formats.stored_arrays import check_size

_WITH_THOUSANDS_SEPARATOR = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")


def _cells_with(mark: str, rows: list[Row], used: list[int]) -> list[tuple[int, str]]:
    """The used cells that hold this `mark`, each with its line's number."""
    return [
        (line, cell) for line, cells in rows for column in used for cell in cells[column : column + 1] if mark in cell
    ]


def _decimal_mark(path: Path, rows: list[Row], used: list[int], delimiter: str) -> str:
    """A point or a comma. Mixed marks are refused, and so is one that may be a thousands separator."""
    with_points = _cells_with(".", rows, used)
    with_commas = _cells_with(",", rows, used)
    if with_points and with_commas:
        line, cell = min(with_points, with_commas, key=len)[0]
        raise InputError(f"{path}, line {line}: {cell!r} mixes decimal points and commas in one file; use one mark")
    ambiguous = with_commas or (with_points if delimiter == ";" else [])
    if ambiguous and all(_WITH_THOUSANDS_SEPARATOR.fullmatch(cell) for _, cell in ambiguous):
        line, cell = ambiguous[0]
        raise InputError(
            f"{path}, line {line}: {cell!r} may hold a decimal mark or a thousands separator; drop the latter"
        )
    return "," if with_commas else "."


def real_if_possible(values: np.ndarray) -> np.ndarray:
    """The real parts alone, if all imaginary parts are zero."""
    return values if values.imag.any() else values.real


def _complex(cell: str) -> complex:
    """pandas parses no complex numbers. MATLAB writes i for j, NumPy brackets, and accountants (2) for -2."""
    literal = cell.replace(",", ".").replace(" ", "").replace("+-", "-").replace("i", "j").replace("jnf", "inf")
    try:
        return math.nan if literal.endswith(")") and literal[-2:-1].isdigit() else complex(literal)
    except ValueError:
        return math.nan


def _check_row(path: Path, row: Row, used: list[int], max_values: float) -> None:
    line, cells = row
    count = sum(map(bool, cells))
    # A number that was split would have pushed a value into the next column.
    if count > max_values and is_numeric(cells[used[-1] + 1 :][:1]):
        raise InputError(
            f"{path}, line {line}: {count} values for {max_values} columns. "
            "If it has decimal commas, separate the columns with semicolons"
        )
    for column in used:
        cell = cells[column] if column < len(cells) else ""
        if not cell:
            raise InputError(f"{path}, line {line}: column {column + 1} has no value; is the file cut short?")
        if cell[0] == "(" and cell[-2:-1].isdigit():
            raise InputError(f"{path}, line {line}: {cell[:40]!r} may be negative; write a minus sign, not brackets")
        if np.isnan(_complex(cell)) and cell.lower().lstrip("(+-")[:3] != "nan":
            raise InputError(f"{path}, line {line}: {cell[:40]!r} is not a number")


def _with_closed_quotes(line: str, delimiter: str) -> str:
    """An open quote would make one cell of all the lines up to the next quote."""
    if line.count('"') % 2 == 0:
        return line
    return delimiter.join('"' + cell.replace('"', "'") + '"' for cell in cells_of(line, delimiter))


def _data_frame(text: str, delimiter: str, mark: str, columns: int) -> Any:
    """One row for each line. A column holds real numbers if all of its cells are such, and otherwise text."""
    import pandas

    if delimiter == " ":
        text = text.replace('"', "")
    if '"' in text:
        text = "\n".join(_with_closed_quotes(line, delimiter) for line in text.split("\n"))
    header = delimiter.join(map(str, range(columns)))
    return pandas.read_csv(
        io.BytesIO(f"{header}\n{text}\n".encode()),
        sep=r"\s+" if delimiter == " " else delimiter,
        decimal=mark,
        usecols=range(columns),
        index_col=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values=[""],
        low_memory=False,
    )


def read_numbers(path: Path, text: str, layout: Layout, used: list[int], width: int) -> np.ndarray:
    """The values of the `used` columns, shaped (lines, columns).

    A line that is longer than the first may have `width` values at most, since decimal commas would split its numbers.
    """
    first_line, first_cells = layout.rows[0]
    mark = _decimal_mark(path, layout.rows, used, layout.delimiter)
    _check_row(path, layout.rows[0], used, width)
    text = text.split("\n", first_line - 1)[-1].rstrip()
    line_count = text.count("\n") + 1
    check_size(path, "each column", (line_count,))
    frame = _data_frame(text, layout.delimiter, mark, max(len(first_cells), len(layout.header)) + 1)
    is_suspect = frame.notna().to_numpy().sum(axis=1) > width
    columns = []
    for _, column in frame.iloc[:, used].items():
        if column.dtype.kind in "iuf":
            columns.append(column.to_numpy(float))
        else:
            cells = list(map(str, column.tolist()))
            other_mark = "." if mark == "," else ","
            is_suspect |= [other_mark in cell for cell in cells]
            columns.append(np.array(list(map(_complex, cells))))
    values = np.column_stack(columns)
    suspects = np.flatnonzero(is_suspect | np.isnan(values).any(axis=1)).tolist()
    lines = text.split("\n") if suspects else []
    blank = {index for index in suspects if is_blank(lines[index])}
    rows = [(first_line + index, cells_of(lines[index], layout.delimiter)) for index in suspects if index not in blank]
    _decimal_mark(path, layout.rows + rows, used, layout.delimiter)
    for row in rows:
        _check_row(path, row, used, width if len(row[1]) > len(first_cells) else math.inf)
    return real_if_possible(np.delete(values.reshape(line_count, len(used)), list(blank), axis=0))
