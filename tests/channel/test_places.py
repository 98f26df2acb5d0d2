"""Positions against the figures of 3GPP TR 38.901 and TR 38.858, and against geometry."""

import math
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.studies import PAPER, plan_of

import linksim
from linksim.channel.path_loss import Span, los_probability, path_loss_db
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db, to_db
from linksim.plan.channel_realisation import ChannelRealisation

STREET = PAPER | {
    "propagation.model": "umi",
    "nodes.q.position_m": [40, 30, 1.5],
    "nodes.m.position_m": [60, -20, 1.5],
}
STEADY = {"propagation.shadowing": False, "propagation.line_of_sight": "always"}


def draws_of(keys, pair=("k", "q"), count=4000):
    placement = plan_of("paper", STREET | keys).routes[pair].placement
    return np.array([placement.draw(Seeds(3, drop)) for drop in range(count)]).T


@pytest.mark.parametrize(
    ("model", "carrier_hz", "q_m", "m_m", "result", "losses_db"),
    [
        ("umi", 28e9, [100, 0, 1.5], [0, 100, 1.5], "dl", [103.38, 123.88]),
        ("uma", 4e9, [200, 0, 1.5], [-120, 160, 1.5], "ul", [90.73, 115.62]),
        ("office", 28e9, [20, 0, 1], [0, 20, 1], "dl", [83.89, 103.25]),
        ("umi", 4e9, [50, 0, 1.5], [50, 10, 1.5], "inter_node", [65.44, 70.52]),
        ("uma", 4e9, [50, 0, 1.5], [100, 0, 1.5], "inter_node", [91.03, 95.20]),
    ],
)
def test_spot_values(simulate, model, carrier_hz, q_m, m_m, result, losses_db):
    keys = {"propagation.model": model, "carrier_hz": carrier_hz, "nodes.q.position_m": q_m, "nodes.m.position_m": m_m}
    swept = {"drops": 1, "propagation.line_of_sight": ["always", "never"]}
    summary = simulate("paper", STREET | STEADY | keys | swept, command=linksim.rates).summary
    assert summary[f"path_loss_{result}_db"] == pytest.approx(losses_db, abs=0.02)
    assert summary[f"line_of_sight_{result}_fraction"].tolist() == [1, 0]


def test_free_space_gives_the_snr_and_the_ber_of_friis(simulate):
    keys = {"propagation.model": "free-space", "nodes.q.position_m": [200, 0, 10], "carrier_hz": 3.5e9}
    (point,) = simulate("awgn", keys | {"ebn0_db": "none", "noise.floor_dbm": -103, "drops": 4}).points
    assert point["path_loss_dl_db"] == pytest.approx(89.35, abs=0.01)
    assert point["sinr_dl_db_0"] == pytest.approx(103 - 89.35, abs=0.1)
    assert point["ber_dl"] == pytest.approx(point["exact_ber_dl"], rel=0.1)


@given(st.sampled_from(["umi", "uma", "office"]), st.floats(10, 4000), st.floats(1.5, 22), st.floats(0.5e9, 100e9))
def test_loss_grows_without_a_step_and_is_least_in_sight(model, ground_m, height_m, carrier_hz):
    def loss_db(factor, line_of_sight):
        return path_loss_db(model, Span(factor * ground_m, 25, height_m), carrier_hz, line_of_sight=line_of_sight)

    assert 0 < loss_db(1.01, True) - loss_db(1, True) <= 40 * math.log10(1.01) + 1e-9
    assert loss_db(1, False) >= loss_db(1, True)
    assert 0 < los_probability(model, ground_m, height_m) <= 1


@pytest.mark.parametrize(
    ("model", "position_m", "share", "spreads_db"),
    [
        ("umi", [50, 0, 1.5], 0.36 + 0.64 * math.exp(-50 / 36), (4, 7.82)),
        ("uma", [100, 0, 1.5], 0.18 + 0.82 * math.exp(-100 / 63), (4, 6)),
        ("uma", [200, 0, 22], (0.09 + 0.91 * math.exp(-200 / 63)) * (1 + 0.9**1.5 * 10 * math.exp(-4 / 3)), (4, 6)),
        ("office", [30, 0, 1], math.exp(-25 / 70.8), (3, 8.03)),
        ("office", [100, 0, 1], 0.54 * math.exp(-51 / 211.7), (3, 8.03)),
    ],
)
def test_los_shares_and_shadowing_spreads(model, position_m, share, spreads_db):
    losses_db, in_sight = draws_of({"propagation.model": model, "nodes.q.position_m": position_m})
    assert in_sight.mean() == pytest.approx(share, abs=3.3 * math.sqrt(share * (1 - share) / len(in_sight)))
    for state, spread_db in zip((1, 0), spreads_db):
        own_db = losses_db[in_sight == state]
        assert own_db.std() == pytest.approx(spread_db, rel=3.3 / math.sqrt(2 * len(own_db)))


