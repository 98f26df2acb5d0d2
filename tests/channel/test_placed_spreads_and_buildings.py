"""What a place must leave as it was asked for, and what lies between indoor users."""

import numpy as np
import pytest
from support.studies import PAPER, plan_of

from linksim.channel.scattering import rms_spread
from linksim.dsp.seeds import Seeds

STREET = PAPER | {
    "array.antennas_per_chain": 1,
    "propagation.model": "umi",
    "propagation.shadowing": False,
    "nodes.q.position_m": [60, 0, 1.5],
    "nodes.m.position_m": [60, 2, 1.5],
    "carrier_hz": 4e9,
}
LOW_LOSS_WALL_DB = 12.88
"""5 - 10 log10(0.3 10^(-2.8 / 10) + 0.7 10^(-21 / 10)), at 4 GHz."""


@pytest.mark.parametrize("model", ["tdl-a", "tdl-d", "cdl-c", "cdl-e", "clustered"])
@pytest.mark.parametrize(
    "sight",
    [
        {"propagation.line_of_sight": "always"},
        {"propagation.line_of_sight": "always", "propagation.k_factor_db": 20},
        {"propagation.line_of_sight": "never"},
    ],
)
def test_the_delay_spread_holds_at_any_k_factor(model, sight):
    route = plan_of("paper", STREET | sight | {"dl_channel.model": model, "dl_channel.delay_spread_ns": 100}).routes[
        "k", "q"
    ]
    channels = [route.draw(Seeds(2, drop)) for drop in range(120)]
    delays_s = np.concatenate([channel.delays_s for channel in channels])
    powers = np.concatenate([np.mean(np.abs(channel.gains) ** 2, axis=(1, 2)) for channel in channels])
    assert rms_spread(delays_s, powers) == pytest.approx(100e-9, rel=0.07)
    assert delays_s.max() <= route.delays_s.max() * (1 + 1e-12)


def test_a_direct_ray_alone_needs_no_endless_delays():
    keys = {"dl_channel.delay_spread_ns": 5, "propagation.k_factor_db": 200}
    assert plan_of("paper", STREET | keys).routes["k", "q"].delays_s.max() < 1e-6


def losses_between_users_db(keys, drops=40):
    placement = plan_of("paper", STREET | {"propagation.line_of_sight": "always"} | keys).routes["m", "q"].placement
    return np.array([placement.draw(Seeds(1, drop)).path_loss_db for drop in range(drops)])


@pytest.mark.parametrize(("position_m", "slabs_db"), [([60, 2, 1.5], 0), ([60, 49, 1.5], 0), ([60, 2, 4.5], 21)])
def test_near_indoor_users_share_a_building(position_m, slabs_db):
    keys = {"nodes.m.position_m": position_m}
    outdoors_db = losses_between_users_db(keys)
    assert losses_between_users_db(keys | {"propagation.indoor_share": 1}) == pytest.approx(outdoors_db + slabs_db)


def test_indoor_users_two_metres_apart():
    assert losses_between_users_db({"propagation.indoor_share": 1}) == pytest.approx(50.8, abs=0.05)


def test_far_indoor_users_are_behind_two_walls():
    keys = {"nodes.m.position_m": [60, 51, 1.5]}
    indoors_db = losses_between_users_db(keys | {"propagation.indoor_share": 1, "propagation.high_loss_share": 0})
    assert (indoors_db - losses_between_users_db(keys)).min() > 2 * LOW_LOSS_WALL_DB


def test_a_user_is_no_deeper_indoors_than_its_outdoor_neighbour_is_far():
    indoors_db = losses_between_users_db({"propagation.indoor_share": 0.5, "propagation.high_loss_share": 0})
    assert (indoors_db - losses_between_users_db({})).max() == pytest.approx(LOW_LOSS_WALL_DB + 2 * 0.5, abs=0.01)


def test_a_fifth_of_the_walls_in_sbfd_are_of_the_high_loss_kind():
    keys = {"duplex.pattern": "X", "propagation.indoor_share": 1, "propagation.shadowing": False}
    placement = plan_of("sbfd", keys).routes["k", "q"].placement
    buildings = [placement.far.building_in(placement.settings, 4e9, Seeds(1, drop)) for drop in range(600)]
    walls_db = np.array([building.loss_db - 0.5 * building.depth_m for building in buildings])
    assert np.mean(walls_db > LOW_LOSS_WALL_DB + 1) == pytest.approx(0.2, abs=0.05)
