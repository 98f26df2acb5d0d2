"""`linksim sense` on pulses, sweeps, strong walls and strong echoes."""

import numpy as np
import pytest
from support.made_up_echoes import RATE_HZ, band_noise, chirp, path, recording, repeated, score
from support.made_up_radio import sampled_faster
from support.signals import gaussian

import linksim

COUNT = 20_000
NOISE = band_noise(np.random.default_rng(0), COUNT, 0.8)
SWEEPS = repeated(chirp(1000, 0.8), 1000, COUNT)
METRES_PER_SAMPLE = 299_792_458 / RATE_HZ / 2


def received(sent, *paths, noise_db=-50):
    """Each path is a delay in samples, a level in dB and a shift in Hz."""
    paths = [(0, 0, 0), (3, -20, 0), *paths]
    noise = 10 ** (noise_db / 20) * gaussian(len(sent), seed=1)
    return sum(path(sent, delay, level_db, shift_hz / RATE_HZ) for delay, level_db, shift_hz in paths) + noise


def check(sent, received, *echoes):
    """The detections are these delays and shifts, strongest first."""
    found = linksim.sense(None, sent, received, sample_rate_hz=RATE_HZ)
    detections = found["detections"]
    assert [echo["range_m"] / METRES_PER_SAMPLE for echo in detections] == pytest.approx(
        [d for d, _ in echoes], abs=0.3
    )
    assert [echo["doppler_hz"] for echo in detections] == pytest.approx([shift for _, shift in echoes], abs=50)
    return found


@pytest.mark.parametrize(
    ("width", "period", "delay", "shift_hz"),
    [(100, 1000, 200, 500), (400, 2000, 220, 500), (1000, 1000, 40, 2000)],
    ids=["pulses", "slow pulses", "sweeps"],
)
def test_a_chirp_gives_one_echo_and_its_unambiguous_range_and_shifts(width, period, delay, shift_hz):
    sent = repeated(chirp(width, 0.8), period, 30_000)
    found = check(sent, np.roll(received(sent, (delay, -30, shift_hz)), 46), (delay, shift_hz))
    assert len(found["findings"]) == 1
    searched = found["searched"]
    assert searched["unambiguous_range_m"] == pytest.approx(period * METRES_PER_SAMPLE, rel=1e-4)
    assert searched["unambiguous_doppler_hz"] == pytest.approx(RATE_HZ / period / 2, rel=1e-3)
    assert searched["most_doppler_hz"] == searched["unambiguous_doppler_hz"]
    assert sum("unambiguous" in sentence for sentence in found["blind_spots"]) == 2


@pytest.mark.parametrize(
    "wall", [(15, -3, 0), (40, 8, 0), (900.4, -3, 0)], ids=["near", "strongest", "past the search"]
)
def test_a_wall_makes_no_ghost_and_costs_no_snr(wall):
    found = check(NOISE, received(NOISE, wall, (40, -30, 2000)), (40, 2000))
    # The echo is 20 dB over the noise in each sample, and Hann's window costs a factor of 1.5.
    gain_db = 10 * np.log10(0.8 * COUNT / 1.5)
    assert found["detections"][0]["snr_db"] == pytest.approx(20 + gain_db, abs=1)
    assert found["searched"]["weakest_echo_db"] == pytest.approx(-50 - gain_db + 12.8, abs=1)
    assert found["searched"]["unambiguous_range_m"] is found["searched"]["unambiguous_doppler_hz"] is None


@pytest.mark.parametrize(("sent", "delay"), [(NOISE, 40), (SWEEPS, 5.4)], ids=["noise", "sweeps"])
def test_an_echo_over_the_leakage_is_no_offset_and_no_drift_and_hides_no_weak_one(sent, delay):
    found = check(sent, received(sent, (delay, 6, 2000), (211.7, -60, -3000)), (delay, 2000), (211.7, -3000))
    assert len(found["findings"]) == 1


@pytest.mark.parametrize(
    ("sent", "wall"),
    [(SWEEPS, (30.3, 16, 0)), (SWEEPS, (200.3, 16, 0)), (NOISE, (30.3, 38, 0))],
    ids=["sweeps, near", "sweeps, far", "noise"],
)
def test_a_wall_far_over_the_leakage_is_not_taken_for_it(sent, wall):
    check(sent, np.roll(received(sent, wall, (60.4, -30, 1800)), 46), (60.4, 1800))


def test_a_path_that_a_period_leaves_in_doubt_is_named():
    found = check(SWEEPS, np.roll(received(SWEEPS, (700, -20, 0), (60.4, -30, 1800)), 46), (60.4, 1800))
    assert any("-20 dB may come 4,500 m before" in sentence for sentence in found["blind_spots"])


def test_a_filters_ringing_ahead_of_the_leakage_is_not_taken_for_it_behind_a_stronger_wall():
    ringing = [(-delay, -36 - delay, 0) for delay in range(2, 14)]
    check(NOISE, received(NOISE, *ringing, (94, 3, 0), (60.4, -30, 1800)), (60.4, 1800))


