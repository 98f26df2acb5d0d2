import gc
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
TESTS_OF_STORED_WORK = ("archive", "campaign", "reporting", "scenario")


def pytest_collection_finish():
    """All that is imported by now lives on, so the garbage collector can be spared it."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def simulate(tmp_path, request):
    """Runs a study in this process, through the public entry point. Only tests of stored work write it to a file."""
    numbers = itertools.count()

    def simulate(scenario, overrides=None, *, command=linksim.run, **options):
        saves = options.get("save", "out" in options or request.path.parent.name in TESTS_OF_STORED_WORK)
        place = {"out": tmp_path / f"run-{next(numbers)}.h5"} if saves else {"save": False}
        return command(scenario, overrides, **place | {"workers": 1, "figure": False} | options)

    return simulate


@pytest.fixture
def measured():
    if not (folder := os.environ.get("LINKSIM_MEASURED_DATA")):
        pytest.skip("LINKSIM_MEASURED_DATA does not name the folder of measured data, which is not ours to ship")
    return Path(folder)
