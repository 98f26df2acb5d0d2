"""This checkout's speed over another's, such as that of a release: `against_release.py FOLDER`.

Both run at once on one core, so that they meet the same drift of the machine, and each is timed by its own use of the
processor. What a frame or a drop costs is the time of a long run less that of a short one.
"""

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from timing import print_table

HERE = Path(__file__).parent.parent
POINT = {"tx_power_dbm": 40, "drops": 1, "frames": 2}
# A workload's command, scenario and keys, and the change that makes its long run of its short one.
WORKLOADS = {
    "A frame of `hardware`": ("run", "hardware", POINT, {"frames": 42}),
    "The same without half duplex": ("run", "hardware", POINT | {"duplex.compare_half": False}, {"frames": 62}),
    "A frame of `nr-ofdm`, with `min-sum`": ("run", "nr-ofdm", POINT, {"frames": 18}),
    "A drop of `rates paper`": ("rates", "paper", {"drops": 1}, {"drops": 21}),
    "A drop of `run paper`": ("run", "paper", {"drops": 1}, {"drops": 7}),
}
ONE_DROP = [sys.executable, "-m", "linksim", "run", "--set=drops=1", "--workers=1", "--overwrite"]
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


def place_of(checkout, scratch):
    """Where its processes run. Its modules are compiled first, as an installed package's are."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "linksim"], check=True)
    return {"cwd": tempfile.mkdtemp(dir=scratch), "env": os.environ | {"PYTHONPATH": str(checkout.resolve())}}


def run_seconds(runner, *work):
    print(json.dumps(work), file=runner.stdin, flush=True)
    return float(runner.stdout.readline())


def extra_seconds(workload, runner):
    *work, keys, longer = workload
    return run_seconds(runner, *work, keys | longer) - run_seconds(runner, *work, keys)


def one_drop_seconds(place):
    process = subprocess.Popen(ONE_DROP, stdout=subprocess.DEVNULL, **place)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit("the run of one drop failed")
    return usage.ru_utime + usage.ru_stime


def speed(seconds_of, sides, turns):
    """The quicker side takes more turns, or the slower would have the core's caches to itself for a while."""
    times = ([], [])
    ended = threading.Event()

    def keep_busy(side, own):
        try:
            while min(map(len, times)) <= turns and not ended.is_set():
                own.append(seconds_of(side))
        finally:
            ended.set()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(keep_busy, sides, times))
    # The first turn loads or compiles the kernels.
    return f"{np.mean(times[0][1:]) / np.mean(times[1][1:]):.2f}"


def rows(places, turns):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    runners = [subprocess.Popen([sys.executable, "-c", RUNNER], **pipes, **place) for place in places]
    for name, workload in WORKLOADS.items():
        yield name, speed(functools.partial(extra_seconds, workload), runners, turns)
    yield "`linksim run --set drops=1`, from start to end", speed(one_drop_seconds, places, turns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        places = [place_of(checkout, scratch) for checkout in (options.folder, HERE)]
        print_table(("Work", "Speed"), rows(places, options.turns))


if __name__ == "__main__":
    main()
