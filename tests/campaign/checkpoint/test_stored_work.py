"""Stored work is never mixed, stranded or silently partial."""

import errno
import fcntl
import functools
import os
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from support.commands import printed_by
from support.paths import DATA
from support.studies import PAPER, assert_same_results

import linksim
from linksim import InputError, LinksimWarning
from linksim.reporting import exports
from linksim.user_code.identity import code_identity

SMALL = PAPER | {"drops": 3, "array.antennas_per_chain": 4}


class Counting:
    """The paper's design. It counts its calls in the environment, which is no part of its identity.

    It stops the run as Ctrl-C would once CALLS_LEFT are used up.
    """

    def __init__(self, calls_left=10**9):
        os.environ.update(CALLS="0", CALLS_LEFT=str(calls_left))

    @property
    def calls(self):
        return int(os.environ["CALLS"])

    def __call__(self, problem):
        os.environ["CALLS"] = str(self.calls + 1)
        if self.calls > int(os.environ["CALLS_LEFT"]):
            raise KeyboardInterrupt
        return linksim.paper_design(problem)


def stopped_after(calls, simulate, settings, **options):
    with pytest.raises(KeyboardInterrupt):
        simulate("paper", settings, design=Counting(calls), out="a.h5", **options)


@pytest.fixture
def project(simulate):
    Path("project/data").mkdir(parents=True)
    Path("project/data/h.csv").write_text("I,Q\n0.01,0\n")
    Path("project/study.toml").write_text('base = "awgn"\nebn0_db = 8\ndrops = 2\ndl_channel.file = "data/h.csv"\n')
    return simulate("project/study.toml", out="project/results/a.h5")


def test_an_archive_is_not_repeated_on_a_changed_file(simulate, project):
    Path("project/data/h.csv").write_text("I,Q\n0.02,0\n")
    with pytest.raises(InputError, match=r"h\.csv has changed since"):
        simulate(project.path)
    assert simulate(project.path, {"dl_channel.file": "project/data/h.csv"}).finished
    Path("project/results/h.csv").write_text("I,Q\n0.01,0\n")
    assert_same_results(simulate(project.path), project)


def test_a_moved_project_repeats_and_resumes(simulate, project):
    shutil.move("project", "moved")
    assert simulate("moved/results/a.h5").points == project.points
    for scenario, drops in (("moved/study.toml", 3), ("moved/results/a.h5", 4)):
        assert (
            simulate(scenario, {"drops": drops}, out="moved/results/a.h5", resume=True).points[0]["drops_run"] == drops
        )


def function_from(source):
    namespace = {"__name__": "users_script", "linksim": linksim, "np": np}
    exec(source, namespace)
    return namespace["design"]


def test_an_edited_function_cannot_resume(simulate):
    source = "def design(problem):\n    return linksim.paper_design(problem)"
    simulate("paper", SMALL, design=function_from(source), out="a.h5")
    simulate("paper", SMALL | {"drops": 4}, design=function_from("# A remark\n" + source), out="a.h5", resume=True)
    with pytest.raises(InputError, match="design's code has changed"):
        simulate("paper", SMALL | {"drops": 5}, design=function_from(source + " or 1"), out="a.h5", resume=True)


@pytest.mark.parametrize(
    "source",
    [
        "GAIN = VALUE\ndef design(p): return GAIN",
        "GAINS = {'a': np.array([VALUE])}\ndef design(p): return GAINS['a']",
        "def helper(): return VALUE\ndef design(p): return [helper() for _ in p]",
        "def make(gain): return lambda p: gain\ndesign = make(VALUE)",
        "def design(p, gain=VALUE): return gain",
        "class D:\n def __init__(s, gain): s.gain = gain\n def __call__(s, p): return s.gain\ndesign = D(VALUE)",
        "class D:\n def gain(self): return VALUE\n def __call__(self, p): return self.gain()\ndesign = D()",
    ],
)
def test_a_function_is_known_by_all_that_it_uses(source):
    first, again, other = (code_identity(function_from(source.replace("VALUE", value))) for value in "112")
    assert first == again != other
    assert code_identity(functools.partial(max, 1)) != code_identity(functools.partial(max, 2))


