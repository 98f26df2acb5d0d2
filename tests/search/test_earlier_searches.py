"""`find --resume` gives the results of a search that an earlier release has finished."""

import json
import zipfile
from pathlib import Path

import pytest
from support.paths import DATA

import linksim


def resumed(version, such_that="rate_ul_bps_hz>=2"):
    keys = {"array.antennas_per_chain": 16, "tx_power_dbm": 40, "drops": 20}
    search = {"least": {"canceller.taps": "0:4"}, "such_that": such_that}
    return linksim.find("paper", keys, **search, out=f"search-{version}.h5", resume=True, workers=1)


@pytest.fixture(autouse=True)
def _stored_searches(_in_a_scratch_folder):
    with zipfile.ZipFile(DATA / "searches.zip") as stored:
        stored.extractall()


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"])
def test_a_finished_search_gives_its_front_and_its_archive_stays(version):
    archive = Path(f"search-{version}.h5").read_bytes()
    found = resumed(version)
    earlier = json.loads(Path(f"search-{version}.json").read_text())
    assert found | {"notes": []} == earlier
    assert f"linksim {version}" in found["notes"][0]
    assert Path(f"search-{version}.h5").read_bytes() == archive


@pytest.mark.parametrize("such_that", ["rate_ul_bps_hz>=13", "rate_ul_bps_hz>=100"])
def test_a_question_that_needs_more_drops_is_refused(such_that):
    with pytest.raises(linksim.InputError, match="drops must not mix"):
        resumed("0.2.0", such_that)
