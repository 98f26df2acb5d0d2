"""Tables as plain text that fits the terminal."""

import textwrap

from linksim.formats.terminal import printable, terminal_width
from linksim.reporting.columns import Point
from linksim.reporting.tables import Table, tables

_GAP = 2


def _headings(table: Table, indices: list[int]) -> tuple[list[str], list[int]]:
    """The line of group headings, and each column's width."""
    columns = [table.columns[index] for index in indices]
    widths = [max(len(table.columns[index].heading), *(len(row[index]) for row in table.rows)) for index in indices]
    groups = []
    start = 0
    for place, column in enumerate(columns):
        if place + 1 == len(columns) or columns[place + 1].group != column.group:
            span = sum(widths[start : place + 1]) + _GAP * (place - start)
            widths[place] += max(len(column.group) - span, 0)
            groups.append(
                column.group.center(span, "-") if column.group and place > start else column.group.rjust(span)
            )
            start = place + 1
    return groups, widths


def _lines(table: Table, indices: list[int]) -> list[str]:
    groups, widths = _headings(table, indices)
    rows = [
        [table.columns[index].heading for index in indices],
        *([row[index] for index in indices] for row in table.rows),
    ]
    gap = " " * _GAP
    body = [gap.join(cell.rjust(width) for cell, width in zip(row, widths)) for row in rows]
    return [gap.join(groups).rstrip(), *body] if any(map(str.strip, groups)) else body


def _fits(table: Table, indices: list[int], width: int) -> bool:
    return sum(_headings(table, indices)[1]) + _GAP * (len(indices) - 1) <= width


def _parts(table: Table, width: int) -> list[list[int]]:
    """The columns of each part. Every part repeats the keys, and a group of columns stays together if it can."""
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
    return parts


def table_text(table: Table, width: int) -> str:
    """One table for a terminal, cut into parts that fit the `width`."""
    blocks = ["\n".join(_lines(table, part)) for part in _parts(table, width)]
    note = textwrap.wrap(table.note, width)
    return printable("\n".join([*textwrap.wrap(table.caption, width), "\n\n".join(blocks), *note]))


def text_tables(axes: list[str], points: list[Point], width: int | None = None) -> str:
    """A study's tables for a terminal.

    Swept keys that would take over half of the width are listed once, and the rows then go by their numbers.
    """
    width = width or terminal_width()
    made = tables(axes, points)
    if _fits(made[0], list(range(made[0].keys)), width // 2):
        return "\n\n".join(table_text(table, width) for table in made)
    indent = " " * (len(str(len(points))) + 2)
    listing = [
        textwrap.fill(
            f"{number:>{len(indent) - 2}}: " + ", ".join(f"{key}={cell}" for key, cell in zip(axes, row)),
            width,
            subsequent_indent=indent,
        )
        for number, row in enumerate(made[0].rows)
    ]
    numbered = tables(["point"], [point | {"point": number} for number, point in enumerate(points)])
    return "\n\n".join([printable("\n".join(["Points", *listing])), *(table_text(table, width) for table in numbered)])
