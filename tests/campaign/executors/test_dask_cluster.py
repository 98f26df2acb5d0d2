"""A Dask cluster's troubles get a short message. Every cluster here is on the loopback."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support.commands import LINKSIM

DASK = Path(sys.executable).with_name("dask")


@pytest.fixture
def start():
    started = []

    def start(*command, without_linksim=False, **options):
        environment = dict(os.environ)
        if without_linksim:
            Path("hidden").mkdir(exist_ok=True)
            Path("hidden/linksim.py").write_text("raise ImportError('not installed')")
            environment["PYTHONPATH"] = str(Path("hidden").resolve())
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "text": True} | options
        started.append(subprocess.Popen(command, env=environment, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def scheduler(start, **options):
    loopback = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    process = start(DASK, "scheduler", *loopback, stderr=subprocess.PIPE, **options)
    return process, next(line for line in process.stderr if "Scheduler at" in line).split()[-1]


def worker(start, address, **options):
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    start(DASK, "worker", address, *loopback, "--no-nanny", "--nthreads", "1", "--local-directory", "dask", **options)


def run_on(start, address):
    command = "run", "awgn", "--set", "drops=100000", "--set", "ebn0_db=8", "--out", "a.h5", "--scheduler", address
    return start(*LINKSIM, *command, stderr=subprocess.PIPE)


def short_error(process):
    message = process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert len(message.strip().splitlines()) <= 5, message
    return " ".join(message.split())


@pytest.mark.long
def test_a_wait_for_workers_is_said_and_so_is_the_schedulers_death(start):
    process, address = scheduler(start)
    run = run_on(start, address)
    assert "has no workers" in run.stderr.readline()
    worker(start, address)
    while not list(Path("a.h5.parts").glob("unit-*")):
        assert run.poll() is None
        time.sleep(0.05)
    process.kill()
    assert "has stopped answering. Finished work is kept; repeat the command with --resume" in short_error(run)


@pytest.mark.long
@pytest.mark.parametrize("who", ["scheduler", "worker"])
def test_a_missing_linksim_is_named(start, who):
    _, address = scheduler(start, without_linksim=who == "scheduler")
    worker(start, address, without_linksim=True)
    message = short_error(run_on(start, address))
    assert f"the {who} " in message
    assert "lacks linksim" in message
