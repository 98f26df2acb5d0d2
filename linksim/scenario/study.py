"""A study: a scenario with its sweep, as read from a file or a built-in name and changed by overrides."""

import functools
import itertools
import math
import os
import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from linksim.errors import InputError, LinksimWarning, nearest
from linksim.formats.files import PathName, read_text
from linksim.scenario.keys import (
    ALL_KEYS,
    FILE_KEYS,
    KEYS,
    OBJECT_KEYS,
    TABLES,
    build_scenario,
    flatten,
    is_sweep,
    spell,
    unmet_need,
    value_of,
)
from linksim.scenario.model import FORMAT_VERSION, Scenario
from linksim.scenario.toml_text import parse_toml, parse_value, toml_value
from linksim.settings import UNSET, USERS_OWN

BUILT_IN = (
    "quickstart",
    "paper",
    "saturation",
    "awgn",
    "hardware",
    "phased-array",
    "wifi-siso",
    "two-way",
    "nr-ofdm",
    "mobility",
    "speed-siso",
)
MOST_POINTS = 10_000
MOST_AXES = 16
LIMIT_BYTES = 1e6
_NO_DEFAULT = object()


@dataclass(frozen=True)
class Study:
    """`values` holds the keys that were given, and `sweep` the swept ones. The last swept key varies fastest."""

    name: str
    values: dict[str, Any] = field(default_factory=dict)
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    base: "Study | None" = None
    """The built-in scenario that it stands on."""
    objects: dict[str, Any] = field(default_factory=dict)
    """The user's Python objects, by the values that stand for them in keys."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.sweep.values()))

    @functools.cached_property
    def points(self) -> list[Scenario]:
        if (count := math.prod(self.shape)) > MOST_POINTS or len(self.sweep) > MOST_AXES:
            raise InputError(
                f"the sweep has {count:,} points over {len(self.sweep)} keys; the limit is {MOST_POINTS:,} points "
                f"over {MOST_AXES} keys, so split the study"
            )
        combinations = itertools.product(*self.sweep.values())
        return [build_scenario(self.values | dict(zip(self.sweep, each))) for each in combinations]

    @functools.cached_property
    def axes(self) -> dict[str, list[Any]]:
        """The swept values, validated and in their proper types."""
        axes = {}
        for number, (key, given) in enumerate(self.sweep.items()):
            stride = math.prod(self.shape[number + 1 :])
            axes[key] = [value_of(self.points[index * stride], key) for index in range(len(given))]
        return axes

    @functools.cached_property
    def resolved(self) -> dict[str, Any]:
        """Every key that is not swept, with defaults filled in. A node's own keys appear only if they were given."""
        keys = (key for key in ALL_KEYS if key not in self.sweep and (key in KEYS or key in self.values))
        return {key: value_of(self.points[0], key) for key in keys}

    def changed(self, overrides: Mapping[str, Any], folder: Path, *, sweeps: bool = False) -> "Study":
        """A list sweeps a key, and one value pins it. File names are taken from `folder`."""
        values, sweep, objects = dict(self.values), dict(self.sweep), dict(self.objects)
        for key, value in flatten(overrides).items():
            value = _named(key, _plain(value), objects)
            if key in FILE_KEYS:
                value = _located(value, folder)
            if sweeps and not isinstance(value, list):
                raise InputError(f"sweep.{key} = {toml_value(value)[:200]}: give a list of values in square brackets")
            if sweeps or is_sweep(key, value):
                if not value:
                    raise InputError(f"{key} = []: a sweep needs at least one value")
                values.pop(key, None)
                sweep[key] = value
            else:
                sweep.pop(key, None)
                values[key] = value
        return Study(self.name, values, sweep, self.base, objects)

    def to_toml(self, *, commented: bool = False) -> str:
        """Every key, so that a later change of a default cannot change this study."""
        lines, table = [f"format_version = {FORMAT_VERSION}"], ""
        for key, value in self.resolved.items():
            own_table, _, name = key.rpartition(".")
            if own_table != table:
                table = own_table
                lines += [
                    "",
                    f"[{table}]" + (f"  # {TABLES[table].description}" if commented and table in TABLES else ""),
                ]
            line = f"{name} = {toml_value(value)}"
            if commented:
                lines += textwrap.wrap(str(ALL_KEYS[key].description), 118, initial_indent="# ", subsequent_indent="# ")
                needs = self.unmet_need(key)
                line += f"  # no effect unless {needs}" if needs else ""
            lines.append(line)
        if self.sweep:
            lines += ["", "[sweep]", *(f'"{key}" = {toml_value(values)}' for key, values in self.axes.items())]
        return "\n".join(lines) + "\n"

    def unmet_need(self, key: str) -> str | None:
        """Why the key has no effect at any point."""
        first = unmet_need(key, self.points[0])
        return first if first and all(unmet_need(key, point) for point in self.points) else None

    def value(self, key: str) -> Any:
        """The key's swept values, or its one value."""
        return self.axes[key] if key in self.sweep else value_of(self.points[0], key)

    def point_label(self, number: int) -> str:
        return ", ".join(f"{key} = {toml_value(value_of(self.points[number], key))[:80]}" for key in self.sweep)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range) and len(value) > MOST_POINTS:
        raise InputError(f"{value} has more than {MOST_POINTS:,} values, which is the limit of a sweep")
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, Path) else value


