"""The radar's closed forms, each through the real chain."""

import math

import numpy as np
import pytest
import scipy
from support import radars
from support.radars import RANGE_CELL_M, SINGLE_CARRIER, SPEED_CELL_M_S, SUBCARRIERS, SYMBOLS, sense, target
from support.studies import inside_interval

from linksim.dsp.units import from_db, to_db
from linksim.sensing.range_doppler import RangeDopplerFilter

SAMPLE_M = radars.SPEED_OF_LIGHT_M_S / (2 * 512 * radars.SPACING_HZ)
HANN_LOSS_DB = 10 * math.log10(1.5)


def test_a_square_metre_at_50_m_and_28_ghz_returns_minus_140_3_db():
    keys = {"noise.enabled": False, "probes.points": ["k_tx_pa", "k_rx_beams"], "drops": 1}
    details = radars.run([{"range_m": 50, "speed_m_s": 40}], keys).details(0)
    sent, received = (np.mean(np.abs(details[f"probes/{point}"]) ** 2) for point in keys["probes.points"])
    assert to_db(received / sent) == pytest.approx(-140.3, abs=0.1)


@pytest.mark.parametrize("waveform", [{}, SINGLE_CARRIER], ids=["ofdm", "single carrier"])
@pytest.mark.parametrize("place", [(40.0, 40.0), (17.3, -71.0)])
def test_the_map_gains_n_m(waveform, place):
    point = sense([target(45, *place)], waveform)
    for name in ("echo_snr_db", "predicted_echo_snr_db", "radar_equation_snr_db"):
        assert point[name] == pytest.approx(45, abs=0.3)
    assert point["sensing_loss_db"] == pytest.approx(0, abs=0.2)
    assert point["sensing_limit"] == "thermal_noise"


def test_1024_by_256_gains_54_19_db_in_cells_of_1_61_m_by_1_97_m_s():
    keys = {"carrier_hz": 24e9, "waveform.subcarriers": 1024, "waveform.subcarrier_spacing_hz": 1 / 11e-6}
    keys |= {"waveform.prefix_fraction": 0.125, "waveform.samples_per_symbol": 1, "frames": 16, "drops": 1}
    point = sense([{"range_m": 50, "speed_m_s": 20, "rcs_dbsm": 10}], keys)
    gain_db = to_db((radars.SPEED_OF_LIGHT_M_S / 24e9) ** 2 * 10 / ((4 * math.pi) ** 3 * 50**4))
    assert point["echo_snr_db"] - (30 + gain_db - radars.FLOOR_DBM) == pytest.approx(54.19, abs=0.3)
    assert point["range_resolution_m"] == pytest.approx(1.61, abs=0.005)
    assert point["speed_resolution_m_s"] == pytest.approx(1.97, abs=0.005)


def test_hanns_window_costs_1_76_db_along_each_axis():
    point = sense([target(45)], {"sensing.window": "hann"})
    assert point["echo_snr_db"] == pytest.approx(45 - 2 * HANN_LOSS_DB, abs=0.3)


def test_arrays_add_their_gains():
    keys = {"array.rx_chains": 2, "array.antennas_per_chain": 8, "design.sensing_share": 1}
    point = sense([target(25, azimuth_deg=23)], keys | {"sensing.sector_deg": [23, 23]})
    assert point["echo_snr_db"] == pytest.approx(25 + to_db(8 * 16), abs=0.3)


@pytest.mark.parametrize(("modulation", "rise_db"), [("qpsk", 0), ("16qam", 2.76), ("64qam", 4.29), ("256qam", 5.36)])
def test_dividing_by_the_sent_symbols_raises_the_noise(modulation, rise_db):
    point = sense([target(45)], {"sensing.filter": "reciprocal", "waveform.modulation": modulation, "drops": 8})
    assert point["echo_snr_db"] == pytest.approx(45 - rise_db, abs=0.3)
    assert point["predicted_echo_snr_db"] == pytest.approx(45 - rise_db, abs=0.1)


