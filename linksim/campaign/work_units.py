"""A unit of work: some (point, drop) pairs, which any worker can run."""

import pickle
import random
import time
import traceback
from typing import Any, NamedTuple

import numpy as np

from linksim.archive.contents import Details
from linksim.arrays import Integers, Real
from linksim.cell.drop import Cell
from linksim.dsp.seeds import Seeds
from linksim.errors import InputError
from linksim.plan.channel_realisation import ChannelRealisation, draw_key
from linksim.plan.point_files import PointFiles
from linksim.plan.point_plan import Plan, plan_for
from linksim.process_tuning import collect_young_garbage, tuned_for_drops
from linksim.results.batch import Batch, Failure
from linksim.results.catalogue import STORED
from linksim.scenario.model import Scenario
from linksim.simulation.evaluation.drop import Deployment, evaluate_drop
from linksim.simulation.evaluation.single_link import SingleLink
from linksim.simulation.evaluation.tuning_results import DropResults
from linksim.simulation.job import Job
from linksim.user_code.identity import present_identity
from linksim.version import __version__

CHANGED_USER_STATE = "changed_user_state"
"""Marks, among a drop's results, that running it changed the user's objects or a global random generator."""


class WorkUnit(NamedTuple):
    """Some pairs of point and drop, for one worker to run.

    It carries all that it needs, so workers share no disk. Pairs that share their channels are neighbours.
    """

    pairs: list[tuple[int, int]]
    points: dict[int, tuple[Scenario, PointFiles]]
    job: Job
    version: str = __version__


def _columns(rows: list[DropResults]) -> tuple[dict[str, Real], dict[str, Integers]]:
    columns = {}
    sizes = {}
    for name in set().union(*rows) & (STORED | {CHANGED_USER_STATE}):
        values: list[Any] = [row.get(name, np.nan) for row in rows]
        sizes[name] = np.array([getattr(row[name], "size", 1) if name in row else 0 for row in rows], np.uint16)
        if any(isinstance(value, np.ndarray) for value in values):
            columns[name] = np.full((len(rows), max(map(np.size, values))), np.nan)
            for target, value in zip(columns[name], values):
                target[: np.size(value)] = value
        else:
            columns[name] = np.array(values, float)[:, None]
    return columns, sizes


def _user_state(unit: WorkUnit) -> tuple | None:
    """What the user's code could carry from drop to drop. Digests take time, so only a first drop is checked."""
    objects = {name: code for _, files in unit.points.values() for name, code in files.objects.items()}
    objects |= unit.job.functions
    if not objects or all(drop for _, drop in unit.pairs):
        return None
    return list(map(present_identity, objects.values())), random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002


def _failure(point: int, drop: int, error: Exception) -> Failure:
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Failure(point, drop, message[:500], "".join(traceback.format_exception(error)))


class _SharedDraws:
    """The latest draw of the channels, for the neighbouring pairs that have the same."""

    def __init__(self, plans: dict[int, Plan]) -> None:
        self._plans = plans
        first_points: dict[tuple, int] = {}
        self._groups = {point: first_points.setdefault(draw_key(plan), point) for point, plan in plans.items()}
        self._latest: dict[tuple[int, int], ChannelRealisation] = {}

    def deployment(self, point: int, drop: int, job: Job) -> Deployment:
        """One point's users in one drop, with their channels and their schedule."""
        plan = self._plans[point]
        seeds = Seeds(plan.scenario.seed, drop)
        if plan.scenario.is_cell:
            return Cell(plan, seeds, job.design)
        key = self._groups[point], drop
        if key not in self._latest:
            self._latest = {key: ChannelRealisation(plan, drop)}
        return SingleLink(plan, self._latest[key], seeds, job.design)


def _run_pairs(unit: WorkUnit) -> tuple[dict[tuple[int, int], DropResults], Details, list[Failure]]:
    """A point's first failure ends its part of the unit."""
    plans = {point: plan_for(*inputs) for point, inputs in unit.points.items()}
    draws = _SharedDraws(plans)
    rows = {}
    details: Details = {}
    failures: dict[int, Failure] = {}
    for point, drop in unit.pairs:
        if point in failures:
            continue
        try:
            rows[point, drop], recorded = evaluate_drop(draws.deployment(point, drop, unit.job), unit.job)
        except Exception as error:
            failures[point] = _failure(point, drop, error)
        else:
            if recorded:
                details[point] = recorded
        collect_young_garbage()
    return rows, details, list(failures.values())


def run_unit(unit: WorkUnit) -> Batch:
    """Run a unit's drops in this process."""
    if unit.version != __version__:
        raise InputError(
            f"a worker has linksim {__version__}, and this run has {unit.version}; install the same on both"
        )
    with tuned_for_drops():
        began = time.perf_counter()
        user_state = _user_state(unit)
        rows, details, failures = _run_pairs(unit)
        if _user_state(unit) != user_state:
            rows = {pair: row | {CHANGED_USER_STATE: True} for pair, row in rows.items()}
        seconds = time.perf_counter() - began
    points, drops = np.array(list(rows), int).reshape(-1, 2).T
    return Batch(points, drops, *_columns(list(rows.values())), details, seconds, failures)
