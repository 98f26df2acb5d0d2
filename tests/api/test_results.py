import os

import numpy as np
import pytest
import xarray
from support.paths import DATA

import linksim

STUDY = {"drops": 3, "tx_power_dbm": [10, 40], "title": "<b>$x$</b>"}


def test_a_run_can_write_nothing(simulate):
    results = linksim.run("quickstart", STUDY, workers=1, save=False)
    assert (os.listdir(), results.path) == ([], None)
    assert results.points == simulate("quickstart", STUDY).points
    assert "design/tx_beams" in results.details(3)
    with pytest.raises(linksim.InputError, match="save=False"):
        linksim.run("quickstart", save=False, out="a.h5")


@pytest.mark.parametrize(("group", "per_drop"), [("summary", False), ("drops", True)])
def test_to_xarray_equals_the_archive_as_xarray_reads_it(simulate, group, per_drop):
    results = simulate("quickstart", STUDY)
    with xarray.open_dataset(results.path, group=group, engine="h5netcdf") as stored:
        xarray.testing.assert_equal(linksim.show(results.path).to_xarray(per_drop=per_drop), stored)
    assert results.to_xarray()["rate_fd_bps_hz"].attrs["units"] == "bit/s/Hz"


def test_to_pandas_has_a_row_for_each_point_or_each_drop_that_was_run(simulate):
    results = simulate(
        "awgn", {"ebn0_db": [0, 30], "drops": 5, "frames": 1, "stopping.errors": 1, "stopping.min_drops": 2}
    )
    assert results.to_pandas().set_index("ebn0_db")["ber_dl"].to_dict() == {0: results.points[0]["ber_dl"], 30: 0}
    drops = results.to_pandas(per_drop=True)
    assert drops["drop"].tolist() == [0, 1, 0, 1, 2, 3, 4]
    np.testing.assert_allclose(drops.groupby("ebn0_db")["sinr_dl_db_0"].mean(), results.summary["sinr_dl_db"][:, 0])


def test_the_html_view_keeps_a_title_as_text(simulate):
    page = simulate("quickstart", STUDY)._repr_html_()
    assert "&lt;b&gt;$x$&lt;/b&gt;" in page
    assert "<td>residual SI</td>" in page


def test_an_archive_of_the_first_release_has_all_views():
    results = linksim.show(DATA / "archive-v1.h5")
    assert len(results.to_pandas()) == results.to_xarray()["drops_run"].size == len(results.points)
    assert "<table>" in results._repr_html_()
    assert (results.setting("topology"), results.setting("nodes.k.adc.bits")) == (
        "base-station",
        results.setting("adc.bits"),
    )
