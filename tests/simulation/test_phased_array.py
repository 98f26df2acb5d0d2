"""Geometry and the transmitter of a phased array. Reference figures are from separate NumPy implementations."""

import numpy as np
import pytest
from support.signals import decibels
from support.studies import FIXED_PAIR, PAPER, inside_interval, plan_of, problem_of

import linksim
from linksim import InputError
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.channel.antennas import AntennaArray, dft_codebook
from linksim.channel.array_geometry import antenna_distances
from linksim.channel.links import clustered_rays, draw_link
from linksim.channel.measured import Band
from linksim.channel.settings import LinkChannelSettings
from linksim.design.methods.wideband import wideband_design, wideband_half_duplex_design
from linksim.plan.channel_realisation import ChannelRealisation

DIRECT = PAPER | {"array.true_delays": True, "si_channel.k_factor_db": 200, "waveform.symbol_rate_hz": 100e6}
BAND_HZ = (np.arange(200) + 0.5) / 200 * 100e6 - 50e6
BROADSIDE = np.ones((4, 16)) / 4
NOISY = {"pa.per_antenna": True, "pa.antenna_noise_dbc": -70}


def si_of(overrides):
    return ChannelRealisation(plan_of("paper", overrides), 0).at_start.channels["k", "k"]


def response(channel):
    return np.tensordot(np.exp(-2j * np.pi * np.outer(BAND_HZ, channel.delays_s)), channel.gains, 1)


def broadside(beam=0):
    def design(problem):
        rx_beams = problem.channels.rx_codebook[[beam, beam]]
        precoder = np.eye(4) * np.sqrt(problem.dl_power_mw / 4)
        return linksim.Design(
            BROADSIDE + 0j, rx_beams, CancellerTaps.none(), precoder + 0j, np.sqrt([[problem.ul_power_mw + 0j]])
        )

    return design


def test_each_antenna_pair_has_the_delay_of_its_distance():
    delays_s = antenna_distances(plan_of("paper", DIRECT).scenario.array) / 28e9
    assert (delays_s.min(), delays_s.max()) == pytest.approx((0.071e-9, 1.127e-9), abs=1e-12)
    exact = si_of(DIRECT | {"array.true_delays": False}).at_carrier * np.exp(
        -2j * np.pi * BAND_HZ[:, None, None] * delays_s
    )
    np.testing.assert_allclose(response(si_of(DIRECT)), exact, rtol=1e-5)


@pytest.mark.parametrize(("delays_ns", "cancelled_db"), [([0], 28.2), ([0.2], 33.5), ([0, 0.5], 60.9)])
def test_what_least_squares_taps_cancel_of_the_direct_wave(delays_ns, cancelled_db):
    coupling = response(si_of(DIRECT).effective_channel(BROADSIDE[:2], BROADSIDE))[:, 0, 0]
    assert decibels(np.mean(np.abs(coupling) ** 2)) == pytest.approx(-46.40, abs=0.01)
    left = np.linalg.lstsq(np.exp(-2e-9j * np.pi * np.outer(BAND_HZ, delays_ns)), coupling, rcond=None)[1][0]
    assert decibels(np.sum(np.abs(coupling) ** 2) / left) == pytest.approx(cancelled_db, abs=0.1)


def test_the_arrays_own_delays_take_the_papers_uplink_and_a_digital_canceller_restores_it(simulate):
    link = PAPER | {"drops": 40, "array.true_delays": True, "waveform.symbols_per_frame": 256}
    results = simulate("paper", link | {"waveform.symbol_rate_hz": [1e6, 100e6]})
    slow, fast = results.points
    cure = {"waveform.symbol_rate_hz": 100e6, "adc.agc": True, "digital_canceller.model": "linear", "drops": 20}
    assert slow["measured_rate_ul_bps_hz"] == pytest.approx(6.7, abs=0.8)
    assert fast["measured_rate_ul_bps_hz"] == pytest.approx(0.1, abs=0.15)
    assert results.drops["residual_si_dbm"][1].mean() == pytest.approx(-46, abs=3)
    assert fast["ul_limit"] == "residual_si"
    assert simulate("paper", link | cure).points[0]["measured_rate_ul_bps_hz"] == pytest.approx(13.4, abs=0.8)


def test_a_ray_squints_as_its_delays_say():
    table = LinkChannelSettings(clusters=1, rays=1, path_loss_db=0)
    near = AntennaArray(1, 64)
    sine = np.sin(clustered_rays(np.random.default_rng(3), table, planar=False).near_angles[0, 0])
    channel = draw_link(np.random.default_rng(3), table, near, AntennaArray(1), Band(1e9, 100e6, 2e8))
    rows = response(channel)[:, 0]
    exact = np.exp(1j * np.pi * sine * np.outer(1 + BAND_HZ / 1e9, np.arange(64)))
    np.testing.assert_allclose(rows / rows[:, :1], exact, atol=1e-3)


