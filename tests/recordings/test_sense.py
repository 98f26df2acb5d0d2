"""`linksim sense` on made-up and on measured recordings."""

import json

import numpy as np
import pytest
import scipy.io
from support.commands import printed_by
from support.made_up_radio import amplified, coupled, delayed, noisy, turned, waveform

import linksim

RATE_HZ = 20e6
SI_DELAY = 30.0


def with_echo(sent, received, delay_samples, doppler_hz, level_db):
    echo = delayed(sent, delay_samples) * np.exp(2j * np.pi * doppler_hz / RATE_HZ * np.arange(len(sent)))
    return received + echo * np.sqrt(np.var(received) / np.var(echo) * 10 ** (level_db / 10))


@pytest.fixture(scope="module")
def radio():
    sent = waveform(16_000, 0.5)
    return sent, noisy(coupled(amplified(sent), SI_DELAY))


def places_of(found):
    return [(echo["delay_s"] * RATE_HZ, echo["doppler_hz"]) for echo in found["detections"]]


def test_the_command_finds_two_echoes_strongest_first_and_draws_them(radio, tmp_path):
    sent, received = radio
    received = with_echo(sent, with_echo(sent, received, SI_DELAY + 400.6, -17e3, -35), SI_DELAY + 25.3, 6e3, -50)
    np.savez("capture.npz", tx=sent, rx=received)
    arguments = ["sense", "capture.npz", "--tx", "tx", "--rx", "rx", "--sample-rate-hz", RATE_HZ, "--carrier-hz", 5e9]
    found = json.loads(printed_by(*arguments, "--json"))
    delays, dopplers = np.transpose(places_of(found))
    assert delays == pytest.approx([400.6, 25.3], abs=0.5)
    assert dopplers == pytest.approx([-17e3, 6e3], abs=100)
    strongest = found["detections"][0]
    assert strongest["range_m"] == pytest.approx(400.6 / RATE_HZ * 299_792_458 / 2, abs=4)
    assert strongest["speed_m_s"] == pytest.approx(-17e3 * 299_792_458 / 5e9 / 2, rel=0.01)
    assert (tmp_path / "results" / "capture-sense.png").stat().st_size > 10_000
    text = " ".join(printed_by(*arguments).split())
    assert "2 targets moved" in text
    assert "It cannot see what stands still" in text


def test_a_drifting_si_and_a_static_echo_are_no_detections(radio):
    sent, received = radio
    drift = 1 + 0.01 * np.sin(2 * np.pi * 3e3 / RATE_HZ * np.arange(len(sent)))
    found = linksim.sense(None, sent, with_echo(sent, received * drift, SI_DELAY + 300, 0, -30), sample_rate_hz=RATE_HZ)
    assert found["detections"] == []
    assert found["searched"]["most_delay_s"] == pytest.approx(512 / RATE_HZ)
    assert found["searched"]["most_doppler_hz"] == pytest.approx(RATE_HZ / 1000)


def test_a_carrier_offset_is_no_doppler_shift_and_each_rx_chain_counts(radio):
    sent, received = radio
    other = noisy(0.7j * coupled(amplified(sent), SI_DELAY))
    both = np.array([turned(with_echo(sent, chain, SI_DELAY + 90, 8e3, -50), 3e3) for chain in (received, other)])
    found = linksim.sense(None, sent, both, sample_rate_hz=RATE_HZ)
    assert places_of(found) == [pytest.approx((90, 8e3), rel=0.02)]
    assert "speed_m_s" not in found["detections"][0]


def test_a_signal_that_repeats_gives_each_echo_once_and_says_so():
    sent = np.tile(waveform(200, 0.5), 60)
    received = with_echo(sent, noisy(coupled(sent, SI_DELAY)), SI_DELAY + 70, 9e3, -40)
    found = linksim.sense(None, sent, received, sample_rate_hz=RATE_HZ)
    assert places_of(found) == [pytest.approx((70, 9e3), rel=0.02)]
    assert any("repeats after 200 samples" in sentence for sentence in found["blind_spots"])


def test_a_short_recording_says_how_far_it_reaches(radio):
    sent, received = (signal[:3000] for signal in radio)
    found = linksim.sense(None, sent, received, sample_rate_hz=RATE_HZ)
    assert found["searched"]["most_delay_s"] < 260 / RATE_HZ
    assert any("too short to search 512" in sentence for sentence in found["blind_spots"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample_rate_hz": None}, "give --sample-rate-hz"),
        ({"carrier_hz": 2.4}, "give the carrier in Hz"),
        ({"max_delay_samples": 10**6}, "from 8 to 16,384"),
        ({"max_doppler_hz": 1e6}, "a hundredth of the sample rate"),
        ({"max_doppler_hz": float("nan")}, "a positive number"),
        ({"max_doppler_hz": 10.0}, "leaves nothing to search"),
        ({"figure": "map.txt"}, "ends in .png"),
    ],
)
def test_bad_options_are_refused(radio, options, words):
    with pytest.raises(linksim.InputError, match=words):
        linksim.sense(None, *radio, **{"sample_rate_hz": RATE_HZ} | options)


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "si_delay", "echo"),
    [
        ("fd-testbed/fdTestbedData20MHz10dBm.mat", 11.17, (61.4, 5200, -65)),
        ("circulator-80msps/capture.mat", 11.38, (333.7, -12_000, -58)),
    ],
)
def test_an_echo_under_the_noise_of_a_measured_recording_is_found(measured, file, si_delay, echo):
    arrays = scipy.io.loadmat(measured / file)
    sent, received = (arrays[name].ravel() for name in ("txSamples", "analogResidual"))
    assert linksim.sense(None, sent, received, sample_rate_hz=RATE_HZ)["detections"] == []
    delay_samples, doppler_hz, level_db = echo
    received = with_echo(sent, received, si_delay + delay_samples, doppler_hz, level_db)
    found = linksim.sense(None, sent, received, sample_rate_hz=RATE_HZ)
    ((delay, doppler),) = places_of(found)
    assert delay == pytest.approx(delay_samples, abs=0.5)
    assert doppler == pytest.approx(doppler_hz, abs=200)
    # The weakest echo is said to lie at the threshold, which is about 12.5 dB.
    margin_db = level_db - found["searched"]["weakest_echo_db"]
    assert found["detections"][0]["snr_db"] - margin_db == pytest.approx(12.5, abs=2)
