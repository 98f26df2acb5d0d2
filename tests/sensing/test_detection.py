"""False alarms, and weak targets beside strong ones."""

import numpy as np
import pytest
from support import radars
from support.radars import RANGE_CELL_M, SINGLE_CARRIER, SPEED_CELL_M_S, sense, target

from linksim.dsp.units import from_db, to_db
from linksim.sensing.cfar import threshold_factor
from linksim.sensing.directions import independent_beams
from linksim.sensing.theory import detection_probability

CLUTTER = {"si_channel.clutter_loss_db": 95, "si_channel.clutter_delay_spread_ns": 80}
SI = CLUTTER | {"si_channel.model": "delayed", "si_channel.path_loss_db": 80, "adc.bits": 14, "adc.agc": True}
STREAMS = {"array.tx_chains": 2, "array.rx_chains": 2, "downlink.antennas": 2, "array.antennas_per_chain": 4}
STREAMS |= {"dl_channel.model": "rayleigh", "dl_channel.path_loss_db": 80, "design.sensing_share": 0.5}
TRACKING = {"digital_canceller.model": "linear", "digital_canceller.tracking_symbols": 10_000}
TWO_OSCILLATORS = {"mixer.phase_noise": "wiener", "mixer.linewidth_hz": 10, "mixer.shared_oscillator": False}
CANCELLED = {"digital_canceller.model": "linear", "digital_canceller.memory_samples": 40}


@pytest.mark.parametrize(("fluctuation", "snr_db"), [("steady", 13.18), ("swerling-1", 21.14), ("swerling-3", 17.30)])
def test_the_theory_detects_nine_in_ten_at_marcums_and_swerlings_snr(fluctuation, snr_db):
    assert detection_probability(from_db(snr_db), fluctuation, 1e6, np.log(1e6)) == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize(("cells", "loss_db"), [(16, 2.01), (32, 0.97)])
def test_cell_averaging_raises_the_threshold(cells, loss_db):
    assert to_db(threshold_factor(cells, 1e-6) / np.log(1e6)) == pytest.approx(loss_db, abs=0.01)


def test_orthogonal_beams_all_count_and_equal_ones_count_once():
    assert independent_beams(np.eye(8, dtype=complex), 1e-6) == pytest.approx(8, rel=0.01)
    assert independent_beams(np.tile(np.eye(2, dtype=complex), (5, 1)), 1e-6) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"sensing.training_cells": 16},
        {"sensing.window": "blackman", "waveform.modulation": "16qam", "sensing.filter": "reciprocal"},
        SI | {"waveform.modulation": "16qam"},
        SI | SINGLE_CARRIER | {"sensing.window": "hann"},
        SI | STREAMS | TRACKING | {"sensing.window": "hann", "mixer.phase_noise": "tr38803-a", "pa.model": "rapp"},
        SI | STREAMS | SINGLE_CARRIER | {"digital_canceller.model": "linear"},
    ],
    ids=["16 cells", "division", "uncancelled SI", "single carrier", "tracking", "two streams"],
)
def test_false_alarms_are_within_a_factor_of_2_of_their_aim(keys):
    point = sense([target(35)], keys | {"sensing.false_alarm_ratio": 3e-3, "sensing.max_range_m": 250, "drops": 6})
    assert 0.5 < point["false_alarm_ratio"] / 3e-3 < 2
    assert point["detection_ratio"] == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("speed_m_s", "keys"),
    [(40, {}), (40, STREAMS), (0, {}), (0, SINGLE_CARRIER), (0, CANCELLED)],
    ids=["moving", "two streams", "static", "single carrier", "cancelled"],
)
def test_the_skirts_of_two_oscillators_make_no_false_alarms(speed_m_s, keys):
    keys = TWO_OSCILLATORS | keys | {"sensing.window": "hann", "sensing.false_alarm_ratio": 1e-5, "drops": 12}
    point = sense([target(55, speed_m_s=speed_m_s)], keys)
    assert point["false_alarms"] < 3
    assert point["detection_ratio"] == (speed_m_s != 0)


