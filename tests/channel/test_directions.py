"""One right-handed frame for antennas, rays, users, targets, interferers and channel files."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.studies import PAPER, plan_of

import linksim
from linksim.channel.antennas import dft_codebook
from linksim.channel.array_geometry import antenna_distances, antenna_positions
from linksim.dsp.units import to_db
from linksim.plan.channel_realisation import ChannelRealisation

DIRECT_WAVES = {
    "array.tx_chains": 1,
    "array.rx_chains": 1,
    "downlink.antennas": 1,
    "canceller.taps": 0,
    "si_channel.free_space": True,
    "si_channel.k_factor_db": 200,
}
IN_FREE_SPACE = {"propagation.model": "free-space", "dl_channel.model": "fixed", "ul_channel.model": "fixed"}
DETECTION = "predicted_detection_ratio"
PATTERN = {"array.element": "tr38901"}


def matrices(keys, scenario="paper"):
    channels = ChannelRealisation(plan_of(scenario, keys), 0).at_start.channels
    return {pair: channel.at_carrier for pair, channel in channels.items()}


def level_db(gains):
    return to_db(np.mean(np.abs(gains) ** 2))


@pytest.mark.parametrize(("facing_deg", "element_db"), [(45, 8), (-45, 8 - 12 * (90 / 65) ** 2)])
def test_a_user_and_an_rx_antenna_in_one_direction_meet_the_same_tx_gains(facing_deg, element_db):
    """The last RX antenna lies 100 wavelengths ahead and 100 to the left."""
    keys = PAPER | DIRECT_WAVES | IN_FREE_SPACE | {"array.antennas_per_chain": 4, "array.rx_antennas_per_chain": 201}
    keys |= {"array.angle_deg": 0, "array.separation_wavelengths": 100}
    keys |= {"nodes.q.position_m": [100, 100, 10], "nodes.m.position_m": [100, 0, 10]}
    plain = matrices(keys)
    turned = matrices(keys | PATTERN | {"array.tx_facing_deg": facing_deg})
    for pair, rx_element_db in ((("k", "k"), -22), (("k", "q"), 0)):
        gains = turned[pair][-1]
        assert np.angle(gains[1] / gains[0]) == pytest.approx(np.pi * np.sin(np.pi / 4), abs=0.02)
        assert level_db(gains) - level_db(plain[pair][-1]) - rx_element_db == pytest.approx(element_db, abs=0.15)


@given(st.floats(-170, 170), st.floats(-60, 60))
def test_a_users_ray_has_the_phases_of_its_distances_to_the_antennas(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    direction = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    keys = PAPER | DIRECT_WAVES | IN_FREE_SPACE | {"array.rows": 4, "array.rx_offset_wavelengths": [0, 0, -10]}
    keys |= {
        "nodes.k.position_m": [0, 0, 0],
        "nodes.q.position_m": 50 * direction,
        "nodes.m.position_m": 90 * direction,
    }
    links = matrices(keys)
    for places, gains in zip(antenna_positions(plan_of("paper", keys).scenario.array), ("kq", "mk")):
        spherical = np.exp(-2j * np.pi * np.linalg.norm(1e6 * direction - places, axis=1))
        gains = links[tuple(gains)].reshape(-1)
        np.testing.assert_allclose(gains / gains[0], spherical / spherical[0], atol=1e-3)


def test_a_jammer_hurts_the_user_of_a_file_only_from_that_users_side(simulate):
    """The file's antennas run along +y, as Sionna RT numbers them."""
    gains = 1e-5 * np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(30)))
    np.savez("user.npz", gains=gains.reshape(1, 1, 8, 1), delays_s=np.zeros(1))
    keys = PAPER | {"array.tx_chains": 1, "array.rx_chains": 8, "array.antennas_per_chain": 1, "canceller.taps": 0}
    keys |= {"si_channel.model": "none", "ul_channel.file": "user.npz", "tx_power_dbm": 20, "drops": 1}
    jammers = {side: {"interferers": [{"kind": "noise", "power_dbm": -70, "azimuth_deg": side}]} for side in (30, -30)}
    rates = simulate("paper", keys | {"variants": jammers}, command=linksim.rates).summary["predicted_rate_ul_bps_hz"]
    # From its own side the SINR is the ratio of the two powers, and from a null it is the SNR of 8 antennas.
    assert rates == pytest.approx(np.log2(1 + np.array([0.1, 8e3])), abs=0.05)


@pytest.mark.parametrize(("offset", "loss_db"), [([0, 0, -30], 81.5), ([0, 0, 30], 81.5), ([30, 0, 0], 65.5)])
def test_two_elements_30_wavelengths_apart(offset, loss_db):
    keys = PAPER | DIRECT_WAVES | PATTERN | {"array.antennas_per_chain": 1, "array.rx_offset_wavelengths": offset}
    assert level_db(matrices(keys)["k", "k"]) == pytest.approx(-loss_db, abs=0.05)


@pytest.mark.parametrize(("scenario", "keys", "gap"), [("street", {}, 30), ("sbfd", {"duplex.pattern": "X"}, 4)])
def test_built_in_panels_are_stacked_in_one_plane_with_3gpps_gap(scenario, keys, gap):
    array = plan_of(scenario, keys).scenario.array
    tx_places, rx_places = antenna_positions(array)
    assert not np.r_[tx_places[:, 0], rx_places[:, 0]].any()
    assert tx_places[:, 2].min() - rx_places[:, 2].max() == antenna_distances(array).min() == gap


