"""Worker processes on this machine."""

import contextlib
import multiprocessing
from concurrent.futures import Future

import loky

from linksim.campaign.executors.parcels import parcel_of, run_parcel
from linksim.campaign.executors.worker_start import start_worker
from linksim.campaign.work_units import WorkUnit
from linksim.process_tuning import ONE_BLAS_THREAD
from linksim.results.batch import Batch


class LocalCores:
    """A pool of `count` worker processes."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._lifeline = multiprocessing.Pipe(duplex=False)
        self._pool = self._new_pool()

    def _new_pool(self) -> loky.ProcessPoolExecutor:
        return loky.ProcessPoolExecutor(
            self._count, initializer=start_worker, initargs=(self._lifeline[0],), env=ONE_BLAS_THREAD
        )

    def capacity(self) -> int:
        """One unit for each worker, and one that waits."""
        return self._count + 1

    def submit(self, unit: WorkUnit) -> "Future[Batch]":
        """Start a unit, in a new pool if a worker's death has broken the old."""
        parcel = parcel_of(unit)
        try:
            return self._pool.submit(run_parcel, parcel)
        except loky.BrokenProcessPool:
            self._pool.shutdown(kill_workers=True)
            self._pool = self._new_pool()
            return self._pool.submit(run_parcel, parcel)

    def result(self, future: "Future[Batch]") -> Batch | None:
        """A unit's results, or None if a worker died."""
        with contextlib.suppress(loky.BrokenProcessPool):
            return future.result()
        return None

    def close(self) -> None:
        """Kill the workers."""
        self._pool.shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()
