"""A user's own constellation, from a CommPy `Modem`, an array or a dictionary, as the text that stands for it."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from linksim.dsp.modulations import BITS_PER_SYMBOL, OWN_POINTS
from linksim.errors import InputError

_MAX_POINTS = 2 ** max(BITS_PER_SYMBOL.values())
_MIN_POINT_SPACING = 1e-9
"""Relative to the largest point."""


def gives_points(given: Any) -> bool:
    """Whether a value is meant as one constellation, and neither as a name nor as a sweep."""
    if isinstance(given, str):
        return given.strip().lower().startswith(OWN_POINTS)
    if isinstance(given, np.ndarray):
        return given.dtype.kind in "iufc"
    if isinstance(given, list | tuple | range):
        return len(given) > 0 and isinstance(given[0], numbers.Number)
    return isinstance(given, Mapping) or hasattr(given, "constellation") or hasattr(given, "points")


def _label_of(given: Any, bits: int) -> int | None:
    """A label is a whole number, or its bits as text or as a tuple."""
    if isinstance(given, numbers.Integral):
        return int(given)
    digits = "".join(map(str, given)) if isinstance(given, str | tuple) else ""
    return int(digits, 2) if len(digits) == bits and set(digits) <= {"0", "1"} else None


def _in_label_order(name: str, by_label: Mapping[Any, Any]) -> list[Any]:
    count = len(by_label)
    bits = max((count - 1).bit_length(), 1)
    points = {_label_of(label, bits): point for label, point in by_label.items()}
    if set(points) != set(range(count)):
        raise InputError(f"{name}: the labels of {count} points are 0 to {count - 1}, or all words of {bits} bits")
    return [points[label] for label in range(count)]


def _listed(name: str, given: Any) -> Any:
    if isinstance(given, str):
        return given.strip()[len(OWN_POINTS) :].split(",")
    if isinstance(given, Mapping):
        return _in_label_order(name, given)
    return getattr(given, "constellation", getattr(given, "points", given))


def _as_complex(point: Any) -> complex:
    return complex(point.replace(" ", "").lower().replace("i", "j") if isinstance(point, str) else point)


def points_text(name: str, given: Any) -> str:
    """The modulation that has these points. The `name` of the key or the argument begins each error."""
    listed = _listed(name, given)
    if np.ndim(listed) > 1 if isinstance(listed, np.ndarray) else not hasattr(listed, "__len__"):
        raise InputError(f"{name}: give the points as one vector of complex numbers, in the order of their labels")
    count = len(listed)
    if not 2 <= count <= _MAX_POINTS or count & (count - 1):
        raise InputError(f"{name}: a constellation has 2, 4, 8 and so on up to {_MAX_POINTS} points, not {count}")
    try:
        points = np.array([_as_complex(point) for point in listed])
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: each point must be a number, such as 1 or -0.5+0.5j") from None
    if not np.isfinite(np.abs(points)).all():
        raise InputError(f"{name}: a point is NaN or infinite")
    if not points.any() or len(np.unique(np.round(points / np.abs(points).max() / _MIN_POINT_SPACING))) < count:
        raise InputError(f"{name}: two labels have the same point, so no receiver can tell them apart")
    return f"{OWN_POINTS} " + ", ".join(repr(point).strip("()") for point in (points + 0.0).tolist())