def test_a_matched_filter_leaves_a_floor_of_0_32_over_n_m_which_the_radar_then_takes_out():
    keys = {"waveform.modulation": "16qam", "sensing.max_range_m": 1000}
    on_grid = target(90, 4 * RANGE_CELL_M, SPEED_CELL_M_S)
    (radar,) = radars.radars_of([on_grid], keys)
    grid = radar.plan.grid
    powers = np.abs(RangeDopplerFilter(grid, radar.pulses.reference)(radar.pulses.received)[:, 0, 0]) ** 2
    floor = powers[20:-20:2].mean()
    assert to_db(floor / powers.max()) == pytest.approx(to_db(0.32 / (SUBCARRIERS * SYMBOLS)), abs=0.3)
    assert sense([target(60)], keys)["echo_snr_db"] == pytest.approx(60, abs=0.3)


@pytest.mark.parametrize("snr_db", [30, 70])
def test_an_echo_past_the_prefix_keeps_1_minus_e_squared_and_the_rest_becomes_noise(snr_db):
    late = target(snr_db, (34 + 0.25 * 512) * SAMPLE_M, 3 * SPEED_CELL_M_S)
    noise = 1 + 0.25 * 1.75 * from_db(snr_db) / (SUBCARRIERS * SYMBOLS)
    point = sense([late], {"drops": 16, "sensing.max_range_m": "none"})
    for name in ("echo_snr_db", "predicted_echo_snr_db"):
        assert point[name] == pytest.approx(snr_db - 2.50 - to_db(noise), abs=0.3)
    assert point["sensing_limit"] == ("echoes_beyond_prefix" if snr_db == 30 else "target_echoes")


def test_one_wiener_oscillator_leaves_an_error_that_grows_with_the_delay():
    keys = {"mixer.phase_noise": "wiener", "mixer.linewidth_hz": 1000, "noise.enabled": False, "drops": 1}
    keys |= {"waveform.samples_per_symbol": 8, "probes.points": ["k_tx_dac", "k_rx_adc"], "probes.samples": 140_000}
    delay_samples = 25
    details = radars.run([{"range_m": delay_samples * SAMPLE_M / 4}], keys).details(0)
    late = delay_samples + 12
    sent = details["probes/k_tx_dac"][0, :-late]
    received = details["probes/k_rx_adc"][0, late:]
    echo = sent * np.vdot(sent, received) / np.vdot(sent, sent)
    error = np.mean(np.abs(received - echo) ** 2) / np.mean(np.abs(echo) ** 2)
    delay_s = delay_samples / (2048 * radars.SPACING_HZ)
    assert to_db(error) == pytest.approx(to_db(2 * -math.expm1(-math.pi * 1000 * delay_s)), abs=0.3)


@pytest.mark.parametrize(("cycles", "fall_db"), [(0.1, 29.77), (0.45, 5.82)])
def test_a_canceller_that_is_fitted_on_the_same_block_erases_a_slow_echo(cycles, fall_db):
    """Its peak keeps the square of 1 - sinc^2 of the cycles that it turns in a block."""
    speed_m_s = cycles / (16 * radars.SYMBOL_S) * radars.WAVELENGTH_M / 2
    keys = {"digital_canceller.model": "linear", "digital_canceller.tracking_symbols": 64, "frames": 40, "drops": 2}
    point = sense([target(55, 10 * SAMPLE_M, speed_m_s)], keys | {"digital_canceller.memory_samples": 24})
    assert point["echo_snr_db"] == pytest.approx(65 - fall_db, abs=0.3)
    assert point["sensing_loss_db"] == pytest.approx(fall_db, abs=0.3)
    assert point["predicted_sensing_loss_db"] == pytest.approx(fall_db, abs=0.3)
    assert point["sensing_limit"] == "digital_canceller"
    assert point["detection_ratio"] == 1
    assert point["false_alarms"] == 0, "The harmonics of what the canceller leaves are no targets."