@pytest.mark.parametrize("wall_db", [-6, -28])
def test_a_far_wall_that_a_cyclic_prefix_shows_early_is_not_taken_for_the_leakage(wall_db):
    symbols = NOISE[: 16 * 1024].reshape(16, 1024)
    sent = np.hstack([symbols[:, -256:], symbols]).ravel()
    check(sent, received(sent, (800, wall_db, 0), (60.4, -30, 1800)), (60.4, 1800))


def test_a_filters_paired_echoes_are_not_taken_for_the_leakage():
    check(NOISE, received(NOISE, (-30, -42, 0), (30, -42, 0), (60.4, -30, 1800)), (60.4, 1800))


@pytest.mark.parametrize(
    ("sent", "level_db"), [(NOISE, -30), (NOISE, 6), (SWEEPS, -30)], ids=["noise", "over the leakage", "sweeps"]
)
def test_an_echo_whose_shift_undoes_the_carrier_offset_is_found(sent, level_db):
    check(sent, np.roll(path(received(sent, (60.4, level_db, 2000)), 0, 0, -2000 / RATE_HZ), 46), (60.4, 2000))


@pytest.mark.long
def test_an_echo_that_drowns_the_leakage_is_no_offset():
    found = check(NOISE, np.roll(received(NOISE, (60.4, 38, 2000)), 46), (60.4, 2000))
    assert len(found["findings"]) == 1
    assert float(found["findings"][0].split()[-2]) == pytest.approx(46, abs=0.2)


def test_the_iq_image_of_an_echo_is_named_and_left_out():
    sent = NOISE.real * np.exp(0.5j)
    clean = received(sent, (60.4, -15, 2000), (150, -50, -2000))
    found = check(sent, clean + 10 ** (-35 / 20) * clean.conj(), (60.4, 2000), (150, -2000))
    assert any("IQ image" in sentence for sentence in found["blind_spots"])


def test_a_mirrored_echo_is_kept_where_an_image_would_not_look_like_it():
    check(NOISE, received(NOISE, (60.4, -15, 2000), (60.4, -50, -2000)), (60.4, 2000), (60.4, -2000))


def test_an_echo_past_the_span_of_shifts_is_given_once_at_its_alias():
    check(SWEEPS, received(SWEEPS, (60, -5, 8000)), (60 - 1 / 0.8, 8000 - RATE_HZ / 1000))


def test_a_short_pulse_is_not_hidden_by_its_own_sidelobes():
    sent = repeated(band_noise(np.random.default_rng(3), 24, 0.5), 100, COUNT)
    check(sent, received(sent, (40.3, -20, 3000)), (40.3, 3000))


def test_a_signal_that_fills_the_sample_rate_is_cancelled_between_its_samples():
    sent = gaussian(COUNT, seed=4)
    check(sent, received(sent, (0.5, 0, 0), (211.7, -65, 3000)), (211.7 - 0.25, 3000))


def test_real_offsets_and_drift_are_taken_out_beside_a_strong_echo():
    sent = band_noise(np.random.default_rng(1), COUNT, 0.4)
    scene = received(sent, (130.3, -2, 0), (60.4, 5, 3000), (211.7, -55, -2000), noise_db=-200)
    times = np.arange(COUNT)
    gain = np.exp(2j * np.pi * 0.013 * times) * (1 + 0.01 * np.sin(2 * np.pi * 2.5 * times / COUNT))
    check(sent, sampled_faster(scene, 40) * gain + 0.003 * gaussian(COUNT, seed=2), (60.4, 3000), (211.7, -2000))


def test_signals_that_are_named_the_wrong_way_round_are_refused():
    watch = np.roll(received(NOISE, (30, -20, -3000), noise_db=-30), 3000)
    check(NOISE, watch, (30, -3000))
    with pytest.raises(linksim.InputError, match="exchange --tx and --rx"):
        check(watch, NOISE)


def test_two_echoes_with_one_shift_are_not_taken_for_exchanged_signals():
    check(NOISE, received(NOISE, (60, -20, 3000), (90, -30, 3000)), (60, 3000), (90, 3000))


def test_one_sweep_is_refused_since_its_shift_looks_like_a_delay():
    sent = chirp(COUNT, 0.5)
    with pytest.raises(linksim.InputError, match="record more pulses or sweeps"):
        check(sent, received(sent, (60, -20, 3000)))


def test_a_real_signal_is_refused_since_it_hides_the_sign_of_a_shift():
    with pytest.warns(linksim.LinksimWarning, match="is real"), pytest.raises(linksim.InputError, match="both signs"):
        check(NOISE, received(NOISE).real)


@pytest.mark.long
def test_made_up_recordings_give_their_echoes_and_no_ghost():
    scores = [score(recording(0, number, max_samples=30_000)) for number in range(8)]
    assert sum(len(each.due) for each in scores) >= 8
    assert [each for each in scores if each.missed or each.ghosts] == []