def _named(key: str, value: Any, objects: dict[str, Any]) -> Any:
    """`value` with each Python object replaced by a name, under which it is added to `objects`."""
    if isinstance(value, list):
        return [_named(key, item, objects) for item in value]
    if not callable(value):
        return value
    if key not in OBJECT_KEYS or isinstance(value, type):
        shared = ", ".join(each for each in OBJECT_KEYS if each in KEYS)
        raise InputError(f"{key} = {value!r}: give a function or an object, not a class, to one of {shared}")
    stem = USERS_OWN + str(getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__))
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    name = next(each for each in names if objects.get(each, value) is value)
    objects[name] = value
    return name


def _located(name: Any, folder: Path) -> Any:
    if isinstance(name, list):
        return [_located(each, folder) for each in name]
    if not isinstance(name, str) or name.strip().lower() == UNSET:
        return name
    return os.path.abspath(folder / os.path.expanduser(name))


def built_in_text(name: str) -> str:
    if name.lower() not in BUILT_IN:
        raise InputError(f"no built-in scenario is called {name!r}; did you mean {nearest(name, BUILT_IN)!r}?")
    return (resources.files(__package__) / "built_in" / f"{name.lower()}.toml").read_text("utf-8")


def study_from_toml(text: str, name: str, source: str, folder: Path) -> Study:
    tables = parse_toml(text, source)
    special = {
        key.lower(): tables.pop(key) for key in list(tables) if key.lower() in ("format_version", "base", "sweep")
    }
    version = special.get("format_version", FORMAT_VERSION)
    try:
        if not isinstance(version, int) or version < 1:
            raise InputError(f"format_version = {toml_value(version)}: it should be a whole number from 1")
        if version > FORMAT_VERSION:
            raise InputError(f"format_version = {version} is newer than this linksim's {FORMAT_VERSION}; upgrade it")
        if not isinstance(special.get("sweep", {}), dict):
            raise InputError("sweep should be a table: [sweep], and under it key = [values]")
        base = _built_in(str(special["base"])) if "base" in special else Study(name)
        study = Study(name, base.values, base.sweep, base).changed(tables, folder)
        return study.changed(special.get("sweep", {}), folder, sweeps=True)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _built_in(name: str) -> Study:
    study = study_from_toml(built_in_text(name), name.lower(), name, Path())
    return replace(study, base=study)


def read_study(source: PathName) -> Study:
    """A built-in name, or a TOML file."""
    path = Path(source)
    if isinstance(source, str) and source.lower() in BUILT_IN and not os.path.isfile(path):
        return _built_in(source)
    if not os.path.exists(path) and not path.suffix and len(path.parts) <= 1:
        raise InputError(
            f"{str(source)[:200]!r} is neither a file nor a built-in scenario; did you mean "
            f"{nearest(str(source), BUILT_IN)!r}? `linksim scenarios` lists them"
        )
    return study_from_toml(read_text(path, LIMIT_BYTES), path.stem, str(path), path.parent)


def scenarios(name: str | None = None) -> dict[str, str] | str:
    """The built-in scenarios with what each holds; or, given a `name`, that one as commented TOML to start from."""
    if name is None:
        return {each: built_in_text(each).partition("\n")[0].removeprefix("# ") for each in BUILT_IN}
    return built_in_text(name).partition("\n")[0] + "\n" + _built_in(name).to_toml(commented=True)


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """From texts such as "adc.bits=12". The last value of a key counts."""
    overrides = {}
    for assignment in assignments:
        given, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment[:200]!r}: write KEY=VALUE, such as --set tx_power_dbm=30")
        key = spell(given[6:] if given.lower().startswith("sweep.") else given)
        overrides[key] = parse_value(text, is_text=key in ("title", *FILE_KEYS) or key.endswith(".variable"))
    return overrides


def warn_of_idle_keys(study: Study, before: Study | None) -> None:
    """Warn of keys that have no effect, among those changed from `before` or from their defaults."""
    earlier = before.values | before.sweep if before else {}
    for key, value in (study.values | study.sweep).items():
        default = KEYS[key].default if key in KEYS else _NO_DEFAULT
        changed = value != earlier.get(key, default) and study.resolved.get(key, value) not in (None, [])
        if changed and study.resolved.get(key) != _plain(default) and (needs := study.unmet_need(key)):
            warnings.warn(f"{key} has no effect unless {needs}", LinksimWarning, stacklevel=4)
