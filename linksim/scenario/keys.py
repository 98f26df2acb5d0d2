"""Scenario keys by their dotted names: spelling them, validating their values, and knowing when they matter."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from linksim.errors import InputError, nearest
from linksim.scenario.link_tables import Event
from linksim.scenario.model import Scenario
from linksim.scenario.toml_text import toml_value
from linksim.settings import Settings, is_list

TABLES = {name: field for name, field in Scenario.model_fields.items() if isinstance(field.default, Settings)}
KEYS: dict[str, FieldInfo] = {name: field for name, field in Scenario.model_fields.items() if name not in TABLES} | {
    f"{table}.{name}": field for table in TABLES for name, field in type(TABLES[table].default).model_fields.items()
}
FILE_KEYS = tuple(key for key in KEYS if key.endswith(".file"))
_DEEPEST = 8


def spell(key: str, known: Mapping[str, Any] = KEYS, prefix: str = "") -> str:
    """The valid key that `key` stands for, in any letter case."""
    name = str(key).strip().lower()
    if name in known:
        return name
    if name in TABLES and known is KEYS:
        example = next(each for each in KEYS if each.startswith(f"{name}."))
        raise InputError(f"{name} is a table, not a key; set one of its keys, such as {example}")
    raise InputError(f"unknown key {prefix + str(key)[:200]!r}; did you mean {prefix + nearest(name, known)!r}?")


def _leaves(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        dotted = ".".join((*path, str(name)))
        if not isinstance(value, Mapping) or dotted.lower() in KEYS or len(path) > _DEEPEST:
            yield dotted, value
        elif value or dotted.lower() not in TABLES:
            yield from _leaves(value, (*path, str(name))) if value else [(dotted, value)]


def flatten(table: Mapping[str, Any]) -> dict[str, Any]:
    """Values by their valid dotted keys."""
    values = {}
    for given, value in _leaves(table, ()):
        if (key := spell(given)) in values:
            raise InputError(f"{key} is given twice, in different letter cases or tables; keep one")
        values[key] = value
    return values


def is_sweep(key: str, value: Any) -> bool:
    """Whether `value` lists several values for the key, and is not itself one."""
    if not isinstance(value, list | tuple):
        return False
    return not is_list(KEYS[key].annotation) or (
        len(value) > 0 and all(isinstance(item, list | tuple) for item in value)
    )


def _event_tables(events: Any) -> Any:
    if isinstance(events, Mapping):
        events = [events]
    if not isinstance(events, list | tuple) or not all(isinstance(event, Mapping) for event in events):
        return events
    return [{spell(key, Event.model_fields, "events."): value for key, value in event.items()} for event in events]


def _explain(error: ValidationError) -> str:
    detail = error.errors()[0]
    names = [part for part in detail["loc"] if isinstance(part, str)]
    key, reason = ".".join(names), detail["msg"].removeprefix("Value error, ")
    if detail["type"] == "value_error":
        return f"{key}.{reason}".lstrip(".")
    if detail["type"] == "missing":
        return f"{key} is missing; give it a value"
    reason = reason.replace("Input should", "it should").replace("a valid tuple", "a list").replace("Tuple", "the list")
    if isinstance(detail["input"], str) and detail["type"].endswith("_parsing") and "," in detail["input"]:
        reason += ". Write decimals with a point, and lists in square brackets"
    return f"{key} = {toml_value(detail['input'])[:200]}: {reason}"


def build_scenario(values: Mapping[str, Any]) -> Scenario:
    """Validate values that are given by their dotted keys."""
    nested: dict[str, Any] = {}
    for key, value in values.items():
        table, _, name = key.rpartition(".")
        (nested.setdefault(table, {}) if table else nested)[name] = _event_tables(value) if key == "events" else value
    try:
        return Scenario.model_validate(nested)
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def value_of(scenario: Scenario, key: str) -> Any:
    """As plain data: lists for tuples, and dictionaries for events."""
    value = functools.reduce(getattr, key.split("."), scenario)
    if isinstance(value, tuple):
        return [item.model_dump() if isinstance(item, Settings) else item for item in value]
    return value


def needs_of(key: str) -> list[list[str]]:
    """When the key has an effect: one condition of each inner list must hold."""
    table = key.rpartition(".")[0]
    fields = [TABLES[table], KEYS[key]] if table else [KEYS[key]]
    texts = (field.json_schema_extra["needs"] for field in fields)  # type: ignore[index]
    clauses = (clause.split(" or ") for text in texts if isinstance(text, str) for clause in text.split(", "))
    return [
        [each.replace(".", f"{table}.", 1) if each.lstrip("!")[0] == "." else each for each in clause]
        for clause in clauses
    ]


def _holds(condition: str, scenario: Scenario) -> bool:
    key, _, choices = condition.lstrip("!").partition("=")
    value = value_of(scenario, key)
    is_set = value is not None and value != "none" and (bool(value) or isinstance(value, float))
    return (value in choices.split("|") if choices else is_set) != condition.startswith("!")


def describe_clause(clause: list[str]) -> str:
    def describe(condition: str) -> str:
        key, _, choices = condition.lstrip("!").partition("=")
        return f"{key} is {choices.replace('|', ' or ') or ('off' if condition.startswith('!') else 'on')}"

    return " or ".join(map(describe, clause))


def unmet_need(key: str, scenario: Scenario) -> str | None:
    """In words, what has to hold before the key has any effect."""
    unmet = (clause for clause in needs_of(key) if not any(_holds(condition, scenario) for condition in clause))
    return next(map(describe_clause, unmet), None)
