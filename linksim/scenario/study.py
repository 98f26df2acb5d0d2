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
from linksim.formats.files import PathName
from linksim.scenario.keys import (
    ALL_KEYS,
    FILE_KEYS,
    KEYS,
    OBJECT_KEYS,
    TABLES,
    build_scenario,
    flatten,
    is_numeric,
    is_sweep,
    spell,
    unmet_need,
    value_of,
)
from linksim.scenario.model import FORMAT_VERSION, Scenario
from linksim.scenario.toml_text import parse_toml, parse_value, read_scenario_text, toml_value
from linksim.scenario.written_values import as_numbers, check_nesting, check_ranges, likely_slips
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
_REMARK_COLUMNS = 79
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
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The keys that each value of the key `variant` sets."""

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
        given = (self.values | dict(zip(self.sweep, each)) for each in combinations)
        return [build_scenario(keys | self._keys_of_variant(keys.get("variant", ""))) for keys in given]

    def _keys_of_variant(self, name: Any) -> dict[str, Any]:
        if (name or self.variants) and (not isinstance(name, str) or name not in self.variants):
            known = ", ".join(self.variants) or "none; add [variants.NAME] tables"
            raise InputError(f"variant = {toml_value(name)[:100]}: this study's variants are {known}")
        return self.variants.get(name, {})

    @property
    def _unvaried(self) -> dict[str, Any]:
        return self.values | {key: values[0] for key, values in self.sweep.items()}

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
        first = build_scenario(self._unvaried) if self.variants else self.points[0]
        return {key: value_of(first, key) for key in keys}

    def changed(self, overrides: Mapping[str, Any], folder: Path, *, sweeps: bool = False) -> "Study":
        """A list or a range sweeps a key, and one value pins it. File names are taken from `folder`.

        "variants" maps names to the keys that each of them sets, and sweeps the key `variant` over those names.
        """
        values, sweep, objects, overrides = dict(self.values), dict(self.sweep), dict(self.objects), dict(overrides)
        check_ranges(overrides)
        variants = self.variants
        if named := [key for key in overrides if str(key).lower() == "variants"]:
            variants = _variants(overrides.pop(named[0]), folder, objects)
            varied = {"variant", *(key for keys in variants.values() for key in keys)}
            sweep = {"variant": list(variants)} | {key: each for key, each in sweep.items() if key not in varied}
            values.pop("variant", None)
        for key, given in flatten(overrides).items():
            value = _read_value(key, given, folder, objects)
            if sweeps and not isinstance(value, list):
                raise InputError(f"sweep.{key} = {toml_value(value)[:200]}: give a list of values in square brackets")
            if any(key in keys for keys in variants.values()):
                raise InputError(
                    f"{key} is set by the variants, so it cannot be set or swept beside them; change it there"
                )
            if sweeps or is_sweep(key, value):
                if not value:
                    raise InputError(f"{key} = []: a sweep needs at least one value")
                values.pop(key, None)
                sweep[key] = value
            else:
                sweep.pop(key, None)
                values[key] = value
        return Study(self.name, values, sweep, self.base, objects, variants)

    def to_toml(self, *, commented: bool = False) -> str:
        """Every key, so that a later change of a default cannot change this study."""
        lines, table = [f"format_version = {FORMAT_VERSION}"], ""

        def remark(text: str | None) -> list[str]:
            return textwrap.wrap(text or "", _REMARK_COLUMNS, initial_indent="# ", subsequent_indent="# ") * commented

        for key, value in self.resolved.items():
            own_table, _, name = key.rpartition(".")
            if own_table != table:
                table = own_table
                lines += ["", *remark(TABLES[table].description if table in TABLES else ""), f"[{table}]"]
            needs = self.unmet_need(key) if commented else None
            lines += remark(f"{ALL_KEYS[key].description}" + f" No effect unless {needs}." * bool(needs))
            lines += [f"{name} = {toml_value(value)}"] * (key != "variant" or bool(value))
        for name, keys in self.variants.items():
            scenario = build_scenario(self._unvaried | keys)
            lines += [
                "",
                f"[variants.{toml_value(name)}]",
                *(f'"{key}" = {toml_value(value_of(scenario, key))}' for key in keys),
            ]
        if self.sweep:
            lines += ["", "[sweep]", *(f'"{key}" = {toml_value(values)}' for key, values in self.axes.items())]
        return "\n".join(lines) + "\n"

    def unmet_need(self, key: str) -> str | None:
        """Why the key has no effect at any point."""
        first = unmet_need(key, self.points[0])
        return first if first and all(unmet_need(key, point) for point in self.points) else None

    def value(self, key: str) -> Any:
        """The key's swept values, its value at each point if variants set it, or its one value."""
        if any(key in keys for keys in self.variants.values()):
            return [value_of(point, key) for point in self.points]
        return self.axes[key] if key in self.sweep else value_of(self.points[0], key)

    def point_label(self, number: int) -> str:
        return ", ".join(f"{key} = {toml_value(value_of(self.points[number], key))[:80]}" for key in self.sweep)


