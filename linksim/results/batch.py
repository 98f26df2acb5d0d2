"""The results of some drops, as a worker hands them back and as a checkpoint keeps them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from linksim.archive.contents import Details
from linksim.arrays import Integers, Real


class Failure(NamedTuple):
    """A drop that could not be run."""

    point: int
    drop: int
    message: str
    traceback: str = ""


@dataclass
class Batch:
    """One row for each (point, drop). Each column is shaped (rows, values), with NaN where a row lacks a value."""

    points: Integers
    drops: Integers
    columns: dict[str, Real]
    sizes: dict[str, Integers]
    """For each column, how many values each row reported. An undefined value counts, and a missing one does not."""
    details: Details = field(default_factory=dict)
    seconds: float = 0.0
    failures: list[Failure] = field(default_factory=list)

    def taken(self, rows: np.ndarray, points: Integers, details: Details) -> "Batch":
        """The numbered `rows`, as results of `points`."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        sizes = {name: counts[rows] for name, counts in self.sizes.items()}
        return Batch(points, self.drops[rows], columns, sizes, details)

    def of_point(self, point: int) -> "Batch":
        """One point's rows, as point 0."""
        rows = self.points == point
        return self.taken(rows, 0 * self.points[rows], {})


def full_sizes(columns: dict[str, Real]) -> dict[str, Integers]:
    """Sizes that count every value as reported, for stored work that does not say."""
    return {name: np.full(len(column), column.shape[1]) for name, column in columns.items()}
