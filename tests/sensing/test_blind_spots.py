"""A target that the radar cannot see gets a statement and a cure, and no floor stands in for its echo."""

import re

import numpy as np
import pytest
from support import radars
from support.radars import RANGE_CELL_M, SINGLE_CARRIER, SPEED_CELL_M_S, WITH_UPLINK, sense, target

import linksim
from linksim.dsp.units import from_db, to_db
from linksim.reporting.radar_findings import sensing_findings

# The DL's beam points to broadside, and has a null at 30 degrees.
NULL = {"array.antennas_per_chain": 4, "array.rx_antennas_per_chain": 1, "first_target.azimuth_deg": 30}
TRACKING = {"digital_canceller.model": "linear", "digital_canceller.tracking_symbols": 64}
TWO_OSCILLATORS = {"mixer.phase_noise": "wiener", "mixer.linewidth_hz": 10, "mixer.shared_oscillator": False}


@pytest.mark.parametrize("command", [linksim.run, linksim.rates])
@pytest.mark.parametrize(
    ("keys", "limit", "cure"),
    [
        (NULL, "unlit", {"design.sensing_share": 0.5}),
        (NULL | WITH_UPLINK, "unlit", {"design.sensing_share": 0.5}),
        ({"sensing.max_range_m": 30}, "beyond_reach", {"sensing.max_range_m": 50}),
        (SINGLE_CARRIER | {"sensing.max_range_m": 30}, "beyond_reach", {"sensing.max_range_m": 50}),
        ({"first_target.speed_m_s": 0}, "static_filter", {"speed_m_s": None, "first_target.speed_m_s": 40}),
    ],
)
def test_a_target_with_no_echo_has_no_snr_and_its_cure_works(command, keys, limit, cure):
    keys = keys | {"drops": 2}
    (point,) = radars.run([target(40)], keys, command).points
    assert point["sensing_limit"] == limit
    for name in ("predicted_echo_snr_db", "echo_snr_db", "predicted_sensing_loss_db", "sensing_cost_uplink_db"):
        assert point.get(name) is None
    assert abs(point.get("echo_peak_db", 0)) < 20
    assert point["predicted_detection_ratio"] == point.get("detection_ratio", 0) == 0
    assert next(iter(cure)) in " ".join(sensing_findings(point))
    (cured,) = radars.run([target(40)], keys | {key: value for key, value in cure.items() if value}, command).points
    assert cured["predicted_detection_ratio"] > 0.99
    assert cured["sensing_limit"] != limit


@pytest.mark.parametrize(
    ("keys", "limit", "words"),
    [
        (NULL | {"first_target.azimuth_deg": 33}, "unlit", "no beam lights it.*design.sensing_share"),
        ({"array.rx_chains": 4, "first_target.azimuth_deg": 75}, "outside_sector", "widen sensing.sector_deg"),
        ({"si_channel.model": "flat", "first_target.range_m": 3}, "too_near", "too near to be told from the SI"),
        ({"first_target.range_m": 1400}, "echoes_beyond_prefix", "lower waveform.subcarrier_spacing_hz"),
    ],
)
def test_each_blind_spot_is_the_limit_and_is_said(keys, limit, words):
    (point,) = radars.run([target(20)], keys | {"drops": 1}, linksim.rates).points
    assert point["sensing_limit"] == limit
    assert re.search(words, " ".join(sensing_findings(point)))


