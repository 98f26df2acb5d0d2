"""The base of every block's settings: frozen, validated when built, and self-describing."""

import functools
import types
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, WrapValidator, model_validator

UNSET = "none"
"""How TOML, which has no null, spells an optional value that is not set."""
USERS_OWN = "python:"
"""Begins the value of a key that was given a Python object, whose name follows."""


def is_users_own(value: Any) -> bool:
    """Whether a key's value stands for a Python object of the user's."""
    return isinstance(value, str) and value.startswith(USERS_OWN)


OR_USERS_OWN = WrapValidator(lambda value, validate: value if is_users_own(value) else validate(value))
"""Marks a key that takes a Python object too."""


def allow_inline_table(prefix: str) -> WrapValidator:
    """Marks a key that also takes an inline table: a text with this prefix, which is checked as it is read."""
    return WrapValidator(
        lambda value, validate: value if isinstance(value, str) and value.startswith(prefix) else validate(value)
    )


def setting(default: Any, description: str, *, needs: str | None = None, **bounds: Any) -> Any:
    """Declare a key.

    `needs` says when the key has an effect: "key" (set, true or non-zero), "!key" (the opposite) or "key=a|b".
    A key that starts with a dot is in the same table. "or" joins alternatives, and a comma joins what must all hold.
    """
    return Field(default, description=description, json_schema_extra={"needs": needs}, **bounds)


@functools.cache
def _union_members(annotation: Any) -> tuple[Any, ...]:
    """The members of a union type, or the type alone."""
    return get_args(annotation) if get_origin(annotation) in (Union, types.UnionType) else (annotation,)


def is_list(annotation: Any) -> bool:
    """Whether a key of this type holds a list."""
    return any(get_origin(member) is tuple for member in _union_members(annotation))


def _coerced(name: str, value: Any, annotation: Any) -> Any:
    members = _union_members(annotation)
    if isinstance(value, str) and not is_users_own(value):
        word = value.strip().lower()
        if word == UNSET and types.NoneType in members:
            return None
        if any(get_origin(member) is Literal for member in members):
            return word
    if is_list(annotation) and isinstance(value, int | float | str):
        value = (value,)
    items = value if isinstance(value, list | tuple) else (value,)
    if bool not in members and any(isinstance(item, bool) for item in items):
        given = list(value) if isinstance(value, tuple) else value
        raise ValueError(f"{name} = {str(given).lower()}: this key does not take true or false")
    return value


class Settings(BaseModel):
    """One table of a scenario."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _read_loosely_typed_values(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = cls.model_fields
        return {
            name: _coerced(name, value, fields[name].annotation) if name in fields else value
            for name, value in given.items()
        }


Decibels = Annotated[float, Field(ge=-300, le=300)]
DelayNs = Annotated[float, Field(ge=0, le=1e7)]