def test_walls_add_their_mean_and_their_spread():
    keys = {"carrier_hz": 4e9, "propagation.line_of_sight": "always"}
    outdoors_db = draws_of(keys | STEADY, count=1)[0, 0]
    losses_db, in_sight = draws_of(keys | {"propagation.indoor_share": 1})
    low_db = 5 - to_db(0.3 * from_db(-2.8) + 0.7 * from_db(-21))
    high_db = 5 - to_db(0.7 * from_db(-25.84) + 0.3 * from_db(-21))
    # The lesser of two depths up to 25 m has the mean 25 / 3 and the variance 25^2 / 18.
    variance = 7**2 + (4.4**2 + 6.5**2) / 2 + (high_db - low_db) ** 2 / 4 + 0.25 * 25**2 / 18
    assert losses_db.mean() - outdoors_db == pytest.approx((low_db + high_db) / 2 + 0.5 * 25 / 3, abs=0.6)
    assert losses_db.std() == pytest.approx(math.sqrt(variance), rel=0.04)
    assert not in_sight.any()


def test_a_user_is_indoors_for_all_of_its_channels():
    keys = STEADY | {"propagation.indoor_share": 0.3}
    dl, ul, between = (draws_of(keys, pair, 1000)[1] for pair in (("k", "q"), ("m", "k"), ("m", "q")))
    assert dl.mean() == pytest.approx(0.7, abs=0.05)
    np.testing.assert_array_equal(between, dl * ul)


def test_shadowing_is_the_same_in_both_directions(simulate):
    keys = {"propagation.model": "umi", "nodes.q.position_m": [60, 0, 1.5], "tx_power_dbm": 10, "drops": 5}
    drops = simulate("two-way", keys, command=linksim.rates).drops
    np.testing.assert_array_equal(drops["path_loss_dl_db"], drops["path_loss_ul_db"])
    assert drops["path_loss_dl_db"].std() > 2


@pytest.mark.parametrize("model", ["clustered", "fixed", "rayleigh", "tdl-a", "tdl-d", "cdl-c", "cdl-e"])
@pytest.mark.parametrize("line_of_sight", ["always", "never"])
def test_every_model_has_the_loss_the_delay_and_the_direct_ray_of_its_place(model, line_of_sight):
    keys = {"ul_channel.model": model, "ul_channel.delay_spread_ns": 20, "propagation.line_of_sight": line_of_sight}
    route = plan_of("paper", STREET | STEADY | keys | {"uplink.antennas": 2}).routes["m", "k"]
    channels = [route.draw(Seeds(1, drop)).at(0) for drop in range(150)]
    gain = from_db(-route.placement.draw(Seeds(1)).path_loss_db)
    distance_m = math.dist([60, -20, 1.5], [0, 0, 10])
    assert np.mean([np.sum(np.abs(channel.gains) ** 2) / 64 for channel in channels]) == pytest.approx(gain, rel=0.08)
    assert channels[0].delays_s.min() == pytest.approx(distance_m / 299_792_458)
    assert channels[0].delays_s.max() <= route.delays_s.max() * (1 + 1e-12)
    # The user faces node k, so the wave reaches both of its antennas at once.
    plane_wave = np.exp(1j * np.pi * np.arange(32) * -20 / distance_m)
    along_it = np.mean([np.abs(np.mean(plane_wave.conj() @ channel.gains[0]) / 32) ** 2 for channel in channels]) / gain
    direct_share = {"fixed": 1, "tdl-d": 0.888, "cdl-e": 0.894}.get(model, 1 / (1 + from_db(-9)))
    if line_of_sight == "always" or model == "fixed":
        assert along_it == pytest.approx(direct_share, abs=0.06)
    else:
        assert along_it < 0.6


def test_scattered_rays_lie_around_the_straight_way():
    keys = {"dl_channel.model": "cdl-b", "dl_channel.near_spread_deg": 5, "propagation.line_of_sight": "never"}
    route = plan_of("paper", STREET | keys).routes["k", "q"]
    azimuths_deg = np.arange(-90, 90)
    beams = route.tx_array.steering(np.radians(azimuths_deg)).conj()
    powers = sum(np.sum(np.abs(route.draw(Seeds(1, drop)).gains @ beams.T) ** 2, axis=(0, 1)) for drop in range(10))
    assert np.average(azimuths_deg, weights=powers) == pytest.approx(math.degrees(math.atan2(30, 40)), abs=3)


