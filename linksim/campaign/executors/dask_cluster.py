"""Running units on an existing Dask cluster."""

import contextlib
import importlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future

from linksim.campaign.executors.parcels import parcel_of, run_parcel
from linksim.campaign.work_units import WorkUnit
from linksim.errors import InputError, LinksimWarning
from linksim.results.batch import Batch
from linksim.version import __version__

_CONNECT_TIMEOUT_S = 10
_POLL_INTERVAL_S = 2
_LOGGERS = ("distributed", "distributed.client", "distributed.core", "tornado.application", "asyncio")


def _version_probe() -> Callable[[], str | None]:
    """A local function travels as code, so it runs where linksim is missing."""

    def installed_version() -> str | None:
        try:
            return str(importlib.import_module("linksim").__version__)
        except (ImportError, AttributeError):
            return None

    installed_version.__module__ = "__main__"
    return installed_version


class DaskCluster:
    """The workers of an existing Dask cluster.

    Dask itself runs a dead worker's unit again. Workers may join and leave while the run goes on.
    """

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask; install it with pip install "fd-linksim[cluster]"') from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from error
        self._address = address
        self._killed = distributed.KilledWorker
        self._executor = self._client.get_executor(pure=False)
        self._threads = 1
        self._polled_at = -float("inf")
        self._is_waiting = False
        self._checked: set[str] = set()
        # The client logs a lost scheduler with long tracebacks, which the error here makes needless.
        self._log_levels = {name: logging.getLogger(name).level for name in _LOGGERS}
        for name in _LOGGERS:
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            with self._explaining_errors():
                self._check_version("the scheduler", self._client.run_on_scheduler(_version_probe()))
        except InputError:
            self.close()
            raise

    @contextlib.contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise InputError(f"the Dask cluster at {self._address} failed: {error!r}"[:400]) from error
            raise InputError(f"the Dask scheduler at {self._address} has stopped answering") from error

    def _check_version(self, who: str, version: str | None) -> None:
        if version != __version__:
            has = "lacks linksim" if version is None else f"has linksim {version}"
            raise InputError(f"{who} of the Dask cluster at {self._address} {has}; install linksim {__version__} there")

    def capacity(self) -> int:
        """Two units for each thread. New workers' versions are checked on the way."""
        if time.monotonic() - self._polled_at > _POLL_INTERVAL_S:
            with self._explaining_errors():
                if self._client.status != "running":
                    raise ConnectionError(self._client.status)
                threads = self._client.nthreads()
                if new := sorted(threads.keys() - self._checked):
                    # A worker that has left meanwhile gives no answer, and needs none.
                    for worker, version in self._client.run(_version_probe(), workers=new, on_error="ignore").items():
                        self._check_version(f"the worker {worker}", version)
                        self._checked.add(worker)
            if not threads and not self._is_waiting:
                message = f"the Dask cluster at {self._address} has no workers; waiting for some. Ctrl-C stops the run"
                warnings.warn(message, LinksimWarning, stacklevel=2)
            self._threads = sum(threads.values())
            self._is_waiting = not threads
            self._polled_at = time.monotonic()
        return 2 * max(self._threads, 1)

    def submit(self, unit: WorkUnit) -> "Future[Batch]":
        """Start a unit on the cluster."""
        with self._explaining_errors():
            return self._executor.submit(run_parcel, parcel_of(unit))

    def result(self, future: "Future[Batch]") -> Batch | None:
        """A unit's results, or None if it kept killing its workers."""
        with self._explaining_errors(), contextlib.suppress(self._killed):
            return future.result()
        return None

    def close(self) -> None:
        """Leave the cluster, and give Dask's loggers their levels back."""
        if self._client.status == "running":
            with contextlib.suppress(OSError, CancelledError):
                self._executor.shutdown(wait=False)
        with contextlib.suppress(OSError, CancelledError):
            self._client.close(timeout=_CONNECT_TIMEOUT_S)
        for name, level in self._log_levels.items():
            logging.getLogger(name).setLevel(level)
