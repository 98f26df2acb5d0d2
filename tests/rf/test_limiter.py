import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc
from support.signals import decibels, gaussian

from linksim import LinksimWarning
from linksim.rf.limiter import gaussian_limiting, limit_envelope

OFDM = {"waveform.type": "ofdm", "waveform.symbols_per_frame": 40 * 792, "waveform.samples_per_symbol": 4, "drops": 1}


@given(st.floats(-5, 11))
def test_a_hard_limit_has_bussgangs_closed_form(limit_db):
    ratio = 10 ** (limit_db / 10)
    amplitude = 1 - np.exp(-ratio) + np.sqrt(np.pi * ratio) / 2 * erfc(np.sqrt(ratio))
    gain, distortion = gaussian_limiting(np.array(1 / ratio))
    assert gain == pytest.approx(amplitude**2, rel=1e-3)
    assert distortion == pytest.approx(1 - np.exp(-ratio) - amplitude**2, rel=0.02)


@given(st.floats(-5, 8), st.none() | st.floats(0.3, 20))
def test_samples_keep_their_phase_and_meet_the_mean_power_model(limit_db, smoothness):
    samples = gaussian(200_000)
    limit_mw = 10 ** (limit_db / 10)
    limited = limit_envelope(samples, limit_mw, smoothness)
    assert np.abs(limited).max() ** 2 <= limit_mw * (1 + 1e-9)
    np.testing.assert_allclose(np.angle(limited), np.angle(samples))
    gain = np.vdot(samples, limited).real / np.vdot(samples, samples).real
    expected = gaussian_limiting(np.array(1 / limit_mw), smoothness)
    np.testing.assert_allclose(decibels([gain**2, np.var(limited - gain * samples)]), decibels(expected), atol=0.7)


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({"dac.papr_limit_db": 5}, "tx_noise"),
        ({"lna.saturation_dbm": -55}, "lna_distortion"),
        ({"lna.saturation_dbm": -53, "lna.smoothness": 2}, "lna_distortion"),
    ],
)
def test_a_link_behind_a_limit_meets_its_prediction(simulate, keys, limit):
    levels = {"ebn0_db": "none", "tx_power_dbm": 0, "dl_channel.path_loss_db": 60, "noise.floor_dbm": -110}
    point = simulate("awgn", OFDM | levels | keys).points[0]
    assert point["measured_rate_dl_bps_hz"] == pytest.approx(point["predicted_rate_dl_bps_hz"], abs=0.5)
    assert point["measured_rate_dl_bps_hz"] < 10
    assert point["dl_limit"] == limit


def test_the_papr_limit_bounds_what_the_dac_converts_and_is_for_ofdm_alone(simulate):
    keys = {"dac.papr_limit_db": 3, "tx_power_dbm": 10, "ebn0_db": 20, "drops": 1, "probes.points": "k_tx_dac"}
    assert decibels(np.abs(simulate("awgn", OFDM | keys).details()["probes/k_tx_dac"]).max() ** 2) == pytest.approx(13)
    with pytest.warns(LinksimWarning, match="papr_limit_db has no effect unless"):
        assert decibels(np.abs(simulate("awgn", keys).details()["probes/k_tx_dac"]).max() ** 2) > 14
