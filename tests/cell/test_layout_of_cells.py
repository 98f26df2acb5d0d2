"""Sites, sectors and users: 3GPP's calibration, the draws, and what is refused."""

import math

import numpy as np
import pytest
from support.cells import CALIBRATION_DB, CALIBRATION_LAYOUT, PLAIN_CELL, users_each_way
from support.studies import plan_of

import linksim
from linksim.cell.layout import CellLayout
from linksim.cell.sites import column_gain, hexagonal_grid
from linksim.dsp.seeds import Seeds
from linksim.scenario.reading import parse_overrides

IN_SIGHT = {"propagation.line_of_sight": "always", "propagation.shadowing": False}


def layouts(keys, drops):
    plan = plan_of("paper", PLAIN_CELL | keys)
    return [CellLayout(plan, Seeds(1, drop)) for drop in range(drops)]


def test_a_lone_cell_hears_no_other_even_with_a_planar_array():
    (layout,) = layouts({"array.antennas_per_chain": 4, "array.rows": 2}, 1)
    assert layout.inter_cell_sources(0, "full") == ()
    assert np.isnan(layout.users[0].geometry_sir_db).all()


@pytest.mark.long
@pytest.mark.parametrize(("model", "carrier_hz"), CALIBRATION_DB)
def test_3gpps_calibration(model, carrier_hz):
    """The layouts alone, for many users in little time. benchmarks/cell.py goes through `linksim.rates`."""
    keys = CALIBRATION_LAYOUT | users_each_way(64) | {"propagation.model": model, "carrier_hz": carrier_hz}
    users = [own for layout in layouts(keys, 40) for own in layout.users]
    table = CALIBRATION_DB[model, carrier_hz]
    losses_db = np.percentile([own.coupling_losses_db[:, 0] for own in users], [5, 50, 95])
    sirs_db = np.percentile([own.geometry_sir_db for own in users], [5, 50, 95])
    np.testing.assert_allclose(losses_db, table["coupling_loss_db"], atol=2)
    np.testing.assert_allclose(sirs_db, table["geometry_sir_db"], atol=0.5)


def test_the_results_are_the_percentiles_over_all_users_of_all_drops(simulate):
    keys = users_each_way(3) | {"cell.sites": 7, "drops": 4}
    (point,) = simulate("paper", PLAIN_CELL | keys, command=linksim.rates).points
    users = [own for layout in layouts(keys, 4) for own in layout.users]
    for name, values in (
        ("coupling_loss_db", [own.coupling_losses_db[:, 0] for own in users]),
        ("geometry_sir_db", [own.geometry_sir_db for own in users]),
    ):
        assert point[name] == pytest.approx(np.mean(values))
        for percent in (5, 50, 95):
            assert point[f"{name}_p{percent}"] == pytest.approx(np.percentile(values, percent))


def test_the_grid_has_its_three_rings():
    distances = np.linalg.norm(hexagonal_grid(19), axis=1)
    np.testing.assert_allclose(distances, [0] + [1] * 6 + [math.sqrt(3)] * 6 + [2] * 6)


def test_a_column_has_its_gain_at_the_tilt_and_radiates_no_more_power():
    assert column_gain(10, 0.2, np.array(-0.2)) == pytest.approx(10)
    assert column_gain(10, 0.2, np.arcsin(np.linspace(-1, 1, 2000, endpoint=False))).mean() == pytest.approx(1)


def test_users_lie_evenly_over_the_ring():
    keys = users_each_way(64) | {"cell.radius_m": 60, "cell.min_distance_m": 20, "nodes.k.position_m": [500, -40, 10]}
    positions_m = np.concatenate([own.positions_m for layout in layouts(keys, 20) for own in layout.users])
    places = (positions_m[:, :2] - [500, -40]) @ [1, 1j]
    assert 20 <= np.abs(places).min() < np.abs(places).max() <= 60
    assert np.mean(np.abs(places) < 40) == pytest.approx((40**2 - 20**2) / (60**2 - 20**2), abs=0.03)
    assert abs(np.mean(places / np.abs(places))) < 0.05
    assert np.all(positions_m[:, 2] == 1.5)


def test_the_strongest_cell_serves_each_user():
    (layout,) = layouts({"cell.sites": 7, "cell.sectors": 3}, 1)
    assert all(np.all(own.coupling_losses_db.argmin(axis=1) == 0) for own in layout.users)
    np.testing.assert_array_equal(layout.neighbours.users.coupling_losses_db.argmin(axis=1), range(1, 21))


@pytest.mark.parametrize("array", [{}, {"array.element": "tr38901"}])
def test_the_coupling_loss_is_the_one_that_the_link_meets(simulate, array):
    """The user lies 20 degrees aside, and 12 degrees down, where the column has its full 10 dB."""
    ground_m = 8.5 / math.tan(math.radians(12))
    position_m = [ground_m * math.cos(math.radians(20)), ground_m * math.sin(math.radians(20)), 1.5]
    keys = (
        IN_SIGHT | array | {"cell.sectors": 3, "cell.dl_positions_m": [position_m], "uplink.enabled": False, "drops": 1}
    )
    (point,) = simulate("paper", PLAIN_CELL | keys, command=linksim.rates).points
    path_loss_db = 32.4 + 21 * math.log10(math.hypot(ground_m, 8.5)) + 20 * math.log10(4)
    loss_db = path_loss_db - (8 - 12 * (20**2 + 12**2) / 65**2) - 10
    assert point["coupling_loss_db"] == pytest.approx(loss_db)
    assert point["rate_dl_bps_hz"] == pytest.approx(
        math.log2(1 + 10 ** ((30 - loss_db - point["noise_floor_dbm"]) / 10))
    )


