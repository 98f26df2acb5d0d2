"""Lining up pulses and sweeps, beside walls and moving echoes."""

import numpy as np
import pytest
from support.made_up_echoes import RATE_HZ, band_noise, chirp, path, repeated
from support.signals import gaussian

from linksim.recordings.alignment.aligner import align
from linksim.recordings.echoes.ambiguity import ambiguity_of
from linksim.recordings.signals import Signal

COUNT = 16_000
PULSES = repeated(chirp(100, 0.8), 800, COUNT)
SWEEPS = repeated(chirp(800, 0.8), 800, COUNT)
NOISE = band_noise(np.random.default_rng(0), COUNT, 0.8)
each_signal = pytest.mark.parametrize("sent", [PULSES, SWEEPS, NOISE], ids=["pulses", "sweeps", "noise"])


def aligned(sent, received):
    received = received + 0.003 * np.std(sent) * gaussian(len(received), seed=1)
    return align(Signal(sent[None], "tx", RATE_HZ), Signal(received[None], "rx", RATE_HZ), None)


def with_wall_and_echo(sent, echo_db=-10):
    return path(sent, 0) + path(sent, 150.3, -3) + path(sent, 260.6, echo_db, 3e-4)


def test_the_ambiguity_of_a_sweep_is_its_closed_form():
    ambiguity = ambiguity_of(repeated(chirp(730, 0.5), 730, COUNT)[None])
    assert ambiguity.cell_samples == pytest.approx(1 / 0.5, rel=0.05)
    assert ambiguity.period_samples == pytest.approx(730, abs=0.05)
    # A delay d lowers a rising sweep's frequency by d B / T, which a shift of 1 / T makes up for.
    assert ambiguity.alias == pytest.approx((1 / 0.5, 1 / 730), rel=0.01)
    noise = ambiguity_of(NOISE[None])
    assert (noise.period_samples, noise.alias, noise.cycle_samples) == (np.inf, None, 1)


@each_signal
@pytest.mark.parametrize("echo_db", [-10, 0, 8])
def test_walls_and_echoes_are_no_break_and_no_offset(sent, echo_db):
    alignment = aligned(sent, with_wall_and_echo(sent, echo_db))
    assert alignment.count > COUNT - 100
    assert len(alignment.timeline.segments) == 1
    assert alignment.report() == {"delay_samples": 0, "clock_offset_ppm": 0, "carrier_offset_hz": 0}


@each_signal
def test_lost_samples_are_found_beside_a_wall_and_an_echo(sent):
    alignment = aligned(sent, np.delete(with_wall_and_echo(sent), np.s_[8850:8887]))
    assert any(finding.startswith("37 samples were lost") for finding in alignment.findings)
    assert len(alignment.timeline.segments) == 2


@each_signal
def test_zeros_are_left_out_beside_a_wall(sent):
    received = with_wall_and_echo(sent)
    received[8000:8080] = 0
    before, after = align(Signal(sent[None], "tx", None), Signal(received[None], "rx", None), None).timeline.segments
    assert 7200 < before.stop <= 8000
    assert 8080 <= after.start < 8200


@pytest.mark.parametrize("sent", [PULSES, SWEEPS], ids=["pulses", "sweeps"])
@pytest.mark.parametrize("offset_hz", [0, 900, -93_000])
def test_a_carrier_offset_is_told_from_its_aliases(sent, offset_hz):
    report = aligned(sent, path(sent, 20.4, 0, offset_hz / RATE_HZ)).report()
    assert report["carrier_offset_hz"] == pytest.approx(offset_hz, abs=1)
    assert report["delay_samples"] == 20


def test_the_carrier_offset_is_that_of_the_earliest_path():
    received = with_wall_and_echo(NOISE, 8) * np.exp(2j * np.pi * 5000 / RATE_HZ * np.arange(COUNT))
    assert aligned(NOISE, received).report()["carrier_offset_hz"] == pytest.approx(5000, abs=30)


@pytest.mark.parametrize(("period", "delay"), [(500.39, 1290), (611.85, 840), (500.39, -1100)])
def test_a_period_between_samples_gives_the_true_delay_and_no_break(period, delay):
    times = np.arange(COUNT + 4000) % period
    sent = np.exp(0.75j * np.pi * (times**2 / 80 - times)) * (times < 80)
    received = path(sent, delay + 0.3) + path(sent, delay + 150.6, -3)
    alignment = aligned(sent[2000:-2000], received[2000:-2000])
    assert alignment.delay_samples == delay
    assert len(alignment.timeline.segments) == 1


def test_a_coarse_offset_does_not_hide_which_alias_of_a_sweep_is_the_true_one():
    sent = repeated(chirp(2870, 0.74), 2870, 51_000)
    report = aligned(sent, path(sent, 0, 0, 4537 / RATE_HZ)).report()
    assert report["carrier_offset_hz"] == pytest.approx(4537, abs=1)
