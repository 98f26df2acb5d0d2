"""Stored work reads as the release that wrote it read it."""

import json
import zipfile
from pathlib import Path

import h5py
import pytest
from support.paths import DATA

import linksim
from linksim import InputError, LinksimWarning

STUDY = {
    "tx_power_dbm": [0, 30],
    "frames": 3,
    "harq.retries": 2,
    "ul_channel.path_loss_db": 95,
    "probes.overview": False,
    "drops": 3,
}
EARLIER = ["0.1.0", "0.2.0"]


def unpacked(version):
    """Writes finished.h5, killed.h5 and extended.h5, and returns what that release read in each."""
    with zipfile.ZipFile(DATA / f"runs-{version}.zip") as bundle:
        bundle.extractall()
    return json.loads(Path("readings.json").read_text())


def assert_reads_as(results, points):
    assert results.points == [
        {name: pytest.approx(value, rel=1e-9) if isinstance(value, float) else value for name, value in point.items()}
        for point in points
    ]


@pytest.mark.filterwarnings("ignore:.* is not finished")
@pytest.mark.parametrize("state", ["finished", "killed", "extended"])
@pytest.mark.parametrize("version", [*EARLIER, "0.3.0"])
def test_every_result_is_what_its_release_showed(version, state):
    points = unpacked(version)[state]
    results = linksim.show(f"{state}.h5")
    assert_reads_as(results, points)
    assert results.finished == (state == "finished")
    assert linksim.export(f"{state}.h5", "a.csv").exists()


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("version", EARLIER)
def test_resuming_a_finished_archive_returns_it_untouched(simulate, version):
    points = unpacked(version)["finished"]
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
