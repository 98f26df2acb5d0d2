import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from bench import coupled, noisy, waveform
from helpers import printed_by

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
        real, copy = (
            simulate("wifi-siso", RADIO | change).points[0],
            simulate("twin.toml", change | {"drops": 1}).points[0],
        )
        for name in ("residual_si_dbm", "si_after_digital_dbm"):
            assert copy[name] == pytest.approx(real[name], abs=1.5)


@pytest.mark.long
def test_the_twin_of_the_measured_testbed(measured):
    capture = measured / "fd-testbed/fdTestbedData20MHz10dBm.mat"
    twin = linksim.calibrate(
        capture, "txSamples", "analogResidual", "noiseSamples", out="twin.toml", sample_rate_hz=20e6
    )
    assert [model["model"] for model in twin["models"]] == ["linear", "widely-linear", "polynomial"]
    for model in twin["models"]:
        assert model["simulated_db"] == pytest.approx(model["recorded_db"], abs=1)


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
