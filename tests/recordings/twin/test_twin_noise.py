"""A twin's link hears the noise that the recording has inside the signal's band, and no other."""

import numpy as np
import pytest
from support.made_up_radio import RATE_HZ, amplified, delayed, waveform
from support.signals import gaussian

import linksim
from linksim.recordings.twin.comparison import Comparison

COUNT = 8000
SENT = waveform(COUNT, 0.4)


def noise(level_db, seed):
    return 0.2 * 10 ** (level_db / 20) * gaussian(COUNT, seed=seed)


def tone(level_db, frequency):
    return 0.2 * 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * np.arange(COUNT))


def low_passed(samples):
    return np.fft.ifft(np.fft.fft(samples) * np.where(np.abs(np.fft.fftfreq(COUNT)) < 0.24, 1, 0.1))


SI = 0.5 * delayed(SENT, 5)
FLOOR = noise(-55, 7)
QUIET = noise(-55, 8)
NEIGHBOUR = waveform(COUNT, 0.15, seed=3) / 0.2 * tone(-25, -0.35)


@pytest.mark.long
@pytest.mark.parametrize(
    ("received", "quiet", "rise_db"),
    [
        (SI + FLOOR + tone(-30, 0.3), QUIET, 0),
        (0.5 * amplified(SENT) + FLOOR + tone(-20, -0.27), QUIET + tone(-20, -0.27), 0),
        (SI + FLOOR + noise(-55, 9) + NEIGHBOUR, QUIET, 3.0),
        (SI + low_passed(FLOOR + noise(-55, 9)), low_passed(QUIET), 3.0),
        (SI + FLOOR + tone(-49, 0.05), QUIET, 10 * np.log10(1 + 10**0.6 / 0.4)),
    ],
    ids=["offset tuning", "spur of the receiver", "neighbour", "filtered noise", "tone in the band"],
)
def test_only_noise_inside_the_band_raises_the_twins(simulate, received, quiet, rise_db):
    twin = linksim.calibrate(None, SENT, received, quiet, out="twin.toml", sample_rate_hz=RATE_HZ)
    for model in twin["models"]:
        assert model["simulated_db"] == pytest.approx(model["recorded_db"], abs=1)
    point = simulate("twin.toml", {"drops": 1, "frames": 1, "duplex.compare_half": False}).points[0]
    assert point["ul_noise_rise_db"] == pytest.approx(rise_db, abs=0.5)
    assert point["noise_floor_dbm"] == pytest.approx(10 * np.log10(np.var(FLOOR) * 0.4), abs=0.4)


@pytest.mark.parametrize(
    ("twin_db", "is_usable", "agrees"),
    [((38.5, 39.5), True, True), ((39.3, 40.0), True, False), ((39.0, 38.9), False, False), ((36, 40), False, False)],
)
def test_a_twin_must_keep_the_order_and_the_depth(twin_db, is_usable, agrees):
    names = ("polynomial", "hammerstein-wiener")
    comparison = Comparison(dict(zip(names, (38.0, 40.0))), dict(zip(names, twin_db)), in_band=False)
    assert (comparison.is_usable, comparison.agrees) == (is_usable, agrees)