@pytest.mark.parametrize("offset", [[0, 0, 0], [0, 5, 0]])
def test_arrays_that_overlap_are_refused(offset):
    with pytest.raises(linksim.InputError, match=r"array\.rx_offset_wavelengths .* puts an RX antenna on a TX antenna"):
        plan_of("paper", PAPER | {"array.rx_offset_wavelengths": offset})


def test_the_papers_seed_keeps_the_channels_of_every_release():
    links = matrices(PAPER)
    corners = [links[pair][-1, -1] * scale for pair, scale in ((("k", "q"), 1e6), (("m", "k"), 1e6), (("k", "k"), 1e3))]
    assert corners == pytest.approx([-0.756374 + 0.347614j, -3.411283 + 3.103812j, -3.948947 + 1.147665j], abs=1e-5)


@pytest.mark.parametrize(("per_chain", "rows"), [(8, 1), (16, 1), (7, 1), (2, 1), (32, 4), (15, 3), (4, 4)])
@pytest.mark.parametrize("bits", [1, 2, 3, 6])
def test_each_rounded_beam_has_its_mirror_image_in_the_codebook(per_chain, rows, bits):
    beams = dft_codebook(per_chain, rows, bits)
    mirrored = beams.reshape(per_chain, -1, rows)[:, ::-1].reshape(per_chain, -1)
    assert np.abs(mirrored @ beams.conj().T).max(axis=1) == pytest.approx(1)
    np.testing.assert_allclose((beams * np.sqrt(per_chain)) ** 2**bits, 1, atol=1e-9)
    assert np.abs(np.vecdot(beams, dft_codebook(per_chain, rows))).min() >= np.sinc(2.0**-bits) - 1e-9


def scene(side, *, user_y_m, azimuths_deg, offset_y):
    """Users, an interferer, a target, turned elements and arrays side by side. A `side` of -1 mirrors them all."""
    jammer_deg, target_deg, tx_deg, rx_deg = side * np.array(azimuths_deg)
    keys = PAPER | PATTERN | {"array.tx_facing_deg": tx_deg, "array.rx_facing_deg": rx_deg, "tx_power_dbm": 20}
    keys |= {"array.tx_chains": 4, "array.rx_chains": 4, "array.antennas_per_chain": 1, "downlink.antennas": 2}
    keys |= {"array.rx_offset_wavelengths": [1, side * offset_y, -6], "design.method": "sum-rate", "canceller.taps": 0}
    keys |= {"si_channel.path_loss_db": 70, "si_channel.k_factor_db": 200, "propagation.model": "free-space"}
    keys |= {"nodes.q.position_m": [80, side * user_y_m, 1.5], "nodes.m.position_m": [-60, side * 70, 1.5]}
    keys["interferers"] = [
        {"kind": "noise", "power_dbm": -90, "azimuth_deg": jammer_deg, "at": node} for node in ("k", "q")
    ]
    keys["targets"] = [{"range_m": 300, "speed_m_s": 20, "azimuth_deg": target_deg, "rcs_dbsm": 20}]
    return keys | {"frames": 16, "waveform.symbol_rate_hz": 10e6}


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@settings(max_examples=6, phases=[Phase.generate])
@given(
    user_y_m=st.floats(10, 90),
    azimuths_deg=st.lists(st.floats(5, 55) | st.floats(-55, -5), min_size=4, max_size=4),
    offset_y=st.floats(1, 8),
    has_file=st.booleans(),
)
def test_mirroring_a_scene_without_fading_leaves_every_result(simulate, has_file, **places):
    arriving = 1e-5 * np.exp(1j * np.outer([0.9, -2.1], np.arange(4))).T @ [1, 0.5j]

    def results(side):
        keys = scene(side, **places) | IN_FREE_SPACE | {"inter_node_channel.model": "fixed", "drops": 1}
        if has_file:
            np.save(f"uplink{side}.npy", arriving[::side, None])
            keys["ul_channel.file"] = f"uplink{side}.npy"
        point = simulate("paper", keys, command=linksim.rates).points[0]
        return {name: value for name, value in point.items() if isinstance(value, float)}

    original = results(1)
    assert original["predicted_rate_fd_bps_hz"] > 1
    mirrored = results(-1)
    # The detector's threshold over its beams comes from 1,000 random draws.
    assert mirrored.pop(DETECTION) == pytest.approx(original.pop(DETECTION), abs=0.02)
    assert mirrored == pytest.approx(original, rel=1e-4, abs=1e-4, nan_ok=True)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("model", ["clustered", "cdl-c"])
def test_mirroring_a_scene_with_fading_leaves_every_mean_within_its_sampling_error(simulate, model):
    keys = {f"{way}_channel.model": model for way in ("dl", "ul")} | {"propagation.k_factor_db": 0, "targets": []}
    keys |= {"drops": 60, "seed": 5}
    places = {"user_y_m": 60, "azimuths_deg": [40, 20, -35, 120], "offset_y": 4}
    left, right = (simulate("paper", scene(side, **places) | keys, command=linksim.rates).drops for side in (1, -1))
    for name in (name for name in left if name.endswith("_bps_hz")):
        differences = np.ravel(left[name] - right[name])
        assert abs(differences.mean()) <= 3.5 * differences.std() / np.sqrt(len(differences)) + 1e-6, name
