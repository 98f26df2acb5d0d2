"""A sweep as curves: one swept key runs along x, and each combination of the others is a curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.reporting.results import Results
from linksim.reporting.tables import Point, label

_USUAL_X = {"ebn0_db": "Eb/N0 (dB)", "tx_power_dbm": "TX power (dBm)"}


@dataclass(frozen=True)
class Curve:
    results: Results
    name: str
    x_key: str
    numbers: list[int]
    """Of its points in `results.points`, in the order of x."""

    @property
    def points(self) -> list[Point]:
        return [self.results.points[number] for number in self.numbers]

    @property
    def x(self) -> list[Any]:
        values = [self.results.setting(self.x_key, number) for number in self.numbers]
        return values if all(map(_is_number, values)) else [label(value) for value in values]

    @property
    def x_label(self) -> str:
        return _USUAL_X.get(self.x_key, self.x_key)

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


def _x_key(results: Results) -> str:
    swept = [key for key, values in results.axes.items() if len(values) > 1]
    numeric = [key for key in swept if all(map(_is_number, results.axes[key]))]
    usual = [key for key in _USUAL_X if key in numeric]
    fixed = "tx_power_dbm" if results.setting("ebn0_db") == "none" else "ebn0_db"
    return next(iter([*usual, *reversed(numeric), *reversed(swept)]), fixed)


def curves_of(studies: Sequence[Results]) -> list[Curve]:
    curves = []
    stems = [results.name for results in studies]
    for results in studies:
        x_key = _x_key(results)
        groups: dict[str, list[int]] = {}
        source = [results.name if len(set(stems)) == len(stems) else str(results.path)] * (len(studies) > 1)
        for number, point in enumerate(results.points):
            others = [f"{key} = {label(point[key])}" for key in results.axes if key != x_key]
            groups.setdefault(", ".join(source + others), []).append(number)
        for name, numbers in groups.items():
            if all(_is_number(results.setting(x_key, number)) for number in numbers):
                numbers.sort(key=lambda number: results.setting(x_key, number))
            curves.append(Curve(results, name, x_key, numbers))
    return curves
