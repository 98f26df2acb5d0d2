"""What made a run, and whether stored work is the same work: files by their hash, and functions by their code."""

import hashlib
import json
import os
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from linksim.archive.contents import Origin
from linksim.errors import InputError
from linksim.plan.point_files import file_digest
from linksim.plan.point_plan import Plan
from linksim.scenario.keys import FILE_KEYS
from linksim.scenario.model import NodeSettings
from linksim.scenario.reading import study_from_toml
from linksim.scenario.study import Study
from linksim.scenario.toml_text import toml_value
from linksim.scenario.topology import NODE_NAMES
from linksim.settings import is_users_own
from linksim.simulation.job import Job
from linksim.user_code.identity import code_identity
from linksim.version import __version__

_KEYS_OUTSIDE_IDENTITY = ("title", "variant", "drops", "stopping")
"""Keys and tables that change no drop's results."""
_MAX_PARENTS_SEARCHED = 3


def stored_study(origin: Origin, path: Path) -> Study:
    """The study that made the stored work at `path`."""
    return study_from_toml(origin.scenario, origin.name, f"the scenario in {path}", Path())


def function_inputs(job: Job) -> dict[str, str]:
    """The identity of the user's design and policy functions, by their role."""
    return {f"{role} function": code_identity(function) for role, function in job.functions.items()}


def origin_of(study: Study, plans: list[Plan], job: Job) -> Origin:
    """The record of what makes this run: its scenario, its inputs and this release."""
    inputs = {name: digest for plan in plans for name, digest in plan.files.digests} | function_inputs(job)
    return Origin(study.name, "run" if job.waveforms else "rates", study.to_toml(), inputs, __version__)


def _by_content(value: Any, inputs: dict[str, str]) -> Any:
    """`value` with the hash of each file in path of its name."""
    if isinstance(value, dict):
        return {key: _by_content(item, inputs) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_by_content(item, inputs) for item in value]
    return inputs.get(value, value) if isinstance(value, str) else value


def _restricted(tables: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    restricted = {}
    for name, value in tables.items():
        if name in keys:
            restricted[name] = value
        elif isinstance(value, dict) and (table := {key: value[key] for key in value if f"{name}.{key}" in keys}):
            restricted[name] = table
    return restricted


def point_identities(study: Study, origin: Origin, keys: Collection[str] | None = None) -> list[str]:
    """For each point, a digest that two points share if their drops are the same. With `keys`, only those count.

    Stored checkpoints hold these, so the order of the scenario's existing fields must not change.
    """
    shared = {*_KEYS_OUTSIDE_IDENTITY, "nodes", *NodeSettings.model_fields}
    identities = []
    for point in study.points:
        tables = [point.model_dump(exclude=shared), *(point.hardware_of(node).model_dump() for node in NODE_NAMES)]
        tables = tables if keys is None else [_restricted(table, keys) for table in tables]
        text = json.dumps(_by_content(tables, origin.inputs))
        identities.append(hashlib.sha256(text.encode()).hexdigest()[:24])
    return identities


def users_code(origin: Origin) -> dict[str, str]:
    """The inputs that are not files."""
    return {name: digest for name, digest in origin.inputs.items() if is_users_own(name) or name.endswith(" function")}


def key_differences(earlier: Origin, origin: Origin, stored: Study, study: Study) -> dict[str, str]:
    """Each key that differs between the `stored` study and this one, and in words how."""
    found = {}
    for key in dict.fromkeys([*stored.resolved, *stored.axes, *study.resolved, *study.axes]):
        old = stored.value(key)
        new = study.value(key)
        if _by_content(old, earlier.inputs) == _by_content(new, origin.inputs):
            continue
        if old == new:
            kind = "another file, with other contents" if key in FILE_KEYS else "other code, or held other values"
            found[key] = f"{toml_value(old)[-200:]} was {kind}"
        else:
            found[key] = f"{key} was {toml_value(old)[:80]} and is now {toml_value(new)[:80]}"
    return found


def job_differences(earlier: Origin, origin: Origin) -> Iterator[str]:
    """In words, how the command and the user's functions differ."""
    if earlier.command != origin.command:
        yield f"linksim's command was {earlier.command} and is now {origin.command}"
    for role in sorted(name for name in earlier.inputs | origin.inputs if name.endswith(" function")):
        old, _, old_digest = earlier.inputs.get(role, "none ").partition(" ")
        new, _, new_digest = origin.inputs.get(role, "none ").partition(" ")
        if old != new and old_digest != new_digest:
            yield f"the {role} was {old} and is now {new}"
        elif old_digest != new_digest:
            yield f"the {role} {old}'s code has changed, or a value that it holds"


def resume_conflicts(earlier: Origin, origin: Origin, study: Study, path: Path) -> list[str]:
    """In words, why `study` cannot go on from the `earlier` run of this release."""
    stored = stored_study(earlier, path)
    found = list(job_differences(earlier, origin))
    if set(point_identities(stored, earlier)) & set(point_identities(study, origin)):
        return found
    changed = key_differences(earlier, origin, stored, study)
    keys = [words for key, words in changed.items() if key.partition(".")[0] not in _KEYS_OUTSIDE_IDENTITY]
    return keys + found or ["its sweep shares no point with this one"]


def _candidate_paths(name: Path, archive: Path) -> Iterator[Path]:
    """Where a file may be now: where it was, or under the same last folders near the archive."""
    yield name
    beside = Path(os.path.abspath(archive)).parent
    for folder in (beside, *beside.parents[:_MAX_PARENTS_SEARCHED], Path.cwd()):
        yield from (folder.joinpath(*name.parts[-count:]) for count in range(1, len(name.parts)))


def with_inputs_found(study: Study, origin: Origin, archive: Path, overridden: set[str]) -> Study:
    """The stored `study`, with each file that made the archive found again by its hash."""

    def find(key: str, name: Any) -> Any:
        if isinstance(name, list):
            return [find(key, file_name) for file_name in name]
        if name not in origin.inputs:
            return name
        present = [path for path in dict.fromkeys(_candidate_paths(Path(name), archive)) if path.is_file()]
        for path in present:
            if file_digest(str(path)) == origin.inputs[name]:
                return str(path)
        state = f"{present[0]} has changed since {archive} was made" if present else f"{name} is gone"
        raise InputError(
            f"{key}: {state}. Put the file that made the archive beside it, or name one with --set {key}=FILE"
        )

    def found(given: dict[str, Any]) -> dict[str, Any]:
        return {
            key: find(key, value) if key in FILE_KEYS and key not in overridden else value
            for key, value in given.items()
        }

    variants = {name: found(keys) for name, keys in study.variants.items()}
    return replace(study, values=found(study.values), sweep=found(study.sweep), variants=variants)
