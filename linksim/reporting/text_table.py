"""Tables as plain text that fits the terminal."""

import itertools
import textwrap

from linksim.errors import printable
from linksim.formats.terminal import terminal_width
from linksim.reporting.columns import Point
from linksim.reporting.table_layout import GAP, column_widths, groups_of, laid_out, parts_of
from linksim.reporting.tables import Table


def _part_text(part: Table) -> str:
    widths = column_widths(part)
    unused = iter(widths)
    headings = []
    for group, count in groups_of(part):
        span = sum(itertools.islice(unused, count)) + GAP * (count - 1)
        headings.append(group.center(span, "-") if group and count > 1 else group.rjust(span))
    gap = " " * GAP
    rows = [[column.heading for column in part.columns], *part.rows]
    body = [gap.join(cell.rjust(width) for cell, width in zip(row, widths)) for row in rows]
    return "\n".join([gap.join(headings).rstrip(), *body] if any(map(str.strip, headings)) else body)


def _parts_text(parts: list[Table], width: int) -> str:
    caption, note = (textwrap.wrap(text, width) for text in (parts[0].caption, parts[0].note))
    return printable("\n".join([*caption, "\n\n".join(map(_part_text, parts)), *note]))


def table_text(table: Table, width: int) -> str:
    """One table for a terminal, cut into parts that fit the `width`."""
    return _parts_text(parts_of(table, width), width)


def text_tables(axes: list[str], points: list[Point], width: int | None = None) -> str:
    """A study's tables for a terminal."""
    width = width or terminal_width()
    layout = laid_out(axes, points, width)
    blocks = [_parts_text(parts, width) for parts in layout.tables]
    if layout.points:
        digits = len(str(len(points)))
        listing = [
            textwrap.fill(f"{number:>{digits}}: {keys}", width, subsequent_indent=" " * (digits + 2))
            for number, keys in enumerate(layout.points)
        ]
        blocks.insert(0, printable("\n".join(["Points", *listing])))
    return "\n\n".join(blocks)
