"""The radar beside every other feature, at real sizes, and in the archive."""

import tracemalloc

import h5py
import numpy as np
import pytest
from support import radars
from support.carriers import NR_100_MHZ
from support.studies import assert_same_results

import linksim
from linksim.sensing.pulses import MAX_VALUES

CHOICES = radars.choices(12)


def test_the_scenarios_meet_every_feature():
    assert {option for _, choice in CHOICES for option in choice.items()} == radars.options_to_meet()


@pytest.mark.long
@pytest.mark.parametrize("number", range(len(CHOICES)))
def test_the_laws_hold(number):
    _, faults = radars.examine(number, *CHOICES[number])
    assert faults == []


@pytest.mark.long
def test_sensing_finds_its_three_targets_and_is_reported(tmp_path):
    keys = {"drops": 1, "duplex.compare_half": False, "design.baselines": False, "first_target.range_m": 20}
    results = linksim.run("sensing", keys, out=tmp_path / "sensing.h5", workers=1)
    (point,) = results.points
    assert [point[f"target_detection_ratio_{number}"] for number in range(3)] == [1, 1, 1]
    assert point["echo_snr_db"] == pytest.approx(point["predicted_echo_snr_db"], abs=1.5)
    assert point["sensing_loss_db"] == pytest.approx(point["predicted_sensing_loss_db"], abs=1.5)
    page = linksim.report(results.path, figures=tmp_path / "figures").read_text()
    assert "range-Doppler map" in page
    assert "the first target&#39;s echo has an SNR" in page
    assert {"point-0-radar.png", "point-0-blind-zone.png"} <= {path.name for path in (tmp_path / "figures").iterdir()}


@pytest.mark.long
def test_273_resource_blocks_with_harq_a_late_uplink_and_estimating_receivers():
    keys = radars.WITH_UPLINK | NR_100_MHZ | {"waveform.ofdm_symbols": 12, "frames": 6, "drops": 1, "harq.retries": 2}
    keys |= {"receiver.knowledge": "estimated", "coding.scheme": "nr-ldpc", "ul_channel.delay_ns": 900}
    point = radars.sense([radars.target(25, speed_m_s=11)], keys)
    assert point["echo_snr_db"] == pytest.approx(25 + 10 * np.log10(3276 * 84 / (216 * 64)), abs=0.5)
    assert point["range_error_m"] < 4 * point["range_bound_m"]


def test_the_archive_keeps_one_labelled_map_with_its_peak_on_the_target_and_the_blind_zone(tmp_path):
    keys = radars.ONE_ANTENNA | {"targets": [radars.target(40, 80)], "probes.overview": True, "frames": 16, "drops": 2}
    keys |= {"digital_canceller.model": "linear", "digital_canceller.tracking_symbols": 64}
    path = linksim.run(
        "paper", keys | {"digital_canceller.memory_samples": 16}, out=tmp_path / "run.h5", workers=1
    ).path
    details = linksim.show(path).details(0)
    ranges_m, speeds_m_s, map_db, blind_db = (
        details[f"radar/{name}"] for name in ("range_m", "speed_m_s", "map_db", "blind_zone_db")
    )
    row, column = np.unravel_index(np.argmax(map_db), map_db.shape)
    assert (ranges_m[column], speeds_m_s[row]) == pytest.approx((80, 40), abs=1.5)
    assert map_db.max() == pytest.approx(46, abs=2)
    slow = np.argmin(np.abs(speeds_m_s - 7))
    assert blind_db[slow, np.argmin(np.abs(ranges_m - 15))] > 15
    assert blind_db[slow, column] < 1
    with h5py.File(path) as file:
        assert [axis[0].attrs["units"] for axis in file["details/point_0/radar/map_db"].dims] == ["m/s", "m"]


@pytest.mark.long
def test_workers_and_resuming_give_the_same_results(tmp_path):
    keys = radars.ONE_ANTENNA | radars.WITH_UPLINK | {"targets": [radars.target(20, fluctuation="swerling-1")]}
    keys |= {"first_target.range_m": [30, 45], "probes.overview": True}
    whole = linksim.run("paper", keys | {"drops": 6}, workers=2, save=False)
    linksim.run("paper", keys | {"drops": 2}, out=tmp_path / "run.h5", workers=1, figure=False)
    assert_same_results(
        whole, linksim.run("paper", keys | {"drops": 6}, out=tmp_path / "run.h5", workers=1, resume=True)
    )


@pytest.mark.long
def test_the_memory_stops_growing_once_the_map_is_made():
    keys = {"waveform.subcarriers": 3276, "waveform.samples_per_symbol": 2, "sensing.max_range_m": 10, "drops": 1}
    full_frames = MAX_VALUES // (3277 * 16)
    keys |= {"sensing.map_frames": full_frames}
    peaks = []
    for frames in (full_frames, 2 * full_frames):
        tracemalloc.start()
        radars.sense([radars.target(0, 5, 10)], keys | {"frames": frames})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.02 * peaks[0]
