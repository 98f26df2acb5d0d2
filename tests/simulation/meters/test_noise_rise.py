"""What the noise rise must count: SI that clips the UL itself, and SI beside a tone or without an UL."""

import numpy as np
import pytest
from scipy.special import erfc

import linksim

SI_DBM = -30
FLOOR_DBM = -90
RADIO = {
    "drops": 1,
    "frames": 2,
    "tx_power_dbm": 0,
    "array.tx_chains": 1,
    "array.rx_chains": 1,
    "array.antennas_per_chain": 1,
    "downlink.antennas": 1,
    "canceller.taps": 0,
    "design.si_limit_dbm": 300,
    "design.baselines": False,
    "duplex.compare_half": False,
    "dl_channel.model": "fixed",
    "ul_channel.model": "fixed",
    "ul_channel.path_loss_db": 60,
    "si_channel.path_loss_db": -SI_DBM,
    "si_channel.k_factor_db": 100,
    "noise.floor_dbm": FLOOR_DBM,
    "adc.bits": 16,
    "adc.full_scale_dbm": 0,
    "waveform.type": "ofdm",
    "waveform.subcarriers": 128,
    "waveform.samples_per_symbol": 1,
    "waveform.symbols_per_frame": 8192,
    "digital_canceller.model": "wiener",
    "digital_canceller.training_symbols": 4096,
}
CLIPPING = {"adc.full_scale_dbm": -25}


def erasure_rise_db(ul_dbm, oversampling):
    """I and Q each lose the share p of their samples, which leaves a gain of 1 - p and a white error of p (1 - p)."""
    lost = erfc(10 ** ((CLIPPING["adc.full_scale_dbm"] - SI_DBM) / 20))
    snr = 10 ** ((ul_dbm - FLOOR_DBM) / 10)
    return 10 * np.log10((1 + lost * snr / oversampling) / (1 - lost))


@pytest.mark.parametrize("command", [linksim.run, linksim.rates])
@pytest.mark.parametrize(("ul_dbm", "limit"), [(-60, "clipping"), (-95, "thermal_noise")])
def test_the_samples_that_the_si_clips_are_lost_to_the_uplink(simulate, command, ul_dbm, limit):
    point = simulate("paper", RADIO | CLIPPING | {"ul_channel.path_loss_db": -ul_dbm}, command=command).points[0]
    # The errors of neighbouring samples are alike, so somewhat more of them lies in the band.
    expected_db = erasure_rise_db(ul_dbm, oversampling=2)
    assert expected_db - 0.3 < point["ul_noise_rise_db"] < 1.25 * expected_db + 0.3
    assert point["noise_rise_clipping_db"] == pytest.approx(point["ul_noise_rise_db"], abs=0.5)
    assert point["ul_limit"] == limit


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        (CLIPPING | {"pa.noise_dbc": -75}, "clipping"),
        ({"lna.saturation_dbm": -25}, "lna_distortion"),
        ({"lna.saturation_dbm": -25, "lna.smoothness": 2}, "lna_distortion"),
        ({"lna.iip3_dbm": -15, "digital_canceller.model": "polynomial"}, "lna_distortion"),
    ],
    ids=["clipping beside TX noise", "limiter", "soft limiter", "cross-modulation"],
)
def test_the_noise_rise_the_sinr_loss_and_the_limit_agree(simulate, keys, limit):
    point = simulate("paper", RADIO | keys).points[0]
    assert point["ul_desensitisation_db"] > 5
    assert point["ul_noise_rise_db"] == pytest.approx(point["ul_desensitisation_db"], abs=0.3)
    assert point["ul_limit"] == limit


@pytest.mark.parametrize("command", [linksim.run, linksim.rates])
def test_a_tone_on_a_few_subcarriers_does_not_hide_the_si_on_the_others(simulate, command):
    """The SI is 20 dB over the floor, and the tone, which is as strong, lies on one subcarrier."""
    radio = {key: value for key, value in RADIO.items() if not key.startswith("digital_canceller")}
    tone = {"kind": "tone", "power_dbm": FLOOR_DBM + 20, "offset_hz": 1e6}
    keys = radio | {"si_channel.path_loss_db": -(FLOOR_DBM + 20), "interferers": [tone]}
    keys["waveform.subcarrier_spacing_hz"] = 1e5
    assert simulate("paper", keys, command=command).points[0]["ul_noise_rise_db"] == pytest.approx(20, abs=0.6)


def test_the_rise_by_cause_holds_for_an_uplink_that_is_lost(simulate):
    radio = {key: value for key, value in RADIO.items() if not key.startswith("digital_canceller")}
    keys = radio | {"si_channel.path_loss_db": -(FLOOR_DBM + 20), "ul_channel.path_loss_db": 290}
    point = simulate("paper", keys, command=linksim.rates).points[0]
    assert point["noise_rise_residual_si_db"] == pytest.approx(10 * np.log10(101), abs=0.1)
