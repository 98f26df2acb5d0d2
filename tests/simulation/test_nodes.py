"""Each node's own hardware, the two-way topology, and a user's own blocks."""

import numpy as np
import pytest
from support.signals import decibels, power_db
from support.studies import FIXED_PAIR, PAPER, assert_same_results

import linksim
from linksim import InputError, LinksimWarning, blocks

FEW = PAPER | {"drops": 4}
TWO_WAY = {"tx_power_dbm": 15, "design.baselines": False, "frames": 2}
pytestmark = pytest.mark.filterwarnings("error::linksim.LinksimWarning")


def test_node_ks_adc_moves_the_uplink_and_leaves_the_downlink(simulate):
    drops = simulate("paper", FEW | {"nodes.k.adc.bits": [6, 10, 14]}).drops
    assert np.all(np.diff(drops["measured_rate_ul_bps_hz"], axis=0) > 0)
    assert not np.ptp(drops["measured_rate_dl_bps_hz"], axis=0).any()
    np.testing.assert_allclose(drops["predicted_rate_ul_bps_hz"], drops["measured_rate_ul_bps_hz"], atol=0.5)


@pytest.mark.parametrize(
    ("key", "value", "way", "limit"),
    [
        ("q.adc.bits", 7, "dl", "quantisation"),
        ("q.noise.floor_dbm", -90, "dl", "thermal_noise"),
        ("q.lna.iip3_dbm", -50, "dl", "lna_distortion"),
        ("q.mixer.iq_phase_deg", 5, "dl", "iq_imbalance"),
        ("m.pa.model", "saleh", "ul", "pa_distortion"),
        ("m.dac.bits", 4, "ul", "tx_noise"),
        ("m.mixer.phase_noise", "wiener", "ul", "phase_noise"),
        ("k.lna.noise_figure_db", 25, "ul", "thermal_noise"),
    ],
)
def test_one_nodes_hardware_touches_only_its_link(simulate, key, value, way, limit):
    settings = FEW | {"si_channel.model": "none", "ul_channel.path_loss_db": 104}
    other = "ul" if way == "dl" else "dl"
    (before,), (after,) = (simulate("paper", settings | change).points for change in ({}, {f"nodes.{key}": value}))
    assert after[f"measured_rate_{way}_bps_hz"] < before[f"measured_rate_{way}_bps_hz"] - 1
    assert after[f"measured_rate_{other}_bps_hz"] == pytest.approx(before[f"measured_rate_{other}_bps_hz"], abs=0.15)
    assert after[f"{way}_limit"] == limit


@pytest.mark.parametrize("method", ["paper", "sum-rate", "wideband"])
def test_a_design_knows_the_far_nodes_floor(simulate, method):
    """More noise at node q is the same as more loss on the way there."""
    settings = FEW | {"design.method": method, "adc.bits": "none"}
    noisy, far = (
        simulate("paper", settings | change, command=linksim.rates).points[0]
        for change in ({"nodes.q.noise.floor_dbm": -80}, {"dl_channel.path_loss_db": 140})
    )
    for name in ("rate_dl_bps_hz", "rate_hd_best_bps_hz", "predicted_rate_fd_bps_hz", "streams_dl"):
        assert noisy[name] == pytest.approx(far[name], rel=1e-6)


