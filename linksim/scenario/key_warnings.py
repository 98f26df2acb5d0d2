"""Warnings of values that are likely mistakes, and of keys that the user set to no effect."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

from linksim.errors import LinksimWarning
from linksim.scenario.keys import KEYS
from linksim.scenario.printed import is_printed_default
from linksim.scenario.study import Study
from linksim.scenario.written_values import likely_mistakes

_NO_DEFAULT = object()


def _was_changed(study: Study, key: str, value: Any, earlier: dict[str, Any]) -> bool:
    """Whether the user gave a key a value that is neither empty, nor its default, nor its `earlier` one."""
    default = KEYS[key].default if key in KEYS else _NO_DEFAULT
    if value == earlier.get(key, default) or study.resolved.get(key, value) in (None, []):
        return False
    return study.resolved.get(key) != (list(default) if isinstance(default, tuple) else default)


def _messages(study: Study, before: Study | None, overridden: set[str]) -> Iterator[str]:
    given = study.values | study.sweep
    varied = dict.fromkeys(key for keys in study.variants.values() for key in keys)
    for key in given | varied:
        yield from itertools.islice(likely_mistakes(key, study.value(key)), 1)
        if key in varied and (needs := study.unmet_need(key)):
            yield f"{key} has no effect unless {needs}"
    earlier = before.values | before.sweep if before else {}
    for key, value in given.items():
        needs = study.unmet_need(key) if _was_changed(study, key, value, earlier) else None
        if needs and (key in overridden or not is_printed_default(study, key)):
            yield f"{key} has no effect unless {needs}"


def warn_of_suspect_keys(study: Study, before: Study | None, overridden: set[str]) -> None:
    """Warn of likely mistakes, and of keys without effect among those changed from `before` or from their defaults.

    The `overridden` keys are surely the user's own.
    """
    for message in _messages(study, before, overridden):
        warnings.warn(message, LinksimWarning, stacklevel=5)
