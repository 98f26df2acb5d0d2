import json
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from support.commands import printed_by
from support.made_up_radio import amplified, coupled, noisy, waveform

import linksim
from linksim import InputError

RADIO = {
    "drops": 1,
    "frames": 2,
    "tx_power_dbm": 20,
    "pa.saturation_dbm": 30,
    "design.method": "paper",
    "design.si_limit_dbm": 100,
    "duplex.compare_half": False,
    "canceller.taps": 1,
    "canceller.delays_ns": [0],
}


@pytest.mark.long
def test_the_twin_of_a_simulated_radio_predicts_it_with_less_power_and_fewer_bits(simulate):
    probes = {"probes.points": ["k_tx_dac", "k_rx_adc"], "probes.samples": 40_000, "uplink.tx_power_dbm": -150}
    recording = simulate("wifi-siso", RADIO | probes).details()
    recording["noise"] = simulate("wifi-siso", RADIO | probes | {"tx_power_dbm": -150}).details()["probes/k_rx_adc"]
    twin = linksim.calibrate(
        recording, "probes/k_tx_dac", "probes/k_rx_adc", "noise", out="twin.toml", sample_rate_hz=64e6
    )
    for model in twin["models"]:
        assert model["simulated_db"] == pytest.approx(model["recorded_db"], abs=1)
    keys = tomllib.loads(Path("twin.toml").read_text())
    assert keys["waveform"]["symbol_rate_hz"] == 16e6
    assert keys["lna"]["iip3_dbm"] == pytest.approx(-5, abs=0.5)
    assert keys["pa"]["noise_dbc"] == pytest.approx(-50, abs=1.5)
    assert keys["noise"]["floor_dbm"] == pytest.approx(-174 + 72 + 6, abs=0.3)
    for change in ({"tx_power_dbm": 15}, {"adc.bits": 8}):
        real = simulate("wifi-siso", RADIO | change).points[0]
        copy = simulate("twin.toml", change | {"drops": 1}).points[0]
        for name in ("residual_si_dbm", "si_after_digital_dbm"):
            assert copy[name] == pytest.approx(real[name], abs=1.5)


POLYNOMIALS = ["linear", "widely-linear", "polynomial"]
AS_ON_THE_TESTBED = ("txSamples", "analogResidual", "noiseSamples")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "variables", "models", "best_db"),
    [
        ("fd-testbed/fdTestbedData20MHz10dBm.mat", AS_ON_THE_TESTBED, POLYNOMIALS, 45.6),
        ("circulator-80msps/capture.mat", AS_ON_THE_TESTBED, POLYNOMIALS, 40.2),
        ("receiver-clipping/wiener.mat", ("sig_z", "sig_yW"), [*POLYNOMIALS, "wiener"], 60.8),
    ],
)
def test_the_twins_of_other_peoples_recordings(measured, name, variables, models, best_db):
    with warnings.catch_warnings(action="error"):
        twin = linksim.calibrate(measured / name, *variables, out="twin.toml", sample_rate_hz=20e6)
    assert [model["model"] for model in twin["models"]] == models
    assert twin["models"][-1]["recorded_db"] == pytest.approx(best_db, abs=0.2)
    assert not any("lowered" in remark for remark in twin["unknown"])
    for model in twin["models"]:
        assert model["simulated_db"] == pytest.approx(model["recorded_db"], abs=1)
        assert model["own_waveform_db"] == pytest.approx(model["recorded_db"], abs=1)


@pytest.mark.long
def test_the_command_takes_levels_and_loses_nothing(simulate):
    sent = waveform(8000)
    np.savez("bench.npz", tx=sent, rx=noisy(coupled(sent)))
    with pytest.raises(InputError, match="sample-rate-hz"):
        linksim.calibrate("bench.npz", "tx", "rx", out="twin.toml")
    levels = ("--sample-rate-hz", 2e7, "--tx-power-dbm", 10, "--rx-power-dbm", -45)
    printed = printed_by(
        "calibrate", "bench.npz", "--tx", "tx", "--rx", "rx", *levels, "--out", "new/twin.toml", "--json"
    )
    assert json.loads(printed)["models"][2]["simulated_db"] == pytest.approx(50, abs=1.5)
    assert simulate("new/twin.toml", {"drops": 1}).points[0]["residual_si_dbm"] == pytest.approx(-45, abs=0.3)
    Path("new/twin.toml").unlink()
    with pytest.raises(InputError, match=r"twin-si\.npz exists already"):
        linksim.calibrate("bench.npz", "tx", "rx", out="new/twin.toml", sample_rate_hz=2e7)


