"""Tables as plain text that fits the terminal."""

import textwrap

from linksim.errors import printable
from linksim.formats.terminal import terminal_width
from linksim.reporting.columns import Point
from linksim.reporting.rich_table import rendered
from linksim.reporting.table_layout import laid_out, split_to_fit
from linksim.reporting.tables import Table


def _parts_text(parts: list[Table], width: int) -> str:
    caption, note = (textwrap.wrap(text, width) for text in (parts[0].caption, parts[0].note))
    return printable("\n".join([*caption, "\n\n".join(map(rendered, parts)), *note]))


def table_text(table: Table, width: int) -> str:
    """One table for a terminal, cut into parts that fit the `width`."""
    return _parts_text(split_to_fit(table, width), width)


def text_tables(axes: list[str], points: list[Point]) -> str:
    """A study's tables for a terminal."""
    width = terminal_width()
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
