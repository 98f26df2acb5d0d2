"""A study's results, as Python users and the reports see them."""

import functools
import itertools
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from linksim.archive.contents import Contents, Variable
from linksim.archive.hdf5 import axis_labels, read_archive
from linksim.errors import InputError
from linksim.reporting.html_table import tables_html
from linksim.reporting.tables import tables
from linksim.reporting.text_table import text_tables
from linksim.scenario.keys import spell, split_node_key, value_of
from linksim.scenario.model import Scenario
from linksim.settings import UNSET

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes


def _flat_columns(name: str, variable: Variable, points: int) -> dict[str, list[Any]]:
    """A result with an axis of its own becomes one column for each index, such as sinr_dl_db_0."""
    if not variable.extra_axes:
        return {name: variable.values.reshape(points).tolist()}
    stem, interval, end = name.partition("_ci_")
    columns = variable.values.reshape(points, -1).T.tolist()
    return {f"{stem}_{index}{interval}{end}": column for index, column in enumerate(columns)}


class Results:
    """The results of a study: each result over the swept keys, for each drop too, and one drop in detail.

    Printing it gives the tables that the command line prints, and a notebook shows them as HTML.
    """

    def __init__(self, path: Path | None, contents: Contents, *, finished: bool = True) -> None:
        self.path = path
        """The archive, or None for a run that wrote none."""
        self.finished = finished
        """False for a run that is still going on, or was stopped."""
        self._contents = contents

    @functools.cached_property
    def _whole(self) -> Contents:
        return (
            self._contents
            if self.path is None or self._contents.drops or not self.finished
            else read_archive(self.path)
        )

    @property
    def scenario(self) -> str:
        """The resolved scenario as TOML, which repeats the run."""
        return self._contents.origin.scenario

    @property
    def axes(self) -> dict[str, list[Any]]:
        """Each swept key's values, in the order of the arrays' first axes."""
        return {
            key: ["none" if value is None else value for value in values] for key, values in self._contents.axes.items()
        }

    @property
    def summary(self) -> dict[str, np.ndarray]:
        """Each result over the swept keys."""
        return {name: variable.values for name, variable in self._contents.summary.items()}

    @property
    def drops(self) -> dict[str, np.ndarray]:
        """Each result over the swept keys and then the drops. Drops that were not run are NaN."""
        return {name: variable.values for name, variable in self._whole.drops.items()}

    @property
    def units(self) -> dict[str, str]:
        return {name: variable.units for name, variable in self._contents.summary.items()}

    @functools.cached_property
    def points(self) -> list[dict[str, Any]]:
        """One flat dictionary for each sweep point: its swept keys and its results. What is undefined is None."""
        points = [dict(zip(self.axes, values)) for values in itertools.product(*self.axes.values())]
        for name, variable in self._contents.summary.items():
            for column, values in _flat_columns(name, variable, len(points)).items():
                for point, value in zip(points, values):
                    point[column] = (
                        None if value == "" or (isinstance(value, float) and not math.isfinite(value)) else value
                    )
        return points

    def details(self, point: int = 0) -> dict[str, np.ndarray]:
        """The recorded drop of `points[point]`, by paths such as "probes/k_rx_adc" and "trace/time_s"."""
        if not 0 <= point < len(self.points):
            raise InputError(f"point {point}: {self.name} has points 0 to {len(self.points) - 1}")
        return self._whole.details.get(point, {})

    @functools.cached_property
    def _tables(self) -> dict[str, Any]:
        return tomllib.loads(self.scenario)

    def setting(self, key: str, point: int = 0) -> Any:
        """The value of a scenario key at `points[point]`."""
        if key in self._contents.axes:
            return self.points[point][key]
        if (
            "variants" in self._tables
            and key != "variant"
            and key in (own := self._tables["variants"][self.setting("variant", point)])
        ):
            return own[key]
        try:
            return functools.reduce(lambda table, name: table[name], key.split("."), self._tables)
        except KeyError:
            node, top_level_key = split_node_key(key := spell(key))
            # A key that is newer than the archive had its default there.
            return self.setting(top_level_key, point) if node else self._or_default(key, point)

    def _or_default(self, key: str, point: int) -> Any:
        table, _, name = key.rpartition(".")
        if key in self._contents.axes or name in (self._tables.get(table, {}) if table else self._tables):
            return self.setting(key, point)
        return UNSET if (default := value_of(Scenario(), key)) is None else default

    @property
    def name(self) -> str:
        """The archive's name without its suffix, or the scenario's."""
        return self._contents.origin.name if self.path is None else self.path.stem

    def to_xarray(self, *, per_drop: bool = False) -> "xarray.Dataset":
        """Every result with labelled axes and its units: the summary, or with `per_drop` each drop's."""
        import xarray

        contents = self._whole if per_drop else self._contents
        variables = {
            name: ((*self.axes, *each.extra_axes), each.values, {"units": each.units, "description": each.description})
            for name, each in (contents.drops if per_drop else contents.summary).items()
        }
        dataset = xarray.Dataset(variables, attrs={"title": self.title, "scenario": self.scenario})
        labels = {key: axis_labels(values) for key, values in self.axes.items()} | contents.coordinates
        return dataset.assign_coords(
            {axis: labels.get(str(axis), np.arange(size)) for axis, size in dataset.sizes.items()}
        )

    def to_pandas(self, *, per_drop: bool = False) -> "pandas.DataFrame":
        """One row for each point, or with `per_drop` for each drop that was run. The swept keys are columns."""
        import pandas

        keys = pandas.DataFrame([{key: point[key] for key in self.axes} for point in self.points])
        counted, variables = self.summary["drops_run"].reshape(-1), self._contents.summary
        rows, kept = len(counted), np.arange(len(counted))
        if per_drop:
            points, drops = np.nonzero(was_run := np.arange(counted.max()) < counted[:, None])
            keys, rows, kept = (
                keys.iloc[points].reset_index(drop=True).assign(drop=drops),
                was_run.size,
                np.flatnonzero(was_run),
            )
            variables = {
                name: each._replace(extra_axes=each.extra_axes[1:])
                for name, each in self._whole.drops.items()
                if "latency_s" not in each.extra_axes
            }
        columns = {
            column: values
            for name, each in variables.items()
            for column, values in _flat_columns(name, each, rows).items()
        }
        return keys.join(pandas.DataFrame(columns).iloc[kept].reset_index(drop=True))

    def plot(
        self,
        y: str | Sequence[str],
        x: str | None = None,
        by: str | None = None,
        *,
        distribution: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes | list[Axes]":
        """Draw one or more results against the swept key `x`, with a line for each value of `by`.

        With `distribution` it draws how they spread over the drops. It returns the axes, which are `ax` if that is
        given; or a list of them, if unlike units or further swept keys call for several panels.
        """
        from linksim.reporting.chosen_plot import COLUMN_INCHES, plot_results

        every = plot_results([self], y, x, by, distribution=distribution, width_inches=COLUMN_INCHES, ax=ax)
        return every[0] if len(every) == 1 else every

    def _repr_html_(self) -> str:
        return tables_html(self.title + " (not finished)" * (not self.finished), tables(list(self.axes), self.points))

    @property
    def title(self) -> str:
        return self.setting("title") or self._contents.origin.name

    def __str__(self) -> str:
        return text_tables(list(self.axes), self.points)

    def __repr__(self) -> str:
        return f"<Results of {len(self.points)} points in {self.path or 'memory'}>"