def _plain(value: Any) -> Any:
    if callable(value):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range) and len(value) > MOST_POINTS:
        raise InputError(f"{value} has more than {MOST_POINTS:,} values, which is the limit of a sweep")
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, Path) else value


def _named(key: str, value: Any, objects: dict[str, Any]) -> Any:
    """`value` with each Python object replaced by a name, under which it is added to `objects`."""
    if isinstance(value, list) and not callable(value):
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


def _read_value(key: str, given: Any, folder: Path, objects: dict[str, Any]) -> Any:
    check_nesting(key, given)
    value = _named(key, _plain(given), objects)
    return _located(value, folder) if key in FILE_KEYS else as_numbers(key, value) if is_numeric(key) else value


def _variants(tables: Any, folder: Path, objects: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if not (isinstance(tables, Mapping) and tables and all(isinstance(each, Mapping) for each in tables.values())):
        raise InputError("variants should be tables: [variants.NAME], and under each the keys that it sets")
    variants = {
        str(name): {key: _read_value(key, value, folder, objects) for key, value in flatten(keys).items()}
        for name, keys in tables.items()
    }
    for name, keys in variants.items():
        for key in (key for key, value in keys.items() if is_sweep(key, value) or key == "variant"):
            raise InputError(
                f"variants.{name[:100]}: {key} must have one value here, and a variant cannot name another"
            )
    return variants


def built_in_text(name: str) -> str:
    if name.lower() not in BUILT_IN:
        raise InputError(f"no built-in scenario is called {name!r}; did you mean {nearest(name, BUILT_IN)!r}?")
    return (resources.files(__package__) / "built_in" / f"{name.lower()}.toml").read_text("utf-8")


def study_from_toml(text: str, name: str, source: str, folder: Path) -> Study:
    tables = parse_toml(text, source)
    special = {
        key.lower(): tables.pop(key)
        for key in list(tables)
        if key.lower() in ("format_version", "base", "sweep", "variants")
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
        if "variants" in special:
            chosen = {key: each for key, each in (study.values | study.sweep).items() if key == "variant" and each}
            study = study.changed({"variants": special["variants"]} | chosen, folder)
        # An archive's sweep has `variant` in the place of its axis.
        if "variant" in special.get("sweep", {}):
            study = replace(study, sweep={key: each for key, each in study.sweep.items() if key != "variant"})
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
    return study_from_toml(read_scenario_text(path), path.stem, str(path), path.parent)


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
        overrides[key] = parse_value(text, is_text=key in ("title", "variant", *FILE_KEYS) or key.endswith(".variable"))
    return overrides


def warn_of_doubtful_keys(study: Study, before: Study | None) -> None:
    """Warn of likely slips, and of keys without effect among those changed from `before` or from their defaults."""
    earlier, varied = (
        before.values | before.sweep if before else {},
        dict.fromkeys(key for keys in study.variants.values() for key in keys),
    )
    for key in study.values | study.sweep | varied:
        if slip := next(likely_slips(key, study.value(key)), None):
            warnings.warn(slip, LinksimWarning, stacklevel=4)
        if key in varied and (needs := study.unmet_need(key)):
            warnings.warn(f"{key} has no effect unless {needs}", LinksimWarning, stacklevel=4)
    for key, value in (study.values | study.sweep).items():
        default = KEYS[key].default if key in KEYS else _NO_DEFAULT
        changed = value != earlier.get(key, default) and study.resolved.get(key, value) not in (None, [])
        if changed and study.resolved.get(key) != _plain(default) and (needs := study.unmet_need(key)):
            warnings.warn(f"{key} has no effect unless {needs}", LinksimWarning, stacklevel=4)