def test_nearer_users_hear_each_other_more(simulate):
    swept = {"nodes.m.position_m": [[40, 28, 1.5], [-400, 28, 1.5]], "downlink.antennas": 1, "drops": 2}
    near, far = simulate("paper", STREET | STEADY | swept).points
    assert near["dl_noise_rise_db"] > far["dl_noise_rise_db"] + 5
    assert near["measured_rate_dl_bps_hz"] == pytest.approx(near["predicted_rate_dl_bps_hz"], rel=0.05, abs=0.02)


@pytest.mark.parametrize(
    "varied",
    [
        {"propagation.model": ["none", "umi"]},
        {"variants": {"empty": {"seed": 1}, "street": {"propagation.model": "umi"}}},
    ],
)
def test_an_archive_repeats_a_study_with_and_without_a_place(simulate, varied):
    unplaced = {key: value for key, value in STREET.items() if key != "propagation.model"}
    first = simulate("paper", unplaced | varied | {"drops": 1}, command=linksim.rates, save=True)
    assert [first.setting("inter_node_channel.model", point) for point in (0, 1)] == ["none", "clustered"]
    assert tomllib.loads(first.scenario)["nodes"]["q"]["position_m"] == [40, 30, 1.5]
    assert simulate(first.path, command=linksim.rates).points == first.points


def test_a_place_leaves_the_si_as_it_was():
    with_place, without = (ChannelRealisation(plan_of("paper", keys), 0).at_start for keys in (STREET, PAPER))
    np.testing.assert_array_equal(with_place.channels["k", "k"].gains, without.channels["k", "k"].gains)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nodes.m.position_m": "none"}, "nodes.m.position_m .* propagation.model needs it"),
        ({"nodes.q.position_m": [40, 30]}, "nodes.q.position_m = .40, 30.: it takes a list .x, y, z. of three numbers"),
        ({"nodes.q.position_m": [40, 30, 0]}, "umi needs a height of over 1 m"),
        ({"nodes.q.position_m": [500, 0, 60], "propagation.model": "uma"}, "ends at a user's height of 22.5 m"),
        ({"nodes.m.position_m": [40, 0, 23]}, "nodes.m.position_m .* ends at a user's height of 22.5 m"),
        ({"nodes.m.position_m": [40, 30.5, 1.5]}, "it is 0.5 m from node q"),
        ({"nodes.q.position_m": [3e6, 0, 2]}, "nodes.q.position_m .* samples late"),
    ],
)
def test_impossible_places_are_refused(keys, message):
    with pytest.raises(linksim.InputError, match=message):
        plan_of("paper", STREET | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nodes.q.position_m": ["4 m", 0, "150 cm"]}, "is 4 m from node k, and TR 38.901 states umi for 10 to 5,000"),
        ({"carrier_hz": 140e9}, "0.5 to 100 GHz"),
        ({"inter_node_channel.model": "none"}, "the users do not hear each other"),
        ({"dl_channel.path_loss_db": 80}, "dl_channel.path_loss_db has no effect unless propagation.model is off"),
        ({"propagation.model": "none"}, "position_m has no effect unless propagation.model is on"),
        ({"uplink.enabled": False}, "nodes.m.position_m has no effect unless node m is part of the link"),
        ({"dl_channel.model": lambda _, shape: 1e-5 * np.ones(shape)}, "the positions do not act on dl_channel"),
    ],
)
def test_doubtful_places_get_a_warning(simulate, keys, message):
    with pytest.warns(linksim.LinksimWarning) as caught:
        simulate("paper", STREET | keys | {"drops": 1}, command=linksim.rates)
    assert any(message in str(warning.message) for warning in caught)


def test_a_direct_ray_drives_all_lnas_alike_and_the_prediction_knows_it(simulate):
    """Their distortion then comes from the ray's direction, and spares the other streams."""
    keys = {"propagation.model": "free-space", "nodes.q.position_m": [20, 5, 1.5], "carrier_hz": 3.5e9, "drops": 4}
    keys["dl_channel.delay_spread_ns"] = 1.5
    (point,) = simulate("hardware", PAPER | keys | {"uplink.enabled": False, "tx_power_dbm": 43}).points
    assert point["dl_limit"] == "lna_distortion"
    assert point["predicted_rate_dl_bps_hz"] == pytest.approx(point["measured_rate_dl_bps_hz"], rel=0.1)


def test_the_image_of_a_near_user_is_predicted(simulate):
    """Two antennas can null that user, but not also the image that their own mixers make of it."""
    keys = STREET | STEADY | {"nodes.m.position_m": [40, 27, 1.5], "downlink.antennas": 2, "downlink.streams": 1}
    (point,) = simulate("hardware", keys | {"drops": 4}).points
    assert point["dl_cost_iq_imbalance_bps_hz"] > 1
    assert point["predicted_rate_dl_bps_hz"] == pytest.approx(point["measured_rate_dl_bps_hz"], rel=0.05)
