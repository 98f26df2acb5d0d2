"""This checkout's speed over another's, such as that of a release: `against_release.py FOLDER`.

The two take turns on one core, and each figure is the ratio of their total times. What a frame costs is the time of a
long drop less that of a short one.
"""

import argparse
import json
import operator
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import print_table

HERE = Path(__file__).parent.parent
POINT = {"tx_power_dbm": 40, "drops": 1}
# A workload's command, scenario and keys, and the change that makes its long run of its short one.
WORKLOADS = {
    "A frame of `hardware`": ("run", "hardware", POINT | {"frames": 2}, {"frames": 42}),
    "The same without half duplex": (
        "run",
        "hardware",
        POINT | {"frames": 2, "duplex.compare_half": False},
        {"frames": 62},
    ),
    "A frame of `nr-ofdm`, with `min-sum`": ("run", "nr-ofdm", POINT | {"frames": 2}, {"frames": 18}),
    "A drop of `rates paper`": ("rates", "paper", {"drops": 1}, {"drops": 21}),
}
RUNNER = """
import gc, json, sys, time, warnings, linksim
warnings.simplefilter("ignore")
for line in sys.stdin:
    command, scenario, keys = json.loads(line)
    if scenario == "nr-ofdm" and linksim.__version__ != "0.1.0":
        keys["coding.decoder"] = "min-sum"
    gc.collect()
    gc.freeze()
    began = time.process_time()
    getattr(linksim, command)(scenario, keys, out="run.h5", overwrite=True, workers=1, figure=False)
    print(time.process_time() - began, flush=True)
"""


class Checkout:
    def __init__(self, folder, scratch):
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "linksim"], check=True)
        self._place = {"cwd": scratch, "env": os.environ | {"PYTHONPATH": str(folder.resolve())}}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._runner = subprocess.Popen([sys.executable, "-c", RUNNER], **pipes, **self._place)

    def _seconds(self, *work):
        print(json.dumps(work), file=self._runner.stdin, flush=True)
        return float(self._runner.stdout.readline())

    def added_seconds(self, command, scenario, keys, longer):
        return self._seconds(command, scenario, keys | longer) - self._seconds(command, scenario, keys)

    def one_drop_seconds(self):
        began = time.perf_counter()
        command = [
            sys.executable,
            "-m",
            "linksim",
            "run",
            "--set=drops=1",
            "--workers=1",
            "--out=one.h5",
            "--overwrite",
        ]
        subprocess.run(command, capture_output=True, check=True, **self._place)
        return time.perf_counter() - began


def speed(checkouts, timed, turns):
    """The first turn loads or compiles the kernels, and is left out."""
    other, own = zip(*[[timed(each) for each in checkouts] for _ in range(turns + 1)][1:])
    return f"{sum(other) / sum(own):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--turns", type=int, default=10)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        checkouts = [Checkout(folder, scratch) for folder in (options.folder, HERE)]
        timers = {name: operator.methodcaller("added_seconds", *work) for name, work in WORKLOADS.items()}
        timers["`linksim run --set drops=1`, start to end"] = Checkout.one_drop_seconds
        print_table(
            ("Work", "Speed"), ((name, speed(checkouts, timed, options.turns)) for name, timed in timers.items())
        )


if __name__ == "__main__":
    main()
