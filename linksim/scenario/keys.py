"""Scenario keys by their dotted names: spelling them, validating their values, and knowing when they matter."""

import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core.core_schema import ErrorType

from linksim.channel.settings import InterfererSettings, LinkChannelSettings, PlaceSettings, TargetSettings
from linksim.errors import InputError
from linksim.formats.spelling import did_you_mean, similar_names
from linksim.scenario.allowed_values import allowed_values
from linksim.scenario.model import NodeSettings, Scenario
from linksim.scenario.operation_settings import Event
from linksim.scenario.synonyms import keys_for_synonym, without_unit
from linksim.scenario.toml_text import toml_value
from linksim.scenario.topology import NODE_NAMES, topology_of
from linksim.scenario.written_values import as_numbers
from linksim.settings import OR_USERS_OWN, Settings, is_list, is_users_own

TABLES = {name: field for name, field in Scenario.model_fields.items() if isinstance(field.default, Settings)}
KEYS: dict[str, FieldInfo] = {
    name: field for name, field in Scenario.model_fields.items() if name not in (*TABLES, "nodes", "places")
} | {f"{table}.{name}": field for table in TABLES for name, field in type(TABLES[table].default).model_fields.items()}
NODE_KEYS = {
    f"nodes.{node}.{key}": field
    for node in NODE_NAMES
    for key, field in KEYS.items()
    if key.partition(".")[0] in NodeSettings.model_fields
}
"""Each node's own hardware. A key that is not given has the value of the top-level one."""
PLACE_KEYS = {f"nodes.{node}.{key}": field for node in NODE_NAMES for key, field in PlaceSettings.model_fields.items()}
ALL_KEYS = KEYS | NODE_KEYS | PLACE_KEYS
SPECIAL_KEYS = ("format_version", "base", "sweep", "variants")
"""Those of a file that are no part of a scenario."""
TABLE_LISTS: dict[str, type[Settings]] = {"events": Event, "interferers": InterfererSettings, "targets": TargetSettings}
"""The keys that hold a list of tables."""
_SWEEPS_OF_LISTS = {
    "interferers": "; interferer_boost_db sweeps their power",
    "targets": "; first_target.range_m and the other keys of that table sweep the first one",
}
POSITION_LISTS = tuple(key for key in KEYS if key.endswith("_positions_m"))
"""The keys whose one value is a list of lists."""
INTER_NODE_MODEL = "inter_node_channel.model"
FILE_KEYS = tuple(key for key in ALL_KEYS if key.endswith(".file"))
OBJECT_KEYS = tuple(key for key, field in ALL_KEYS.items() if OR_USERS_OWN in field.metadata)
"""Those that take a Python object too."""
_REFERENCE_OFFSET = f"nodes.{NODE_NAMES[0]}.mixer.carrier_offset_hz"
_TRANSMITTING = ("dac.", "pa.", "blocks.before_dac", "blocks.after_pa", "mixer.lo_leakage_dbc")
_RECEIVING = ("lna.", "noise.", "adc.", "blocks.before_lna", "blocks.before_adc")
_CANCELLING = ("canceller.", "digital_canceller.", "mixer.shared_oscillator")
_MAX_TABLE_DEPTH = 8


def _refuse_misplaced(name: str) -> None:
    """In TOML, all keys under a table's heading belong to that table."""
    last = name.rpartition(".")[2]
    if "." in name and (last in KEYS or last in SPECIAL_KEYS):
        raise InputError(
            f"unknown key {name[:200]!r}; {last} is a top-level key, so in a file it goes above the first [table]"
        )


def _hint(name: str, known: Mapping[str, Any]) -> str:
    """The end of the message about an unknown key: the keys that it may stand for, or else those of its table."""
    table, _, last = name.rpartition(".")
    stem = without_unit(name)
    # A key of this table with another unit, or one of this very name in another table, is nearer than any usual name.
    near = [key for key in known if table and without_unit(key) in (name, stem)]
    is_distinctive = "_" in (without_unit(last) if table in TABLES else last)
    near = near or [key for key in known if is_distinctive and key.endswith(f".{last}")]
    if hint := did_you_mean(near):
        return hint
    if usual := keys_for_synonym(name):
        return f"; did you mean {usual}?"
    if hint := did_you_mean(similar_names(name, known) or similar_names(stem, known)):
        return hint
    if siblings := [key.rpartition(".")[2] for key in known if table and key.rpartition(".")[0] == table]:
        return f"; {table} has the keys {', '.join(siblings)}"
    return "; `linksim scenarios quickstart` prints every key"


