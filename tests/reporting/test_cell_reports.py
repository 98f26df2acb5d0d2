"""What people see of a cell: its tables, its figures and its exports."""

import numpy as np
import pytest
import scipy.io
from support.cells import PLAIN_CELL, users_each_way

import linksim
from linksim.formats.figures import new_figure
from linksim.reporting.cell_plots import draw_map
from linksim.reporting.curves import curves_of
from linksim.reporting.findings import findings

CELL = PLAIN_CELL | users_each_way(3) | {"drops": 3}


def test_the_tables_give_the_mean_and_the_edge_user_in_both_units(simulate):
    results = simulate("paper", CELL, command=linksim.rates)
    rates = results.drops["predicted_user_rate_ul_bps_hz"]
    text = str(results)
    assert rates.shape == (3, 3)
    for value in (rates.mean(), np.percentile(rates, 5)):
        assert f" {value:.3f}" in text
        assert f" {20 * value:.1f}" in text
    assert results.units["predicted_user_rate_ul_bps_p5"] == "bit/s"
    assert "Same traffic" not in text


def test_the_summary_says_if_users_are_out_of_coverage(simulate):
    far = {"cell.dl_positions_m": [[30, 0, 1.5]], "cell.ul_positions_m": [[4500, 0, 1.5]]}
    (curve,) = curves_of([simulate("paper", CELL | far, command=linksim.rates)])
    assert "50 % of the users are out of coverage even in TDD" in " ".join(findings(curve))


def test_the_map_joins_the_users_of_each_pair(simulate):
    details = simulate("paper", CELL, command=linksim.rates).details()
    _, (axes,) = new_figure(1, 1)
    draw_map(axes, details)
    joined = [line.get_xydata().tolist() for line in axes.lines if line.get_linestyle() == "-"]
    dl_m, ul_m = (details[f"cell/{way}_positions_m"][:, :2].tolist() for way in ("dl", "ul"))
    slots = zip(details["cell/slot_dl_user"], details["cell/slot_ul_user"])
    assert joined == [[dl_m[dl_user], ul_m[ul_user]] for dl_user, ul_user in slots if min(dl_user, ul_user) >= 0]
    assert len(joined) >= 3


def test_a_distribution_is_over_all_users(simulate):
    results = simulate("paper", CELL, command=linksim.rates)
    axes = results.plot("coupling_loss_db", distribution=True)
    np.testing.assert_array_equal(axes.lines[0].get_xdata()[1:], np.sort(results.drops["coupling_loss_db"], axis=None))
    assert axes.get_ylabel() == "Share of users at or below"


@pytest.mark.long
def test_a_sweep_from_a_link_to_a_cell_is_reported_and_exported(simulate, tmp_path):
    places = {"nodes.q.position_m": [30, 0, 1.5], "nodes.m.position_m": [0, 50, 1.5]}
    sweep = {"topology": ["base-station", "cell"], "duplex.pattern": ["none", "FDU"], "cell.sites": 7}
    results = simulate("paper", CELL | places | sweep, figure=True)
    assert [point["measured_cell_gain"] is None for point in results.points] == [True, True, False, False]
    linksim.report(results.path, out=tmp_path / "report.html", figures=tmp_path / "figures", point=3)
    assert f"a factor of {results.points[3]['measured_cell_gain']:.2f}" in (tmp_path / "report.html").read_text()
    assert {"point-3-map", "point-3-users", "cell-gain"} <= {file.stem for file in (tmp_path / "figures").iterdir()}
    linksim.export(results.path, out=tmp_path / "cell.mat")
    summary = scipy.io.loadmat(tmp_path / "cell.mat", simplify_cells=True)["summary"]
    np.testing.assert_array_equal(summary["geometry_sir_db_p50"], results.summary["geometry_sir_db_p50"])
