import gc
import os
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest
from support.studies import PAPER, assert_same_results, plan_of

import linksim
from linksim.campaign.executors.selection import local_workers
from linksim.simulation.job import Job
from linksim.simulation.network import Network

STUDY = {
    "tx_power_dbm": [0, 40],
    "drops": 12,
    "stopping.errors": 4000,
    "stopping.min_drops": 2,
    "probes.points": "k_rx_adc",
}


@pytest.fixture
def cluster(tmp_path):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path / "dask", **loopback) as started:
        yield started


def dying_once(mark):
    """The paper's design, but the first worker to reach 40 dBm is killed."""

    def design(problem):
        if problem.dl_power_mw > 1000 and not os.path.exists(mark):
            Path(mark).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return linksim.paper_design(problem)

    return design


@pytest.mark.long
def test_one_worker_two_and_a_cluster_agree_even_when_a_worker_dies(simulate, cluster, tmp_path):
    alone = simulate("quickstart", STUDY)
    assert len(set(alone.summary["drops_run"].flat)) > 1
    for name, options in (
        ("local", {"workers": 2}),
        ("cluster", {"workers": None, "scheduler": cluster.scheduler_address}),
    ):
        assert_same_results(alone, simulate("quickstart", STUDY, design=dying_once(str(tmp_path / name)), **options))
        assert (tmp_path / name).exists()


def test_a_point_does_not_depend_on_the_sweep_around_it(simulate):
    swept = simulate("quickstart", {"drops": 3}).points[7]
    alone = simulate("quickstart", {"drops": 3, "tx_power_dbm": 20, "si_channel.model": "delayed"}).points[0]
    assert {name: swept[name] for name in alone} == alone


@pytest.mark.long
def test_memory_does_not_grow_with_frames(simulate):
    def peak(frames):
        tracemalloc.start()
        simulate("mobility", settings | {"frames": frames})
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    settings = {
        "drops": 1,
        "events": [],
        "traffic.model": "full-buffer",
        "duplex.compare_half": False,
        "waveform.symbols_per_frame": 512,
    }
    settings |= {
        "control.policy": "periodic",
        "control.period_s": 1e-4,
        "control.retune": "digital",
        "probes.overview": False,
    }
    peak(6)
    assert peak(200) < 1.1 * peak(6)


def test_a_drops_network_is_freed_before_the_next_drop(simulate):
    counts = []

    def design(problem):
        counts.append(sum(isinstance(item, Network) for item in gc.get_objects()))
        return linksim.paper_design(problem)

    gc.collect()
    simulate("hardware", {"tx_power_dbm": 30, "drops": 4, "waveform.symbols_per_frame": 256}, design=design)
    assert counts == [counts[0]] * 4


def test_only_work_that_is_known_to_be_short_stays_in_one_process(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 4)
    plans = [plan_of("paper", PAPER)]
    assert [local_workers(None, plans, Job(), pairs) for pairs in (8, 8000)] == [1, 4]
    assert local_workers(None, plans, Job(design=linksim.paper_design), 8) == 4
    assert local_workers(2, plans, Job(), 8) == 2


def test_every_blas_is_loaded_by_the_time_that_its_threads_are_limited():
    count = "print(len(threadpoolctl.threadpool_info()))"
    code = f"import threadpoolctl, linksim.campaign.work_units; {count}; import scipy.linalg; {count}"
    before, after = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert before == after