def spell(key: str) -> str:
    """The valid key that `key` stands for, in any letter case."""
    name = str(key).strip().lower()
    if name == _REFERENCE_OFFSET:
        raise InputError(f"{name}: the other nodes' offsets are measured from this node's carrier; set theirs")
    if name in ALL_KEYS:
        return name
    if (listed := name.partition(".")[0]) in TABLE_LISTS:
        fields = TABLE_LISTS[listed].model_fields
        required = ", ".join(f"{key} = ..." for key, field in fields.items() if field.is_required())
        sweep = _SWEEPS_OF_LISTS.get(listed, "")
        raise InputError(f"{listed} is a list of tables, so give it whole, as {listed} = [{{ {required} }}]{sweep}")
    _refuse_misplaced(name)
    known = ALL_KEYS if name.startswith("node") else KEYS | PLACE_KEYS
    if example := next((other for other in known if other.startswith(f"{name}.")), None):
        raise InputError(f"{name} is a table, not a key; set one of its keys, such as {example}")
    raise InputError(f"unknown key {str(key)[:200]!r}{_hint(name[:200], known)}")


def _spell_in_list(listed: str, key: str) -> str:
    """The same for a key in a table of one of the `TABLE_LISTS`."""
    name = str(key).strip().lower()
    fields = TABLE_LISTS[listed].model_fields
    if name in fields:
        return name
    _refuse_misplaced(f"{listed}.{name}")
    similar = similar_names(name, fields) or similar_names(without_unit(name), fields)
    if name.partition(".")[0] in (*TABLES, "nodes"):
        hint = f"; {name[:200]} is no part of [[{listed}]], so in a file it goes above the first [table]"
    else:
        hint = did_you_mean([f"{listed}.{field}" for field in similar]) or f"; its keys are {', '.join(fields)}"
    raise InputError(f"unknown key {f'{listed}.{key}'[:200]!r}{hint}")


