"""A fitted amplifier has no gain that its recording does not show."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.made_up_radio import waveform
from support.paths import DATA
from support.signals import decibels, gaussian

import linksim
from linksim import LinksimWarning
from linksim.dsp.power import power_spectrum
from linksim.rf.fitted_amplifier import read_amplifier_model
from linksim.rf.unmeasured_gain import TONES, tone_gains

LINK = {"ebn0_db": 60, "drops": 1, "waveform.type": "ofdm", "waveform.subcarriers": 1584, "pa.file": "pa.json"}


def aclr_db(samples, share):
    frequencies, (spectrum,) = power_spectrum(samples[None], 1024)
    below, own, above = (spectrum[np.abs(frequencies - side * share / 0.95) <= share / 2].sum() for side in (-1, 0, 1))
    return decibels(own / max(below, above))


def with_echo(sent, lag):
    output = sent / (1 + np.abs(sent / 0.45) ** 4) ** 0.25
    output += 0.056 * np.roll(output, lag)
    return output + 0.007 * output.std() * gaussian(len(sent), seed=3)


def steady_gain_db(model, amplitude, frequency):
    output = linksim.blocks.FittedAmplifier(model, 0)(amplitude * np.exp(2j * np.pi * frequency * np.arange(800)))
    return decibels(np.abs(output[400] / amplitude) ** 2)


@pytest.mark.long
@pytest.mark.parametrize(("lag", "per_symbol"), [(100, 4), (60, 8), (150, 4)])
def test_an_echo_does_not_turn_into_gain_outside_the_band(simulate, lag, per_symbol):
    share = 1584 / 2048 / per_symbol
    sent = waveform(30_000, share, seed=lag)
    output = with_echo(sent, lag)
    fit = linksim.fit_pa(sent, output, out="pa.json")
    assert fit["test_nmse_db"] < -38
    tones = ((size, frequency) for size in (0.02, 0.3, 1) for frequency in np.linspace(-0.5, 0.5, 41))
    assert max(steady_gain_db(fit.model, *tone) for tone in tones) < 3
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*more gain")
        link = LINK | {"waveform.samples_per_symbol": per_symbol, "pa.backoff_db": fit["backoff_db"]}
        assert simulate("awgn", link).points[0]["tx_aclr_db"] == pytest.approx(aclr_db(output, share), abs=2)


def test_the_gap_between_two_carriers_was_not_measured_either():
    turns = 2 * np.pi * 0.12 * np.arange(20_000)
    sent = waveform(20_000, 0.04) * np.exp(1j * turns) + waveform(20_000, 0.04, seed=1) * np.exp(-1j * turns)
    assert decibels(tone_gains(linksim.fit_pa(0.7 * sent, with_echo(0.7 * sent, 100)).model).max()) < 3


def test_the_closed_form_for_tones_is_what_the_model_does():
    model = read_amplifier_model(DATA / "amplifier-v2.json")
    assert decibels(tone_gains(model)[20, 300]) == pytest.approx(steady_gain_db(model, 0.5, 300 / TONES), abs=0.01)


@pytest.mark.parametrize("name", ["amplifier-v1.json", "amplifier-v2.json"])
def test_a_stored_model_with_such_gain_gets_a_warning(simulate, name):
    model = read_amplifier_model(DATA / name)
    with warnings.catch_warnings(action="error"):
        linksim.blocks.FittedAmplifier(DATA / name, 0)
    taps = np.pad(model.taps, ((0, 0), (0, 5)))
    taps[0, :5] += [1, -4, 6, -4, 1]
    Path("pa.json").write_text(replace(model, taps=taps).to_json())
    with pytest.warns(LinksimWarning, match=r"2\d dB more gain outside"):
        linksim.blocks.FittedAmplifier("pa.json", 0)
    with pytest.warns(LinksimWarning) as caught:
        simulate("awgn", LINK)
    assert any("fit it again" in str(warning.message) for warning in caught)


def test_the_measured_amplifier_keeps_its_fit_and_its_aclr(simulate, measured):
    train, test = (
        [measured / f"pa-cmos-200mhz/{part}_{side}.csv" for side in ("input", "output")] for part in ("train", "test")
    )
    fit = linksim.fit_pa(*train, test=test, out="pa.json")
    assert fit["test_nmse_db"] <= -35.5
    link = LINK | {"waveform.subcarriers": 1536, "waveform.samples_per_symbol": 3, "pa.backoff_db": fit["backoff_db"]}
    own_db = aclr_db(np.loadtxt(train[1], delimiter=",", skiprows=1) @ [1, 1j], 0.25)
    assert simulate("awgn", link).points[0]["tx_aclr_db"] == pytest.approx(own_db, abs=2)
