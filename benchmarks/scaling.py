"""How time and memory grow with antennas, drops, frames and workers, and what the main commands take."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from timing import print_table, timed_run

from linksim.plan.checks import checked_plans
from linksim.scenario.reading import read_study

ONE_POINT = {"array.antennas_per_chain": 16, "tx_power_dbm": 40}
NR_100_MHZ = {"waveform.subcarriers": 3276, "waveform.subcarrier_spacing_hz": 30e3, "waveform.symbols_per_frame": 39312}
DESIGNS = (
    ("paper", "paper", 128),
    ("paper", "sum-rate", 128),
    ("hardware", "wideband", 128),
    ("phased-array", "wideband", 16),
)


def command_cost(*arguments):
    """Seconds, and the peak memory in MB of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "linksim", *arguments],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"linksim {' '.join(arguments)} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def frame_ms(antennas):
    settings = ONE_POINT | {"array.antennas_per_chain": antennas, "drops": 2, "duplex.compare_half": False}
    short, long = (timed_run("paper", settings | {"frames": frames})[0] for frames in (100, 1100))
    return 1e3 * (long - short) / 2000


def sample_ns(keys, frames):
    """What each sample of a further slot of `nr-ofdm` costs."""
    keys = keys | {"tx_power_dbm": 40, "drops": 1}
    (short, _), (long, _) = (timed_run("nr-ofdm", keys | {"frames": count}) for count in frames)
    (plan,) = checked_plans(read_study("nr-ofdm").changed(keys, Path()))
    return 1e9 * (long - short) / (frames[1] - frames[0]) / plan.downlink.framing().frame_samples


def mean_seconds(drops, runs):
    return sum(timed_run("paper", ONE_POINT | {"drops": drops}, repeats=1)[0] for _ in range(runs)) / runs


def drops_seconds():
    """The machine's speed drifts, so ten short runs go on one core while the long one goes on the other."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(mean_seconds, (200, 2000), (10, 1)))


def design_ms(scenario, method, antennas, drops=20):
    """The slowest of some drops, on channels that no earlier design has seen."""
    from linksim.design.methods.by_name import METHODS
    from linksim.dsp.seeds import Seeds
    from linksim.plan.channel_realisation import ChannelRealisation
    from linksim.simulation.control.designer import Designer

    (plan,) = checked_plans(read_study(scenario).changed(ONE_POINT | {"array.antennas_per_chain": antennas}, Path()))
    seconds = []
    for drop in range(drops + 1):
        designer = Designer(plan, ChannelRealisation(plan, drop), Seeds(1, drop), None)
        air = designer.first_csi
        problem = designer.node_views["k"].problem(air, designer.untuned(air), designer.powers_mw)
        began = time.perf_counter()
        METHODS[method](problem)
        seconds.append(time.perf_counter() - began)
    return f"mean {1e3 * sum(seconds[1:]) / drops:.0f} ms, slowest {1e3 * max(seconds[1:]):.0f} ms"


def rows():
    # These come first, since a child's peak memory starts from its parent's.
    for command in ("--help", "run", "rates paper", "run paper"):
        yield f"`linksim {command}`", "{:.2f} s, {:.0f} MB".format(*command_cost(*command.split()))
    for scenario, frames in (("saturation", 20), ("mobility", 40)):
        arguments = ("run", scenario, "--set=tx_power_dbm=30", "--set=drops=1", "--workers=1")
        few, many = (command_cost(*arguments, f"--set=frames={count}")[1] for count in (frames, 100 * frames))
        yield f"Peak memory of `{scenario}`, {frames} and {100 * frames:,} frames", f"{few:.0f} and {many:.0f} MB"
    one, two = (command_cost("run", "paper", "--set=drops=200", f"--workers={count}")[0] for count in (1, 2))
    yield "`linksim run paper` with 200 drops, 1 and 2 workers", f"{one:.0f} and {two:.0f} s: {one / two:.2f} times"
    few_s, many_s = drops_seconds()
    yield "200 and 2,000 drops", f"{few_s:.1f} and {many_s:.1f} s: {many_s / few_s:.1f} times"
    yield "A frame of `paper`, 16 and 128 antennas per chain", f"{frame_ms(16):.2f} and {frame_ms(128):.2f} ms"
    yield (
        "A sample of `nr-ofdm`, and of NR on 100 MHz",
        f"{sample_ns({}, (10, 50)):.0f} and {sample_ns(NR_100_MHZ, (10, 20)):.0f} ns",
    )
    for scenario, method, antennas in DESIGNS:
        yield (
            f"The `{method}` design on `{scenario}`, {antennas} antennas per chain",
            design_ms(scenario, method, antennas),
        )


if __name__ == "__main__":
    print_table(("What", "Measured"), rows())
