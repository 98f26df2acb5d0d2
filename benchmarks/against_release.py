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
POINT = {"tx_power_dbm": 40, "drops": 1, "frames": 4}
SIXTEEN_CHAINS = dict.fromkeys(("array.tx_chains", "array.rx_chains", "downlink.antennas", "uplink.antennas"), 16)
SIXTEEN_CHAINS |= {"array.antennas_per_chain": 4, "canceller.taps": 16, "digital_canceller.order": 3, "frames": 20}
MIN_SUM = {"waveform.modulation": "bpsk", "waveform.samples_per_symbol": 1, "ebn0_db": 2.5, "drops": 1, "frames": 1}
MIN_SUM |= {"coding.scheme": "nr-ldpc", "coding.block_bits": 4096, "coding.decoder": "min-sum"}
# A workload's scenario and keys, and the change that makes its long run of its short one.
WORKLOADS = {
    "phased-array": ("phased-array", POINT | {"frames": 10}, {"frames": 70}),
    "16-chains": ("nr-ofdm", POINT | {"frames": 1}, SIXTEEN_CHAINS),
    "hardware": ("hardware", POINT, {"frames": 44}),
    "nr-ofdm": ("nr-ofdm", POINT, {"frames": 20}),
    "w1": ("speed-siso", {"drops": 1, "frames": 1}, {"frames": 2000}),
    "min-sum": ("awgn", MIN_SUM, {"frames": 2000}),
}
RUNNER = """
import gc, json, sys, time, warnings, linksim
warnings.simplefilter("ignore")
for line in sys.stdin:
    scenario, keys = json.loads(line)
    gc.collect()
    gc.freeze()
    began = time.process_time()
    linksim.run(scenario, keys, out="run.h5", overwrite=True, workers=1, figure=False)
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


def rows(places, names, turns):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    runners = [subprocess.Popen([sys.executable, "-c", RUNNER], **pipes, **place) for place in places]
    for name in names:
        yield name, speed(functools.partial(extra_seconds, WORKLOADS[name]), runners, turns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        places = [place_of(checkout, scratch) for checkout in (options.folder, HERE)]
        print_table(("Work", "Speed"), rows(places, options.only, options.turns))


if __name__ == "__main__":
    main()
