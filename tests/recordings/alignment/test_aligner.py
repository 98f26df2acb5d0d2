from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from support.made_up_radio import (
    FLOOR_DB,
    RATE_HZ,
    amplified,
    coupled,
    delayed,
    noisy,
    sampled_faster,
    turned,
    waveform,
)
from support.signals import gaussian

import linksim
from linksim import InputError, LinksimWarning
from linksim.formats.sigmf_files import write_sigmf

SENT = waveform(8000)
RECEIVED = noisy(coupled(SENT))


def cancelled(received, sent=SENT, floor_db=FLOOR_DB, **options):
    scores = linksim.cancel(None, sent, received, sample_rate_hz=RATE_HZ, **options)
    assert scores["chosen"]["cancellation_db"] == pytest.approx(floor_db, abs=1.2)
    return scores, " ".join(scores["findings"])


def test_a_clean_recording_is_left_as_it_is():
    scores, said = cancelled(RECEIVED)
    assert (scores["delay_samples"], scores["carrier_offset_hz"], scores["clock_offset_ppm"]) == (30, 0, 0)
    assert len(scores["findings"]) == 1
    assert "delay of 30." in said
    assert len(scores.residual) == scores["scored_samples"] == 800
    assert 10 * np.log10(np.mean(np.abs(scores.residual) ** 2)) == pytest.approx(scores["chosen"]["residual_db"])


@pytest.mark.parametrize("offset_hz", [25, -3000, 2e6])
def test_a_carrier_offset_is_found_beside_a_dc_offset_that_does_not_turn(offset_hz):
    scores, _ = cancelled(turned(RECEIVED, offset_hz) + 0.05)
    assert scores["carrier_offset_hz"] == pytest.approx(offset_hz, abs=1)


@pytest.mark.parametrize("ppm", [10, -150])
def test_a_clock_offset_is_found(ppm):
    assert cancelled(noisy(sampled_faster(coupled(SENT), ppm)))[0]["clock_offset_ppm"] == pytest.approx(ppm, abs=0.3)


