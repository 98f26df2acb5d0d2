"""A table's columns, and the cell formatters that several tables share."""

from collections.abc import Callable
from typing import Any, NamedTuple

from linksim.dsp.units import NOTHING_UNDER_DB

Point = dict[str, Any]


class Column(NamedTuple):
    """A table's column. It appears, as does its `meaning` in the note, only if it `has` some point."""

    group: str
    heading: str
    name: str
    cell: Callable[[Point, str], str] = lambda point, name: str(point[name])
    meaning: str = ""
    applies: Callable[[Point], bool] = bool

    def has(self, point: Point) -> bool:
        """Whether the point has its result, and is one to which the column `applies`."""
        return point.get(self.name) is not None and self.applies(point)


def fixed_point(digits: int, scale: float = 1.0) -> Callable[[Point, str], str]:
    """A formatter of a result times `scale`, with `digits` decimals."""
    return lambda point, name: f"{point[name] * scale:z,.{digits}f}"


def level_dbm(point: Point, name: str) -> str:
    """A power in dBm, or "none" for zero power."""
    return "none" if point[name] < NOTHING_UNDER_DB else f"{point[name]:z.1f}"


def gain_interval(point: Point, low_name: str) -> str:
    """A gain's interval, from the name of its low end."""
    return f"{point[low_name]:z.2f} to {point[low_name.replace('_low', '_high')]:z.2f}"


def dl_and_ul_columns(group: str, name: str, cell: Callable[[Point, str], str], meaning: str = "") -> list[Column]:
    """A column for the DL and one for the UL. `name` has {} where the direction goes."""
    return [Column(group, direction.upper(), name.format(direction), cell, meaning) for direction in ("dl", "ul")]


def any_has(points: list[Point], name: str) -> bool:
    """Whether any point has the result with this name."""
    return any(point.get(name) is not None for point in points)
