"""The Numba decorators with which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    # A kernel that another calls is optimised anew there, and may round otherwise. Were it not inlined, the order of
    # loading would decide which of the two copies runs.
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": fastmath, "forceinline": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the package's folder nor the user's cache folder is writable: compile in each process.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a loop that keeps the order of its sums, so that its output does not depend on the block size."""
    return _compile(function, fastmath={"contract"})


def reduction(function: Function) -> Function:
    """Compile a loop that may reorder its sums, which lets totals and maxima use vector instructions."""
    return _compile(function, fastmath=True)


def inlined(function: Function) -> Function:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