@pytest.mark.parametrize(
    ("received", "finding"),
    [
        (1j * RECEIVED.conj(), "I and Q are swapped"),
        (np.r_[np.zeros(700), RECEIVED[700:]], "first 70"),
        (np.r_[coupled(waveform(8000, seed=5))[:300], RECEIVED[300:]], "first 30"),
        (np.delete(RECEIVED, np.s_[3000:3250]), "250 samples were lost at sample 3,00"),
        (np.delete(RECEIVED, 5000), "1 samples were lost"),
        (np.insert(RECEIVED, 4000, np.zeros(90)), "90 samples were inserted"),
        (np.r_[RECEIVED[:4000], np.zeros(40), RECEIVED[4040:]], "do not follow"),
        (np.tile(RECEIVED, 3)[2500:20_000], "loop of 8,000"),
        (np.r_[np.zeros(30_000), RECEIVED, np.zeros(20_000)], "delay of 30030."),
        (RECEIVED[3000:], "delay of -29"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_mended_and_named(received, finding):
    assert finding in cancelled(received)[1]


def test_bursts_with_silence_between_are_no_fault():
    gate = scipy.signal.convolve(np.arange(12_000) % 3000 < 1800, np.hanning(101) / 50, "same")
    sent = waveform(12_000) * gate[::-1]
    scores = linksim.cancel(None, sent, noisy(coupled(sent)))
    assert len(scores["findings"]) == 1
    assert scores["chosen"]["cancellation_db"] > FLOOR_DB


def test_two_stated_rates():
    write_sigmf(Path("tx.sigmf-meta"), SENT[None], ["tx"], RATE_HZ, 1e9, "", overwrite=False)
    faster = noisy(scipy.signal.resample(coupled(SENT), 12_000))
    write_sigmf(Path("rx.sigmf-meta"), faster[None], ["rx"], 1.5 * RATE_HZ, 1e9, "", overwrite=False)
    assert linksim.cancel(None, "tx.sigmf-meta", "rx.sigmf-meta")["chosen"]["cancellation_db"] > FLOOR_DB - 1


@pytest.mark.long
@settings(max_examples=8)
@given(
    delay=st.floats(-500, 500),
    offset_hz=st.sampled_from([0, 40, -900, 60e3]),
    ppm=st.sampled_from([0, 4, -35]),
    swap=st.booleans(),
    dead=st.sampled_from([0, 60, 900]),
    lost=st.sampled_from([0, 3, 500]),
    loops=st.sampled_from([1, 2]),
    share=st.sampled_from([0.12, 0.25]),
)
def test_any_mixture_of_faults_is_mended(delay, offset_hz, ppm, swap, dead, lost, loops, share):
    sent = waveform(10_000, share)
    received = noisy(turned(sampled_faster(np.tile(coupled(sent, delay), loops), ppm), offset_hz))
    received = np.delete(np.r_[np.zeros(dead), received[dead:]], np.s_[5500 : 5500 + lost])
    scores = linksim.cancel(None, sent, 1j * received.conj() if swap else received, sample_rate_hz=RATE_HZ)
    assert scores["chosen"]["residual_db"] == pytest.approx(20 * np.log10(np.std(coupled(sent))) - FLOOR_DB, abs=1)
    assert scores["carrier_offset_hz"] == pytest.approx(offset_hz, abs=2)
    assert scores["clock_offset_ppm"] == pytest.approx(ppm, abs=1)


def test_offsets_come_from_the_training_part_alone():
    received = np.r_[RECEIVED[:7200], turned(RECEIVED[7200:], 500)]
    with pytest.warns(LinksimWarning, match="changed during the recording"):
        scores = linksim.cancel(None, SENT, received, sample_rate_hz=RATE_HZ)
    assert scores["carrier_offset_hz"] == 0
    assert scores["chosen"]["cancellation_db"] < 30


def test_alignment_can_be_switched_off():
    with pytest.warns(LinksimWarning, match="changed during the recording"):
        scores = linksim.cancel(None, SENT, turned(noisy(coupled(SENT, 3)), 300), align=False)
    assert scores["delay_samples"] == 0
    assert scores["chosen"]["cancellation_db"] < 15


def test_weak_si_under_noise_is_still_found():
    scores = linksim.cancel(None, SENT, coupled(SENT) + 0.25 * gaussian(8000, seed=4))
    assert scores["chosen"]["cancellation_db"] == pytest.approx(0.45, abs=0.3)
    assert len(scores["findings"]) == 1


@pytest.mark.parametrize("output", [amplified(waveform(8000, seed=3)), SENT + 0.4 * gaussian(8000, seed=3)])
def test_an_output_that_does_not_follow_writes_no_model(output):
    with pytest.raises(InputError, match="does not follow the input"):
        linksim.fit_pa(SENT, output, out="pa.json")
    assert not Path("pa.json").exists()


def test_an_instruments_delay_and_offset_are_not_the_amplifiers():
    clean = linksim.fit_pa(SENT, noisy(3 * amplified(SENT)))
    test = waveform(4000, seed=8) * 0.9
    pair = (test, 1j * turned(noisy(3 * delayed(amplified(test), -20.2)), 700))
    fit = linksim.fit_pa(SENT, turned(noisy(3 * delayed(amplified(SENT), 7.5)), 700), test=pair)
    assert fit["gain_db"] == pytest.approx(clean["gain_db"], abs=0.02)
    assert fit["gain_only_nmse_db"] == pytest.approx(clean["gain_only_nmse_db"], abs=0.2)
    assert fit["test_nmse_db"] < 1 - FLOOR_DB


def test_a_ramp_is_never_a_signal_and_a_real_signal_is_doubted():
    timed = np.c_[np.arange(8000) / RATE_HZ, SENT.real, SENT.imag]
    assert linksim.cancel(None, timed, turned(RECEIVED, 100))["carrier_offset_hz"] == pytest.approx(100, abs=1)
    with pytest.raises(InputError, match="index or a time"):
        linksim.cancel(None, np.arange(8000.0), RECEIVED)
    with pytest.warns(LinksimWarning, match="is real"), pytest.raises(InputError, match="give --interleaved"):
        linksim.cancel(None, SENT.view(float), RECEIVED.view(float))
    with pytest.warns(LinksimWarning, match="is real"):
        cancelled(noisy(delayed(SENT.real, 7.3)).real, SENT.real * 2, floor_db=FLOOR_DB + 3)
    cancelled(RECEIVED.view(float), SENT.view(float), interleaved=True)
