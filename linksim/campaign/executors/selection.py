"""Where units run: in this process, on local cores, or on a Dask cluster."""

from concurrent.futures import Future
from typing import Protocol

from linksim.campaign.executors.dask_cluster import DaskCluster
from linksim.campaign.work_units import WorkUnit, run_unit
from linksim.errors import InputError
from linksim.plan.point_plan import Plan
from linksim.results.batch import Batch
from linksim.simulation.job import Job

_MAX_WORKERS = 1024
# The time of a design and of starting workers, as the samples of a link with hardware models that take as long.
_DESIGN_SAMPLES = 20_000
_WORKER_START_SAMPLES = 1_000_000


class Workers(Protocol):
    """Somewhere to run units."""

    def capacity(self) -> int:
        """How many units to keep in flight."""

    def submit(self, unit: WorkUnit) -> "Future[Batch]":
        """Start a unit."""

    def result(self, future: "Future[Batch]") -> Batch | None:
        """A finished unit's results, or None if its worker died."""

    def close(self) -> None:
        """Stop, giving up any unit that is still running."""


class ThisProcess:
    """No workers: each unit runs at once, in the caller's process."""

    def capacity(self) -> int:
        """One unit at a time."""
        return 1

    def submit(self, unit: WorkUnit) -> "Future[Batch]":
        """Run a unit to its end."""
        future: Future[Batch] = Future()
        future.set_result(run_unit(unit))
        return future

    def result(self, future: "Future[Batch]") -> Batch | None:
        """That unit's results."""
        return future.result()

    def close(self) -> None:
        """Do nothing, since nothing is left running."""


def check_workers(count: int | None, scheduler: str | None) -> None:
    """Refuse a number of workers that is out of range, or that comes with a scheduler."""
    if count is not None and not (isinstance(count, int) and 1 <= count <= _MAX_WORKERS):
        raise InputError(f"--workers {count}: give a whole number from 1 to {_MAX_WORKERS}")
    if count is not None and scheduler is not None:
        raise InputError("--workers counts local processes and --scheduler names a cluster; give only one")


def usable_cores() -> int:
    """The cores that this process may use."""
    import loky

    return loky.cpu_count()


def is_short(plans: list[Plan], job: Job, pairs: int) -> bool:
    """Whether so many pairs of point and drop are known to be over before workers could start."""
    samples = max(plan.scenario.frames * plan.downlink.framing().frame_samples for plan in plans)
    # Other designs are slow, and the user's own code may take any time.
    is_known = not job.functions and all(
        plan.scenario.design.method == "paper" and not (plan.files.objects or plan.scenario.is_cell) for plan in plans
    )
    return is_known and pairs * (samples + _DESIGN_SAMPLES) <= _WORKER_START_SAMPLES


def local_workers(count: int | None, plans: list[Plan], job: Job, pairs: int) -> int:
    """The number of worker processes. With no `count` it is one for each usable core, unless the work is short."""
    return min(count or (1 if is_short(plans, job, pairs) else usable_cores()), pairs)


def start_workers(count: int | None, scheduler: str | None, plans: list[Plan], job: Job, pairs: int) -> Workers:
    """The executor for so many `pairs` of point and drop."""
    if scheduler is not None:
        return DaskCluster(scheduler)
    count = local_workers(count, plans, job, pairs)
    if count <= 1:
        return ThisProcess()
    from linksim.campaign.executors.local_cores import LocalCores

    return LocalCores(count)
