import gc
import itertools
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import linksim
from linksim.process_tuning import ONE_BLAS_THREAD

# Nothing has loaded NumPy yet.
os.environ.update(ONE_BLAS_THREAD)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")
TESTS_OF_STORED_WORK = ("api", "archive", "campaign", "reporting", "scenario", "user_code")


def package_of(test_file):
    return test_file.relative_to(Path(__file__).parent).parts[0]


def pytest_collection_modifyitems(items):
    """The first worker starts with tests that need few kernels, or both would compile the same ones at once."""
    items.sort(key=lambda item: package_of(item.path) != "recordings")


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
        saves = options.get("save", "out" in options or package_of(request.path) in TESTS_OF_STORED_WORK)
        place = {"out": tmp_path / f"run-{next(numbers)}.h5"} if saves else {"save": False}
        return command(scenario, overrides, **place | {"workers": 1, "figure": False} | options)

    return simulate


@pytest.fixture
def measured():
    if not (folder := os.environ.get("LINKSIM_MEASURED_DATA")):
        pytest.skip("LINKSIM_MEASURED_DATA does not name the folder of measured data, which is not ours to ship")
    return Path(folder)