@pytest.mark.parametrize(
    ("change", "new_drops"),
    [
        ({"tx_power_dbm": [10, 20, 40]}, 3),
        ({"tx_power_dbm": [40, 10], "title": "Renamed"}, 0),
        ({"adc.bits": [12, 14], "drops": 4}, 10),
    ],
)
def test_resuming_runs_only_what_is_new(simulate, change, new_drops):
    settings = SMALL | {"tx_power_dbm": [10, 40]}
    simulate("paper", settings, design=Counting(), out="a.h5")
    design = Counting()
    resumed = simulate("paper", settings | change, design=design, out="a.h5", resume=True)
    assert design.calls == new_drops
    assert_same_results(resumed, simulate("paper", settings | change))


def test_a_smaller_sweep_runs_nothing_and_loses_nothing(simulate):
    whole = simulate("paper", SMALL | {"tx_power_dbm": [10, 40]}, design=Counting(), out="a.h5")
    design = Counting()
    with pytest.warns(LinksimWarning, match=r"leaves out 3 finished drops; a-before-resume\.h5"):
        assert len(simulate("paper", SMALL, design=design, out="a.h5", resume=True).points) == 1
    assert design.calls == 0
    assert_same_results(linksim.show("a-before-resume.h5"), whole)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("is_stopped", [False, True])
@pytest.mark.parametrize(
    ("key", "values"),
    [("array.rx_chains", [1, 3]), ("uplink.enabled", [False, True]), ("pa.noise_dbc", ["none", -40])],
)
def test_a_narrower_sweep_has_only_the_results_of_a_fresh_run(simulate, key, values, is_stopped):
    settings = SMALL | {"duplex.compare_half": True, "drops": 1, "canceller.taps": 2}
    if is_stopped:
        stopped_after(40, simulate, settings | {key: values, "drops": 100})
    else:
        simulate("paper", settings | {key: values}, design=Counting(), out="a.h5")
    settings[key] = values[:1]
    resumed = simulate("paper", settings, design=Counting(), out="a.h5", resume=True)
    assert_same_results(resumed, simulate("paper", settings, design=Counting()))


def test_a_stopped_run_goes_on_to_fewer_drops_and_another_sweep(simulate):
    stopped_after(8, simulate, SMALL | {"drops": 5000})
    settings = SMALL | {"drops": 10, "tx_power_dbm": [20, 40]}
    design = Counting()
    assert_same_results(
        simulate("paper", settings, design=design, out="a.h5", resume=True), simulate("paper", settings)
    )
    assert design.calls < 20


def test_an_interrupted_overwrite_is_exported_only_with_a_word(simulate):
    simulate("paper", SMALL, out="a.h5")
    stopped_after(8, simulate, SMALL | {"drops": 50}, overwrite=True)
    for name in ("a.csv", "a.mat"):
        with pytest.warns(LinksimWarning, match="not finished.*an earlier run"):
            linksim.export("a.h5", name)
    assert Path("a.csv").read_text().splitlines()[0].endswith(",finished")
    assert not scipy.io.loadmat("a.mat")["finished"]


def test_overwrite_without_a_name_replaces_only_the_same_study(simulate):
    first, second = ({"drops": 1, "ebn0_db": ebn0_db} for ebn0_db in (4, 8))
    assert [simulate("awgn", keys, out=None).path.name for keys in (first, second)] == ["awgn.h5", "awgn-2.h5"]
    assert simulate("awgn", first, out=None, overwrite=True).path.name == "awgn.h5"
    assert simulate("awgn", first | {"seed": 2}, out=None, overwrite=True).path.name == "awgn-3.h5"
    assert simulate("awgn", first | {"drops": 2}, out=None, resume=True).path.name == "awgn.h5"
    pages = [linksim.report(f"results/{name}.h5", overwrite=True).name for name in ("awgn", "awgn-2", "awgn")]
    assert pages == ["awgn.html", "awgn-2.html", "awgn.html"]


