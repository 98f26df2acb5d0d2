"""Settings of the process that make drops run faster: the garbage collector, the threads of BLAS, and the heap."""

import contextlib
import functools
import gc
import os
import threading
from collections.abc import Iterator
from typing import Any

ONE_BLAS_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The environment in which NumPy starts with one thread, on which small matrices run fastest."""

_ALLOCATIONS_BETWEEN_COLLECTIONS = 500_000
"""What a drop makes then stays young, so that `collect_young_garbage` finds it."""


def tune_own_process() -> None:
    """Tune, for good, a process that linksim itself has started. Call it before NumPy loads."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    for name, value in ONE_BLAS_THREAD.items():
        os.environ.setdefault(name, value)


def collect_young_garbage() -> None:
    """Free a finished drop, whose parts hold one another and megabytes of samples that Python does not count."""
    gc.collect(1)


@functools.cache
def warm_heap() -> None:
    """Allocate and free two large arrays, as any program might. No option of the allocator is set.

    glibc hands freed blocks back to the system, and faults them in again for every frame, unless it has once freed a
    larger one. That costs up to half of the speed. The second array is then on the heap, where NumPy asks for huge
    pages, and those spare a new process a third of its faults.
    """
    import numpy as np

    for size in (30_000_000, 29_000_000):
        np.empty(size, np.uint8)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SharedTuning:
    """Settings that belong to the whole process, while any of its threads runs drops.

    The first thread to begin makes them and the last to finish undoes them. A thread that restored what it had found
    could otherwise put another thread's tuning back for good.
    """

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._threads = 0
        self._undo = contextlib.ExitStack()

    def begin(self) -> None:
        with self._mutex:
            if self._threads == 0:
                self._undo.enter_context(_thread_pools().limit(limits=1))
                self._undo.callback(gc.set_threshold, *gc.get_threshold())
                gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
            self._threads += 1

    def finish(self) -> None:
        with self._mutex:
            self._threads -= 1
            if self._threads == 0:
                self._undo.close()


_SHARED_TUNING = _SharedTuning()


@contextlib.contextmanager
def tuned_for_drops() -> Iterator[None]:
    """Tune a process that may be the user's or a cluster's, and leave it as it was found.

    One BLAS thread also makes sums come out the same on every worker.
    """
    warm_heap()
    _SHARED_TUNING.begin()
    try:
        yield
    finally:
        _SHARED_TUNING.finish()
