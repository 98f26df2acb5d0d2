"""The kernels as another machine would compile them, with every access checked."""

import json
import os
import subprocess
import sys

import pytest
from support.paths import ROOT

# Between them, these reach the filters, the front end, both receivers, both decoders and the design searches.
STUDIES = [
    ("phased-array", {"tx_power_dbm": 30, "design.beams": "codebook", "receiver.semi_analytic_ber": True}),
    ("nr-ofdm", {"tx_power_dbm": 30, "coding.decoder": "min-sum"}),
    ("awgn", {"ebn0_db": 2, "coding.scheme": "nr-ldpc", "waveform.modulation": "8psk"}),
]
SHORT = {"drops": 1, "frames": 3}
PROGRAM = """
import json, sys, linksim, pytest
studies, tests = json.load(sys.stdin)
points = [linksim.run(name, keys, workers=1, save=False).points[0] for name, keys in studies]
json.dump(points, open("points.json", "w"))
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *tests]))
"""
TESTS_OF_VECTOR_CODE = [
    "dsp/test_fir.py",
    "dsp/test_fft_filter.py",
    "dsp/test_real_filter.py",
    "dsp/test_regression.py::test_lagged_products_are_the_plain_sums_over_any_number_of_segments",
    "coding/test_min_sum.py::test_the_vector_code_equals_plain_numpy",
]
OVERRUN = """
import numpy as np
from linksim.dsp._simd.fir_tiles import interpolate_tiles
padded = np.zeros(1000, complex)[None, :{samples}]
interpolate_tiles(np.ascontiguousarray(padded), np.ones((2, 4)), np.zeros((1, 64), complex))
"""


@pytest.fixture
def on_a_generic_cpu(tmp_path):
    checked = {"NUMBA_CPU_NAME": "generic", "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}

    def run(program, text=""):
        command = [sys.executable, "-c", program]
        return subprocess.run(command, input=text, env=os.environ | checked, capture_output=True, text=True)

    return run


@pytest.mark.long
def test_kernels_stay_inside_their_arrays_and_give_the_same_results(on_a_generic_cpu, simulate, tmp_path):
    studies = [(name, SHORT | keys) for name, keys in STUDIES]
    tests = [f"{ROOT}/tests/{name}" for name in TESTS_OF_VECTOR_CODE]
    done = on_a_generic_cpu(PROGRAM, json.dumps([studies, tests]))
    assert done.returncode == 0, done.stdout + done.stderr
    for (name, keys), generic in zip(studies, json.loads((tmp_path / "points.json").read_text()), strict=True):
        native = simulate(name, keys).points[0]
        rates = {result: value for result, value in native.items() if "rate_" in result and "_ci_" not in result}
        assert {result: generic[result] for result in rates} == pytest.approx(rates, rel=1e-5)


def test_the_checks_catch_vector_code_that_reads_one_sample_too_far(on_a_generic_cpu):
    assert on_a_generic_cpu(OVERRUN.format(samples=35)).returncode == 0
    # A negative code is a signal's, and not Python's.
    assert on_a_generic_cpu(OVERRUN.format(samples=34)).returncode < 0
