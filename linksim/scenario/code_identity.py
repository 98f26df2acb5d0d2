"""A digest of what a user's function or object does, so that work of two versions of it is never mixed.

It covers the code, and the values and helpers of the user's that the code refers to. Comments, line numbers and the
function's own name do not count. Nor does state that the code itself writes to, such as a counter or a cache.
"""

import dis
import functools
import hashlib
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

_MUTATORS = {"append", "extend", "add", "update", "setdefault", "pop", "clear", "insert", "remove", "appendleft"}
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)
_DEEPEST = 40


def _is_library(module_name: str | None) -> bool:
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    return module_name in sys.builtin_module_names or (file is not None and file.startswith(_LIBRARY_FOLDERS))


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _start(step: dis.Instruction) -> tuple | None:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _written_names(code: types.CodeType) -> set[str]:
    """Globals, captured variables and attributes that the code assigns to, or changes in place."""
    written = set()
    for each in _codes(code):
        steps = list(dis.get_instructions(each))
        for index, step in enumerate(steps):
            if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
                written.add(step.argval)
            elif step.opname in ("LOAD_METHOD", "LOAD_ATTR") and step.argval in _MUTATORS:
                written.add(steps[index - 1].argval)
            elif step.opname == "STORE_SUBSCR":
                # The container's name begins where the subscript does.
                loads = (load for load in steps[:index] if load.opname.startswith("LOAD"))
                written |= {load.argval for load in loads if _start(load) == _start(step)}
    return {name for name in written if isinstance(name, str)}


class _Digest:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._open: list[int] = []

    def _note(self, *parts: Any) -> None:
        self.hash.update(repr(parts).encode())

    def add(self, value: Any) -> None:
        if id(value) in self._open or len(self._open) > _DEEPEST:
            return
        self._open.append(id(value))
        self._add(value)
        self._open.pop()

    def _add(self, value: Any) -> None:
        if value is None or isinstance(value, int | float | complex | str | bytes | range | PurePath | np.generic):
            self._note(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._note(value.shape, value.dtype.str)
            self.hash.update(np.ascontiguousarray(value).tobytes())
        elif isinstance(value, set | frozenset):
            self._note(sorted(map(repr, value)))
        elif isinstance(value, list | tuple | Mapping):
            self._note(len(value))
            for item in value.items() if isinstance(value, Mapping) else value:
                self.add(item)
        elif isinstance(value, types.CodeType):
            self._note(value.co_code, value.co_names, value.co_argcount)
            self.add(value.co_consts)
        elif isinstance(value, functools.partial):
            self.add((value.func, value.args, value.keywords))
        elif isinstance(value, types.MethodType):
            self.add((value.__func__, value.__self__))
        elif isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            self.add([getattr(value, name, None) for name in ("fget", "__func__", "func")])
        elif isinstance(value, types.ModuleType):
            self._note(value.__name__)
        elif isinstance(value, type | types.FunctionType) and _is_library(value.__module__):
            self._note(value.__module__, value.__qualname__)
            self.add(getattr(value, "__wrapped__", None))
        elif isinstance(value, types.FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self.add(value.__bases__)
            self.add(
                {name: item for name, item in vars(value).items() if callable(item) or not name.startswith("_" * 2)}
            )
        else:
            self._add_object(value)

    def _add_function(self, function: types.FunctionType) -> None:
        code = function.__code__
        self.add((code, function.__defaults__, function.__kwdefaults__))
        names = sorted({name for each in _codes(code) for name in each.co_names} - (written := _written_names(code)))
        for name, cell in zip(code.co_freevars, function.__closure__ or ()):
            if name not in written and cell != types.CellType():
                self.add(cell.cell_contents)
        for value in (function.__globals__[name] for name in names if name in function.__globals__):
            self.add(value)
            if isinstance(value, types.ModuleType) and not _is_library(value.__name__):
                self.add([vars(value)[name] for name in names if name in vars(value)])

    def _add_object(self, value: Any) -> None:
        kind = type(value)
        self.add(kind)
        if (wrapped := getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)) is not None:
            self.add(wrapped)
        elif callable(value) and _is_library(kind.__module__) and hasattr(value, "__name__"):
            self._note(value.__name__)
        else:
            methods = inspect.getmembers(kind, inspect.isfunction) if not _is_library(kind.__module__) else []
            setters = ("__init__", "__post_init__")
            written = set().union(*(_written_names(each.__code__) for name, each in methods if name not in setters))
            self.add({name: item for name, item in getattr(value, "__dict__", {}).items() if name not in written})


def code_identity(function: Any) -> str:
    """Its name for people, a space, and the SHA-256 of what it does."""
    digest = _Digest()
    digest.add(function)
    return f"{getattr(function, '__qualname__', type(function).__qualname__)} {digest.hash.hexdigest()}"
