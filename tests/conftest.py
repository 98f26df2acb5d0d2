import itertools
import os
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import linksim  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def simulate(tmp_path):
    """Runs a study in this process, through the public entry point."""
    numbers = itertools.count()

    def simulate(scenario, overrides=None, *, command=linksim.run, **options):
        options = {"out": tmp_path / f"run-{next(numbers)}.h5", "workers": 1, "figure": False} | options
        return command(scenario, overrides, **options)

    return simulate


@pytest.fixture
def measured():
    if not (folder := os.environ.get("LINKSIM_MEASURED_DATA")):
        pytest.skip("LINKSIM_MEASURED_DATA does not name the folder of measured data, which is not ours to ship")
    return Path(folder)
