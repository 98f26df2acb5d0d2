"""Pickling the user's code whole, for workers that cannot import the user's modules."""

import contextlib
import functools
import io
import pickle
import random
import sys
import types
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

import cloudpickle
import numpy as np

from linksim.user_code.state_digest import is_installed, outer_values

_Generator = np.random.Generator | np.random.RandomState | random.Random
_SEED_BYTES = 16


def _users_modules() -> list[types.ModuleType]:
    """Those that are loaded and are Python's source. Compiled code cannot travel."""
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, types.ModuleType)
        and module.__name__ == name != "__main__"
        and isinstance(file := vars(module).get("__file__"), str)
        and not file.endswith(tuple(EXTENSION_SUFFIXES))
        and not is_installed(name)
    ]


@contextlib.contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """cloudpickle's list of such modules serves the whole process, so it is left as it was found."""
    listed = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in _users_modules():
            if module.__name__ not in listed:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _cached(function: types.FunctionType, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.generators: dict[int, _Generator] = {}
        """The random generators that the user's functions keep from call to call, by their id."""

    def reducer_override(self, value: Any) -> Any:
        """How `value` is pickled, unless in the usual way."""
        if isinstance(value, types.FunctionType) and not is_installed(value.__module__):
            self.generators |= {id(held): held for held in outer_values(value) if isinstance(held, _Generator)}
        # A function with a cache would go by its name alone.
        is_cached = type(value).__module__ == "functools" and hasattr(value, "cache_parameters")
        if is_cached and value.__module__ in cloudpickle.list_registry_pickle_by_value() | {"__main__"}:
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _pickled(value: Any) -> bytes:
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump(value)
    pickler.dump(list(pickler.generators.values()))
    return file.getvalue()


def pickled_by_value(value: Any) -> bytes:
    """`value` with the code that it needs of the user's modules.

    If that code holds what cannot be pickled, such as a lock, it goes by name, and the worker has to import it.
    """
    try:
        with _users_modules_by_value():
            return _pickled(value)
    except Exception:
        # An object's own way of pickling may raise anything.
        return _pickled(value)


def _reseed(generator: _Generator, stream: tuple[int, ...]) -> None:
    drawn = generator.randbytes(_SEED_BYTES) if isinstance(generator, random.Random) else generator.bytes(_SEED_BYTES)
    seeds = np.random.SeedSequence(int.from_bytes(drawn), spawn_key=stream)
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seeds).state
    else:
        generator.seed(int(seeds.generate_state(1)[0]))


def unpickled(parcel: bytes, stream: tuple[int, ...]) -> Any:
    """What this program's `pickled_by_value` has packed.

    Each copy of a function's own random generator would draw the same numbers, so it is reseeded for this `stream`.
    """
    unpickler = pickle.Unpickler(io.BytesIO(parcel))
    value = unpickler.load()
    for generator in unpickler.load():
        _reseed(generator, stream)
    return value
