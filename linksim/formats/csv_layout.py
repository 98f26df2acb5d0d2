"""Where the numbers are in delimited text: its delimiter, its header, and the settings above them."""

import csv
import itertools
import re
from pathlib import Path
from typing import NamedTuple

from linksim.errors import InputError
from linksim.formats.stored_arrays import iq_pairs, plain_name, stated_rate_hz

_NUMBER = r"(?:\d[\d.,]*(?<!,)|[.,]\d+)(?:e[+-]?\d+)?"
_CELL = re.compile(rf"[+-]?(?:{_NUMBER}|nan|inf(?:inity)?)|\(?[+-]?(?:{_NUMBER} ?[+-]{{1,2}} ?)?{_NUMBER}[ij]\)?", re.I)
# Keysight's analysers end their header with one of these. Its value may be a word, so the row looks like two names.
_ANALYSER_SETTING = re.compile(r"[xy] ?(units?|domain)|input(zoom|ref\w*)|time\w*string|iq", re.I)
_MAX_TITLE_ROWS = 1000
_MAX_SETTINGS_ROWS = 10
_MAX_SAMPLE_LENGTH = 4000
Row = tuple[int, list[str]]
"""A line's number, and its cells."""


class Layout(NamedTuple):
    """How a CSV file is laid out, as its first lines show."""

    delimiter: str
    header: list[str]
    rows: list[Row]
    """The first rows of data."""
    sample_rate_hz: float | None
    is_polar: bool = False
    """Whether the columns called I and Q hold magnitude and phase, as Rohde & Schwarz's setting `Format` may say."""


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if line[0] in "#%" and re.search("[a-df-z]", line, re.I):
        line = line.lstrip("#% ")
    if delimiter == " ":
        return line.replace('"', "").split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def is_blank(line: str) -> bool:
    """Whether a line is empty, or a spreadsheet's row of empty cells."""
    return not line.strip(' \t,;|"')


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that are not empty, each with its number in the file."""
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if not is_blank(line)]


def is_numeric(cells: list[str]) -> bool:
    """Whether a row holds numbers, and nothing else."""
    return any(cells) and all(_CELL.fullmatch(cell) for cell in cells[:_MAX_SAMPLE_LENGTH] if cell)


def _delimiter(lines: list[str]) -> str:
    """The delimiter that finds the most numbers in some lines. A comma comes last, as it may be a decimal mark.

    `csv.Sniffer` takes decimal commas for delimiters, and is misled by titles.
    """
    sample = [line[:_MAX_SAMPLE_LENGTH] for line in lines[len(lines) // 2 :][:50]]

    def numbers_found(delimiter: str) -> int:
        rows = (cells_of(line, delimiter) for line in sample)
        # Spaces also stand inside words and complex numbers, so they count only where they leave nothing else.
        split = (cells for cells in rows if len(cells) > 1 and (delimiter != " " or is_numeric(cells[:100])))
        return sum(bool(_CELL.fullmatch(cell)) for cells in split for cell in cells)

    return max(";\t| ,", key=numbers_found) if any(map(numbers_found, ";\t| ,")) else ","


def _is_default_header(cells: list[str], below: list[Row]) -> bool:
    """Whether a row is pandas' 0,1,... above numbers that are not whole, or above an index."""
    numbers = cells[1:] if not cells[0] else cells
    whole = all(re.fullmatch(r"[+-]?\d*", cell) for _, row in below[:50] for cell in row)
    return numbers == list(map(str, range(len(numbers)))) and bool(below) and not (whole and cells[0])


def _iq_header(rows: list[Row], numeric: list[bool]) -> tuple[list[str], int] | None:
    """A row that names I and Q columns, and where the data begin behind it and any rows of units."""
    # A few lone rows of numbers may be the values of settings.
    first_data = next((index for index in range(len(numeric)) if all(numeric[index : index + 2])), None)
    for index, (_, names) in enumerate(rows[:first_data][:_MAX_TITLE_ROWS]):
        may_be_header = not numeric[index] and sum(numeric[:index]) <= _MAX_SETTINGS_ROWS
        if may_be_header and iq_pairs(list(map(plain_name, names))):
            units = itertools.takewhile(lambda row: not re.search(r"\d", "".join(row[1])), rows[index + 1 :])
            start = index + 1 + len(list(units))
            if start < len(rows):
                return names, start
    return None


def _header_above(rows: list[Row], first: int) -> list[str]:
    """The row above the `first` one of data, if it holds a name for each column and is no instrument's setting."""
    if first == 0:
        return []
    above = rows[first - 1][1]
    if not any(above) or any(map(_CELL.fullmatch, above)):
        return []
    if first > 1 and _ANALYSER_SETTING.fullmatch(above[0]):
        return []
    values = sum(map(bool, rows[first][1]))
    names = sum(map(bool, above))
    names_with_an_index = sum(map(bool, above[1:])) + 1
    return above if values in (names, names_with_an_index) else []


def _begins_data(cells: list[str], column: int) -> bool:
    """Whether a row above the plain ones is data too: damaged, with a note, or beside a setting that has its value."""
    is_setting = any(cells[:column]) and not any(map(_CELL.fullmatch, cells[:column]))
    return not is_setting and any(_CELL.fullmatch(cell.strip("()")) for cell in cells[column : column + 1])


def _split_header(path: Path, rows: list[Row]) -> tuple[list[str], int]:
    """The column names, if any, and the index of the first row of data. Title and settings rows come before both."""
    numeric = [is_numeric(cells) for _, cells in rows[: 2 * _MAX_TITLE_ROWS]]
    if (found := _iq_header(rows, numeric)) is not None:
        return found
    if True not in numeric:
        raise InputError(f"{path} has no rows of numbers; expected columns such as I,Q")
    first = numeric.index(True)
    if _is_default_header(rows[first][1], rows[first + 1 :]):
        return [], first + 1
    column = list(map(bool, rows[first][1])).index(True)
    while first and _begins_data(rows[first - 1][1], column):
        first -= 1
    return _header_above(rows, first), first


def _stated_rate_hz(rows: list[Row]) -> float | None:
    """From a setting with its value beside it, or below it."""
    table = [[part.strip() for cell in cells for part in re.split("[=:]", cell)] for _, cells in rows]
    for cells, below in zip(table, [*table[1:], []]):
        for column, name in enumerate(cells):
            for text in (*cells[column + 1 : column + 2], *below[column : column + 1]):
                number = re.fullmatch(r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?) ?([a-z/]*)", text, re.I)
                if number and (rate_hz := stated_rate_hz(f"{name} {number[2]}", float(number[1].replace(",", ".")))):
                    return rate_hz
    return None


def find_layout(path: Path, head: str) -> Layout:
    """The delimiter, the header and any stated sample rate, from `head`, the file's first lines."""
    lines = numbered_lines(head)
    delimiter = _delimiter([line for _, line in lines])
    rows = [(number, cells_of(line, delimiter)) for number, line in lines]
    header, first = _split_header(path, rows)
    is_polar = any([cell.lower() for cell in cells[:2]] == ["format", "polar"] for _, cells in rows[:first])
    beside_data = itertools.takewhile(lambda row: row[1][0][:1].isalpha(), rows[first:][:_MAX_SETTINGS_ROWS])
    return Layout(delimiter, header, rows[first:], _stated_rate_hz([*rows[:first], *beside_data]), is_polar)
