"""A sweep as curves: one swept key runs along x, and each combination of the others is a curve."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.reporting.columns import Point, any_has
from linksim.reporting.labels import in_words, units_in_words
from linksim.reporting.tables import label
from linksim.results.study_results import StudyResults
from linksim.scenario.reading import BUILT_IN, read_study

_DEFAULT_X_KEYS = ("ebn0_db", "tx_power_dbm")
Fixed = list[tuple[str, Any]]
"""Keys with the value that each has along a curve. The key "" stands for the archive."""


def words_for(fixed: Fixed) -> str:
    """The keys and values that a curve holds fixed, for a legend."""

    def words(key: str, value: Any) -> str:
        if key in ("", "variant"):
            return label(value)
        units = units_in_words(key) if _is_number(value) else ""
        return f"{in_words(key)} = {label(value)} {units}".rstrip()

    return ", ".join(words(key, value) for key, value in fixed)


@dataclass(frozen=True)
class Curve:
    """The points of a sweep that differ only in one key."""

    fixed: Fixed
    x_key: str
    places: list[tuple[StudyResults, int]]
    """Its points by archive and number, in the order of x."""

    @property
    def results(self) -> StudyResults:
        """The archive of the last point."""
        return self.places[-1][0]

    @property
    def numbers(self) -> list[int]:
        """Each point's number in its archive."""
        return [number for _, number in self.places]

    @property
    def name(self) -> str:
        """The keys that are held fixed, with their values, as tables and scenarios write them."""
        return ", ".join(f"{key} = {label(value)}" if key else value for key, value in self.fixed)

    @property
    def points(self) -> list[Point]:
        """Each point's results."""
        return [results.points[number] for results, number in self.places]

    @property
    def x(self) -> list[Any]:
        """The swept key's value at each point: numbers, or else labels."""
        values = [results.setting(self.x_key, number) for results, number in self.places]
        return values if all(map(_is_number, values)) else [label(value) for value in values]

    def values(self, name: str) -> Real:
        """One result at each point, with NaN where it is missing."""
        return np.array([np.nan if point.get(name) is None else point[name] for point in self.points], float)

    def has(self, name: str) -> bool:
        """Whether any point has this result."""
        return any_has(self.points, name)

    def place(self, index: int, *, with_key: bool = True) -> str:
        """One of its points in words, such as "40 dBm"."""
        value = label(self.x[index])
        return {"tx_power_dbm": f"{value} dBm", "ebn0_db": f"Eb/N0 {value} dB"}.get(
            self.x_key, f"{self.x_key} = {value}" if with_key else value
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


@functools.cache
def _built_in_sweeps() -> list[tuple[str, list[Any]]]:
    return [axis for name in BUILT_IN for axis in read_study(name).sweep.items()]


def _x_key(results: StudyResults, other_than: str | None) -> str:
    """The key that a study is about: the longest numeric sweep, and of those one that no built-in scenario brought."""
    swept = {key: values for key, values in results.axes.items() if len(values) > 1 and key != other_than}

    def rank(key: str) -> tuple[bool, bool, bool, int]:
        numeric = sum(map(_is_number, swept[key])) >= max(2, len(swept[key]) - 1)
        is_users = key not in _DEFAULT_X_KEYS and len(swept[key]) > 2 and (key, swept[key]) not in _built_in_sweeps()
        return numeric, is_users, key in _DEFAULT_X_KEYS, len(swept[key])

    fixed = "tx_power_dbm" if results.setting("ebn0_db") == "none" else "ebn0_db"
    return max(reversed(swept), key=rank, default=fixed)


def _hold_one_x_apiece(studies: Sequence[StudyResults], x_key: str | None) -> bool:
    """Whether the archives differ in x and none sweeps it, so that they make one curve together."""
    if not x_key:
        return False
    values = {str(results.setting(x_key)) for results in studies if x_key not in results.axes}
    return len(values) == len(studies)


def _archive_labels(studies: Sequence[StudyResults], x_key: str | None) -> list[Fixed]:
    """What tells each archive's curves from the others', if anything must."""
    if len(studies) == 1 or _hold_one_x_apiece(studies, x_key):
        return [[] for _ in studies]
    names_differ = len({results.name for results in studies}) == len(studies)
    return [[("", results.name if names_differ else str(results.path))] for results in studies]


def _in_order_of_x(curve: Curve) -> Curve:
    if not curve.x_key or not all(map(_is_number, curve.x)):
        return curve
    return replace(curve, places=sorted(curve.places, key=lambda place: place[0].setting(curve.x_key, place[1])))


def curves_of(
    studies: Sequence[StudyResults], x_key: str | None = None, by: str | None = None, *, one_axis: bool = False
) -> list[Curve]:
    """The studies' points as curves along `x_key`.

    An `x_key` of "" makes each point a curve. Without one each study has its own, or with `one_axis` the first's.
    Archives that each hold one value of x make one curve together.
    """
    if x_key is None and one_axis:
        x_key = _x_key(studies[0], by)
    curves: dict[str, Curve] = {}
    for results, shared in zip(studies, _archive_labels(studies, x_key)):
        study_x_key = _x_key(results, by) if x_key is None else x_key
        if by and by not in results.axes:
            shared = [*shared, (by, results.setting(by))]
        for number, point in enumerate(results.points):
            fixed = shared + [(key, point[key]) for key in results.axes if key != study_x_key]
            curves.setdefault(repr(fixed), Curve(fixed, study_x_key, [])).places.append((results, number))
    return list(map(_in_order_of_x, curves.values()))
