"""Tables laid out by Rich, and split into parts that fit a terminal or a narrow screen. Widths are in characters."""

import itertools
from typing import NamedTuple

import rich.table
from rich.align import Align
from rich.console import Console
from rich.text import Text

from linksim.errors import printable
from linksim.reporting.columns import Point
from linksim.reporting.tables import Table, tables

_PADDING = (0, 2, 0, 0)
CONSOLE = Console(width=1_000_000, height=25, color_system=None, force_jupyter=False)
"""So wide that Rich never crops or folds a number. `split_to_fit` keeps to the real width."""


def groups_of(table: Table) -> list[tuple[str, int]]:
    """Each group's heading, and the number of its columns."""
    return [(group, len(list(same))) for group, same in itertools.groupby(column.group for column in table.columns)]


def _text(*lines: str) -> Text:
    """Rich reads no markup and no emoji codes in a `Text`."""
    return Text("\n".join(printable(line).replace("\n", " ") for line in lines), justify="right")


def as_grid(table: Table) -> rich.table.Table:
    """Rich has no cell that spans columns, so each group is a grid of its own under its heading."""
    columns = map(_text, (column.heading for column in table.columns), *table.rows)
    headings = []
    bodies = []
    for group, count in groups_of(table):
        body = rich.table.Table.grid(padding=_PADDING)
        body.add_row(*itertools.islice(columns, count))
        heading = _text(group)
        if group and count > 1:
            heading.align("center", max(CONSOLE.measure(body).maximum, heading.cell_len), "-")
        headings.append(heading)
        bodies.append(Align.right(body))
    grid = rich.table.Table.grid(padding=_PADDING)
    if any(headings):
        grid.add_row(*headings)
    grid.add_row(*bodies)
    return grid


def _with_columns(table: Table, indices: list[int]) -> Table:
    rows = [[row[index] for index in indices] for row in table.rows]
    return table._replace(columns=[table.columns[index] for index in indices], rows=rows)


def _fits(table: Table, indices: list[int], width: int) -> bool:
    return CONSOLE.measure(as_grid(_with_columns(table, indices))).maximum <= width


def split_to_fit(table: Table, width: int) -> list[Table]:
    """The table in parts. Each repeats the keys, and a group of columns stays together if it can."""
    if _fits(table, list(range(len(table.columns))), width):
        return [table]
    keys = list(range(table.keys))
    groups: dict[str | int, list[int]] = {}
    for index in range(table.keys, len(table.columns)):
        groups.setdefault(table.columns[index].group or index, []).append(index)
    parts = [list(keys)]
    for group in groups.values():
        for piece in [group] if _fits(table, keys + group, width) else [[index] for index in group]:
            if parts[-1] != keys and not _fits(table, parts[-1] + piece, width):
                parts.append(list(keys))
            parts[-1] += piece
    return [_with_columns(table, part) for part in parts]


class TableLayout(NamedTuple):
    """A study's tables, each in its parts. If their rows go by numbers, `points` holds each number's keys."""

    points: list[str]
    tables: list[list[Table]]


def laid_out(axes: list[str], points: list[Point], width: int) -> TableLayout:
    """Swept keys that would take over half of the width are listed once, and the rows then go by their numbers."""
    made = tables(axes, points)
    listing = []
    if not _fits(made[0], list(range(made[0].keys)), width // 2):
        listing = [", ".join(f"{key}={cell}" for key, cell in zip(axes, row)) for row in made[0].rows]
        made = tables(["point"], [point | {"point": number} for number, point in enumerate(points)])
    return TableLayout(listing, [split_to_fit(table, width) for table in made])
