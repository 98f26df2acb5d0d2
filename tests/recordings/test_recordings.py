import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly
from support.paths import DATA
from support.signals import gaussian, power_db

import linksim
from linksim import InputError
from linksim.rf.amplifiers import RappAmplifier
from linksim.rf.fitted_amplifier import FittedAmplifier, read_amplifier_model


def radio(oversampling, delay, count=24_000, seed=0):
    """An IQ image, a Rapp PA, echoes between samples, a DC offset, and noise 55 dB under the SI."""
    fine = resample_poly(gaussian(count // oversampling + 1, seed=seed), 4 * oversampling, 1, window=("kaiser", 9))[
        : 4 * count
    ]
    sent = fine[::4]
    amplified = RappAmplifier(9.0)((fine + 0.01 * fine.conj())[None])[0]
    echoes = sum(
        gain * np.roll(amplified, 4 * delay + lag * oversampling) for lag, gain in ((1, 1), (6, 0.3j), (13, -0.1))
    )[::4]
    echoes *= 1e-3 / np.std(echoes)
    return sent, echoes + 2e-3j + 1e-3 * 10 ** (-55 / 20) * gaussian(count, seed=seed + 1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("oversampling", "delay", "least_db"), [(2, 700, 46), (4, -40, 53.5), (8, 0, 53.5), (16, 25, 51)]
)
def test_cancellation_nears_the_floor_at_any_oversampling_and_delay(oversampling, delay, least_db):
    sent, received = radio(oversampling, delay)
    np.savez("capture.npz", tx=sent, rx=received)
    scores = linksim.cancel("capture.npz", "tx", "rx")
    linear, widely_linear, polynomial = (model["cancellation_db"] for model in scores["models"])
    assert abs(scores["delay_samples"] - delay) <= oversampling / 2 + 1
    assert scores["dc_offset_db"] == pytest.approx(power_db(2e-3), abs=0.2)
    assert linear < widely_linear < 40
    assert scores["chosen"]["cancellation_db"] == polynomial
    assert least_db < polynomial < 55.7


def test_the_scored_part_is_never_trained_on():
    sent, received = radio(4, 5)
    received[21_600:] = -received[21_600:] + 4e-3j
    np.savez("capture.npz", tx=sent, rx=received)
    with pytest.warns(linksim.LinksimWarning, match="changed during the recording"):
        scores = linksim.cancel("capture.npz", "tx", "rx")
    assert scores["chosen"]["cancellation_db"] == pytest.approx(-6.02, abs=0.3)


def test_a_recording_of_several_chains_from_the_simulator(simulate):
    settings = {
        "drops": 1,
        "frames": 4,
        "tx_power_dbm": 20,
        "uplink.tx_power_dbm": -150,
        "probes.points": ["k_tx_dac", "k_rx_adc"],
    }
    results = simulate("saturation", settings)
    np.savez("capture.npz", tx=results.details()["probes/k_tx_dac"], rx=results.details()["probes/k_rx_adc"].T)
    assert linksim.cancel("capture.npz", "tx", "rx")["chosen"]["residual_db"] == pytest.approx(-107, abs=0.6)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"rx": gaussian(1999, seed=1)}, "does not follow the input"),
        ({"rx": np.r_[gaussian(1999), np.nan]}, "NaN.*position 2000"),
        ({"rx": np.zeros(2000)}, "constant"),
        ({"rx": gaussian(2000)}, "same signal"),
        ({"rx": gaussian(40, 50)}, "shaped"),
        ({"heard": gaussian(2000)}, "it has tx, heard"),
        ({"tx": gaussian(50), "rx": gaussian(50, seed=1)}, "at least 1,000"),
    ],
)
def test_bad_recordings_get_their_cause(arrays, cause):
    np.savez("capture.npz", **({"tx": gaussian(2000)} | arrays))
    with pytest.raises(InputError, match=cause):
        linksim.cancel("capture.npz", "tx", "rx")


def test_a_fitted_amplifier_distorts_a_link_like_the_one_it_was_fitted_to(simulate):
    sent = resample_poly(gaussian(8000), 4, 1)
    np.savez("pa.npz", x=sent, y=5j * np.roll(RappAmplifier(6.0)(sent[None])[0], 9))
    fit = linksim.fit_pa("pa.npz:x", "pa.npz:y", out="pa.json")
    assert fit["test_nmse_db"] < -55
    assert fit["delay_samples"] == 9
    link = {"ebn0_db": 80, "drops": 2, "waveform.samples_per_symbol": 4}
    fitted = simulate("awgn", link | {"pa.file": "pa.json", "pa.backoff_db": fit["backoff_db"]}).points[0]
    rapp = simulate("awgn", link | {"pa.model": "rapp", "pa.backoff_db": 6 - power_db(sent)}).points[0]
    assert fitted["evm_dl_db_0"] == pytest.approx(rapp["evm_dl_db_0"], abs=0.3)
    with pytest.raises(InputError, match="exists already"):
        linksim.fit_pa("pa.npz:x", "pa.npz:y", out="pa.json")


def test_amplifier_format_version_1_still_runs_and_others_say_why():
    """It was fitted to y = x - 0.25 x |x|^2 + 0.05j x[n - 1], with peaks near 0.8."""
    output = FittedAmplifier(read_amplifier_model(DATA / "amplifier-v1.json"), 0.0, 2)(
        np.outer([0.3, 0.9], np.ones(50)) + 0j
    )
    assert abs(output[1, -1] / output[0, -1]) / 3 == pytest.approx(0.88, abs=0.02)
    stored = json.loads((DATA / "amplifier-v1.json").read_text())
    for change, cause in (({"format_version": 4}, "newer"), ({"terms": 3}, "damaged")):
        Path("pa.json").write_text(json.dumps(stored | change))
        with pytest.raises(InputError, match=cause):
            read_amplifier_model(Path("pa.json"))


def test_the_measured_testbed(measured):
    scores = linksim.cancel(
        measured / "fd-testbed/fdTestbedData20MHz10dBm.mat", "txSamples", "analogResidual", "noiseSamples"
    )
    assert scores["models"][0]["cancellation_db"] == pytest.approx(37.9, abs=0.3)
    assert scores["chosen"]["cancellation_db"] >= 45.55
    assert scores["tracked_cancellation_db"] >= 46.3
    assert scores["limit_db"] == pytest.approx(48.0, abs=0.15)


def test_the_measured_amplifier(measured):
    train, test = (
        [measured / f"pa-cmos-200mhz/{part}_{side}.csv" for side in ("input", "output")] for part in ("train", "test")
    )
    fit = linksim.fit_pa(*train, test=test, out="pa.json")
    assert fit["test_nmse_db"] <= -34.8
    sent, amplified = (np.loadtxt(path, delimiter=",", skiprows=1) @ [1, 1j] for path in test)
    model = read_amplifier_model(Path("pa.json"))
    output = FittedAmplifier(model, power_db(np.abs(sent).max()), 1)(sent[None])[0, 100 + model.delay_samples :]
    error = amplified[100:][: len(output)] - 10 ** (fit["gain_db"] / 20) * output
    assert power_db(error) - power_db(amplified) <= -34.8
