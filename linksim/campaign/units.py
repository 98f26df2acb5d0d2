"""A unit of work: some (point, drop) pairs, run anywhere, and the batch of results that comes back."""

import pickle
import random
import time
import traceback
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from linksim.archive.contents import Details
from linksim.arrays import Integers, Real
from linksim.campaign.catalogue import STORED
from linksim.campaign.drop import DropResults, Job, evaluate_drop
from linksim.errors import InputError
from linksim.link.drawn_air import DrawnAir, draw_key
from linksim.process_tuning import collect_young_garbage, tuned_for_drops
from linksim.scenario.code_identity import present_identity
from linksim.scenario.files import PointFiles
from linksim.scenario.model import Scenario
from linksim.scenario.plan import plan_for
from linksim.version import __version__

CHANGED_USER_STATE = "changed_user_state"
"""Marks, among a drop's results, that running it changed the user's objects or a global random generator."""


class Unit(NamedTuple):
    """It carries all that it needs, so workers share no disk. Pairs that share their channels are neighbours."""

    pairs: list[tuple[int, int]]
    points: dict[int, tuple[Scenario, PointFiles]]
    job: Job
    version: str = __version__


class Failure(NamedTuple):
    """A drop that could not be run."""

    point: int
    drop: int
    message: str
    traceback: str = ""


@dataclass
class Batch:
    """One row for each pair. Each column is shaped (rows, values), with NaN where a row lacks a value."""

    points: Integers
    drops: Integers
    columns: dict[str, Real]
    sizes: dict[str, Integers]
    """For each column, how many values each row reported. An undefined value counts, and a missing one does not."""
    details: Details = field(default_factory=dict)
    seconds: float = 0.0
    failures: list[Failure] = field(default_factory=list)

    def taken(self, rows: np.ndarray, points: Integers, details: Details) -> "Batch":
        """Those `rows`, as results of `points`."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Batch(
            points, self.drops[rows], columns, {name: each[rows] for name, each in self.sizes.items()}, details
        )

    def of_point(self, point: int) -> "Batch":
        """One point's rows, as point 0."""
        rows = self.points == point
        return self.taken(rows, 0 * self.points[rows], {})


def full_sizes(columns: dict[str, Real]) -> dict[str, Integers]:
    """For stored work that does not say what each row reported."""
    return {name: np.full(len(column), column.shape[1]) for name, column in columns.items()}


def _columns(rows: list[DropResults]) -> tuple[dict[str, Real], dict[str, Integers]]:
    columns, sizes = {}, {}
    for name in set().union(*rows) & (STORED | {CHANGED_USER_STATE}):
        values: list[Any] = [row.get(name, np.nan) for row in rows]
        sizes[name] = np.array(
            [name in row and getattr(value, "size", 1) for row, value in zip(rows, values)], np.uint16
        )
        if any(isinstance(value, np.ndarray) for value in values):
            columns[name] = np.full((len(rows), max(map(np.size, values))), np.nan)
            for target, value in zip(columns[name], values):
                target[: np.size(value)] = value
        else:
            columns[name] = np.array(values, float)[:, None]
    return columns, sizes


def _user_state(unit: Unit) -> tuple | None:
    """What the user's code could carry from drop to drop. Digests take time, so only a first drop is watched."""
    objects = {name: code for _, files in unit.points.values() for name, code in files.objects.items()}
    objects |= unit.job.functions
    if not objects or all(drop for _, drop in unit.pairs):
        return None
    return list(map(present_identity, objects.values())), random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002


def run_unit(unit: Unit) -> Batch:
    if unit.version != __version__:
        raise InputError(
            f"a worker has linksim {__version__}, and this run has {unit.version}; install the same on both"
        )
    began, rows = time.perf_counter(), {}
    details: Details = {}
    failures: dict[int, Failure] = {}
    shared: tuple[tuple, DrawnAir] | None = None
    plans = {point: plan_for(*inputs) for point, inputs in unit.points.items()}
    groups: dict[tuple, int] = {}
    keys = {point: groups.setdefault(draw_key(plan), point) for point, plan in plans.items()}
    user_state = _user_state(unit)
    with tuned_for_drops():
        for point, drop in (pair for pair in unit.pairs if pair[0] not in failures):
            try:
                if shared is None or shared[0] != (drop, keys[point]):
                    shared = (drop, keys[point]), DrawnAir(plans[point], drop)
                rows[point, drop], recorded = evaluate_drop(plans[point], shared[1], drop, unit.job)
            except Exception as error:
                message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                failures[point] = Failure(point, drop, message[:500], traceback.format_exc())
            else:
                details |= {point: recorded} if recorded else {}
            collect_young_garbage()
    if _user_state(unit) != user_state:
        rows = {pair: row | {CHANGED_USER_STATE: True} for pair, row in rows.items()}
    points, drops = np.array(list(rows), int).reshape(-1, 2).T
    seconds = time.perf_counter() - began
    return Batch(points, drops, *_columns(list(rows.values())), details, seconds, list(failures.values()))
