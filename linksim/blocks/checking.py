"""Validation of users' arguments to a block, since the compiled kernels check nothing."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim.arrays import Bits, Samples
from linksim.errors import InputError
from linksim.user_code.arrays import as_numbers, as_samples

DECIBELS = (-300.0, 300.0)


def check_number(
    name: str, value: Any, low: float, high: float, *, whole: bool = False, optional: bool = False
) -> None:
    """Refuse a `value` that is no number from `low` to `high`."""
    if value is None and optional:
        return
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        noun = "whole number" if whole else "number"
        raise InputError(f"{name} = {value!r}: give a {noun} from {low:g} to {high:g}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} = {value!r}: give one of {', '.join(choices)}")


def as_bits(values: ArrayLike, name: str = "bits") -> Bits:
    """Validated bits, shaped (rows, bits)."""
    array = as_numbers(values, name)
    if array.ndim not in (1, 2) or not np.isin(array, (0, 1)).all():
        raise InputError(f"{name} must be zeros and ones, as a vector or shaped (rows, bits)")
    return np.ascontiguousarray(np.atleast_2d(array).real, np.uint8)


def shaped_like(output: np.ndarray, given: ArrayLike) -> np.ndarray:
    """`output` as a vector if `given` was a vector and `output` has one row."""
    return output[0] if np.ndim(given) == 1 and len(output) == 1 else output


class SampleBlock(ABC):
    """A block from samples to samples."""

    @abstractmethod
    def _apply(self, samples: Samples) -> Samples:
        """Process a validated copy of the samples, shaped (chains, samples)."""

    def __call__(self, samples: ArrayLike) -> np.ndarray:
        """Apply it to a vector, or to a matrix shaped (chains, samples)."""
        return shaped_like(self._apply(as_samples(samples, "samples")), samples)
