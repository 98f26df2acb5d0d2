"""Settings of the C libraries under NumPy: the heap, and the threads of BLAS."""

ONE_BLAS_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Small matrices run fastest so. A process reads these variables when it loads NumPy."""


def keep_heap() -> None:
    """glibc hands freed blocks back to the system, and faults them in again for every frame, unless it has once freed
    a larger one. That costs up to half of the speed. The second block is then on the heap, where NumPy asks for huge
    pages, and those spare a new process a third of its faults.
    """
    import numpy as np

    for size in (30_000_000, 29_000_000):
        np.empty(size, np.uint8)