def raising_at_20_dbm(problem):
    return linksim.paper_design(problem) if round(problem.dl_power_mw) != 100 else 1 / 0


def dying_at_20_dbm(problem):
    return linksim.paper_design(problem) if round(problem.dl_power_mw) != 100 else os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.long
@pytest.mark.parametrize(
    ("design", "workers", "cause"),
    [(raising_at_20_dbm, 1, "ZeroDivisionError"), (dying_at_20_dbm, 2, "its worker died")],
)
def test_a_point_that_fails_is_named_and_the_others_finish(simulate, design, workers, cause):
    options = {"design": function_from_test(design), "out": "a.h5", "workers": workers}
    with pytest.raises(InputError, match=rf"point 1 \(tx_power_dbm = 20.0\) failed in drop 0: {cause}"):
        simulate("paper", SMALL | {"tx_power_dbm": [10, 20, 40]}, **options)
    with pytest.warns(LinksimWarning, match="not finished: point 1"):
        partial = linksim.show("a.h5")
    assert (partial.finished, list(partial.summary["drops_run"])) == (False, [3, 0, 3])
    assert "limited by" in str(partial)
    settings = SMALL | {"tx_power_dbm": [10, 40]}
    assert_same_results(
        simulate("paper", settings, resume=True, **options | {"workers": 1}), simulate("paper", settings)
    )


def function_from_test(function):
    """Workers cannot import this file, so the function has to travel as code."""
    return type(function)(function.__code__, function.__globals__ | {"__name__": "__main__"})


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_file_system_without_locks(simulate, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with h5py.File("h.h5", "w") as file:
        file["h"] = [[0.01 + 0j]]
        file.flush()
        assert simulate("awgn", {"drops": 1, "dl_channel.file": "h.h5"}, out="a.h5").finished
    assert set(os.listdir()) - {".a.h5.lock"} == {"a.h5", "h.h5"}


def test_an_export_past_the_mat_formats_limit_is_refused(simulate, monkeypatch):
    monkeypatch.setattr(exports, "MAX_MAT_BYTES", 1e5)
    results = simulate("awgn", {"drops": 1, "probes.points": "q_rx_adc"})
    with pytest.raises(InputError, match="a MAT file holds"):
        linksim.export(results.path, "a.mat")


def test_an_unfinished_run_of_the_first_release_is_shown_and_exported_but_not_resumed(simulate):
    shutil.copytree(DATA / "unfinished-v1.h5.parts", "a.h5.parts")
    with pytest.warns(LinksimWarning, match="not finished"):
        results = linksim.show("a.h5")
    assert list(results.summary["drops_run"]) == [1, 1]
    assert f"{results.points[1]['measured_rate_ul_bps_hz']:.1f}" in str(results)
    with pytest.warns(LinksimWarning, match="not finished"):
        assert linksim.export("a.h5", "a.csv").exists()
    with pytest.raises(InputError, match=r"version was 0\.1\.0"):
        simulate("a.h5", out="a.h5", resume=True)


def test_an_unfinished_run_of_the_second_release_is_shown_as_that_release_showed_it():
    shutil.copytree(DATA / "unfinished-v2.h5.parts", "a.h5.parts")
    with pytest.warns(LinksimWarning, match="not finished"):
        results = linksim.show("a.h5")
    assert results.summary["measured_rate_ul_bps_hz"] == pytest.approx([5.2050066, 10.70484768])
    assert results.summary["ul_limit"].tolist() == ["residual_si", "residual_si"]
    assert f"{results.points[1]['measured_fd_gain_best']:.2f}" in str(results)


def test_an_earlier_releases_numbers_are_shown_as_such(simulate):
    assert "linksim 0.1.0 made these numbers" in printed_by("show", DATA / "archive-v1.h5")
    assert "made these numbers" not in printed_by("show", simulate("paper", SMALL, out="a.h5").path)
