"""What the benchmarks share: one thread, and timing through the public entry point."""

import os
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import linksim
from linksim.process_tuning import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)


def timed_run(scenario, overrides, *, repeats=3, workers=1, command=None):
    """The median seconds of whole runs, archive included, after one short run that loads the kernels."""
    command = command or linksim.run
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        options = {"out": Path(folder) / "run.h5", "overwrite": True, "figure": False}
        with warnings.catch_warnings(action="ignore"):
            command(scenario, overrides | {"drops": 1, "frames": 1}, workers=1, **options)
        for _ in range(repeats):
            began = time.perf_counter()
            results = command(scenario, overrides, workers=workers, **options)
            seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), results.points[0]


def with_interval(point, name):
    return f"{point[name]:.2f} ({point[f'{name}_ci_low']:.2f} to {point[f'{name}_ci_high']:.2f})"


def print_table(headings, rows):
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
