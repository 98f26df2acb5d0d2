"""The identity of a user's function or object, a name and a digest, by which a resumed run recognises it."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

from linksim.user_code.state_digest import state_digest

_UNDIGESTED = "undigested"
_identities_before_runs: dict[tuple[int, str], str] = {}
"""By an object's id and the identity that a run left it with."""


def present_identity(code: Any) -> str:
    """An object's name for people, a space, and the digest of its code and state as they are now."""
    name = getattr(code, "__qualname__", type(code).__qualname__)
    try:
        return f"{name} {state_digest(code)}"
    except Exception as error:
        # An object's own way of pickling may raise anything.
        return f"{name} ({str(error)[:200] or type(error).__name__}) {_UNDIGESTED}"


def code_identity(code: Any) -> str:
    """An object's present identity, but for what a run in this process did to it, such as counting calls."""
    identity = present_identity(code)
    return _identities_before_runs.get((id(code), identity), identity)


def remember_identity(code: Any, identity: str) -> None:
    """Let `code` keep the `identity` that it began a run with, for as long as it stays as that run left it.

    A number that set it apart from an equal object belongs to that study alone.
    """
    identity = re.sub(r"^\d+\. ", "", identity)
    if (present := present_identity(code)) != identity:
        _identities_before_runs[id(code), present] = identity


def distinct_identities(objects: Mapping[str, Any]) -> dict[str, str]:
    """An identity for each object.

    Two objects never share one, since they may differ in something that no digest sees.
    """
    identities: dict[str, str] = {}
    for name, code in objects.items():
        identity = code_identity(code)
        numbered = (f"{number}. {identity}" for number in itertools.count(2))
        identities[name] = next(
            candidate for candidate in itertools.chain([identity], numbered) if candidate not in identities.values()
        )
    return identities


def why_undigested(identity: str) -> str | None:
    """The object's name with the reason, if its state could not be digested."""
    described, _, digest = identity.rpartition(" ")
    return described if digest == _UNDIGESTED else None