def test_drops_in_a_null_count_as_no_power_and_have_no_costs():
    """A DFT beam has a null wherever another one points, and the drops choose different ones."""
    keys = WITH_UPLINK | {"array.antennas_per_chain": 2, "dl_channel.model": "rayleigh", "drops": 8}
    results = radars.run([target(40)], keys | {"sensing.subtract_uplink": False})
    (point,) = results.points
    by_drop_db = np.asarray(results.drops["predicted_echo_snr_db"]).reshape(-1)
    is_lit = np.isfinite(by_drop_db)
    assert 0 < is_lit.sum() < 8
    assert point["sensing_blind_unlit_fraction"] == pytest.approx(1 - is_lit.mean())
    assert point["predicted_echo_snr_db"] == pytest.approx(to_db(from_db(by_drop_db[is_lit]).sum() / 8))
    assert point["echo_snr_db"] == pytest.approx(point["predicted_echo_snr_db"], abs=1)
    assert point["sensing_cost_uplink_db"] == pytest.approx(to_db(1 + 2 * 10**2.3), abs=0.5)


@pytest.mark.long
def test_an_echo_under_the_noise_is_measured_without_bias():
    keys = {"frames": 1, "drops": 150, "sensing.max_range_m": 50}
    point = sense([target(-2 + to_db(4), speed_m_s=90)], keys)
    assert point["predicted_echo_snr_db"] == pytest.approx(-2, abs=0.5)
    assert point["echo_snr_db_ci_low"] < point["predicted_echo_snr_db"] < point["echo_snr_db_ci_high"]
    faint = sense([target(-150, speed_m_s=90)], keys | {"drops": 20})
    assert faint["echo_snr_db"] is None
    assert faint["predicted_echo_snr_db"] == pytest.approx(-150 - to_db(4), abs=0.5)


@pytest.mark.long
def test_a_report_is_made_of_a_sweep_into_blindness(tmp_path):
    keys = radars.ONE_ANTENNA | {"targets": [target(40)], "drops": 1, "first_target.range_m": [40, 300]}
    with pytest.warns(linksim.LinksimWarning, match="raise sensing.max_range_m"):
        results = linksim.run("paper", keys | {"probes.overview": True}, out=tmp_path / "run.h5", workers=1)
    assert "raise sensing.max_range_m" in linksim.report(results.path).read_text()


@pytest.mark.parametrize(
    ("keys", "strong_db", "cells", "weak_db"),
    [
        ({}, 75, (3.2, 3.2), (30, 50)),
        (TRACKING | {"digital_canceller.memory_samples": 40, "frames": 12}, 62, (0, 9), (18, 45)),
        (TWO_OSCILLATORS, 60, (0, 5), (25, 50)),
    ],
    ids=["beside its main lobe", "at its range, behind a tracking canceller", "under its skirts"],
)
def test_the_predicted_detection_knows_that_a_strong_echo_masks_a_weak_one(keys, strong_db, cells, weak_db):
    keys = keys | {"sensing.window": "hann", "drops": 2}
    place = 40 + cells[0] * RANGE_CELL_M, 15 + cells[1] * SPEED_CELL_M_S
    for snr_db, ratio in zip(weak_db, (0, 1)):
        point = sense([target(snr_db, *place), target(strong_db, 40, 15)], keys)
        assert point["detection_ratio"] == ratio
        assert point["predicted_detection_ratio"] == pytest.approx(ratio, abs=0.05)
    assert sense([target(weak_db[0], *place)], keys)["detection_ratio"] == 1


@pytest.mark.parametrize("keys", [{"waveform.modulation": "16qam"}, SINGLE_CARRIER], ids=["ofdm", "single carrier"])
def test_a_strong_echo_beyond_the_reach_raises_the_floor_as_predicted(keys):
    keys = keys | {"sensing.max_range_m": 50, "waveform.prefix_fraction": 0.25, "drops": 2}
    point = sense([target(50), target(60, 200, -70)], keys)
    assert point["echo_snr_db"] < 45
    assert point["echo_snr_db"] == pytest.approx(point["predicted_echo_snr_db"], abs=1.5)
    assert point["sensing_limit"] == "target_echoes"


def test_formulas_do_not_take_a_sender_of_packets_for_busy(simulate):
    with pytest.raises(linksim.InputError, match="take every frame for busy; run the waveforms"):
        simulate("sensing", {"traffic.model": "poisson"}, command=linksim.rates)
