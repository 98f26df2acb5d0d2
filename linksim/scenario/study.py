"""A study: a scenario with its sweep and its variants."""

import functools
import itertools
import math
import os
import textwrap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from linksim.coding.trellis import gives_trellis, trellis_text
from linksim.errors import InputError
from linksim.scenario.array_layout import OFFSET, in_place_of_offset
from linksim.scenario.keys import (
    ALL_KEYS,
    FILE_KEYS,
    INTER_NODE_MODEL,
    KEYS,
    OBJECT_KEYS,
    TABLES,
    build_scenario,
    flatten,
    is_numeric,
    is_sweep,
    unmet_need,
    value_of,
)
from linksim.scenario.model import FORMAT_VERSION, Scenario
from linksim.scenario.toml_text import shortened, toml_value
from linksim.scenario.written_values import as_numbers, check_nesting, check_ranges
from linksim.settings import UNSET, USERS_OWN
from linksim.user_code.points import gives_points, points_text

_MAX_POINTS = 10_000
_MAX_AXES = 16
_COMMENT_COLUMNS = 79
_DEPENDENT_DEFAULTS = (INTER_NODE_MODEL, "coding.rate")
"""The keys whose defaults follow other keys."""
_INLINE_TABLES = {"waveform.modulation": (gives_points, points_text), "coding.scheme": (gives_trellis, trellis_text)}
"""The keys that take the user's own table: what recognises one, and what writes it out."""


@dataclass(frozen=True)
class Study:
    """A scenario with its sweep.

    `values` holds the keys that were given, and `sweep` the swept ones. The last swept key varies fastest.
    """

    name: str
    values: dict[str, Any] = field(default_factory=dict)
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    base: "Study | None" = None
    """The built-in scenario that it inherits from."""
    objects: dict[str, Any] = field(default_factory=dict)
    """The user's Python objects, by the values that stand for them in keys."""
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The keys that each value of the key `variant` sets."""
    given: frozenset[str] = frozenset()
    """The keys that the user has set or swept, as against those of a built-in scenario."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values of each swept key."""
        return tuple(map(len, self.sweep.values()))

    @functools.cached_property
    def points(self) -> list[Scenario]:
        """The validated scenario of every point of the sweep."""
        if (count := math.prod(self.shape)) > _MAX_POINTS or len(self.sweep) > _MAX_AXES:
            raise InputError(
                f"the sweep has {count:,} points over {len(self.sweep)} keys; the limit is {_MAX_POINTS:,} points "
                f"over {_MAX_AXES} keys, so split the study"
            )
        combinations = itertools.product(*self.sweep.values())
        given = (self.values | dict(zip(self.sweep, combination)) for combination in combinations)
        return [build_scenario(keys | self._keys_of_variant(keys.get("variant", ""))) for keys in given]

    def _keys_of_variant(self, name: Any) -> dict[str, Any]:
        if (name or self.variants) and (not isinstance(name, str) or name not in self.variants):
            known = ", ".join(self.variants) or "none; add [variants.NAME] tables"
            raise InputError(f"variant = {toml_value(name)[:100]}: this study's variants are {known}")
        return self.variants.get(name, {})

    @property
    def _first_point_values(self) -> dict[str, Any]:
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
        first = build_scenario(self._first_point_values) if self.variants else self.points[0]
        resolved = {key: value_of(first, key) for key in keys}
        # A default that differs between points cannot be written as one value.
        for key in _DEPENDENT_DEFAULTS:
            is_default = key not in self.values and key not in self.sweep
            if is_default and any(value_of(point, key) != resolved[key] for point in self.points):
                del resolved[key]
        return resolved

    def _in_place_of_offset(self, given: Collection[str]) -> dict[str, Any]:
        return in_place_of_offset((self.values | self.sweep).get(OFFSET), given)

    def laid_out_by(self, given: Collection[str]) -> "Study":
        """The study without its RX array's offset, if the `given` keys are to place that array in the paper's way."""
        changes = self._in_place_of_offset(given)
        return self.changed(changes, Path()) if changes else self

    def _with_variants(self, tables: Any, folder: Path, *, keeps_offset: bool) -> "Study":
        """The variants take over the keys that they set, and `variant` becomes the first swept key."""
        objects = dict(self.objects)
        variants = _variants(tables, folder, objects)
        if not keeps_offset:
            variants = {name: keys | self._in_place_of_offset(keys) for name, keys in variants.items()}
        _check_variants(variants)
        varied = {"variant", *(key for keys in variants.values() for key in keys)}
        sweep = {"variant": list(variants)} | {key: swept for key, swept in self.sweep.items() if key not in varied}
        values = {key: value for key, value in self.values.items() if key != "variant"}
        return Study(self.name, values, sweep, self.base, objects, variants, self.given)

    def _check_change(self, key: str, value: Any, *, sweeps: bool) -> None:
        if sweeps and not isinstance(value, list):
            raise InputError(f"sweep.{key} = {toml_value(value)[:200]}: give a list of values in square brackets")
        if any(key in keys for keys in self.variants.values()):
            raise InputError(f"{key} is set by the variants, so it cannot be set or swept beside them; change it there")
        if (sweeps or is_sweep(key, value)) and not value:
            raise InputError(f"{key} = []: a sweep needs at least one value")

    def changed(
        self, overrides: Mapping[str, Any], folder: Path, *, sweeps: bool = False, keeps_offset: bool = False
    ) -> "Study":
        """The study with `overrides`. A list or a range sweeps a key, and one value pins it.

        File names are taken from `folder`. "variants" maps names to the keys that each of them sets, and sweeps the key
        `variant` over those names. The arrays' separation or angle replaces their offset, unless it `keeps_offset`.
        """
        overrides = dict(overrides)
        check_ranges(overrides)
        named = [key for key in overrides if str(key).lower() == "variants"]
        tables = overrides.pop(named[0]) if named else None
        changes = flatten(overrides)
        study = self if keeps_offset else self.laid_out_by(changes)
        if named:
            study = study._with_variants(tables, folder, keeps_offset=keeps_offset or OFFSET in changes)

        study = replace(study, values=dict(study.values), sweep=dict(study.sweep), objects=dict(study.objects))
        for key, given in changes.items():
            value = _read_value(key, given, folder, study.objects)
            study._check_change(key, value, sweeps=sweeps)
            if sweeps or is_sweep(key, value):
                study.values.pop(key, None)
                study.sweep[key] = value
            else:
                study.sweep.pop(key, None)
                study.values[key] = value
        return replace(study, given=study.given.union(changes))

    def _key_comment(self, key: str) -> list[str]:
        needs = self.unmet_need(key)
        description = ALL_KEYS[key].description
        return _comment_lines(f"{description} No effect unless {needs}." if needs else description)

    def _key_lines(self, *, commented: bool) -> Iterator[str]:
        latest_table = ""
        for key, value in self.resolved.items():
            table, _, name = key.rpartition(".")
            if table != latest_table:
                latest_table = table
                yield ""
                if commented and table in TABLES:
                    yield from _comment_lines(TABLES[table].description)
                yield f"[{table}]"
            if commented:
                yield from self._key_comment(key)
            if key != "variant" or value:
                yield f"{name} = {toml_value(value)}"

    def to_toml(self, *, commented: bool = False) -> str:
        """The study as TOML with every key, so that a later change of a default cannot change it."""
        lines = [f"format_version = {FORMAT_VERSION}", *self._key_lines(commented=commented)]
        for name, keys in self.variants.items():
            scenario = build_scenario(self._first_point_values | keys)
            lines += ["", f"[variants.{toml_value(name)}]"]
            lines += [f'"{key}" = {toml_value(value_of(scenario, key))}' for key in keys]
        if self.sweep:
            lines += ["", "[sweep]"]
            lines += [f'"{key}" = {toml_value(values)}' for key, values in self.axes.items()]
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
        """The swept keys and their values at one point, in words."""
        return ", ".join(
            f"{key} = {toml_value(shortened(value_of(self.points[number], key)))[:80]}" for key in self.sweep
        )