def _leaves(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        dotted = ".".join((*path, str(name)))
        if not isinstance(value, Mapping) or dotted.lower() in ALL_KEYS or len(path) > _MAX_TABLE_DEPTH:
            yield dotted, value
        elif value or not any(key.startswith(f"{dotted.lower()}.") for key in ALL_KEYS):
            yield from _leaves(value, (*path, str(name))) if value else [(dotted, value)]


def flatten(table: Mapping[str, Any]) -> dict[str, Any]:
    """Values by their valid dotted keys."""
    values = {}
    for given, value in _leaves(table, ()):
        if (key := spell(given)) in values:
            raise InputError(f"{key} is given twice, in different letter cases or tables; keep one")
        values[key] = value
    return values


def is_numeric(key: str) -> bool:
    """Whether it takes a number, or a list of them."""

    def holds_numbers(annotation: Any) -> bool:
        return (
            annotation in (int, float) or isinstance(annotation, int) or any(map(holds_numbers, get_args(annotation)))
        )

    return holds_numbers(ALL_KEYS[key].annotation)


def _holds_lists(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(isinstance(item, list | tuple) for item in value)


def is_sweep(key: str, value: Any) -> bool:
    """Whether `value` lists several values for the key, and is not itself one."""
    if not isinstance(value, list | tuple):
        return False
    if key in POSITION_LISTS:
        return any(_holds_lists(item) for item in value)
    return not is_list(ALL_KEYS[key].annotation) or _holds_lists(value)


def _listed_tables(key: str, tables: Any) -> Any:
    """The value of one of the `TABLE_LISTS`, with its keys spelled and its quantities as numbers."""
    if isinstance(tables, Mapping):
        tables = [tables]
    if not isinstance(tables, list | tuple) or not all(isinstance(table, Mapping) for table in tables):
        return tables
    named = ({_spell_in_list(key, name): value for name, value in table.items()} for table in tables)
    return [{name: as_numbers(f"{key}.{name}", value) for name, value in table.items()} for table in named]


def _typing_advice(given: Any) -> str:
    if isinstance(given, str) and re.search(r"\d\s*,\s*[-+]?\d", given):
        return ". Write decimals with a point, and lists in square brackets"
    if isinstance(given, str) and re.fullmatch(r"[-+\d.e]+(\s+[-+\d.e]+)+", given.strip()):
        return ". Separate a list's values with commas"
    return ""


def _explain(error: ValidationError, values: Mapping[str, Any], prefix: str) -> str:
    """The first fault, as the key, the value that it was given, and those that it takes."""
    detail = error.errors()[0]
    names = [part for part in detail["loc"] if isinstance(part, str)]
    if detail["type"] == "value_error":
        return prefix + ".".join([*names, str(detail["ctx"]["error"])])
    # After the key come the members of its type, if that is a union.
    key = prefix + ".".join(names[: 2 if names[0] in (*TABLES, *TABLE_LISTS) else 1])
    if detail["type"] == "missing":
        return f"{key} is missing; give it a value"
    field = ALL_KEYS[key] if key in ALL_KEYS else TABLE_LISTS[names[0]].model_fields[names[1]]
    given = toml_value(values.get(key, detail["input"]))[:200]
    if detail["type"] not in get_args(ErrorType):
        # A key's own check has its own words.
        return f"{key} = {given}: {detail['msg']}"
    return f"{key} = {given}: it takes {allowed_values(field)}{_typing_advice(detail['input'])}"


def split_node_key(key: str) -> tuple[str | None, str]:
    """The node that a key belongs to, if any, and the top-level key that it replaces."""
    return (key.split(".")[1], key.split(".", 2)[2]) if key in NODE_KEYS else (None, key)


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in values.items():
        table, _, name = key.rpartition(".")
        parent = nested.setdefault(table, {}) if table else nested
        parent[name] = _listed_tables(key, value) if key in TABLE_LISTS else value
    return nested


def _with_inter_node_fading(scenario: Scenario) -> Scenario:
    """Users who have positions hear each other, so their channel then has the links' default fading."""
    if scenario.propagation.model == "none" or len({link.user for link in topology_of(scenario).links}) < 2:
        return scenario
    channel = scenario.inter_node_channel.model_copy(update={"model": LinkChannelSettings().model})
    return scenario.model_copy(update={"inter_node_channel": channel})


def build_scenario(values: Mapping[str, Any]) -> Scenario:
    """Validate values that are given by their dotted keys."""
    by_node: dict[str | None, dict[str, Any]] = {None: {}}
    by_place: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        if key in PLACE_KEYS:
            _, name, place_key = key.split(".")
            by_place.setdefault(name, {})[place_key] = value
        else:
            node, top_level_key = split_node_key(key)
            by_node.setdefault(node, {})[top_level_key] = value
    shared = by_node.pop(None)
    prefix = ""
    nodes = []
    places = []
    try:
        scenario = Scenario.model_validate(_nested(shared))
        for node in NODE_NAMES:
            prefix = f"nodes.{node}."
            if node in by_node:
                tables = _nested(shared | by_node[node])
                hardware = {name: tables.get(name, {}) for name in NodeSettings.model_fields}
                nodes.append((node, NodeSettings.model_validate(hardware)))
            if node in by_place:
                places.append((node, PlaceSettings.model_validate(by_place[node])))
    except ValidationError as error:
        raise InputError(_explain(error, values, prefix)) from None
    if nodes or places:
        scenario = scenario.model_copy(update={"nodes": tuple(nodes), "places": tuple(places)})
    return scenario if INTER_NODE_MODEL in values else _with_inter_node_fading(scenario)


def value_of(scenario: Scenario, key: str) -> Any:
    """A key's value as plain data: lists for tuples, and dictionaries for tables."""
    if key in PLACE_KEYS:
        _, name, place_key = key.split(".")
        value = getattr(scenario.place_of(name), place_key)
    else:
        node, key = split_node_key(key)
        value = functools.reduce(getattr, key.split("."), scenario if node is None else scenario.hardware_of(node))
    if key in POSITION_LISTS:
        return [list(position) for position in value]
    if isinstance(value, tuple):
        return [item.model_dump() if isinstance(item, Settings) else item for item in value]
    return value


def needs_of(key: str) -> list[list[str]]:
    """When the key has an effect, in conjunctive normal form: one condition of each inner list must hold."""
    table = key.rpartition(".")[0]
    fields = [TABLES[table], KEYS[key]] if table in TABLES else [ALL_KEYS[key]]
    texts = (field.json_schema_extra["needs"] for field in fields)  # type: ignore[index]
    clauses = (clause.split(" or ") for text in texts if isinstance(text, str) for clause in text.split(", "))
    return [
        [
            condition.replace(".", f"{table}.", 1) if condition.lstrip("!")[0] == "." else condition
            for condition in clause
        ]
        for clause in clauses
    ]


def _holds(condition: str, scenario: Scenario) -> bool:
    key, _, choices = condition.lstrip("!").partition("=")
    value = value_of(scenario, key)
    is_set = value is not None and value != "none" and (bool(value) or isinstance(value, float))
    value = "python" if is_users_own(value) else value
    return (str(value) in choices.split("|") if choices else is_set) != condition.startswith("!")


def _listed(words: list[str]) -> str:
    return " or ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def _describe_condition(condition: str) -> str:
    key, _, choices = condition.lstrip("!").partition("=")
    is_negated = condition.startswith("!")
    if choices:
        listed = _listed(choices.replace("python", "a Python object").split("|"))
        return f"{key} is not {listed}" if is_negated else f"{key} is {listed}"
    off, on = ("off", "on") if isinstance(ALL_KEYS[key].default, bool | str) else ("unset", "set")
    return f"{key} is {off if is_negated else on}"


def describe_clause(clause: list[str]) -> str:
    """A clause of `needs_of` in words."""
    return ", or ".join(map(_describe_condition, clause))


def _unmet_clause(key: str, scenario: Scenario) -> str | None:
    unmet = (clause for clause in needs_of(key) if not any(_holds(condition, scenario) for condition in clause))
    return next(map(describe_clause, unmet), None)


def _unmet_at_node(node: str, key: str, scenario: Scenario) -> str | None:
    topology = topology_of(scenario)
    has_transmitter = topology.has_transmitter(node)
    has_receiver = topology.has_receiver(node)
    for prefixes, can, words in (
        (("",), has_transmitter or has_receiver, "is part of the link"),
        (_TRANSMITTING, has_transmitter, "sends"),
        (_RECEIVING, has_receiver, "receives"),
        (_CANCELLING, has_transmitter and has_receiver, "is full duplex"),
    ):
        if key.startswith(prefixes) and not can:
            return f"node {node} {words}"
    return _unmet_clause(key, scenario.model_copy(update=dict(scenario.hardware_of(node))))


def unmet_need(key: str, scenario: Scenario) -> str | None:
    """In words, what has to hold before the key has any effect."""
    if key in PLACE_KEYS and (name := key.split(".")[1]) not in (node.name for node in topology_of(scenario).nodes):
        return f"node {name} is part of the link"
    if key in PLACE_KEYS and scenario.is_cell and key.split(".")[1] != NODE_NAMES[0]:
        return "topology is not cell, whose users' positions are in the table cell"
    node, key = split_node_key(key)
    if node is not None:
        return _unmet_at_node(node, key, scenario)
    unmet = _unmet_clause(key, scenario)
    if scenario.nodes and key.partition(".")[0] in NodeSettings.model_fields:
        users = (name for name in NODE_NAMES if value_of(scenario, f"nodes.{name}.{key}") == value_of(scenario, key))
        return None if any(not _unmet_at_node(name, key, scenario) for name in users) else unmet or "some node uses it"
    return unmet


def overridden_keys(overrides: Mapping[str, Any]) -> set[str]:
    """The keys that `overrides` set, apart from those inside variants."""
    return set(flatten({key: value for key, value in overrides.items() if key != "variants"}))
