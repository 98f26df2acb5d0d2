"""A table as Rich lays it out."""

import itertools

import rich.table
from rich.align import Align
from rich.console import Console
from rich.text import Text

from linksim.errors import printable
from linksim.reporting.tables import Table, groups_of

_PADDING = (0, 2, 0, 0)
_CONSOLE = Console(width=1_000_000, height=25, color_system=None, force_jupyter=False)
"""So wide that Rich never crops or folds a number. `split_to_fit` keeps to the real width."""


def _text(*lines: str) -> Text:
    """Rich reads no markup and no emoji codes in a `Text`."""
    return Text("\n".join(printable(line).replace("\n", " ") for line in lines), justify="right")


def _grid(table: Table) -> rich.table.Table:
    """Rich has no cell that spans columns, so each group is a grid of its own under its heading."""
    columns = map(_text, (column.heading for column in table.columns), *table.rows)
    headings = []
    bodies = []
    for group, count in groups_of(table):
        body = rich.table.Table.grid(padding=_PADDING)
        body.add_row(*itertools.islice(columns, count))
        heading = _text(group)
        if group and count > 1:
            heading.align("center", max(_CONSOLE.measure(body).maximum, heading.cell_len), "-")
        headings.append(heading)
        bodies.append(Align.right(body))
    grid = rich.table.Table.grid(padding=_PADDING)
    if any(headings):
        grid.add_row(*headings)
    grid.add_row(*bodies)
    return grid


def width_of(table: Table) -> int:
    """The characters that its lines need."""
    return _CONSOLE.measure(_grid(table)).maximum


def rendered(table: Table) -> str:
    """Its headings and rows as plain text."""
    lines = _CONSOLE.render_lines(_grid(table), pad=False)
    return "\n".join("".join(segment.text for segment in line).rstrip() for line in lines)
