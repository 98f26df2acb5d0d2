import csv
import inspect
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.commands import command_line, printed_by
from support.paths import ROOT

import linksim
from linksim.api.studies import dry_run
from linksim.cli.main import app

SMALL = ["--set", "drops=2", "--set", "tx_power_dbm=[10,40]", "--workers", "1"]


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_run_prints_a_table_and_never_replaces_an_archive():
    first = command_line("run", *SMALL)
    second = command_line("run", *SMALL, "--set", "pa.smoothness=3", "--json")
    assert "limited by" in first.stdout
    written = sorted(name for name in os.listdir("results") if not name.endswith(".h5.lock"))
    assert written == ["quickstart-2.h5", "quickstart-2.png", "quickstart.h5", "quickstart.png"]
    assert "pa.smoothness has no effect" in second.stderr
    points = strict_json(second.stdout)["points"]
    assert [(point["si_channel.model"], point["tx_power_dbm"]) for point in points][1:3] == [
        ("flat", 40),
        ("delayed", 10),
    ]
    assert strict_json(printed_by("show", "results/quickstart.h5", "--json")) == {"points": points}
    rows = list(csv.DictReader(io.StringIO(printed_by("show", "results/quickstart.h5", "--csv"))))
    assert [float(row["ber_ul"]) for row in rows] == [point["ber_ul"] for point in points]
    promised = ["residual_si_dbm", "adc_clipped_fraction", "infeasible_fraction", "rate_hd_best_bps_hz"]
    promised += [f"{kind}rate_{way}_bps_hz" for kind in ("", "measured_") for way in ("dl", "ul", "fd", "hd")]
    promised += [name.format(way) for name in ("ber_{}", "bler_{}", "goodput_{}_bps") for way in ("dl", "ul")]
    assert all(points[0][f"{name}_ci_low"] <= points[0][name] <= points[0][f"{name}_ci_high"] for name in promised)
    assert isinstance(points[0]["bits_dl"], int)


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "papr"], "did you mean 'paper'"),
        (["rates", "paper", "--set", "adc.bit=3", "--json"], "did you mean 'adc.bits'"),
        (["run", "--workers", "0"], "--workers 0"),
        (["run", "--out", "notes.txt"], "ends in .h5"),
        (["run", "--out", "photo.h5"], "photo.png exists already"),
        (["show", "photo.png"], "not a linksim archive"),
        (["scenarios", "awg"], "did you mean 'awgn'"),
        (["cancel", "missing.mat", "--tx", "a", "--rx", "b"], "no such file"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(arguments, words):
    Path("photo.png").write_text("mine")
    failed = command_line(*arguments)
    assert (failed.returncode, failed.stdout) == (2, "")
    assert words in failed.stderr
    assert "Traceback" not in failed.stderr
    assert os.listdir() == ["photo.png"]


def test_an_error_names_its_key_within_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    failed = command_line("run", "--set", "canceller.taps=99", "--json")
    assert (failed.returncode, failed.stdout) == (2, "")
    assert failed.stderr.startswith("Error: ")
    assert "canceller.taps" in failed.stderr
    assert max(map(len, failed.stderr.splitlines())) <= 80
    assert not os.listdir()


def test_scenarios_are_listed_and_printed_to_start_from():
    assert [line.split()[0] for line in printed_by("scenarios").splitlines()] == list(linksim.scenarios())
    Path("mine.toml").write_text(printed_by("scenarios", "awgn"))
    assert len(strict_json(printed_by("rates", "mine.toml", "--set", "drops=1", "--json"))["points"]) == 7


def test_cancel_and_fit_pa_print_json():
    recording = ROOT / "waveforms/wifi-siso.sigmf-meta"
    scores = strict_json(printed_by("cancel", recording, "--tx", "k_tx_dac", "--rx", "k_rx_adc", "--json"))
    assert scores["chosen"]["cancellation_db"] > scores["models"][0]["cancellation_db"] + 3
    assert Path("results/wifi-siso-cancel.png").exists()
    fit = printed_by("fit-pa", f"{recording}:k_tx_mixer", f"{recording}:k_tx_pa", "--out", "pa.json", "--json")
    assert strict_json(fit)["test_nmse_db"] < -35


def test_help_loads_nothing_heavy():
    code = "import sys, linksim.cli.main; print(sorted({'numpy', 'numba', 'pydantic', 'h5py'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs/python.md").read_text()
    for name in linksim.__all__:
        assert getattr(linksim, name).__doc__
        assert f"`{name}" in manual


@pytest.mark.parametrize("package", [linksim, linksim.blocks])
def test_help_shows_signatures_that_a_person_can_read(package):
    for public in filter(callable, (getattr(package, name) for name in package.__all__)):
        methods = inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else [("", public)]
        for _, function in methods:
            assert not re.search(r"_typing|linksim\.|collections\.abc|dtype\[", str(inspect.signature(function)))


def test_at_80_columns_no_line_is_too_long_or_cut(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    names = [command.name or command.callback.__name__ for command in app.registered_commands]
    helps = [printed_by(*words, "--help") for words in ([], *([name] for name in names))]
    assert not any(line.endswith("...") for line in helps[0].splitlines()[1:])
    outputs = [printed_by("scenarios"), printed_by("scenarios", "phased-array")]
    assert max(len(line) for text in helps + outputs for line in text.splitlines()) <= 80


@pytest.mark.long
def test_a_dry_run_checks_and_estimates_and_writes_nothing():
    small, large = (dry_run("awgn", {"drops": drops}, 1, waveforms=True) for drops in (10, 10**5))
    assert large["seconds"] > 10 * small["seconds"]
    assert large["memory_bytes"] > small["memory_bytes"]
    assert strict_json(command_line("rates", "paper", "--dry-run", "--json").stdout)["points"] == 10
    refused = command_line("run", "--dry-run", "--set", "adc.bits=99")
    assert refused.returncode == 2
    assert "adc.bits" in refused.stderr
    assert not os.listdir()


@pytest.mark.long
def test_the_commands_shortcuts_change_neither_results_nor_figure():
    command_line("run", *SMALL, "--out", "command.h5")
    called = linksim.run("quickstart", {"drops": 2, "tx_power_dbm": [10, 40]}, workers=1, out="called.h5")
    assert linksim.show("command.h5").points == called.points
    assert Path("command.png").read_bytes() == Path("called.png").read_bytes()


@pytest.mark.long
def test_a_program_that_runs_the_command_ends_in_its_own_way():
    Path("wrapper.py").write_text(
        "import runpy, sys\n"
        "log = open('log.txt', 'w')\n"
        "log.write('kept')\n"
        "sys.argv = ['linksim', 'scenarios']\n"
        "try:\n    runpy.run_module('linksim', run_name='__main__')\n"
        "except SystemExit:\n    pass\n"
        "raise RuntimeError\n"
    )
    assert subprocess.run([sys.executable, "wrapper.py"], capture_output=True).returncode == 1
    assert Path("log.txt").read_text() == "kept"