def test_a_nodes_keys_are_stored_and_read_back(simulate):
    results = simulate(
        "paper", FEW | {"nodes": {"K": {"adc": {"bits": "none"}}}, "nodes.m.dac.bits": [8, 12]}, save=True
    )
    assert [results.setting(f"nodes.{node}.adc.bits") for node in "kq"] == ["none", 14]
    assert_same_results(simulate(results.path), results)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"nodes.k.adc.bits": 99}, "nodes.k.adc.bits = 99"),
        ({"nodes.x.adc.bits": 9}, "did you mean 'nodes.k.adc.bits'"),
        ({"nodes.k.mixer.carrier_offset_hz": 9}, "set theirs"),
        ({"nodes.q.adc.agc_min_gain_db": 50}, "nodes.q.adc.agc_min_gain_db = 50"),
        ({"topology": "two-way", "uplink.enabled": False}, "always has both links"),
        ({"topology": "two-way", "inter_node_channel.model": "rayleigh"}, "no such channel"),
        ({"topology": "two-way", "duplex.mode": "sub-band", "waveform.type": "ofdm"}, "two full-duplex nodes"),
        ({"probes.points": "q_tx_pa"}, "not part of this link"),
        ({"adc.bits": abs}, "to one of .*dl_channel.model"),
        ({"pa.model": "python:mine"}, "no file holds a Python object"),
        ({"blocks.after_pa": lambda samples: samples[:, 1:]}, "python:<lambda> returned an array shaped"),
        ({"dl_channel.model": lambda generator, shape: np.ones(3)}, r"must return a matrix shaped \(4, 64\)"),
    ],
)
def test_refusals(simulate, change, words):
    with pytest.raises(InputError, match=words):
        simulate("paper", FEW | change)


@pytest.mark.parametrize(("key", "needs"), [("q.dac.bits", "node q sends"), ("m.adc.bits", "node m receives")])
def test_hardware_that_a_node_does_not_use_gets_a_warning(simulate, key, needs):
    with pytest.warns(LinksimWarning, match=f"nodes.{key} has no effect unless {needs}"):
        simulate("paper", FEW | {f"nodes.{key}": 8}, command=linksim.rates)


@pytest.mark.long
def test_the_two_ways_agree(simulate):
    (point,) = simulate("two-way", TWO_WAY | {"drops": 16, "duplex.compare_half": False}).points
    for name in ("measured_rate_{}_bps_hz", "{}_desensitisation_db"):
        (dl_low, ul_low), (dl_high, ul_high) = (
            [point[f"{name.format(way)}_ci_{end}"] for way in ("dl", "ul")] for end in ("low", "high")
        )
        assert max(dl_low, ul_low) < min(dl_high, ul_high)
    assert point["dl_residual_si_dbm"] != point["residual_si_dbm"]


def test_without_si_two_ways_are_twice_half_duplex_and_each_is_the_one_way_link(simulate):
    settings = TWO_WAY | {"drops": 4, "si_channel.model": "none", "digital_canceller.model": "none"}
    (both,) = simulate("two-way", settings).points
    with pytest.warns(LinksimWarning, match="no effect"):
        (one,) = simulate("wifi-siso", settings | {"uplink.enabled": False}).points
    assert both["measured_fd_gain_best"] == pytest.approx(2, abs=0.03)
    assert both["measured_rate_dl_bps_hz"] == pytest.approx(one["measured_rate_dl_bps_hz"], rel=0.015)
    assert both["measured_rate_ul_bps_hz"] == pytest.approx(2 * both["measured_rate_hd_ul_bps_hz"], rel=0.02)


@pytest.mark.parametrize("method", ["paper", "sum-rate", "wideband"])
def test_each_method_serves_two_nodes_with_arrays(simulate, method):
    settings = FEW | {"topology": "two-way", "design.method": method, "array.antennas_per_chain": 8, "tx_power_dbm": 25}
    (point,) = simulate("paper", settings | {"duplex.compare_half": True}).points
    for way in ("dl", "ul"):
        assert point[f"measured_rate_{way}_bps_hz"] == pytest.approx(point[f"rate_{way}_bps_hz"], rel=0.03)
    assert max(point["residual_si_dbm"], point["dl_residual_si_dbm"]) < -46.5
    assert (0.7 if method == "paper" else 1.3) < point["measured_fd_gain_best"] <= 2


def test_each_of_two_nodes_has_its_own_canceller_and_controller(simulate):
    settings = TWO_WAY | {"drops": 1, "frames": 8, "duplex.compare_half": False}
    (deaf,) = simulate(
        "two-way", settings | {"nodes.q.digital_canceller.model": "none", "nodes.q.canceller.taps": 3}
    ).points
    assert deaf["half_duplex_fraction"] == 1 or deaf["dl_desensitisation_db"] > deaf["ul_desensitisation_db"] + 10
    seen = []
    simulate("two-way", settings, policy=lambda observation: seen.append(observation.ul_sinr_db))
    assert len(seen) == 16
    assert seen[-1] != seen[-2]