@pytest.mark.parametrize(
    "keys",
    [{"digital_canceller.memory_samples": 4, "digital_canceller.tracking_symbols": 64}, {}],
    ids=["short", "frozen"],
)
def test_a_canceller_that_does_not_reach_the_echo_or_is_frozen_leaves_it(keys):
    keys = {
        "digital_canceller.model": "linear",
        "digital_canceller.memory_samples": 40,
        "frames": 40,
        "drops": 2,
    } | keys
    point = sense([target(30, 25 * SAMPLE_M, 0.4 * SPEED_CELL_M_S)], keys)
    assert point["echo_snr_db"] == pytest.approx(40, abs=0.3)


@pytest.mark.long
@pytest.mark.parametrize(("waveform", "snr_db"), [({}, 20), ({}, 60), (SINGLE_CARRIER, 20), (SINGLE_CARRIER, 50)])
def test_the_errors_meet_their_bounds(waveform, snr_db):
    point = sense([target(snr_db, 33.3, 47.0)], waveform | {"drops": 250})
    if not waveform:
        snr = from_db(snr_db)
        delay_s = math.sqrt(6 / (snr * (SUBCARRIERS**2 - 1))) / (2 * math.pi * radars.SPACING_HZ)
        doppler_hz = math.sqrt(6 / (snr * (SYMBOLS**2 - 1))) / (2 * math.pi * radars.SYMBOL_S)
        assert point["range_bound_m"] == pytest.approx(delay_s * radars.SPEED_OF_LIGHT_M_S / 2, rel=0.02)
        assert point["speed_bound_m_s"] == pytest.approx(doppler_hz * radars.WAVELENGTH_M / 2, rel=0.02)
    for error, bound in (("range_error_m", "range_bound_m"), ("speed_error_m_s", "speed_bound_m_s")):
        assert abs(2 * to_db(point[error] / point[bound])) < 1


@pytest.mark.long
def test_the_angles_error_meets_the_bound_of_a_line_of_antennas():
    point = sense([target(20, azimuth_deg=35)], {"array.rx_chains": 6, "drops": 150})
    bound_rad = math.sqrt(6 / (6 * 100 * (6**2 - 1))) / (math.pi * math.cos(math.radians(35)))
    assert point["angle_bound_deg"] == pytest.approx(math.degrees(bound_rad), rel=0.02)
    assert abs(2 * to_db(point["angle_error_deg"] / point["angle_bound_deg"])) < 1.2


@pytest.mark.long
@pytest.mark.parametrize(("fluctuation", "snr_db"), [("steady", 13.18), ("swerling-1", 21.14), ("swerling-3", 17.30)])
def test_nine_in_ten_are_detected_at_marcums_and_swerlings_snr_plus_the_loss_of_16_cells(fluctuation, snr_db):
    """The closed forms are those of the one point of the map on which the target lies."""
    keys = {"sensing.training_cells": 16}
    (radar,) = radars.radars_of([target(0)], keys)
    grid = radar.plan.grid
    row, column = 8, 14
    place = grid.delays[column] * SAMPLE_M, grid.dopplers[row] * radar.plan.speed_per_doppler_m_s
    targets = [target(snr_db + 2.01, *place, fluctuation=fluctuation)]
    passes = [radar.finish().alarms[row, column] for radar in radars.radars_of(targets, keys, 300)]
    assert scipy.stats.binomtest(int(sum(passes)), len(passes), 0.9).pvalue > 0.003


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "first"),
    [
        ({"sensing.window": "hann"}, target(15)),
        (SINGLE_CARRIER | {"array.rx_chains": 3}, target(9, azimuth_deg=-20, fluctuation="swerling-3")),
    ],
)
def test_the_detection_ratio_is_the_predicted_one_between_the_points_too(keys, first):
    point = sense([first], keys | {"drops": 250})
    assert 0.2 < point["predicted_detection_ratio"] < 0.8
    assert inside_interval(point, "detection_ratio", point["predicted_detection_ratio"])
