"""What a study would take, from the time of a few short drops."""

import time
from typing import NamedTuple

import numpy as np

from linksim.campaign.executors.selection import local_workers, usable_cores
from linksim.campaign.work_units import WorkUnit, run_unit
from linksim.errors import InputError
from linksim.plan.memory import stored_bytes, working_bytes
from linksim.plan.point_plan import Plan
from linksim.simulation.job import Job

_MAX_TIMING_S = 5.0
_MIN_TIMED_S = 0.25
_MAX_TIMED_POINTS = 6
_PROCESS_BYTES = 250e6
_START_AND_FIGURE_S = 2.0
_WORKER_START_S = 1.0


class StudyEstimate(NamedTuple):
    """The time and the memory that a study would take."""

    points: int
    seconds: float
    """If no stopping rule ends a point early."""
    memory_bytes: int
    workers: int


def _time_drops(plan: Plan, job: Job, frames: int, drops: int) -> float:
    """Seconds for each drop. They are not the recorded one, which does more."""
    scenario = plan.scenario.model_copy(update={"frames": frames})
    first = scenario.probes.drop + 1
    batch = run_unit(WorkUnit([(0, first + drop) for drop in range(drops)], {0: (scenario, plan.files)}, job))
    if batch.failures:
        raise InputError(f"a trial drop failed: {batch.failures[0].message}")
    return batch.seconds / drops


def _drop_seconds(plan: Plan, job: Job) -> float:
    """Frames are added until they take long enough to be timed, and the rest is extrapolated linearly."""
    all_frames = plan.scenario.frames if job.waveforms else 1
    frames = min(all_frames, 2)
    # The first drop also loads kernels and fills tables. That is a small part of a large cell's.
    seconds = _time_drops(plan, job, frames, 1)
    if seconds < _MAX_TIMING_S or not plan.scenario.is_cell:
        seconds = _time_drops(plan, job, frames, int(np.clip(_MIN_TIMED_S / seconds, 1, 20)))
    frame_s = 0.0
    while frames < all_frames and (not frame_s or seconds < 2 * _MIN_TIMED_S):
        more = min(8 * frames, all_frames)
        longer = _time_drops(plan, job, more, 1)
        frame_s = max(longer - seconds, 0.1 * longer) / (more - frames)
        frames = more
        seconds = longer
    return seconds + frame_s * (all_frames - frames)


def _time_points(plans: list[Plan], job: Job) -> dict[int, float]:
    """A drop's seconds at up to six points, spread over the sweep, with its two extremes first."""
    began = time.monotonic()
    spread = np.rint(np.linspace(0, len(plans) - 1, _MAX_TIMED_POINTS)).astype(int)[[5, 0, 2, 3, 1, 4]]
    timed: dict[int, float] = {}
    for number in dict.fromkeys(spread.tolist()):
        if not timed or time.monotonic() - began < _MAX_TIMING_S:
            timed[number] = _drop_seconds(plans[number], job)
    return timed


def estimate_study(plans: list[Plan], job: Job, workers: int | None) -> StudyEstimate:
    """A study's time and memory. Each point that is not timed counts like the nearest one that is."""
    timed = _time_points(plans, job)
    work_s = 0.0
    for number, plan in enumerate(plans):
        distances = {other: abs(other - number) for other in timed}
        work_s += plan.scenario.drops * timed[min(distances, key=distances.__getitem__)]

    count = local_workers(workers, plans, job, sum(plan.scenario.drops for plan in plans))
    seconds = _START_AND_FIGURE_S + work_s / min(count, usable_cores())
    worker_bytes = _PROCESS_BYTES + max(sum(working_bytes(plan).values()) for plan in plans)
    memory_bytes = count * worker_bytes + sum(sum(stored_bytes(plan).values()) for plan in plans)
    if count > 1:
        seconds += _WORKER_START_S
        memory_bytes += _PROCESS_BYTES
    return StudyEstimate(len(plans), round(seconds, 1), round(memory_bytes), count)
