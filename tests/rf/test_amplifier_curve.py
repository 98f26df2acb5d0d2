"""Amplifier models of format version 3, which have a curve behind their terms and a filter for their noise."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.signals import gaussian

from linksim import InputError
from linksim.dsp.noise import add_coloured_noise
from linksim.rf.fitted_amplifier import FittedAmplifier, read_amplifier_model
from linksim.rf.unmeasured_gain import TONES, tone_gains

DATA = Path(__file__).parents[1] / "data"
STORED = DATA / "amplifier-v3.json"


def test_version_3_still_runs():
    """It is v = 0.9 x[n] + 0.1j x[n - 1], then the gain 1 - (0.3 - 0.2j) |v|, which is held from |v| = 0.8 on."""
    samples = 0.25 * gaussian(1, 500)
    samples /= np.maximum(np.abs(samples), 1)
    samples[0, -1] = 1
    summed = np.convolve(samples[0], [0.9, 0.1j])[:500]
    expected = summed * (1 - (0.3 - 0.2j) * np.minimum(np.abs(summed), 0.8))
    model = read_amplifier_model(STORED)
    np.testing.assert_allclose(FittedAmplifier(model, 20.0, 1)(10 * samples)[0], 10 * expected, atol=1e-9)
    assert json.loads(model.to_json()) == json.loads(STORED.read_text())


def test_the_gain_for_tones_counts_the_curve():
    model = read_amplifier_model(STORED)
    output = FittedAmplifier(model, 0.0, 1)(0.5 * np.exp(2j * np.pi * 300 / TONES * np.arange(9))[None])
    assert tone_gains(model)[20, 300] == pytest.approx(abs(output[0, -1] / 0.5) ** 2)


def test_a_model_without_them_is_written_as_earlier_releases_read_it():
    assert json.loads(read_amplifier_model(DATA / "amplifier-v1.json").to_json())["format_version"] == 2


@pytest.mark.parametrize(
    "change",
    [
        {"curve": {"amplitudes": [0, 1], "gains": [[1, 0]]}},
        {"curve": {"amplitudes": [0, 0], "gains": [[1, 0], [1, 0]]}},
        {"curve": 3},
        {"noise_taps": []},
    ],
)
def test_a_damaged_curve_or_filter_is_refused(change):
    Path("pa.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(InputError, match="damaged"):
        read_amplifier_model(Path("pa.json"))


def test_filtered_noise_has_the_filters_power_at_any_block_size():
    taps = read_amplifier_model(STORED).noise_taps
    whole, parts = np.zeros((2, 1, 20_000), complex)
    add_coloured_noise(whole, 2.0, 5, 0, taps)
    for start, stop in ((0, 777), (777, 777), (777, 20_000)):
        add_coloured_noise(parts[:, start:stop], 2.0, 5, start, taps)
    np.testing.assert_allclose(parts, whole)
    assert np.var(whole) == pytest.approx(2 * np.sum(np.abs(taps) ** 2), rel=0.03)
