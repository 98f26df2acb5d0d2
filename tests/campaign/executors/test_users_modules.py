"""Code from the user's own modules reaches workers that cannot import them."""

import importlib
import shutil
import sys
from pathlib import Path

import cloudpickle
import pytest
from support.studies import assert_same_results

import linksim
from linksim.campaign.executors.parcels import Parcel, run_parcel
from linksim.user_code.by_value import pickled_by_value, unpickled

pytestmark = pytest.mark.filterwarnings("ignore:the waveforms and the prediction differ")

MODULES = {
    "my_helpers": "import functools\nGAIN = 1.0\n@functools.cache\ndef half():\n    return 0.5\n",
    "my_blocks": (
        "import numpy as np\nimport my_helpers\nfrom my_helpers import half\n"
        "def weaker(samples):\n    return samples * half() * my_helpers.GAIN\n"
        "class Weaker:\n    def __call__(self, samples):\n        return weaker(samples)\n"
        "GENERATOR = np.random.default_rng(0)\ndef draw():\n    return GENERATOR.random()\n"
    ),
    "my_locked": "import threading\nLOCK = threading.Lock()\ndef same(x):\n    with LOCK:\n        return x\n",
}


@pytest.fixture
def modules(monkeypatch):
    """They are loaded here, and gone from the disk."""
    Path("mine").mkdir()
    for name, text in MODULES.items():
        Path(f"mine/{name}.py").write_text(text)
    monkeypatch.syspath_prepend(Path("mine").resolve())
    loaded = {name: importlib.import_module(name) for name in MODULES}
    shutil.rmtree("mine")
    yield loaded
    for name in MODULES:
        sys.modules.pop(name, None)


def assert_workers_agree(modules, **where):
    modules["my_helpers"].GAIN = 0.8
    blocks = [modules["my_blocks"].weaker, modules["my_blocks"].Weaker()]
    keys = {"blocks.after_pa": blocks, "ebn0_db": 8, "drops": 2, "frames": 1}
    assert_same_results(
        linksim.run("awgn", keys, save=False, **where), linksim.run("awgn", keys, save=False, workers=1)
    )
    assert cloudpickle.list_registry_pickle_by_value() == set()


@pytest.mark.long
def test_local_workers_run_a_module_that_is_gone_as_it_stands_here(modules):
    assert_workers_agree(modules, workers=2)


@pytest.mark.long
def test_a_cluster_does_too(modules):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": "dask"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        assert_workers_agree(modules, scheduler=cluster.scheduler_address)


def test_a_module_that_can_neither_travel_nor_be_imported_is_named(modules):
    parcel = Parcel(pickled_by_value(modules["my_locked"].same), (0, 0))
    del sys.modules["my_locked"]
    with pytest.raises(linksim.InputError, match=r"cannot load your code.*my_locked"):
        run_parcel(parcel)


def test_copies_of_a_functions_own_generator_do_not_repeat_one_another(modules):
    parcel = pickled_by_value(modules["my_blocks"].draw)
    first, again, second = (unpickled(parcel, stream)() for stream in [(0, 0), (0, 0), (0, 1)])
    assert first == again != second
