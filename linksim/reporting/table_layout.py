"""Tables cut into parts that fit a terminal or a narrow screen. Widths are in characters."""

import itertools
from typing import NamedTuple

from linksim.reporting.columns import Point
from linksim.reporting.tables import Table, tables

GAP = 2


def groups_of(table: Table) -> list[tuple[str, int]]:
    """Each group's heading, and the number of its columns."""
    return [(group, len(list(same))) for group, same in itertools.groupby(column.group for column in table.columns)]


def column_widths(table: Table) -> list[int]:
    """The last column of a group takes what the group's heading needs beyond them all."""
    widths = [
        max(len(column.heading), *(len(row[index]) for row in table.rows)) for index, column in enumerate(table.columns)
    ]
    stop = 0
    for group, count in groups_of(table):
        stop += count
        widths[stop - 1] += max(len(group) - sum(widths[stop - count : stop]) - GAP * (count - 1), 0)
    return widths


def _with_columns(table: Table, indices: list[int]) -> Table:
    rows = [[row[index] for index in indices] for row in table.rows]
    return table._replace(columns=[table.columns[index] for index in indices], rows=rows)


def _fits(table: Table, indices: list[int], width: int) -> bool:
    return sum(column_widths(_with_columns(table, indices))) + GAP * (len(indices) - 1) <= width


def parts_of(table: Table, width: int) -> list[Table]:
    """Every part repeats the keys, and a group of columns stays together if it can."""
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
    return TableLayout(listing, [parts_of(table, width) for table in made])
