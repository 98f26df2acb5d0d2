"""Stored work reads as the release that wrote it read it."""

import json
import tomllib
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.paths import DATA

import linksim
from linksim import InputError, LinksimWarning
from linksim.plan.checks import checked_plans
from linksim.scenario.keys import flatten
from linksim.scenario.reading import read_study

STUDY = {
    "tx_power_dbm": [0, 30],
    "frames": 3,
    "harq.retries": 2,
    "ul_channel.path_loss_db": 95,
    "probes.overview": False,
    "drops": 3,
}
RELEASED = {"0.1.0": "0.1.0", "0.2.0": "0.2.0", "0.3.0": "381526b"}
"""The name of each release's bundle. The one named 0.3.0 is from a commit before that release."""


def unpacked(name):
    """Writes finished.h5, killed.h5 and extended.h5, and returns what that release read in each."""
    with zipfile.ZipFile(DATA / f"runs-{name}.zip") as bundle:
        bundle.extractall()
    return json.loads(Path("readings.json").read_text())


def assert_reads_as(results, points):
    assert results.points == [
        {name: pytest.approx(value, rel=1e-9) if isinstance(value, float) else value for name, value in point.items()}
        for point in points
    ]


@pytest.mark.filterwarnings("ignore:.* is not finished")
@pytest.mark.parametrize("state", ["finished", "killed", "extended"])
@pytest.mark.parametrize("name", [*RELEASED.values(), "0.3.0"])
def test_every_result_is_what_its_release_showed(name, state):
    points = unpacked(name)[state]
    results = linksim.show(f"{state}.h5")
    assert_reads_as(results, points)
    assert results.finished == (state == "finished")
    assert linksim.export(f"{state}.h5", "a.csv").exists()


@pytest.mark.filterwarnings("ignore:.* is not finished")
@pytest.mark.parametrize("state", ["cell", "killed-cell", "radar", "killed-radar", "pattern", "killed-floor"])
def test_results_that_were_corrected_since_read_as_they_were_stored(state):
    points = unpacked("381526b")[state]
    results = linksim.show(f"{state}.h5")
    assert_reads_as(results, points)
    assert "gain" in str(results).lower()


@pytest.mark.long
@pytest.mark.parametrize("state", ["cell", "radar", "pattern"])
def test_earlier_archives_give_a_report(state):
    unpacked("381526b")
    linksim.report(f"{state}.h5", out="report.html")
    assert linksim.show(f"{state}.h5").setting("title", 0) in Path("report.html").read_text()


def keys_in(text):
    tables = tomllib.loads(text)
    assert tables.pop("format_version") == 1
    return tables.pop("sweep", {}) | flatten(tables)


@pytest.mark.filterwarnings("error::linksim.LinksimWarning")
@pytest.mark.parametrize("name", ["cell", "sbfd", "sensing"])
def test_a_printed_scenario_keeps_every_value(name):
    unpacked("381526b")
    stored = keys_in(Path(f"{name}.toml").read_text())
    study = read_study(f"{name}.toml")
    assert checked_plans(study)
    assert study.points[0].array.rx_offset_wavelengths is None
    again = keys_in(study.to_toml())
    assert {key: again[key] for key in stored} == stored


def test_a_fitted_amplifier_keeps_its_gain():
    unpacked("381526b")
    weak = 0.01 * np.exp(2j * np.pi * 0.02 * np.arange(400))
    output = linksim.blocks.FittedAmplifier("amplifier.json", 0)(weak)
    assert np.abs(output[100:300]) == pytest.approx(0.01, rel=0.05)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("version", RELEASED)
def test_resuming_a_finished_archive_returns_it_untouched(simulate, version):
    points = unpacked(RELEASED[version])["finished"]
    before = Path("finished.h5").read_bytes()
    assert_reads_as(simulate("wifi-siso", STUDY, out="finished.h5", resume=True), points)
    Path("results").mkdir()
    Path("results/wifi-siso.h5").write_bytes(before)
    Path("results/wifi-siso-2.h5").touch()
    assert_reads_as(simulate("wifi-siso", STUDY, out=None, resume=True, figure=True), points)
    for change in ({"drops": 4}, {"seed": 2}, {"receiver.search_symbols": 32}):
        with pytest.raises(InputError, match=f"version was {version}"):
            simulate("wifi-siso", STUDY | change, out="finished.h5", resume=True)
    assert Path("finished.h5").read_bytes() == before


def design(problem):
    return linksim.paper_design(problem)


def test_code_of_another_release_is_known_by_its_name_with_a_word(simulate):
    points = unpacked("0.1.0")["finished"]
    with h5py.File("finished.h5", "r+") as archive:
        archive.attrs["inputs"] = json.dumps({"design function": "design"})
    with pytest.warns(LinksimWarning) as caught:
        assert_reads_as(simulate("wifi-siso", STUDY, out="finished.h5", resume=True, design=design), points)
    assert any("only the name of your code" in str(warning.message) for warning in caught)
    with pytest.raises(InputError, match="cannot resume"):
        simulate("wifi-siso", STUDY, out="finished.h5", resume=True, design=lambda problem: None)
