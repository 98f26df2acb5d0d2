"""What a radar refuses, and what it warns of."""

import pytest
from support.radars import ONE_ANTENNA, SINGLE_CARRIER, WITH_UPLINK, target
from support.studies import plan_of

import linksim

RADAR = ONE_ANTENNA | {"targets": [target(30)]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (WITH_UPLINK | {"duplex.mode": "half"}, "duplex.mode.*listen to the band that it sends on"),
        (WITH_UPLINK | {"duplex.pattern": "DDDSU"}, "duplex.pattern.*listen to the band that it sends on"),
        (
            WITH_UPLINK | {"duplex.mode": "sub-band", "duplex.ul_subcarriers": 48, "adc.filter_order": 5},
            "adc.filter_order.*stops the DL's sub-bands",
        ),
        (
            WITH_UPLINK | {"control.policy": "periodic", "control.period_s": 1e-6, "waveform.ofdm_symbols": 4},
            r"control.period_s.*12 OFDM symbols, and these hold 4; set at least 0.000107",
        ),
        (WITH_UPLINK | {"topology": "two-way", "design.sensing_share": 0.5}, "sensing_share.*in turns"),
        ({"sensing.filter": "reciprocal", "array.tx_chains": 2, "downlink.antennas": 2}, "downlink.streams = 1"),
        ({"sensing.filter": "reciprocal", "waveform.modulation": "adaptive"}, "choose one in waveform.modulation"),
        ({"frames": 1, "waveform.ofdm_symbols": 2}, "frames.*12 OFDM symbols, and these hold 2; set at least 6"),
        ({"first_target.range_m": 1e6}, "limit of 16,384 samples"),
        ({"sensing.max_range_m": 1e6}, "max_range_m.*16,384 samples"),
        ({"first_target.speed_m_s": 9000}, "a hundredth of the sample rate"),
        ({"si_channel.model": "flat", "sensing.max_range_m": 2}, "the SI hides all"),
        ({"frames": 1000, "first_target.speed_m_s": 100}, "half a range cell in 201 frames.*sensing.map_frames"),
        ({"frames": 5000, "first_target.speed_m_s": 1}, "can hold 1,208 frames; set sensing.map_frames"),
        ({"sensing.map_frames": 1, "waveform.ofdm_symbols": 4}, "^sensing.map_frames = 1: .*set at least 3"),
        ({"first_target.range_m": 0.1, "first_target.rcs_dbsm": 40}, "too near and too large"),
        ({"targets": [target(30), {"range_m": 1e6}]}, "^targets = .*target 2 lies past"),
        ({"sensing.sector_deg": 30}, r"sensing.sector_deg = \[30\]: give the lowest azimuth and then the highest"),
        ({"sensing.sector_deg": [30, -30]}, r"sensing.sector_deg = \[30, -30\]: give the lowest"),
        ({"sensing.sector_deg": [-120, 0]}, "sensing.sector_deg.*-90"),
        ({"targets": [{"speed_m_s": 3}]}, "range_m is missing"),
        ({"targets": [{"range_m": 5, "rcs": 3}]}, "did you mean 'targets.rcs_dbsm'"),
        ({"targets": [{"range_m": 5, "azimuth_deg": 120}]}, "azimuth_deg"),
        ({"targets.range_m": [10, 20]}, "first_target.range_m"),
    ],
)
def test_refusals_name_the_cause(keys, words):
    with pytest.raises(linksim.InputError, match=words):
        plan_of("paper", RADAR | keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"first_target.range_m": 1300}, r"a whole OFDM symbol late \(past 1,250 m\); lower waveform.subcarrier_sp"),
        ({"first_target.speed_m_s": -320}, "target 1 is faster than 300 m/s"),
        ({"first_target.speed_m_s": 1}, r"target 1 has too little Doppler shift .* \(under 7.03 m/s\)"),
        ({"sensing.max_range_m": 30}, r"target 1 lies beyond .* \(past 30.* m\); raise sensing.max_range_m"),
        ({"si_channel.model": "flat", "first_target.range_m": 3}, "too near to be told from the SI"),
        ({"array.rx_chains": 2, "first_target.azimuth_deg": -61}, r"\(-60 to 60 degrees\); widen sensing.sector_deg"),
        ({"targets": [target(30), target(30, 42, 44)]}, "targets 1 and 2 lie in one cell of 5.76 m by 9.38 m/s"),
        ({"design.sensing_share": 0.5}, "one antenna cannot steer"),
    ],
)
def test_a_target_that_cannot_be_seen_or_told_apart_gets_a_warning(keys, words):
    with pytest.warns(linksim.LinksimWarning, match=words):
        plan_of("paper", RADAR | keys)


@pytest.mark.parametrize("keys", [{}, SINGLE_CARRIER, {"targets": [target(30), target(30, 42, 60)]}])
def test_targets_in_plain_view_get_none(keys, recwarn):
    plan_of("paper", RADAR | keys)
    plan_of("sensing", {})
    assert not recwarn.list


def test_a_target_takes_the_units_that_people_write():
    written = {"Range_m": "0.05 km", "speed_m_s": "-36 km/h", "rcs_dbsm": "3 dBsm", "fluctuation": "Swerling-1"}
    (read,) = plan_of("paper", RADAR | {"targets": [written]}).scenario.placed_targets
    assert (read.range_m, read.speed_m_s, read.rcs_dbsm, read.fluctuation) == (50, -10, 3, "swerling-1")
