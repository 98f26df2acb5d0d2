"""An uplink that the radar cannot take out of its map makes no ghosts, and is predicted as it is."""

import pytest
from support import generated, radars
from support.radars import WITH_UPLINK, sense, target

import linksim

UPLINK = WITH_UPLINK | {"sensing.window": "hann", "frames": 12, "waveform.ofdm_symbols": 6, "drops": 2}


@pytest.mark.parametrize(("modulation", "loss_db"), [("64qam", 98), ("qpsk", 109)])
def test_wrong_decisions_neither_leave_ghosts_nor_take_the_noise_away(modulation, loss_db):
    keys = UPLINK | {"waveform.modulation": modulation, "ul_channel.path_loss_db": loss_db}
    point = sense([target(48)], keys)
    assert point["ber_ul"] > 0.05
    assert point["false_alarms"] == 0
    assert point["echo_snr_db"] < point["echo_snr_no_si_db"] - 3
    (predicted,) = radars.run([target(48)], keys, linksim.rates).points
    assert predicted["predicted_echo_snr_db"] == pytest.approx(point["echo_snr_db"], abs=1)


def test_an_uncoded_uplink_with_many_errors_beside_a_strong_echo_breaks_no_law():
    """A generated scenario, whose false alarms were ten times their aim and more."""
    choice = {"waveform": "ofdm", "duplex": "full", "design": "sum-rate", "geometry": "pattern", "objective": "traffic"}
    choice |= {"shifters": "miscalibrated", "clutter": "echoes", "interferers": "jammer", "sounding": "estimated"}
    choice |= {"modulation": "64qam", "power": "25", "radio": "2 by 2", "link channel": "cdl", "link delay": "late"}
    choice |= {"si": "flat", "inter-node": "rayleigh", "lo": "leakage", "place": "field", "phase noise": "shared"}
    choice |= {"pa": "rapp", "taps": "costly", "tx noise": "noise", "adc": "ideal", "own hardware": "terminal"}
    choice |= {"digital": "linear"}
    overrides = radars.overrides_of("links first", choice) | {"seed": 11044}
    overrides["targets"] = [own | {"azimuth_deg": -own["azimuth_deg"]} for own in overrides["targets"]]
    point = generated.run(overrides)
    assert point["ber_ul"] > 0.05
    assert point["echo_snr_db"] > 25
    assert [fault for law in radars.LAWS for fault in law(overrides, point)] == []


def test_bursts_of_an_uplink_that_cannot_be_decoded_count_for_little():
    keys = {"traffic.model": "poisson", "traffic.packets_per_s": 1e6, "traffic.ul_packets_per_s": 4000}
    keys |= {"waveform.modulation": "256qam", "ul_channel.path_loss_db": 93, "frames": 24, "drops": 4}
    point = sense([target(35)], UPLINK | keys | {"sensing.false_alarm_ratio": 1e-3})
    assert point["ber_ul"] > 0.05
    assert point["sensing_loss_db"] < 3
    assert point["false_alarm_ratio"] < 2e-3


def test_the_prediction_counts_an_uplink_only_while_it_is_sent():
    keys = {"traffic.model": "poisson", "traffic.packets_per_s": 1e6, "traffic.ul_packets_per_s": 2000, "frames": 48}
    point = sense([target(50)], UPLINK | keys | {"sensing.subtract_uplink": False, "sensing.window": "none"})
    assert 6 < point["sensing_loss_db"] < 18
    assert point["predicted_sensing_loss_db"] == pytest.approx(point["sensing_loss_db"], abs=1)
