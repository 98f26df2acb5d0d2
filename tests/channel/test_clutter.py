"""Echoes from the surroundings: their statistics, their cancellation, and what the prediction makes of them."""

import numpy as np
import pytest
from support.studies import FIXED_PAIR, PAPER, plan_of

import linksim
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db, to_db
from linksim.plan.channel_realisation import ChannelRealisation

OWN = ("k", "k")
HARDWARE = {
    "tx_power_dbm": 40,
    "design.method": "wideband",
    "design.baselines": False,
    "duplex.compare_half": False,
    "drops": 4,
}
CLUTTER = {"si_channel.clutter_loss_db": 110}
# Only the surroundings return anything, at 30 dB over the noise.
ONE_ANTENNA = FIXED_PAIR | {
    "ebn0_db": 24,
    "si_channel.model": "none",
    "si_channel.clutter_loss_db": 50,
    "waveform.symbol_rate_hz": 20e6,
    "duplex.compare_half": False,
    "drops": 4,
    "frames": 2,
}


@pytest.mark.parametrize("spread_ns", [60, 265, 1162])
def test_the_mean_profile_has_the_loss_and_the_delay_spread(spread_ns):
    keys = PAPER | CLUTTER | {"si_channel.clutter_delay_spread_ns": spread_ns}
    route = plan_of("paper", keys).routes[OWN]
    draws = [route.draw_clutter(Seeds(1, drop)) for drop in range(1000)]
    powers = np.array([np.mean(np.abs(echoes.gains) ** 2, axis=(1, 2)) for echoes in draws])
    delays_ns = 1e9 * np.array([echoes.delays_s for echoes in draws])
    assert to_db(powers.sum(axis=1).mean()) == pytest.approx(-110, abs=0.15)
    assert np.cov(delays_ns.ravel(), aweights=powers.ravel()) ** 0.5 == pytest.approx(spread_ns, rel=0.02)
    assert delays_ns.max() <= 1e9 * route.last_echo_s


def test_an_echo_returns_from_the_direction_in_which_it_left():
    for matrix in plan_of("paper", PAPER | CLUTTER).routes[OWN].draw_clutter(Seeds(1)).gains:
        np.testing.assert_allclose(matrix[1:, :-1], matrix[:-1, 1:])


def test_clutter_leaves_the_other_channels_of_a_seed_as_they_were():
    plain, cluttered = (ChannelRealisation(plan_of("paper", PAPER | keys), 3).at_start for keys in ({}, CLUTTER))
    for pair, channel in plain.channels.items():
        np.testing.assert_array_equal(cluttered.channels[pair].gains, channel.gains)


def test_clutter_lies_on_top_of_a_file(simulate):
    np.save("si.npy", np.full((1, 1), 1e-9))
    from_file, alone = (simulate("awgn", ONE_ANTENNA | keys).points[0] for keys in ({"si_channel.file": "si.npy"}, {}))
    assert from_file["residual_si_dbm"] == pytest.approx(alone["residual_si_dbm"], abs=0.01)


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_uncancelled_echoes_are_the_limit_and_are_predicted(simulate, waveform):
    keys = {key: value for key, value in ONE_ANTENNA.items() if waveform != "ofdm" or "symbol_rate" not in key}
    (point,) = simulate("awgn", keys | {"waveform.type": waveform, "si_channel.clutter_loss_db": 65}).points
    assert point["ul_limit"] == "clutter"
    assert point["noise_rise_clutter_db"] == pytest.approx(point["ul_noise_rise_db"], abs=1.5)
    assert point["predicted_rate_ul_bps_hz"] == pytest.approx(point["measured_rate_ul_bps_hz"], rel=0.03)


@pytest.mark.parametrize("tracking", [{}, {"digital_canceller.tracking_symbols": 1e5, "frames": 6}])
def test_the_long_filter_leaves_only_its_training_noise(simulate, tracking):
    """N coefficients that are fitted to M noisy samples add N / M of the noise."""
    keys = ONE_ANTENNA | {"digital_canceller.model": "linear", "digital_canceller.subtract_uplink": bool(tracking)}
    (point,) = simulate("awgn", keys | tracking).points
    assert point["residual_si_dbm"] > point["noise_floor_dbm"] + 25
    node = plan_of("awgn", keys).nodes["k"]
    share = len(node.long_linear_lags) / node.transmit.oversampling / node.digital_canceller.training_symbols
    assert 0 < from_db(point["ul_noise_rise_db"]) - 1 < 3 * share


@pytest.mark.long
def test_median_clutter_costs_little_and_a_short_canceller_is_predicted(simulate):
    (plain,) = simulate("hardware", HARDWARE).points
    reaching, short = simulate(
        "hardware", HARDWARE | CLUTTER | {"digital_canceller.memory_samples": ["none", 32]}
    ).points
    assert 0 < plain["measured_rate_ul_bps_hz"] - reaching["measured_rate_ul_bps_hz"] < 0.7
    assert short["measured_rate_ul_bps_hz"] < reaching["measured_rate_ul_bps_hz"] - 0.7
    assert short["ul_limit"] == "clutter"
    for point in (reaching, short):
        assert point["predicted_rate_ul_bps_hz"] == pytest.approx(point["measured_rate_ul_bps_hz"], rel=0.05)


def test_late_paths_of_the_si_itself_get_the_long_filter_alone():
    late = {"si_channel.delays_ns": [7, 150, 400, 800], "si_channel.powers_db": [0, -35, -35, -35]}
    node = plan_of("hardware", HARDWARE | late).nodes["k"]
    assert len(node.canceller_lags) < 200e-9 * 400e6
    assert len(node.long_linear_lags) > 800e-9 * 400e6


@pytest.mark.parametrize(
    ("spread_ns", "message"), [(2000, "training_symbols.*need at least"), (1e5, "clutter_delay_spread_ns.*the limit")]
)
def test_echoes_that_are_too_late_are_refused(spread_ns, message):
    with pytest.raises(linksim.InputError, match=message):
        plan_of("hardware", HARDWARE | CLUTTER | {"si_channel.clutter_delay_spread_ns": spread_ns})


@pytest.mark.long
@pytest.mark.parametrize(
    "canceller",
    [{"model": "hammerstein-wiener"}, {"training": "under-uplink", "subtract_uplink": True}],
    ids=["with the receiver's curve", "under the uplink"],
)
@pytest.mark.filterwarnings("ignore:the waveforms and the prediction differ")
def test_other_cancellers_reach_the_echoes_too(simulate, canceller):
    keys = HARDWARE | {"drops": 2, "frames": 12, "waveform.modulation": "qpsk", "digital_canceller": canceller}
    plain, cluttered = simulate("hardware", keys | {"si_channel.clutter_loss_db": ["none", 110]}).points
    assert cluttered["measured_rate_ul_bps_hz"] > plain["measured_rate_ul_bps_hz"] - 0.7
