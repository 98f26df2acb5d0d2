import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from typer.testing import CliRunner

from linksim.cli.main import app
from linksim.dsp.seeds import Seeds, complex_normal
from linksim.link.designer import Designer
from linksim.link.drawn_air import DrawnAir
from linksim.scenario.checks import checked_plans
from linksim.scenario.reading import read_study

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
LINKSIM = [sys.executable, "-m", "linksim"]
# One point of the paper's radio, without the work that most tests do not look at.
PAPER = {"array.antennas_per_chain": 16, "tx_power_dbm": 40, "design.baselines": False, "duplex.compare_half": False}
SATURATION = {key: value for key, value in PAPER.items() if key != "array.antennas_per_chain"}
# One antenna each way, with channels that are the same in every drop.
FIXED_PAIR = {
    "uplink.enabled": True,
    "ul_channel.model": "fixed",
    "ul_channel.path_loss_db": 50,
    "canceller.taps": 0,
    "design.si_limit_dbm": 100,
    "design.baselines": False,
}


def gaussian(*shape, seed=0):
    return complex_normal(np.random.default_rng(seed), shape)


def decibels(power):
    return 10 * np.log10(power)


def power_db(samples):
    return decibels(np.mean(np.abs(samples) ** 2))


def tone(cycles, count=4096):
    return np.exp(2j * np.pi * cycles * np.arange(count) / count)[None]


def line_db(samples, cycles):
    """The power of one spectral line."""
    return decibels(np.abs(np.fft.fft(samples[0], norm="forward")[cycles]) ** 2)


def in_blocks(process, samples, cuts):
    """Call `process(block, first)` on `samples` cut at `cuts`, and join the outputs."""
    edges = sorted({0, samples.shape[1], *(cut % samples.shape[1] for cut in cuts)})
    return np.hstack([process(samples[:, start:stop], start) for start, stop in itertools.pairwise(edges)])


def plan_of(scenario, overrides):
    (plan,) = checked_plans(read_study(scenario).changed(overrides, Path()))
    return plan


def problem_of(plan, drop):
    air = DrawnAir(plan, drop)
    designer = Designer(plan, air, Seeds(plan.scenario.seed, drop), None)
    return designer.viewpoints["k"].problem(air.at_start, designer.untuned(air.at_start), designer.powers_mw)


def inside_interval(point, name, truth, widened=1.5):
    """Tests check many 95 % intervals at once, so each is widened to about three standard errors."""
    value = point[name]
    return (
        value - widened * (value - point[f"{name}_ci_low"])
        <= truth
        <= value + widened * (point[f"{name}_ci_high"] - value)
    )


def assert_same_results(first, second):
    assert first.points == second.points
    np.testing.assert_equal(first.drops, second.drops)
    for number in range(len(first.points)):
        np.testing.assert_equal(first.details(number), second.details(number))


def command_line(*arguments, **options):
    return subprocess.run([*LINKSIM, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def printed_by(*arguments):
    """The output of a command that succeeds. It runs in this process, which spares it the imports."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def with_cfo(samples, offset, first):
    return samples * np.exp(2j * np.pi * (float(offset * first % 1) + float(offset) * np.arange(samples.shape[1])))


cfos = st.fractions(-0.5, 0.5, max_denominator=10**6)
sample_numbers = st.integers(0, 10**12)
