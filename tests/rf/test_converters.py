import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.signals import decibels, gaussian, in_blocks, power_db, tone

from linksim.dsp.signal_band import SignalBand
from linksim.rf.agc import AdcWithAgc, settled_full_scale_mw
from linksim.rf.converters import Quantiser, gaussian_conversion
from linksim.rf.settings import AdcSettings


def test_fourteen_bits_on_a_full_scale_tone():
    signal = tone(1009, 65536) * np.exp(0.1j)
    assert -power_db(Quantiser(14)(signal, 1.0).samples - signal) == pytest.approx(86.0, abs=0.1)


def test_two_bits_have_four_levels():
    output = Quantiser(2)(gaussian(1, 1000), 1.0).samples
    assert len(set(output.real.flat)) == len(set(output.imag.flat)) == 4


def test_gaussian_ten_decibels_under_full_scale():
    assert Quantiser(14)(gaussian(1, 10_000_000), 10.0).clipped[0] == pytest.approx(155, abs=40)


@given(st.integers(1, 16), st.floats(0.1, 10))
def test_kernel_and_its_meters(bits, full_scale):
    signal = gaussian(1, 500)
    peak = np.sqrt(full_scale)
    rails = signal.view(float)
    step = 2 * peak / 2**bits
    plain = np.clip((np.floor(rails / step) + 0.5) * step, step / 2 - peak, peak - step / 2)
    excess = np.maximum(np.abs(rails) - peak, 0).reshape(-1, 2)
    conversion = Quantiser(bits)(signal, full_scale)
    np.testing.assert_allclose(conversion.samples.view(float), plain, atol=1e-12)
    assert conversion.clipped[0] == excess.any(axis=1).sum()
    assert conversion.clipping_energy[0] == pytest.approx(np.sum(excess**2))


@pytest.mark.parametrize(("bits", "full_scale_mw"), [(8, 30.0), (16, 1.0), (1, 16.0), (3, 4.0), (10, 1e7)])
def test_the_mean_power_model_matches_the_samples(bits, full_scale_mw):
    signal = gaussian(1, 400_000)
    white = SignalBand(1.0, 0.0, 1.0, "qpsk", multicarrier=True)
    output = Quantiser(bits)(signal, full_scale_mw).samples
    gain = np.vdot(signal, output) / np.vdot(signal, signal)
    model = gaussian_conversion(bits, np.ones(1), np.array([full_scale_mw]), white)
    assert decibels(abs(gain) ** 2) == pytest.approx(decibels(model.gain[0]), abs=0.05)
    assert power_db(output - gain * signal) == pytest.approx(
        decibels(model.rounding_mw + model.clipping_mw)[0], abs=0.1
    )


def test_gain_control_acts_on_past_samples_and_costs_quantisation_noise():
    adc = AdcWithAgc(AdcSettings(agc=True, full_scale_dbm=0, agc_backoff_db=13), 1)
    quiet = 0.01 * tone(7, 2048)
    loud = 10 * tone(7, 2048)
    adc(quiet)
    quiet_noise_db = power_db(adc(quiet).samples - quiet)
    assert adc(loud).clipped[0] == 256
    assert adc(loud).clipped[0] == 0
    assert power_db(adc(quiet[:, :512]).samples - quiet[:, :512]) - quiet_noise_db == pytest.approx(60, abs=1.5)


def test_gain_control_keeps_to_its_range_and_steps():
    adc = AdcWithAgc(AdcSettings(agc=True, full_scale_dbm=0, agc_step_db=6, agc_max_gain_db=30, agc_min_gain_db=-12), 3)
    adc(np.array([[1e-6], [0.1], [100]]) * tone(7))
    assert decibels(adc.full_scale_mw) == pytest.approx([-30, -6, 12])


@given(st.integers(16, 70), st.lists(st.integers(0, 10_000), max_size=6))
def test_each_windows_full_scale_follows_the_loudest_of_the_four_before_it(length, cuts):
    settings = AdcSettings(agc=True, full_scale_dbm=0, agc_window_samples=length, bits=8)
    windows = gaussian(2, 12, length) * 10 ** gaussian(2, 12, 1, seed=1).real
    powers_mw = np.hstack([np.full((2, 4), 1e30), np.mean(np.abs(windows) ** 2, axis=2)])
    full_scales_mw = [
        settled_full_scale_mw(settings, powers_mw[:, index : index + 4].max(axis=1)) for index in range(12)
    ]
    plain = [Quantiser(8)(windows[:, index], full_scales_mw[index]).samples for index in range(12)]
    adc = AdcWithAgc(settings, 2, 20.0)
    ours = in_blocks(lambda block, _: adc(block).samples, windows.reshape(2, -1), cuts)
    np.testing.assert_allclose(ours, 0.1 * np.hstack(plain), rtol=1e-12)


@given(st.floats(0.1, 6), st.floats(0, 20))
def test_a_settled_gain_is_the_highest_step_that_keeps_the_back_off(step_db, backoff_db):
    settings = AdcSettings(agc=True, agc_step_db=step_db, agc_backoff_db=backoff_db)
    power_dbm = np.random.default_rng(0).uniform(-150, 30, (9, 2))
    gain_db = np.floor((settings.full_scale_dbm - backoff_db - power_dbm) / step_db) * step_db
    plain_dbm = settings.full_scale_dbm - gain_db.clip(settings.agc_min_gain_db, settings.agc_max_gain_db)
    np.testing.assert_allclose(decibels(settled_full_scale_mw(settings, 10 ** (power_dbm / 10))), plain_dbm, atol=1e-9)