def _comment_lines(text: str | None) -> list[str]:
    return textwrap.wrap(text or "", _COMMENT_COLUMNS, initial_indent="# ", subsequent_indent="# ")


def _plain(value: Any) -> Any:
    if callable(value):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range) and len(value) > _MAX_POINTS:
        raise InputError(f"{value} has more than {_MAX_POINTS:,} values, which is the limit of a sweep")
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, Path) else value


def _with_objects_named(key: str, value: Any, objects: dict[str, Any]) -> Any:
    """`value` with each Python object replaced by a name, under which it is added to `objects`."""
    if isinstance(value, list) and not callable(value):
        return [_with_objects_named(key, item, objects) for item in value]
    if not callable(value):
        return value
    if key not in OBJECT_KEYS or isinstance(value, type):
        shared = ", ".join(other for other in OBJECT_KEYS if other in KEYS)
        raise InputError(f"{key} = {value!r}: give a function or an object, not a class, to one of {shared}")
    stem = USERS_OWN + str(getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__))
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    name = next(candidate for candidate in names if objects.get(candidate, value) is value)
    objects[name] = value
    return name


def _absolute_paths(name: Any, folder: Path) -> Any:
    if isinstance(name, list):
        return [_absolute_paths(item, folder) for item in name]
    if not isinstance(name, str) or name.strip().lower() == UNSET:
        return name
    return os.path.abspath(folder / os.path.expanduser(name))


def _as_inline_tables(key: str, given: Any) -> Any:
    """`given` with each constellation or trellis as its text."""
    is_table, as_text = _INLINE_TABLES[key]
    if is_table(given):
        return as_text(key, given)
    if isinstance(given, list | tuple):
        return [as_text(key, item) if is_table(item) else item for item in given]
    return given


def _read_value(key: str, given: Any, folder: Path, objects: dict[str, Any]) -> Any:
    check_nesting(key, given)
    if key in _INLINE_TABLES:
        given = _as_inline_tables(key, given)
    value = _with_objects_named(key, _plain(given), objects)
    if key in FILE_KEYS:
        return _absolute_paths(value, folder)
    return as_numbers(key, value) if is_numeric(key) else value


def _variants(tables: Any, folder: Path, objects: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if not (isinstance(tables, Mapping) and tables and all(isinstance(table, Mapping) for table in tables.values())):
        raise InputError("variants should be tables: [variants.NAME], and under each the keys that it sets")
    return {
        str(name): {key: _read_value(key, value, folder, objects) for key, value in flatten(keys).items()}
        for name, keys in tables.items()
    }


def _check_variants(variants: dict[str, dict[str, Any]]) -> None:
    for name, keys in variants.items():
        for key, value in keys.items():
            if is_sweep(key, value) or key == "variant":
                reason = "must have one value here, and a variant cannot name another"
                raise InputError(f"variants.{name[:100]}: {key} {reason}")