def faded(samples):
    return np.convolve(samples, [0, 0, 0.5, 0.3j, -0.2, 0.1j])[: len(samples)]


def rapp(samples, level, smoothness):
    return samples / (1 + np.abs(samples / level) ** (2 * smoothness)) ** (0.5 / smoothness)


def with_few_peaks(samples, share):
    for _ in range(6):
        samples = samples / np.maximum(np.abs(samples) / 0.38, 1)
        samples = np.fft.ifft(np.fft.fft(samples) * (np.abs(np.fft.fftfreq(len(samples))) < share / 2))
    return samples


def hard_driven(sent):
    """With an envelope that acts on the gain a sample later too."""
    return faded(rapp(sent + 0.01 * sent.conj() + 0.004, 0.26, 1.5) * (1 - 0.5j * np.abs(np.roll(sent, 1)) ** 2))


@pytest.mark.long
@pytest.mark.parametrize(
    ("sent", "radio", "key", "value"),
    [
        (waveform(12_000), lambda x: noisy(hard_driven(x)), "mixer.lo_leakage_dbc", -34),
        (with_few_peaks(waveform(12_000), 0.25), lambda x: noisy(faded(rapp(x, 0.3, 2))), "dac.papr_limit_db", 5.9),
        (waveform(12_000, 0.8), lambda x: noisy(rapp(faded(x), 0.15, 200)), "lna.saturation_dbm", -16.5),
        (waveform(12_000, 0.8), lambda x: noisy(rapp(faded(x), 0.2, 1.5)), "lna.smoothness", 1.5),
        (
            waveform(12_000, 0.6),
            lambda x: noisy(faded(amplified(x))).view(float).clip(-0.18, 0.18).view(complex),
            "adc.full_scale_dbm",
            -14.9,
        ),
    ],
    ids=["hard-driven PA", "few peaks", "limiter", "soft receiver", "clipping ADC"],
)
def test_the_twin_of_a_made_up_radio_finds_its_fault_and_meets_every_canceller(sent, radio, key, value):
    twin = linksim.calibrate(None, sent, radio(sent), out="twin.toml", sample_rate_hz=2e7)
    for model in twin["models"]:
        assert model["simulated_db"] == pytest.approx(model["recorded_db"], abs=1)
    # Only 1,200 samples are scored, and other samples have other peaks.
    assert twin["models"][-1]["own_waveform_db"] == pytest.approx(twin["models"][-1]["recorded_db"], abs=2)
    table, name = key.split(".")
    assert tomllib.loads(Path("twin.toml").read_text())[table][name] == pytest.approx(value, abs=0.3)
    assert (table in ("lna", "adc")) <= twin["models"][-1]["model"].endswith("wiener")


def like_gan(samples, level=0.28):
    """Compression, and up to 40 degrees of AM/PM."""
    drive = np.abs(samples / level) ** 2
    return rapp(samples, level, 1.5) * np.exp(0.7j * drive / (1 + drive))


def matched(samples):
    return np.convolve(samples, [1, 0.35j, -0.15, 0.05])[: len(samples)]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:with its own waveform")
@pytest.mark.parametrize(
    "amplifier",
    [
        lambda x: like_gan(x + 0.1j * np.roll(x, 25)),
        lambda x: like_gan(matched(like_gan(x, 0.5)), 0.25),
    ],
    ids=["input echo", "two stages"],
)
def test_the_twin_of_a_hard_driven_pa_keeps_the_order_of_the_cancellers(amplifier):
    sent = waveform(5000, 0.4)
    twin = linksim.calibrate(None, sent, noisy(amplifier(sent)), out="twin.toml", sample_rate_hz=2e7)
    polynomial, best = twin["models"][2], twin["models"][-1]
    assert best["model"].endswith("wiener")
    for column in ("recorded_db", "simulated_db", "own_waveform_db"):
        assert best[column] > polynomial[column] + 2
    for model in twin["models"]:
        assert model["simulated_db"] == pytest.approx(model["recorded_db"], abs=1)
    assert "lna" not in tomllib.loads(Path("twin.toml").read_text())


@pytest.mark.long
def test_a_radio_that_no_twin_can_be_is_refused():
    """Its receiver turns the phase with the level, behind an early path that no PA's memory holds."""
    sent = waveform(4000, 0.8)
    arriving = sent + 0.7 * np.roll(sent, -12)
    with pytest.raises(InputError, match=r"no twin behaves as this recording does.*wiener \d+"):
        linksim.calibrate(
            None, sent, noisy(arriving * np.exp(4j * np.abs(arriving) ** 2)), out="twin.toml", sample_rate_hz=2e7
        )
    assert not list(Path().iterdir())
