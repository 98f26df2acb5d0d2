"""A study's results, as Python users and the reports see them."""

import functools
import itertools
import math
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from linksim.archive.contents import Contents, Variable
from linksim.archive.hdf5 import read_archive
from linksim.errors import InputError
from linksim.reporting.text_table import text_tables


def _flat_columns(name: str, variable: Variable, points: int) -> dict[str, list[Any]]:
    """A result with an axis of its own becomes one column for each index, such as sinr_dl_db_0."""
    if not variable.extra_axes:
        return {name: variable.values.reshape(points).tolist()}
    stem, interval, end = name.partition("_ci_")
    columns = variable.values.reshape(points, -1).T.tolist()
    return {f"{stem}_{index}{interval}{end}": column for index, column in enumerate(columns)}


class Results:
    """Printing it gives the table that the command line prints."""

    def __init__(self, path: Path, contents: Contents, *, finished: bool = True) -> None:
        self.path = path
        """The archive."""
        self.finished = finished
        """False for a run that is still going on, or was stopped."""
        self._contents = contents

    @functools.cached_property
    def _whole(self) -> Contents:
        return self._contents if self._contents.drops or not self.finished else read_archive(self.path)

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
            raise InputError(f"point {point}: {self.path} has points 0 to {len(self.points) - 1}")
        return self._whole.details.get(point, {})

    @functools.cached_property
    def _tables(self) -> dict[str, Any]:
        return tomllib.loads(self.scenario)

    def setting(self, key: str, point: int = 0) -> Any:
        """The value of a scenario key at `points[point]`."""
        if key in self._contents.axes:
            return self.points[point][key]
        return functools.reduce(lambda table, name: table[name], key.split("."), self._tables)

    @property
    def title(self) -> str:
        return self.setting("title") or self._contents.origin.name

    def __str__(self) -> str:
        return text_tables(list(self.axes), self.points)

    def __repr__(self) -> str:
        return f"<Results of {len(self.points)} points in {self.path}>"
