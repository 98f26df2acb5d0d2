"""The `Results` that users get."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from linksim.reporting.html_table import tables_html
from linksim.reporting.tables import tables
from linksim.results.study_results import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(StudyResults):
    """The results of a study: each result over the swept keys, for each drop too, and one drop in detail.

    Printing it gives the tables that the command line prints, and a notebook shows them as HTML.
    """

    def plot(
        self,
        y: str | Sequence[str],
        x: str | None = None,
        by: str | None = None,
        *,
        distribution: bool = False,
        ax: Axes | None = None,
    ) -> Axes | list[Axes]:
        """Draw one or more results against the swept key `x`, with a line for each value of `by`.

        With `distribution` it draws how they spread over the drops. It returns the axes, which are `ax` if that is
        given; or a list of them, if unlike units or further swept keys call for several panels.
        """
        from linksim.reporting.chosen_plot import COLUMN_INCHES, plot_results

        panels = plot_results([self], y, x, by, distribution=distribution, width_inches=COLUMN_INCHES, ax=ax)
        return panels[0] if len(panels) == 1 else panels

    def _repr_html_(self) -> str:
        title = self.title if self.finished else f"{self.title} (not finished)"
        return tables_html(title, tables(list(self.axes), self.points))

    def __str__(self) -> str:
        from linksim.reporting.text_table import text_tables

        return text_tables(list(self.axes), self.points)

    def __repr__(self) -> str:
        return f"<Results of {len(self.points)} points in {self.path or 'memory'}>"
