"""What a study would take, from the time of a few short drops."""

import time
from typing import NamedTuple

import numpy as np

from linksim.campaign.drop import Job
from linksim.campaign.units import Unit, run_unit
from linksim.campaign.workers import local_workers, usable_cores
from linksim.errors import InputError
from linksim.scenario.memory import stored_bytes, working_bytes
from linksim.scenario.plan import Plan

_BUDGET_S = 5.0
_LONG_ENOUGH_S = 0.25
_MOST_POINTS = 6
_PROCESS_BYTES = 250e6
_START_AND_FIGURE_S = 2.0
_WORKER_START_S = 1.0


class Estimate(NamedTuple):
    points: int
    seconds: float
    """If no stopping rule ends a point early."""
    memory_bytes: int
    workers: int


def _timed(plan: Plan, job: Job, frames: int, drops: int) -> float:
    """Seconds for each drop. They are not the recorded one, which does more."""
    scenario = plan.scenario.model_copy(update={"frames": frames})
    first = scenario.probes.drop + 1
    batch = run_unit(Unit([(0, first + drop) for drop in range(drops)], {0: (scenario, plan.files)}, job))
    if batch.failures:
        raise InputError(f"a trial drop failed: {batch.failures[0].message}")
    return batch.seconds / drops


def _drop_seconds(plan: Plan, job: Job) -> float:
    """Frames are added until they take long enough to be timed, and the rest follows in proportion."""
    all_frames = plan.scenario.frames if job.waveforms else 1
    frames = min(all_frames, 2)
    # The first drop also loads kernels and fills tables.
    seconds = _timed(plan, job, frames, 1)
    seconds = _timed(plan, job, frames, int(np.clip(_LONG_ENOUGH_S / seconds, 1, 20)))
    each_frame_s = 0.0
    while frames < all_frames and (not each_frame_s or seconds < 2 * _LONG_ENOUGH_S):
        more = min(8 * frames, all_frames)
        longer = _timed(plan, job, more, 1)
        each_frame_s, frames, seconds = max(longer - seconds, 0.1 * longer) / (more - frames), more, longer
    return seconds + each_frame_s * (all_frames - frames)


def estimate(plans: list[Plan], job: Job, workers: int | None) -> Estimate:
    """Up to six points are timed, spread over the sweep, and each of the others counts like the nearest of them."""
    began, timed = time.monotonic(), dict[int, float]()
    spread = np.rint(np.linspace(0, len(plans) - 1, _MOST_POINTS)).astype(int)[[5, 0, 2, 3, 1, 4]]
    for number in dict.fromkeys(spread.tolist()):
        if not timed or time.monotonic() - began < _BUDGET_S:
            timed[number] = _drop_seconds(plans[number], job)
    drops = [plan.scenario.drops for plan in plans]
    work_s = sum(count * timed[min(timed, key=lambda each: abs(each - number))] for number, count in enumerate(drops))
    count = local_workers(workers, plans, job, sum(drops))
    seconds = _START_AND_FIGURE_S + _WORKER_START_S * (count > 1) + work_s / min(count, usable_cores())
    working = _PROCESS_BYTES + max(sum(working_bytes(plan).values()) for plan in plans)
    memory = count * working + _PROCESS_BYTES * (count > 1) + sum(sum(stored_bytes(plan).values()) for plan in plans)
    return Estimate(len(plans), round(seconds, 1), round(memory), count)
