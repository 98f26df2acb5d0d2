"""Arrays that come from a user's Python code, checked before any kernel sees them."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.errors import InputError


def as_numbers(values: Any, name: str) -> np.ndarray:
    """A user's `values` as an array, which must hold finite numbers and not be empty."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not an array of numbers ({error})") from None
    if array.dtype.kind not in "biufc" or array.size == 0:
        raise InputError(f"{name} is empty or does not hold numbers; got {type(values).__name__} of {array.dtype}")
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise InputError(f"{name} has NaN, infinite or masked values; remove or repair them")
    return array


def as_samples(values: Any, name: str) -> Samples:
    """A complex copy, shaped (chains, samples)."""
    array = as_numbers(values, name)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} is shaped {array.shape}; give a vector, or a matrix shaped (chains, samples)")
    if array.ndim == 2 and len(array) > max(array.shape[1], 64):
        raise InputError(f"{name} is shaped {array.shape}, which reads as {len(array):,} chains; transpose it")
    return np.array(np.atleast_2d(array), np.complex128, order="C")


def checked_output(output: Any, like: Samples, name: str) -> Samples:
    """What the user's code called `name` returned, which must be shaped as `like`."""
    array = as_numbers(output, f"what {name} returned")
    if np.atleast_2d(array).shape != like.shape:
        raise InputError(
            f"{name} returned an array shaped {array.shape} for one shaped {like.shape}; they must be equal"
        )
    return np.array(np.atleast_2d(array), np.complex128, order="C")


class UserBlock:
    """A user's function or object from samples to samples. It may keep state, so each chain of blocks gets a copy."""

    def __init__(self, block: Callable[[Samples], Any], name: str) -> None:
        self._block = copy.deepcopy(block)
        self._name = name

    def __call__(self, samples: Samples) -> Samples:
        """The block's checked output for a copy of the samples."""
        return checked_output(self._block(samples.copy()), samples, self._name)
