"""Kills a run at 20 random moments, resumes it each time, and compares the archive with an undisturbed run's."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import linksim

COMMAND = [sys.executable, "-m", "linksim", "run", "quickstart", "--set=drops=120", "--set=stopping.errors=100000"]
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def contents(path):
    results = linksim.show(path)
    return (
        results.finished,
        results.summary,
        results.drops,
        [results.details(point) for point in range(len(results.points))],
    )


def main():
    moments = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run([*COMMAND, "--out", f"{folder}/whole.h5"], check=True, **SILENT)
        whole_s = time.perf_counter() - began
        expected = contents(f"{folder}/whole.h5")
        for trial in range(20):
            path = Path(folder) / f"{trial}.h5"
            moment_s = moments.uniform(0, whole_s)
            with subprocess.Popen([*COMMAND, "--out", path], **SILENT) as process:
                time.sleep(moment_s)
                process.kill()
            saved = "the archive" if path.exists() else f"{len(list(Path(f'{path}.parts').glob('unit-*')))} units"
            subprocess.run([*COMMAND, "--out", path, "--resume"], check=True, **SILENT)
            np.testing.assert_equal(contents(path), expected)
            print(f"Killed at {moment_s:.1f} of {whole_s:.1f} s with {saved} saved: equal after resuming.")


if __name__ == "__main__":
    main()