@pytest.mark.parametrize(("metres", "isolation_db", "loss_db"), [(0.1, 0, 41.39), (1, 0, 61.39), (1, 12, 73.39)])
def test_free_space_between_two_antennas(simulate, metres, isolation_db, loss_db):
    geometry = {"array.separation_wavelengths": metres * 28e9 / 299_792_458, "si_channel.k_factor_db": 200}
    link = FIXED_PAIR | geometry | {"si_channel.free_space": True, "si_channel.isolation_db": isolation_db, "drops": 1}
    point = simulate("awgn", link).points[0]
    assert point["si_after_pa_dbm"] - point["residual_si_dbm"] == pytest.approx(loss_db, abs=0.02)


def test_free_space_over_the_papers_arrays():
    gains = si_of(DIRECT | {"si_channel.free_space": True}).at_carrier
    assert decibels(np.mean(np.abs(gains) ** 2)) == pytest.approx(-40.71, abs=0.01)


def test_the_element_pattern_is_that_of_the_table():
    def gain_db(azimuth_deg, elevation_deg=0):
        return 2 * decibels(AntennaArray(1, facing_deg=20).element_gain(*np.radians([azimuth_deg, elevation_deg])))

    assert [gain_db(20), gain_db(52.5), gain_db(20, 32.5), gain_db(-160)] == pytest.approx([8, 5, 5, -22])
    pair = DIRECT | {"array.antennas_per_chain": 1, "array.angle_deg": 0}
    levels = [
        np.abs(si_of(pair | change).at_carrier[0, 0])
        for change in ({}, {"array.element": "tr38901"}, {"array.element": "tr38901", "array.rx_facing_deg": 180})
    ]
    assert 2 * decibels(np.array(levels[1:]) / levels[0]) == pytest.approx([8 - 22, 8 + 8])


def test_the_noise_of_each_pa_is_a_plain_sum_over_antennas(simulate):
    link = DIRECT | NOISY | {"drops": 1, "probes.points": ["k_rx_beams"], "uplink.tx_power_dbm": -150}
    link |= {"waveform.symbols_per_frame": 16384, "probes.samples": 32768, "array.true_delays": False}
    noisy, quiet = (
        simulate("paper", link | {"pa.antenna_noise_dbc": dbc}, design=broadside()).details()["probes/k_rx_beams"]
        for dbc in (-70, "none")
    )
    by_antenna = si_of(link).at_carrier.reshape(2, 16, 64).sum(axis=1) / 4
    in_band = (noisy - quiet) @ (noisy - quiet).conj().T / noisy.shape[1] / 2
    expected = 1e4 / 64 * 1e-7 * by_antenna @ by_antenna.conj().T
    np.testing.assert_allclose(in_band, expected, atol=0.02 * expected[0, 0].real)
    by_beam_mw = 1e4 * 1e-7 * np.mean(np.abs(dft_codebook(16).conj() @ si_of(link).at_carrier[:16]) ** 2, axis=1)
    levels_dbm = decibels(np.array([expected[0, 0].real, by_beam_mw.mean(), by_beam_mw.min()]))
    assert levels_dbm == pytest.approx([-68.79, -68.69, -75.84], abs=0.01)


def test_the_shortcut_holds_with_delays_and_is_predicted(simulate):
    link = PAPER | NOISY | {"drops": 3, "array.true_delays": True, "si_channel.model": "delayed", "adc.bits": "none"}
    link |= {"si_channel.k_factor_db": 10, "waveform.symbol_rate_hz": 100e6, "digital_canceller.model": "linear"}
    point = simulate("paper", link | {"drops": 1}, design=broadside(3)).points[0]
    plan = plan_of("paper", link)
    problem = problem_of(plan, 0)
    effective_si = problem.channels.self_interference.effective_channel(problem.channels.rx_codebook[[3, 3]])
    correlation = plan.band.correlation(effective_si.delays_s, effective_si.delays_s)
    plain_sum = (
        np.einsum("pq,pra,qra->r", correlation, effective_si.gains, effective_si.gains.conj()).real * 1e4 / 64 * 1e-7
    )
    assert point["si_after_digital_dbm"] == pytest.approx(decibels(plain_sum.max()), abs=0.5)
    assert point["ul_limit"] == "antenna_noise"


def test_taps_ahead_of_the_pas_cancel_the_signal_and_not_the_distortion(simulate):
    link = FIXED_PAIR | {"drops": 1, "ebn0_db": 60, "pa.model": "rapp", "pa.backoff_db": 6, "canceller.taps": 1}
    link |= {"waveform.samples_per_symbol": 4, "adc.bits": "none", "nodes.m.pa.model": "none"}
    behind, ahead = simulate("awgn", link | {"pa.per_antenna": [False, True]}).points
    assert behind["residual_si_dbm"] < behind["si_after_beams_dbm"] - 55
    assert ahead["si_after_adc_dbm"] == pytest.approx(ahead["si_after_beams_dbm"] + ahead["tx_evm_db"], abs=0.5)
    assert ahead["ul_limit"] == "pa_distortion"


