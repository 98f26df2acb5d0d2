import gc
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

import linksim

STUDY = {"drops": 3, "ebn0_db": 4}


def process_state():
    return gc.get_threshold(), gc.isenabled(), [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]


@pytest.fixture
def users_settings(simulate):
    """They differ from linksim's. The first run loads every library."""
    simulate("awgn", STUDY)
    usual = gc.get_threshold()
    gc.set_threshold(1234, 5, 6)
    with threadpoolctl.threadpool_limits(2):
        yield process_state()
    gc.set_threshold(*usual)


def test_a_run_tunes_the_users_process_and_leaves_it_as_it_found_it(simulate, users_settings):
    during = []

    def design(problem):
        during.append(process_state())
        return linksim.paper_design(problem)

    simulate("awgn", STUDY, design=design)
    assert during[0] != users_settings
    assert process_state() == users_settings


def test_so_do_runs_that_overlap_as_in_a_clusters_threads(simulate, users_settings):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: simulate("awgn", STUDY).points, range(12)))
    assert process_state() == users_settings
    assert results == [results[0]] * 12
