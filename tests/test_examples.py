"""The scripts in examples/ run, and do what they say."""

import inspect
import runpy

import numpy as np
import pytest
from support.paths import ROOT
from support.signals import power_db

import linksim


def example(name):
    return runpy.run_path(f"{ROOT}/examples/{name}.py", run_name="__main__")


@pytest.mark.long
def test_an_lms_canceller_runs_beside_the_built_in_one():
    script = example("lms_canceller")
    none, built_in, own = script["results"].summary["measured_rate_ul_bps_hz"]
    assert len(inspect.getsource(script["Lms"].__call__).splitlines()) < 30
    assert none < 0.1 < 0.5 * built_in < own < built_in


def test_a_chain_built_by_hand_meets_the_exact_ber():
    assert example("chain_by_hand")["ber"] == pytest.approx(1.754e-3, rel=0.05)


def test_the_training_set_holds_the_si_alone():
    example("training_set")
    with np.load("training_set.npz") as arrays:
        sent, received, si = (arrays[name][0] for name in ("k_tx_dac", "k_rx_adc", "k_rx_si"))
    canceller = linksim.blocks.DigitalCanceller(memory_samples=32, model="polynomial")
    assert power_db(canceller(sent, si)[:, 100:]) < power_db(si) - 35
    assert power_db(received - si) < power_db(received) - 3
