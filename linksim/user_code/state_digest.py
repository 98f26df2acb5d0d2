"""A digest of all that a user's function or object holds: the SHA-256 of its pickle.

cloudpickle reaches the state of any object that can be sent to a worker. This module only says how code is to be
pickled for that end: whole if it is the user's, by name if it is installed, and never with line numbers, comments or
file names. The bytes are hashed and thrown away.
"""

import abc
import dis
import functools
import hashlib
import importlib
import importlib.util
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

_INSTALLED_IN = (*(Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")), Path(__file__).parents[1])
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_DYNAMIC_LOOKUPS = {"eval", "exec", "globals"}


@functools.cache
def _is_installed_file(file: str) -> bool:
    path = Path(file)
    return not _PACKAGE_FOLDERS.isdisjoint(path.parts) or any(map(path.is_relative_to, _INSTALLED_IN))


def is_installed(module_name: str | None) -> bool:
    """Whether a module belongs to Python, to linksim or to an installed package."""
    if not module_name or module_name == "__main__":
        return False
    package = module_name.partition(".")[0]
    if package in sys.stdlib_module_names and package not in sys.modules:
        return True
    if package in sys.modules:
        file = getattr(sys.modules[package], "__file__", None)
    else:
        file = getattr(importlib.util.find_spec(package), "origin", None)
    if file is None and module_name != package:
        # A namespace package has no file of its own.
        file = getattr(sys.modules.get(module_name), "__file__", None)
    return package in sys.builtin_module_names or (file is not None and _is_installed_file(file))


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """The byte code of `code`, and of the functions that it defines."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _imported_modules(function: types.FunctionType) -> Iterator[types.ModuleType]:
    """The user's own modules that a function imports only when it runs."""
    instructions = [each for each in _instructions(function.__code__) if each.opname != "EXTENDED_ARG"]
    for index, instruction in enumerate(instructions):
        if instruction.opname != "IMPORT_NAME":
            continue
        dots = "." * instructions[index - 2].argval
        name = importlib.util.resolve_name(dots + instruction.argval, function.__globals__.get("__package__"))
        if not is_installed(name) and importlib.util.find_spec(name.partition(".")[0]):
            yield importlib.import_module(name)


def _loaded_names(function: types.FunctionType) -> set[str]:
    instructions = _instructions(function.__code__)
    return {load.argval for load in instructions if load.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


def _captured(function: types.FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]


def outer_values(function: types.FunctionType) -> list[Any]:
    """The global and the captured variables that a function uses, and its default arguments."""
    names = sorted(_loaded_names(function) & function.__globals__.keys())
    return [*(function.__globals__[name] for name in names), *_captured(function), *(function.__defaults__ or ())]


def _used_globals(function: types.FunctionType) -> list[tuple[str, Any]]:
    loaded = _loaded_names(function)
    for name in sorted(loaded & _DYNAMIC_LOOKUPS - function.__globals__.keys()):
        raise TypeError(f"{function.__qualname__} calls {name}, which may read anything")
    return [(name, function.__globals__[name]) for name in sorted(loaded) if name in function.__globals__]


def _function_parts(function: types.FunctionType) -> list[Any]:
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__, _captured(function), vars(function)]
    if not is_installed(function.__globals__.get("__name__")):
        return [*parts, _used_globals(function), list(_imported_modules(function))]
    # A library makes closures and wrappers too, and those hold the user's values.
    is_closure = "<locals>" in function.__code__.co_qualname and (
        "<locals>" in function.__qualname__ or not is_installed(function.__module__)
    )
    return parts if is_closure else [function.__module__, function.__qualname__, function.__code__]


def _members(owner: type | types.ModuleType) -> list[tuple[str, Any]]:
    """Without what Python and its libraries note down there."""
    return [
        (name, member)
        for name, member in sorted(vars(owner).items())
        if isinstance(member, types.FunctionType) or not (name.startswith("__") or name in vars(abc.ABC))
    ]


def _class_parts(kind: type) -> list[Any]:
    if is_installed(kind.__module__):
        return [kind.__module__, kind.__qualname__]
    return [type(kind), kind.__bases__, _members(kind)]


def _module_parts(module: types.ModuleType) -> list[Any]:
    return [module.__name__] if is_installed(module.__name__) else _members(module)


def _code_parts(code: types.CodeType) -> list[Any]:
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [code.co_code, code.co_consts, code.co_names, code.co_exceptiontable, arguments]


def _parts(value: Any) -> list[Any] | None:
    """What stands for a piece of code in the pickle. It is None for anything else."""
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        return _class_parts(value)
    if isinstance(value, types.ModuleType):
        return _module_parts(value)
    if isinstance(value, types.CodeType):
        return _code_parts(value)
    if isinstance(value, functools.cached_property):
        return [value.func]
    if not callable(value):
        return None
    # Numba pickles a random tag with its functions, and a function with a cache is pickled by its name alone.
    if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
        return [value.py_func, getattr(value, "targetoptions", None)]
    return [value.__wrapped__] if type(value).__module__ == "functools" and hasattr(value, "cache_info") else None


class _HashingFile:
    """A file that keeps only the hash of what is written to it."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()

    def write(self, content: Any) -> None:
        self.hash.update(content.raw() if hasattr(content, "raw") else content)


class _StatePickler(cloudpickle.Pickler):
    def __init__(self, file: _HashingFile) -> None:
        super().__init__(file, protocol=5)
        self.waiting: deque[Any] = deque()
        """The parts of the code that was met, still to be pickled."""
        self._code_by_id: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, value: Any) -> Any:
        """What is pickled in place of `value`, or None for the value itself."""
        # A pickle also tells whether equal values are one object, and the order of a set. Neither is state.
        if type(value) is str:
            return bytearray(value, "utf-8", "surrogatepass")
        if type(value) is tuple:
            return ["tuple", *value]
        if type(value) in (set, frozenset):
            return ["set", *sorted(map(state_digest, value))]
        if isinstance(value, np.dtype):
            return ["dtype", repr(value)]
        if id(value) not in self._code_by_id:
            if (parts := _parts(value)) is None:
                return None
            self._code_by_id[id(value)] = len(self._code_by_id), value
            self.waiting.append(parts)
        return self._code_by_id[id(value)][0]


def state_digest(value: Any) -> str:
    """The SHA-256 of `value` with all that it refers to. It raises whatever pickling that raises."""
    file = _HashingFile()
    pickler = _StatePickler(file)
    pickler.dump(value)
    while pickler.waiting:
        pickler.dump(pickler.waiting.popleft())
    return file.hash.hexdigest()
