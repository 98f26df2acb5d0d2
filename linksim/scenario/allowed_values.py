"""What a key takes, in words, for the message that refuses another value."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from linksim.scenario.toml_text import toml_value
from linksim.settings import OR_USERS_OWN

_Schema = Mapping[str, Any]
_BOUNDS = {"minimum": "from", "exclusiveMinimum": "over", "maximum": "up to", "exclusiveMaximum": "under"}
_NOUNS = {"integer": "whole number", "number": "number"}
_COORDINATES = 3


def _number_text(number: float) -> str:
    return toml_value(number).removesuffix(".0")


def _numbers(schema: _Schema, *, plural: bool) -> str:
    noun = f"{_NOUNS[schema['type']]}s" if plural else f"a {_NOUNS[schema['type']]}"
    if "minimum" in schema and "maximum" in schema:
        bounds = f"from {_number_text(schema['minimum'])} to {_number_text(schema['maximum'])}"
    else:
        bounds = " and ".join(
            f"{words} {_number_text(schema[name])}" for name, words in _BOUNDS.items() if name in schema
        )
    steps = f"in steps of {schema['multipleOf']}" if "multipleOf" in schema else ""
    return " ".join(filter(None, (noun, bounds, steps)))


def _lists(schema: _Schema, *, plural: bool) -> str:
    min_items = schema.get("minItems", 0)
    max_items = schema.get("maxItems")
    items = _in_words(schema["items"], plural=True) if "items" in schema else "values"
    if min_items == max_items == _COORDINATES:
        return f"{'lists' if plural else 'a list'} [x, y, z] of three {items}"
    if min_items == max_items:
        count = f"{max_items} "
    elif max_items is None:
        count = f"{min_items} or more " if min_items else ""
    else:
        count = f"{min_items} to {max_items} " if min_items else f"up to {max_items} "
    return f"{'lists' if plural else 'a list'} of {count}{items}"


def _in_words(schema: _Schema, *, plural: bool = False) -> str:
    """`schema` is a JSON schema."""
    if "anyOf" in schema:
        return ", or ".join(_in_words(member, plural=plural) for member in schema["anyOf"])
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        listing = ", ".join(map(toml_value, choices))
        return listing if len(choices) == 1 else f"{'choices from' if plural else 'one of'} {listing}"
    kind = schema.get("type", "object")
    if kind in _NOUNS:
        return _numbers(schema, plural=plural)
    if kind == "array":
        return _lists(schema, plural=plural)
    length = f" of up to {schema['maxLength']} characters" if "maxLength" in schema else ""
    return {"string": f"text{length}", "boolean": "true or false", "null": toml_value(None), "object": "tables"}[kind]


def allowed_values(field: FieldInfo) -> str:
    """Such as 'a whole number from 1 to 16, or "none"'."""
    annotation: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    words = _in_words(TypeAdapter(annotation).json_schema())
    return f"{words}, or an object from Python" if OR_USERS_OWN in field.metadata else words
