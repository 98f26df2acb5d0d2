"""The work on one drop's channels that the points of a sweep share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class SweepCache:
    """A base for frozen channels. A copy by `replace` begins with an empty cache."""

    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def cached(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Keep work that does not depend on power, for the next point of a sweep."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]
