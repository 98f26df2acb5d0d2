"""Reading a study from a TOML file or a built-in name, and its overrides from the command line."""

from __future__ import annotations

import os
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from linksim.errors import InputError
from linksim.formats.files import PathName
from linksim.formats.spelling import did_you_mean, similar_names
from linksim.scenario.array_layout import OFFSET
from linksim.scenario.cell_drops import with_enough_drops
from linksim.scenario.keys import FILE_KEYS, SPECIAL_KEYS, flatten, spell
from linksim.scenario.model import FORMAT_VERSION
from linksim.scenario.study import Study
from linksim.scenario.toml_text import parse_toml, parse_value, read_scenario_text, toml_value

BUILT_IN = (
    "quickstart",
    "paper",
    "saturation",
    "awgn",
    "hardware",
    "phased-array",
    "street",
    "cell",
    "wifi-siso",
    "two-way",
    "nr-ofdm",
    "sbfd",
    "sensing",
    "mobility",
    "speed-siso",
)


def _built_in_hint(name: str) -> str:
    return did_you_mean(similar_names(name, BUILT_IN)) or "; `linksim scenarios` lists them"


def built_in_text(name: str) -> str:
    """The TOML file of a built-in scenario."""
    if name.lower() not in BUILT_IN:
        raise InputError(f"no built-in scenario is called {name[:200]!r}{_built_in_hint(name)}")
    return (resources.files(__package__) / "built_in" / f"{name.lower()}.toml").read_text("utf-8")


def _check_format_version(version: Any) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"format_version = {toml_value(version)}: it should be a whole number from 1")
    if version > FORMAT_VERSION:
        raise InputError(f"format_version = {version} is newer than this linksim's {FORMAT_VERSION}; upgrade it")


def _study_from_tables(tables: dict[str, Any], name: str, folder: Path) -> Study:
    special = {key.lower(): tables.pop(key) for key in list(tables) if key.lower() in SPECIAL_KEYS}
    _check_format_version(special.get("format_version", FORMAT_VERSION))
    sweep = special.get("sweep", {})
    if not isinstance(sweep, dict):
        raise InputError("sweep should be a table: [sweep], and under it key = [values]")

    base = built_in(str(special["base"])) if "base" in special else Study(name)
    given = flatten(tables).keys() | flatten(sweep).keys()
    study = Study(name, base.values, base.sweep, base).laid_out_by(given).changed(tables, folder, keeps_offset=True)
    if "variants" in special:
        changes = {"variants": special["variants"]}
        if chosen := (study.values | study.sweep).get("variant"):
            changes["variant"] = chosen
        study = study.changed(changes, folder, keeps_offset=OFFSET in given)
    # An archive's sweep has `variant` in the place of its axis.
    if "variant" in sweep:
        study = replace(study, sweep={key: values for key, values in study.sweep.items() if key != "variant"})
    return study.changed(sweep, folder, sweeps=True, keeps_offset=True)


def study_from_toml(text: str, name: str, source: str, folder: Path) -> Study:
    """The study that `text` describes. Errors name its `source`, and file names are taken from `folder`."""
    tables = parse_toml(text, source)
    try:
        return _study_from_tables(tables, name, folder)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def built_in(name: str) -> Study:
    """The built-in scenario of this name."""
    study = replace(study_from_toml(built_in_text(name), name.lower(), name, Path()), given=frozenset())
    return replace(study, base=study)


def read_study(source: PathName) -> Study:
    """A built-in name, or a TOML file."""
    path = Path(source)
    if isinstance(source, str) and source.lower() in BUILT_IN and not os.path.isfile(path):
        return built_in(source)
    if not os.path.exists(path) and not path.suffix and len(path.parts) <= 1:
        hint = _built_in_hint(str(source))
        raise InputError(f"{str(source)[:200]!r} is neither a file nor a built-in scenario{hint}")
    return study_from_toml(read_scenario_text(path), path.stem, str(path), path.parent)


def scenarios(name: str | None = None) -> dict[str, str] | str:
    """The built-in scenarios with what each holds; or, given a `name`, that one as commented TOML to start from."""
    if name is None:
        return {known: built_in_text(known).partition("\n")[0].removeprefix("# ") for known in BUILT_IN}
    return built_in_text(name).partition("\n")[0] + "\n" + with_enough_drops(built_in(name)).to_toml(commented=True)


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """The overrides in texts such as "adc.bits=12". The last value of a key counts."""
    overrides = {}
    for assignment in assignments:
        given, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment[:200]!r}: write KEY=VALUE, such as --set tx_power_dbm=30")
        key = spell(given[6:] if given.lower().startswith("sweep.") else given)
        overrides[key] = parse_value(text, is_text=key in ("title", "variant", *FILE_KEYS) or key.endswith(".variable"))
    return overrides
