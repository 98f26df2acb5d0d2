import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support.commands import LINKSIM, command_line
from support.studies import assert_same_results

import linksim
from linksim import InputError

LONG = {"drops": 300, "ebn0_db": [4, 10], "frames": 2}
COMMAND = ["run", "awgn", "--out", "long.h5", *(f"--set={key}={value}" for key, value in LONG.items())]


def units():
    return set(Path("long.h5.parts").glob("unit-*"))


def start_and_wait_for_a_unit(*options):
    before = units()
    process = subprocess.Popen(
        [*LINKSIM, *COMMAND, *options],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run that was started in the background would otherwise pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not units() - before:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


@pytest.mark.long
def test_kills_and_ctrl_c_lose_nothing(simulate):
    moments = random.Random(0)
    for workers in (2, 1):
        with start_and_wait_for_a_unit("--resume", f"--workers={workers}") as process:
            time.sleep(moments.uniform(0, 0.05))
            os.killpg(process.pid, signal.SIGKILL)
    with start_and_wait_for_a_unit("--resume", "--workers=2") as process:
        os.killpg(process.pid, signal.SIGINT)
        message = process.communicate()[1]
    assert process.returncode == 130
    assert "--resume" in message
    assert "Traceback" not in message
    with pytest.raises(InputError, match="unfinished run; pass --resume"):
        simulate("awgn", LONG, out="long.h5")
    min(units()).write_bytes(b"damaged")
    assert_same_results(simulate("awgn", LONG, out="long.h5", resume=True), simulate("awgn", LONG))
    assert {path.name for path in Path().glob("*long*")} - {".long.h5.lock"} == {"long.h5"}


def test_a_run_in_progress_can_be_shown_but_not_joined(simulate):
    with start_and_wait_for_a_unit("--workers=1") as process:
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.warns(linksim.LinksimWarning, match="not finished"):
                partial = linksim.show("long.h5")
            with pytest.raises(InputError, match="another run is writing"):
                simulate("awgn", LONG, out="long.h5", resume=True)
        finally:
            process.kill()
    assert not partial.finished
    assert 0 < partial.points[0]["drops_run"] < 300
    assert partial.points[0]["ber_dl"] == pytest.approx(0.0586, rel=0.1)


def test_a_finished_run_extends_to_more_drops(simulate):
    settings = {"frames": 20, "probes.points": "k_rx_adc"}
    simulate("mobility", settings | {"drops": 1}, out="grown.h5")
    simulate("mobility", settings | {"drops": 3}, out="grown.h5", resume=True)
    assert_same_results(linksim.show("grown.h5"), simulate("mobility", settings | {"drops": 3}))


def test_another_scenario_is_refused_by_its_keys(simulate):
    simulate("awgn", {"drops": 2}, out="a.h5")
    before = Path("a.h5").read_bytes()
    with pytest.raises(InputError, match=r"seed was 1 and is now 2; ebn0_db was \[0.0"):
        simulate("awgn", {"drops": 1, "seed": 2, "ebn0_db": 3}, out="a.h5", resume=True)
    with pytest.raises(InputError, match="command was run and is now rates"):
        simulate("awgn", {"drops": 2}, out="a.h5", resume=True, command=linksim.rates)
    with pytest.raises(InputError, match="exists already"):
        simulate("awgn", {"drops": 2}, out="a.h5")
    assert Path("a.h5").read_bytes() == before


def test_a_changed_file_is_refused(simulate):
    Path("h.csv").write_text("I,Q\n0.01,0\n")
    simulate("awgn", {"drops": 1, "dl_channel.file": "h.csv"}, out="a.h5")
    Path("h.csv").write_text("I,Q\n0.02,0\n")
    with pytest.raises(InputError, match=r'h\.csv" was another file'):
        simulate("awgn", {"drops": 2, "dl_channel.file": "h.csv"}, out="a.h5", resume=True)


def test_an_unwritable_path_is_found_before_any_work(simulate):
    Path("file").touch()
    with pytest.raises(InputError, match="cannot write"):
        simulate("paper", out="file/a.h5", design=lambda problem: pytest.fail("work began"))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:long.h5 is not finished")
def test_a_full_disk_keeps_what_was_saved(simulate):
    """A limit on file size makes writes fail as a full disk does: the units fit under it, and the archive does not."""
    expected = simulate("awgn", LONG)

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (expected.path.stat().st_size - 20_000,) * 2)

    stopped = command_line(*COMMAND, "--workers=1", preexec_fn=limit_file_size)
    assert stopped.returncode == 2
    assert "cannot write long.h5" in stopped.stderr
    assert "--resume" in stopped.stderr
    assert list(linksim.show("long.h5").summary["drops_run"]) == [300, 300]
    assert_same_results(simulate("awgn", LONG, out="long.h5", resume=True), expected)
