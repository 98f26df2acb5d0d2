"""Where units run: in this process, on local cores, or on a Dask cluster."""

import contextlib
import multiprocessing
from concurrent.futures import Future
from typing import Protocol

import loky

from linksim.campaign.cluster import DaskCluster
from linksim.campaign.drop import Job
from linksim.campaign.units import Batch, Unit, run_unit
from linksim.campaign.worker_start import start_worker
from linksim.errors import InputError
from linksim.scenario.plan import Plan

MOST_WORKERS = 1024
# Times, as the samples of a link with hardware models that could be simulated in them.
_DESIGN_SAMPLES, _WORKER_START_SAMPLES = 20_000, 1_000_000
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers(Protocol):
    """Somewhere to run units."""

    def capacity(self) -> int:
        """Units to keep in flight."""

    def submit(self, unit: Unit) -> "Future[Batch]": ...

    def result(self, future: "Future[Batch]") -> Batch | None:
        """None if the unit's worker died."""

    def close(self) -> None:
        """Stop, giving up any unit that is still running."""


class ThisProcess:
    def capacity(self) -> int:
        return 1

    def submit(self, unit: Unit) -> "Future[Batch]":
        future: Future[Batch] = Future()
        future.set_result(run_unit(unit))
        return future

    def result(self, future: "Future[Batch]") -> Batch | None:
        return future.result()

    def close(self) -> None:
        """Nothing is left running."""


class LocalCores:
    def __init__(self, count: int) -> None:
        self._count, self._lifeline = count, multiprocessing.Pipe(duplex=False)
        self._pool = self._new_pool()

    def _new_pool(self) -> loky.ProcessPoolExecutor:
        return loky.ProcessPoolExecutor(
            self._count, initializer=start_worker, initargs=(self._lifeline[0],), env=_ONE_THREAD
        )

    def capacity(self) -> int:
        return self._count + 1

    def submit(self, unit: Unit) -> "Future[Batch]":
        try:
            return self._pool.submit(run_unit, unit)
        except loky.BrokenProcessPool:
            self._pool.shutdown(kill_workers=True)
            self._pool = self._new_pool()
            return self._pool.submit(run_unit, unit)

    def result(self, future: "Future[Batch]") -> Batch | None:
        with contextlib.suppress(loky.BrokenProcessPool):
            return future.result()
        return None

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()


def check_workers(count: int | None, scheduler: str | None) -> None:
    if count is not None and not (isinstance(count, int) and 1 <= count <= MOST_WORKERS):
        raise InputError(f"--workers {count}: give a whole number from 1 to {MOST_WORKERS}")
    if count is not None and scheduler is not None:
        raise InputError("--workers counts local processes and --scheduler names a cluster; give only one")


def local_workers(count: int | None, plans: list[Plan], job: Job, pairs: int) -> int:
    """With no `count`, every core that this process may use, unless the work would be over before workers start."""
    samples = max(plan.scenario.frames * plan.links[0].framing().frame_samples for plan in plans)
    # Other designs are slow, and the user's own code may take any time.
    is_known = not job.functions and all(
        plan.scenario.design.method == "paper" and not plan.files.objects for plan in plans
    )
    is_short = is_known and pairs * (samples + _DESIGN_SAMPLES) <= _WORKER_START_SAMPLES
    return min(count or (1 if is_short else loky.cpu_count()), pairs)


def start_workers(count: int | None, scheduler: str | None, plans: list[Plan], job: Job, pairs: int) -> Workers:
    if scheduler is not None:
        return DaskCluster(scheduler)
    count = local_workers(count, plans, job, pairs)
    return ThisProcess() if count <= 1 else LocalCores(count)