@pytest.mark.long
@pytest.mark.parametrize("speed_m_s", [0, 40])
def test_a_target_15_db_over_those_skirts_is_found_and_one_under_them_is_not(speed_m_s):
    cells = 4
    cell_hz = 1 / (radars.SYMBOLS * radars.SYMBOL_S)
    # Two Lorentzian lines of 10 Hz, in the 1.5 cells of Hann's window.
    skirt_db = 60 + to_db(1.5 * cell_hz * 2 * 10 / (2 * np.pi * (cells * cell_hz) ** 2))
    ratios = []
    for snr_db in (skirt_db + 15, skirt_db - 5):
        targets = [target(snr_db, speed_m_s=speed_m_s + cells * SPEED_CELL_M_S), target(60, speed_m_s=speed_m_s)]
        ratios.append(sense(targets, TWO_OSCILLATORS | {"sensing.window": "hann", "drops": 8})["detection_ratio"])
    assert ratios[0] > 0.7
    assert ratios[1] == 0


@pytest.mark.parametrize("waveform", [{}, SINGLE_CARRIER], ids=["ofdm", "single carrier"])
def test_static_si_and_clutter_60_db_over_the_noise_cost_nothing(waveform):
    point = sense([target(30)], waveform | SI | {"si_channel.path_loss_db": 70, "waveform.modulation": "64qam"})
    assert point["residual_si_dbm"] > radars.FLOOR_DBM + 45
    assert point["sensing_loss_db"] < 1


@pytest.mark.parametrize("window", ["none", "hann"])
@pytest.mark.parametrize("offset_cells", [(7.3, 0), (0, -8.4), (5.5, 5.5)])
def test_a_target_40_db_under_another_is_found(window, offset_cells):
    weak = target(25, 40 + offset_cells[0] * RANGE_CELL_M, 40 + offset_cells[1] * SPEED_CELL_M_S)
    point = sense([weak, target(65)], {"sensing.window": window, "waveform.modulation": "16qam"})
    assert point["target_detection_ratio_0"] == point["target_detection_ratio_1"] == 1
    assert point["sensing_loss_db"] < 1
    assert point["false_alarms"] < 3


def test_a_tracking_cancellers_copy_of_an_echo_makes_no_ghosts():
    keys = TRACKING | {"digital_canceller.memory_samples": 40, "frames": 16, "sensing.window": "hann"}
    point = sense([target(55, speed_m_s=9)], keys)
    assert point["detection_ratio"] == 1
    assert point["false_alarms"] < 3


def test_each_targets_direction_is_found_through_analog_beams():
    targets = [target(35, 30, 30, azimuth_deg=-14), target(35, 60, -50, azimuth_deg=9)]
    keys = STREAMS | {"probes.overview": True, "drops": 1}
    details = radars.run(targets, keys).details(0)
    by_range = np.argsort(details["radar/detection_range_m"])
    assert details["radar/detection_azimuth_deg"][by_range] == pytest.approx([-14, 9], abs=0.5)
    assert details["radar/detection_speed_m_s"][by_range] == pytest.approx([30, -50], abs=0.3)


def test_one_antenna_gives_no_direction_and_a_target_that_stands_still_is_not_found():
    assert sense([target(40)])["angle_error_deg"] is None
    point = sense([target(60, speed_m_s=0)])
    assert point["detection_ratio"] == point["predicted_detection_ratio"] == 0
    assert point["sensing_loss_db"] is None
    assert point["sensing_limit"] == "static_filter"


def test_a_target_too_fast_for_the_symbols_is_reported_at_its_alias():
    span_m_s = radars.WAVELENGTH_M / 2 / radars.SYMBOL_S
    point = sense([target(45, speed_m_s=0.6 * span_m_s)])
    assert point["speed_error_m_s"] == pytest.approx(span_m_s, rel=0.01)


def test_gaps_in_the_downlink_cost_only_their_energy():
    keys = {"traffic.model": "poisson", "traffic.packets_per_s": 4000, "frames": 16}
    point = sense([target(45)], keys)
    assert 45 < point["echo_snr_db"] < 50
    assert point["echo_snr_db"] == pytest.approx(point["predicted_echo_snr_db"], abs=0.3)
    assert point["false_alarms"] < 3


def test_a_downlink_that_never_sends_detects_nothing():
    point = sense([target(45)], {"traffic.model": "poisson", "traffic.packets_per_s": 0})
    assert point["detection_ratio"] == 0