def test_a_spread_of_the_pas_gains_keeps_their_mean_power():
    spread = {
        "pa.per_antenna": True,
        "pa.gain_spread_db": 1,
        "pa.phase_spread_deg": 10,
        "array.antennas_per_chain": 256,
    }
    ratios = si_of(PAPER | spread).at_carrier[0] / si_of(PAPER | {"array.antennas_per_chain": 256}).at_carrier[0]
    assert np.mean(np.abs(ratios) ** 2) == pytest.approx(1, abs=0.03)
    assert (np.std(2 * decibels(np.abs(ratios))), np.std(np.angle(ratios, deg=True))) == pytest.approx(
        (1, 10), rel=0.07
    )


@pytest.mark.long
def test_free_beams_can_be_set_and_beat_the_codebook_in_both_modes(simulate):
    link = {"tx_power_dbm": 40, "drops": 4, "design.baselines": False, "array.phase_shifter_bits": 4}
    problem = problem_of(plan_of("phased-array", link), 0)
    for design in (wideband_design(problem), wideband_half_duplex_design(problem)):
        beams = np.vstack([design.tx_beams, design.rx_beams])
        np.testing.assert_allclose((4 * beams) ** 16, 1, atol=1e-9)
    codebook, free = simulate("phased-array", link | {"design.beams": ["codebook", "free"]}).points
    assert free["measured_rate_ul_bps_hz"] > codebook["measured_rate_ul_bps_hz"] + 1
    assert free["measured_rate_hd_best_bps_hz"] > codebook["measured_rate_hd_best_bps_hz"] + 0.5
    assert free["predicted_rate_fd_bps_hz"] == pytest.approx(free["measured_rate_fd_bps_hz"], rel=0.05)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"design.method": "paper", "canceller.choose_delays": False}, "defined on a codebook"),
        ({"design.method": "paper", "design.beams": "codebook"}, "knows of delays"),
        ({"pa.before_mixer": True}, "comes after the mixer"),
        ({"carrier_hz": 1e8, "mixer.offsets_sample_clock": False}, "span too many samples"),
        ({"mixer.carrier_offset_hz": 4e5, "waveform.symbols_per_frame": 40_000}, "clocks slip"),
        ({"adc.jitter_s": 2e-4}, "in seconds"),
    ],
)
def test_what_cannot_work_together_is_refused(change, reason):
    with pytest.raises(InputError, match=reason):
        plan_of("phased-array", {"tx_power_dbm": 40} | change)


@pytest.mark.parametrize(
    "change",
    [
        {"array.separation_wavelengths": 0.05},
        {"array.separation_wavelengths": 0.01, "array.antennas_per_chain": 1, "si_channel.model": "delayed"},
        {"array.separation_wavelengths": 0.3, "array.element": "tr38901", "array.rx_facing_deg": 180},
        {"si_channel.k_factor_db": -60},
    ],
)
def test_free_space_is_refused_where_it_would_gain_power(change):
    with pytest.raises(InputError, match="free_space = true: it does not hold"):
        plan_of("paper", PAPER | {"si_channel.free_space": True} | change)


@pytest.mark.parametrize("table", ["si_channel", "dl_channel"])
def test_a_loss_that_is_too_small_for_the_arrays_is_warned_of(table):
    with pytest.warns(linksim.LinksimWarning, match=f"{table} gives out more power .* at least 18.1 dB"):
        plan_of("paper", PAPER | {f"{table}.path_loss_db": 15})


@pytest.mark.parametrize("model", ["fixed", "rayleigh", "tdl-a", "tdl-d", "clustered"])
@pytest.mark.parametrize(("facing_deg", "lowest_db", "highest_db"), [(0, 3, 8.01), (180, -22.01, -18)])
def test_the_element_pattern_acts_on_every_link_model(model, facing_deg, lowest_db, highest_db):
    def mean_gain_db(array):
        plan = plan_of("paper", PAPER | {"dl_channel.model": model} | array)
        draws = [ChannelRealisation(plan, drop).at_start.channels["k", "q"].at_carrier for drop in range(30)]
        return 10 * np.log10(np.mean(np.abs(draws) ** 2))

    pattern = {"array.element": "tr38901", "array.tx_facing_deg": facing_deg}
    assert lowest_db < mean_gain_db(pattern) - mean_gain_db({}) < highest_db


@pytest.mark.parametrize("model", ["fixed", "rayleigh"])
def test_the_exact_ber_includes_the_element_pattern(simulate, model):
    link = {"array.element": "tr38901", "dl_channel.model": model, "ebn0_db": 0, "drops": 100, "frames": 1}
    (point,) = simulate("awgn", link | {"waveform.symbols_per_frame": 256}).points
    assert inside_interval(point, "ber_dl", point["exact_ber_dl"])
