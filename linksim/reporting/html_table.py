"""Tables as HTML, for notebooks. Users' words in them stay text."""

from html import escape

from linksim.reporting.tables import Table, groups_of


def table_html(table: Table) -> str:
    """One table with its caption and its note."""
    rows = [
        "".join(
            f'<th colspan="{count}" style="text-align:center">{escape(group)}</th>' for group, count in groups_of(table)
        ),
        "".join(f'<th scope="col">{escape(column.heading)}</th>' for column in table.columns),
        *("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in table.rows),
    ]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<div style="overflow-x:auto"><table><caption>{escape(table.caption)}</caption>{body}</table></div>'
        f'<p class="note"><small>{escape(table.note)}</small></p>'
    )


def tables_html(title: str, tables: list[Table]) -> str:
    """Several tables under one title, for a notebook."""
    # These classes keep MathJax from reading a title's dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>{"".join(map(table_html, tables))}</div>'
    )
