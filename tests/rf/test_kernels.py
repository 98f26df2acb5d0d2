"""The compiled loops of the RF blocks, against plain statements of their formulas."""

import numpy as np
import pytest
import scipy.signal
from support.signals import gaussian, power_db

from linksim.dsp.iir import SosFilter
from linksim.dsp.noise import real_noise
from linksim.dsp.polynomial_basis import BasisTerm
from linksim.rf.adc_filter import AdcFilter
from linksim.rf.fitted_amplifier import AmplifierModel, FittedAmplifier
from linksim.rf.jitter import with_jitter


@pytest.mark.parametrize(("order", "edge"), [(1, 0.3), (5, 0.15), (8, 0.02), (12, 0.002), (12, 0.49)])
def test_sections_filter_as_scipys_do_in_blocks_of_any_size(order, edge):
    samples = gaussian(3, 3000)
    for sections in AdcFilter(order, 40, edge).sections:
        running = SosFilter(sections, 3)
        ours = np.hstack([running(block) for block in np.split(samples, [1, 1, 700], axis=1)])
        np.testing.assert_allclose(ours, scipy.signal.sosfilt(sections, samples), atol=1e-8)


@pytest.mark.parametrize("frequency", [0.003, -0.11, 0.45])
def test_jitter_moves_a_tone_along_its_slope(frequency):
    tones = np.exp(2j * np.pi * frequency * np.arange(5000)) * [[1], [2j]]
    errors = 0.01 * np.array([real_noise(5000, 7, 100, chain) for chain in range(2)])
    expected = 2j * np.pi * frequency * errors * tones
    wrong = with_jitter(tones, 0.01, 7, 100) - tones - expected
    assert power_db(wrong[:, 64:-64]) < power_db(expected) - 40


def test_jitter_on_white_noise_has_the_power_of_its_whole_band():
    samples = gaussian(1, 200_000)
    assert power_db(with_jitter(samples, 1.0, 1, 0) - samples) == pytest.approx(10 * np.log10(np.pi**2 / 3), abs=0.2)


@pytest.mark.parametrize("lags", [1, 3])
def test_a_fitted_amplifier_is_its_polynomial_of_the_limited_input(lags):
    taps = gaussian(5, lags, seed=2)
    samples = gaussian(2, 9000)
    limited = samples / np.maximum(np.abs(samples), 1)
    plain = sum(scipy.signal.lfilter(own, 1, limited * np.abs(limited) ** power) for power, own in enumerate(taps))
    amplifier = FittedAmplifier(AmplifierModel(tuple(map(BasisTerm, range(5))), taps, 0), 0.0, 2)
    np.testing.assert_allclose(amplifier(samples), plain, atol=1e-12)