@pytest.mark.parametrize(
    ("text", "axes", "positions_m"),
    [
        ("[[30,0,1.5],[0,40,1.5]]", {}, [[30, 0, 1.5], [0, 40, 1.5]]),
        ("[30,0,1.5]", {}, [[30, 0, 1.5]]),
        ('[["0.03 km",0,1.5]]', {}, [[30, 0, 1.5]]),
        ("[[[30,0,1.5]],[[60,0,1.5]]]", {"cell.dl_positions_m": [[[30, 0, 1.5]], [[60, 0, 1.5]]]}, [[30, 0, 1.5]]),
    ],
)
def test_lists_of_positions_and_their_sweeps_survive_the_archive(simulate, tmp_path, text, axes, positions_m):
    keys = PLAIN_CELL | {"drops": 1, "cell.ul_users": 1} | parse_overrides([f"cell.dl_positions_m={text}"])
    path = simulate("paper", keys, command=linksim.rates, out=tmp_path / "cell.h5").path
    results = simulate(path, command=linksim.rates)
    assert results.axes == axes
    np.testing.assert_array_equal(results.details()["cell/dl_positions_m"], positions_m)


def test_two_users_may_stand_on_one_spot(simulate):
    spot = {"cell.dl_positions_m": [[30, 0, 1.5]], "cell.ul_positions_m": [[30, 0, 1.5]], "drops": 1}
    (point,) = simulate("paper", PLAIN_CELL | IN_SIGHT | spot).points
    assert point["measured_cell_gain"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"propagation.model": "none"}, "propagation.model.*positions"),
        ({"cell.dl_users": 65}, "cell.dl_users.*64"),
        ({"cell.ul_users": 0}, "cell.ul_users"),
        ({"cell.dl_positions_m": [[30, 0, 1.5]] * 65}, "cell.dl_positions_m.*64"),
        ({"cell.sites": 5}, "one of 1, 7, 19"),
        ({"cell.sectors": 2}, "one of 1, 3"),
        ({"cell.radius_m": 5}, "cell.radius_m.*10 m away"),
        ({"cell.sites": 7, "cell.site_distance_m": 15}, "cell.site_distance_m"),
        ({"cell.radius_m": 1e5, "waveform.samples_per_symbol": 8}, "cell.radius_m.*samples late"),
        ({"cell.dl_positions_m": [[30, 0]]}, "cell.dl_positions_m.*three numbers"),
        ({"cell.ul_positions_m": [[30, 0, 1.5], [30, 5, 0]]}, "cell.ul_positions_m.*user 1 needs a height"),
        ({"cell.sites": 7, "cell.radius_m": 1e5, "waveform.samples_per_symbol": 8}, "^cell.radius_m.*samples late"),
        ({"cell.sites": 19, "cell.site_distance_m": 1e5, "cell.radius_m": 100}, "^cell.site_distance_m.*samples late"),
        ({"nodes.k.position_m": [0, 0, 1e6]}, "^nodes.k.position_m.*samples late"),
        ({"cell.min_distance_m": 150}, "^cell.min_distance_m = 150.*reach 100 m"),
        ({"cell.dl_positions_m": [[30, 0, 60]]}, "cell.dl_positions_m.*user 0 is over 22.5 m high"),
        ({"cell.dl_positions_m": [[0, 0, 10]]}, "under 1 m from the base station"),
        (users_each_way(33) | {"cell.scheduler": "round-robin"}, "1,089 pairs; the limit is 1,024"),
        ({"cell.scheduler": "fair"}, "proportional-fair"),
        ({"ebn0_db": 10}, "ebn0_db"),
        ({"dl_channel.model": lambda generator, shape: np.ones(shape)}, "only the SI can be yours"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(linksim.InputError, match=words):
        plan_of("paper", PLAIN_CELL | keys)


def test_a_cell_that_would_not_fit_into_memory_is_refused():
    with pytest.raises(linksim.InputError, match=r"cell\.ul_users.*GB"):
        plan_of("cell", {"cell.ul_users": 64, "waveform.symbols_per_frame": 65536})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cell.min_distance_m": 2}, "cell.min_distance_m puts users 2 m"),
        ({"cell.ul_positions_m": [[3, 4, 1.5], [50, 0, 1.5]]}, "cell.ul_positions_m puts users 5 m"),
        ({"cell.radius_m": 6000}, "cell.radius_m puts a user"),
    ],
)
def test_distances_outside_3gpps_ranges_get_a_warning(keys, words):
    with pytest.warns(linksim.LinksimWarning, match=words):
        plan_of("paper", PLAIN_CELL | keys)
