"""Where units run: in this process, on local cores, or on a Dask cluster."""

import contextlib
import os
import signal
import threading
import time
from concurrent.futures import Future
from typing import Protocol

import loky

from linksim.campaign.units import Batch, Unit, run_unit
from linksim.errors import InputError

MOST_WORKERS = 1024
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_S = 10


class Workers(Protocol):
    deaths: tuple[type[Exception], ...]
    """What a unit's future raises when its worker has died."""

    def capacity(self) -> int:
        """Units to keep in flight."""

    def submit(self, unit: Unit) -> "Future[Batch]": ...

    def close(self) -> None:
        """Stop, giving up any unit that is still running."""


class ThisProcess:
    deaths: tuple[type[Exception], ...] = ()

    def capacity(self) -> int:
        return 1

    def submit(self, unit: Unit) -> "Future[Batch]":
        future: Future[Batch] = Future()
        future.set_result(run_unit(unit))
        return future

    def close(self) -> None:
        """Nothing is left running."""


def _start_worker(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class LocalCores:
    deaths: tuple[type[Exception], ...] = (loky.BrokenProcessPool,)

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = self._new_pool()

    def _new_pool(self) -> loky.ProcessPoolExecutor:
        return loky.ProcessPoolExecutor(
            self._count, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def capacity(self) -> int:
        return self._count + 1

    def submit(self, unit: Unit) -> "Future[Batch]":
        try:
            return self._pool.submit(run_unit, unit)
        except loky.BrokenProcessPool:
            self.close()
            self._pool = self._new_pool()
            return self._pool.submit(run_unit, unit)

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


class DaskCluster:
    """Dask itself runs a dead worker's unit again. Workers may join and leave while the run goes on."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask; install it with pip install "fd-linksim[cluster]"') from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from error
        self.deaths: tuple[type[Exception], ...] = (distributed.KilledWorker,)
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted_at = 1, -float("inf")

    def capacity(self) -> int:
        if time.monotonic() - self._counted_at > 2:
            self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        return 2 * max(self._threads, 1)

    def submit(self, unit: Unit) -> "Future[Batch]":
        return self._executor.submit(run_unit, unit)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._executor.shutdown(wait=False)
        self._client.close()


def check_workers(count: int | None, scheduler: str | None) -> None:
    if count is not None and not (isinstance(count, int) and 1 <= count <= MOST_WORKERS):
        raise InputError(f"--workers {count}: give a whole number from 1 to {MOST_WORKERS}")
    if count is not None and scheduler is not None:
        raise InputError("--workers counts local processes and --scheduler names a cluster; give only one")


def start_workers(count: int | None, scheduler: str | None, pairs: int) -> Workers:
    """With neither given, every core that this process may use."""
    if scheduler is not None:
        return DaskCluster(scheduler)
    count = min(count or loky.cpu_count(), pairs)
    return ThisProcess() if count <= 1 else LocalCores(count)
