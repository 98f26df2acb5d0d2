"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])
_NEWEST_TESTED_NUMBA = (0, 68)


class _QuickCache(FunctionCache):
    """Numba's cache loads its whole compiler first, which a kernel that is compiled already does not need."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _compile(function: Function, **options: Any) -> Function:
    # No kernel is called from C, and its wrapper would lengthen the first run.
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    # A kernel that another calls is optimised anew there, and may round otherwise. Were it not inlined, the order of
    # loading would decide which of the two copies runs.
    options["forceinline"] = True
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the package's folder nor the user's cache folder is writable: compile in each process.
        return cast(Function, numba.njit(**options)(function))
    # This reaches into Numba, so versions that it has not been tested with keep their own way.
    if numba.version_info.short <= _NEWEST_TESTED_NUMBA and compiled is not function:
        compiled._cache.__class__ = _QuickCache
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a loop that keeps the order of its sums, so that its output does not depend on the block size."""
    return _compile(function, fastmath={"contract"})


def reduction(function: Function) -> Function:
    """Compile a loop that may reorder its sums, which lets totals and maxima use vector instructions."""
    return _compile(function, fastmath=True)


def inlined(function: Function) -> Function:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
