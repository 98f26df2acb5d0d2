"""A study's results, as Python users and the reports see them."""

from __future__ import annotations

import functools
import itertools
import math
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from linksim.archive.contents import ArchiveContents, Variable
from linksim.archive.hdf5 import axis_labels, read_archive
from linksim.errors import InputError
from linksim.scenario.keys import INTER_NODE_MODEL, build_scenario, spell, split_node_key, value_of
from linksim.settings import UNSET
from linksim.version import __version__

if TYPE_CHECKING:
    import pandas
    import xarray


def _flat_columns(variables: dict[str, Variable], rows: int) -> Iterator[tuple[str, list[Any]]]:
    """A result with an axis of its own becomes one column for each index, such as sinr_dl_db_0."""
    for name, variable in variables.items():
        stem, interval, end = name.partition("_ci_")
        for index, column in enumerate(variable.values.reshape(rows, -1).T.tolist()):
            yield f"{stem}_{index}{interval}{end}" if variable.extra_axes else name, column


class StudyResults:
    """A study's results as data. The public `Results` adds the tables and figures that are made from it."""

    def __init__(self, path: Path | None, contents: ArchiveContents, *, finished: bool = True) -> None:
        self.path = path
        """The archive, or None for a run that wrote none."""
        self.finished = finished
        """False for a run that is still going on, or was stopped."""
        self._contents = contents

    @functools.cached_property
    def _whole(self) -> ArchiveContents:
        if self.path is None or self._contents.drops or not self.finished:
            return self._contents
        return read_archive(self.path)

    @property
    def scenario(self) -> str:
        """The resolved scenario as TOML, which repeats the run."""
        return self._contents.origin.scenario

    @property
    def axes(self) -> dict[str, list[Any]]:
        """Each swept key's values, in the order of the arrays' first axes."""
        axes = self._contents.axes
        return {key: [UNSET if value is None else value for value in values] for key, values in axes.items()}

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
        """Each result's units."""
        return {name: variable.units for name, variable in self._contents.summary.items()}

    @functools.cached_property
    def points(self) -> list[dict[str, Any]]:
        """One flat dictionary for each sweep point: its swept keys and its results. What is undefined is None."""
        points = [dict(zip(self.axes, values)) for values in itertools.product(*self.axes.values())]
        for name, values in _flat_columns(self._contents.summary, len(points)):
            for point, value in zip(points, values):
                is_undefined = value == "" or (isinstance(value, float) and not math.isfinite(value))
                point[name] = None if is_undefined else value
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
        if "variants" in self._tables and key != "variant":
            variant = self._tables["variants"][self.setting("variant", point)]
            if key in variant:
                return variant[key]
        try:
            return functools.reduce(lambda table, name: table[name], key.split("."), self._tables)
        except KeyError:
            key = spell(key)
            node, top_level_key = split_node_key(key)
            # A key that is newer than the archive had its default there.
            return self.setting(top_level_key, point) if node else self._or_default(key, point)

    def _or_default(self, key: str, point: int) -> Any:
        table, _, name = key.rpartition(".")
        if key in self._contents.axes or name in (self._tables.get(table, {}) if table else self._tables):
            return self.setting(key, point)
        deciding = ("propagation.model", "topology", "uplink.enabled") if key == INTER_NODE_MODEL else ()
        defaults = build_scenario({other: self.setting(other, point) for other in deciding})
        return UNSET if (default := value_of(defaults, key)) is None else default

    @property
    def name(self) -> str:
        """The archive's name without its suffix, or the scenario's."""
        return self._contents.origin.name if self.path is None else self.path.stem

    def to_xarray(self, *, per_drop: bool = False) -> xarray.Dataset:
        """Every result with labelled axes and its units: the summary, or with `per_drop` each drop's."""
        import xarray

        contents = self._whole if per_drop else self._contents
        variables = {
            name: (
                (*self.axes, *variable.extra_axes),
                variable.values,
                {"units": variable.units, "description": variable.description},
            )
            for name, variable in (contents.drops if per_drop else contents.summary).items()
        }
        dataset = xarray.Dataset(variables, attrs={"title": self.title, "scenario": self.scenario})
        labels = {key: axis_labels(values) for key, values in self.axes.items()} | contents.coordinates
        return dataset.assign_coords(
            {axis: labels.get(str(axis), np.arange(size)) for axis, size in dataset.sizes.items()}
        )

    def to_pandas(self, *, per_drop: bool = False) -> pandas.DataFrame:
        """One row for each point, or with `per_drop` for each drop that was run. The swept keys are columns."""
        import pandas

        keys = pandas.DataFrame([{key: point[key] for key in self.axes} for point in self.points])
        counted = self.summary["drops_run"].reshape(-1)
        variables = self._contents.summary
        was_run = np.ones(len(counted), bool)
        if per_drop:
            was_run = np.arange(counted.max()) < counted[:, None]
            points, drops = np.nonzero(was_run)
            keys = keys.iloc[points].reset_index(drop=True).assign(drop=drops)
            variables = {
                name: variable._replace(extra_axes=variable.extra_axes[1:])
                for name, variable in self._whole.drops.items()
                if "latency_s" not in variable.extra_axes
            }
        columns = dict(_flat_columns(variables, was_run.size))
        return keys.join(pandas.DataFrame(columns).iloc[np.flatnonzero(was_run)].reset_index(drop=True))

    @property
    def caveat(self) -> str:
        """What to know of the results of another version; otherwise it is empty."""
        if (version := self._contents.origin.version) == __version__:
            return ""
        return f"linksim {version} made these numbers. The notes describe today's methods; see docs/upgrading.md."

    @property
    def title(self) -> str:
        """The scenario's title, or else its name."""
        return self.setting("title") or self._contents.origin.name
