"""Tables split into parts that fit a terminal or a narrow screen. Widths are in characters."""

from typing import NamedTuple

from linksim.reporting.columns import Point
from linksim.reporting.rich_table import width_of
from linksim.reporting.tables import Table, tables


def _with_columns(table: Table, indices: list[int]) -> Table:
    rows = [[row[index] for index in indices] for row in table.rows]
    return table._replace(columns=[table.columns[index] for index in indices], rows=rows)


def _fits(table: Table, indices: list[int], width: int) -> bool:
    return width_of(_with_columns(table, indices)) <= width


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