def test_a_public_block_in_the_link_equals_the_built_in_one(simulate):
    own = blocks.RappAmplifier(saturation_dbm=5)
    built_in, mine = simulate(
        "awgn", {"ebn0_db": 30, "drops": 2, "pa.saturation_dbm": 5, "pa.model": ["rapp", own]}
    ).points
    assert mine["pa.model"] == "python:RappAmplifier"
    assert mine["measured_rate_dl_bps_hz"] == pytest.approx(built_in["measured_rate_dl_bps_hz"], rel=1e-9)
    assert mine["predicted_rate_dl_bps_hz"] == pytest.approx(built_in["predicted_rate_dl_bps_hz"], abs=0.2)
    assert mine["dl_limit"] == "pa_distortion"


@pytest.mark.parametrize("place", ["before_dac", "after_pa", "before_lna", "before_adc"])
def test_a_block_in_one_nodes_chain(simulate, place):
    node, loss_db = ("m", 6.02) if place in ("before_dac", "after_pa") else ("k", 0)
    settings = FIXED_PAIR | {"ebn0_db": 20, "drops": 2, "si_channel.model": "none", "probes.points": "k_rx_adc"}
    with pytest.warns(LinksimWarning, match="differ") if loss_db else np.errstate():
        results = simulate("awgn", settings | {f"nodes.{node}.blocks.{place}": ["none", lambda samples: samples / 2]})
    plain, halved = results.points
    levels_db = [power_db(results.details(point)["probes/k_rx_adc"]) for point in (0, 1)]
    assert levels_db[0] - levels_db[1] == pytest.approx(6, abs=0.1)
    assert plain["sinr_ul_db_0"] - halved["sinr_ul_db_0"] == pytest.approx(loss_db, abs=0.1)
    # Perfect knowledge fits the gain of a node that has such blocks, which changes the rounding.
    assert halved["sinr_dl_db_0"] == pytest.approx(plain["sinr_dl_db_0"], rel=1e-12)


def two_rays(generator, shape):
    return 1e-3 * generator.normal(size=(2, *shape)), [0, 1e-6]


def test_a_channel_generator_is_seeded_by_drop_and_known_to_the_prediction(simulate):
    settings = {"ebn0_db": "none", "noise.floor_dbm": -80, "drops": 5, "dl_channel.model": two_rays}
    results = simulate("awgn", settings, out="a.h5")
    assert len(set(results.drops["rate_dl_bps_hz"])) == 5
    assert results.points[0]["measured_rate_dl_bps_hz"] == pytest.approx(
        results.points[0]["predicted_rate_dl_bps_hz"], rel=0.05
    )
    assert (
        simulate("awgn", settings | {"drops": 6}, out="a.h5", resume=True).drops["ber_dl"][:5].tolist()
        == results.drops["ber_dl"].tolist()
    )
    edited = lambda generator, shape: np.ones(shape)  # noqa: E731
    edited.name = "two_rays"
    with pytest.raises(InputError, match='"python:two_rays" was other code'):
        simulate("awgn", settings | {"dl_channel.model": edited}, out="a.h5", resume=True)
    with pytest.raises(InputError, match="longest_delay_s"):
        simulate(
            "awgn",
            settings
            | {"dl_channel.model": lambda generator, shape: (np.ones((1, *shape)), generator.random(1) * 1e-6)},
        )


def test_the_si_probe_has_neither_uplink_nor_noise(simulate):
    settings = FIXED_PAIR | {"ebn0_db": 0, "drops": 1, "lna.gain_db": 20, "adc.bits": 16, "adc.full_scale_dbm": 0}
    details = simulate("awgn", settings | {"probes.points": ["k_tx_pa", "k_rx_si"]}).details()
    sent = details["probes/k_tx_pa"][0, :-12]
    si = details["probes/k_rx_si"][0, 12:]
    gain = np.vdot(sent, si) / np.vdot(sent, sent)
    assert decibels(abs(gain) ** 2) == pytest.approx(-40, abs=0.5)
    assert power_db(si - gain * sent) < -250
