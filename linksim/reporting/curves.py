"""A sweep as curves: one swept key runs along x, and each combination of the others is a curve."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.reporting.labels import in_words, units_in_words
from linksim.reporting.tables import Point, label
from linksim.results.study_results import StudyResults
from linksim.scenario.reading import BUILT_IN, read_study

_USUAL_X = ("ebn0_db", "tx_power_dbm")
Fixed = list[tuple[str, Any]]
"""Keys with the value that each has along a curve. The key "" stands for the archive."""


def words_for(fixed: Fixed) -> str:
    def words(key: str, value: Any) -> str:
        if key in ("", "variant"):
            return label(value)
        return f"{in_words(key)} = {label(value)} {units_in_words(key) * _is_number(value)}".rstrip()

    return ", ".join(words(*each) for each in fixed)


@dataclass(frozen=True)
class Curve:
    fixed: Fixed
    x_key: str
    places: list[tuple[StudyResults, int]]
    """Its points by archive and number, in the order of x."""

    @property
    def results(self) -> StudyResults:
        return self.places[-1][0]

    @property
    def numbers(self) -> list[int]:
        return [number for _, number in self.places]

    @property
    def name(self) -> str:
        """As keys, which is how tables and scenarios have them."""
        return ", ".join(f"{key} = {label(value)}" if key else value for key, value in self.fixed)

    @property
    def points(self) -> list[Point]:
        return [results.points[number] for results, number in self.places]

    @property
    def x(self) -> list[Any]:
        values = [results.setting(self.x_key, number) for results, number in self.places]
        return values if all(map(_is_number, values)) else [label(value) for value in values]

    def values(self, name: str) -> Real:
        return np.array([np.nan if point.get(name) is None else point[name] for point in self.points], float)

    def has(self, name: str) -> bool:
        return any(point.get(name) is not None for point in self.points)

    def place(self, index: int) -> str:
        """One of its points in words, such as "40 dBm"."""
        value = label(self.x[index])
        return {"tx_power_dbm": f"{value} dBm", "ebn0_db": f"Eb/N0 {value} dB"}.get(
            self.x_key, f"{self.x_key} = {value}"
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


@functools.cache
def _built_in_sweeps() -> list[tuple[str, list[Any]]]:
    return [each for name in BUILT_IN for each in read_study(name).sweep.items()]


def _x_key(results: StudyResults, other_than: str | None) -> str:
    """The key that a study is about: the longest numeric sweep, and of those one that no built-in scenario brought."""
    swept = {key: values for key, values in results.axes.items() if len(values) > 1 and key != other_than}

    def claim(key: str) -> tuple[bool, bool, bool, int]:
        numeric = sum(map(_is_number, swept[key])) >= max(2, len(swept[key]) - 1)
        is_own = key not in _USUAL_X and len(swept[key]) > 2 and (key, swept[key]) not in _built_in_sweeps()
        return numeric, is_own, key in _USUAL_X, len(swept[key])

    fixed = "tx_power_dbm" if results.setting("ebn0_db") == "none" else "ebn0_db"
    return max(reversed(swept), key=claim, default=fixed)


def curves_of(
    studies: Sequence[StudyResults], x_key: str | None = None, by: str | None = None, *, one_axis: bool = False
) -> list[Curve]:
    """An `x_key` of "" makes each point a curve. Without one each study has its own, or with `one_axis` the first's.

    Archives that each hold one value of x make one curve together.
    """
    stems = [results.name for results in studies]
    groups = dict[str, tuple[Fixed, str, list[tuple[StudyResults, int]]]]()
    if x_key is None and one_axis:
        x_key = _x_key(studies[0], by)
    joined = bool(x_key) and len(
        {str(results.setting(str(x_key))) for results in studies if x_key not in results.axes}
    ) == len(studies)
    for results in studies:
        own_key = _x_key(results, by) if x_key is None else x_key
        source = results.name if len(set(stems)) == len(stems) else str(results.path)
        apart = [(by, results.setting(by))] if by and by not in results.axes else []
        for number, point in enumerate(results.points):
            fixed: Fixed = [("", source)] * (len(studies) > 1 and not joined) + apart
            fixed += [(key, point[key]) for key in results.axes if key != own_key]
            groups.setdefault(repr(fixed), (fixed, own_key, []))[2].append((results, number))
    for _, key, places in groups.values():
        if key and all(_is_number(results.setting(key, number)) for results, number in places):
            places.sort(key=lambda place: place[0].setting(key, place[1]))
    return [Curve(*group) for group in groups.values()]
