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
"""A drop's objects then stay in the youngest generation, so that `collect_young_garbage` finds it."""
_TUNING_MUTEX = threading.RLock()


def tune_own_process() -> None:
    """Tune, for good, a process that linksim itself has started. Call it before NumPy loads."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    for name, value in ONE_BLAS_THREAD.items():
        os.environ.setdefault(name, value)


def collect_young_garbage() -> None:
    """Free a finished drop, whose reference cycles hold megabytes of samples that Python does not count."""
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


@contextlib.contextmanager
def tuned_for_drops() -> Iterator[None]:
    """Tune a process that may be the user's or a cluster's, and leave it as it was found.

    These settings belong to the whole process, so its threads take turns. One that began meanwhile would take the
    tuning for the usual state, and put it back for good. One BLAS thread also makes sums the same on every worker.
    """
    warm_heap()
    with _TUNING_MUTEX, _thread_pools().limit(limits=1):
        usual_threshold = gc.get_threshold()
        gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
        try:
            yield
        finally:
            gc.set_threshold(*usual_threshold)
