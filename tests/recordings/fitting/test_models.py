import numpy as np
import pytest
from support.made_up_radio import FLOOR_DB, coupled, delayed, noisy, waveform
from support.paths import DATA
from support.signals import gaussian
from support.studies import FIXED_PAIR

import linksim
from linksim import LinksimWarning
from linksim.rf.fitted_amplifier import read_amplifier_model

SENT = waveform(8000, share=0.6)
ECHOES = 0.4 * np.roll(SENT, 5) + 0.25j * np.roll(SENT, 7) - 0.1 * np.roll(SENT, 11)
RECEIVERS = {
    "limiter": lambda samples: samples / np.maximum(np.abs(samples) / 0.09, 1),
    "rails": lambda samples: np.clip(samples.view(float), -0.1, 0.1).view(complex),
    "compression": lambda samples: samples * (1 - (2 + 0.5j) * np.abs(samples) ** 2),
}


@pytest.mark.long
@pytest.mark.parametrize("kind", RECEIVERS)
def test_a_receiver_that_compresses_or_clips_is_modelled(kind):
    scores = linksim.cancel(None, SENT, noisy(RECEIVERS[kind](ECHOES)) + 0.01)
    assert scores["models"][2]["cancellation_db"] < 40
    assert scores["chosen"]["model"] == "wiener"
    assert kind in scores["chosen"]["receiver"]
    assert scores["chosen"]["cancellation_db"] > FLOOR_DB - 1


def test_a_non_linearity_on_both_sides():
    chosen = linksim.cancel(None, SENT, noisy(RECEIVERS["rails"](coupled(SENT))))["chosen"]
    assert chosen["model"] == "hammerstein-wiener"
    assert chosen["cancellation_db"] > FLOOR_DB - 1.5


@pytest.mark.long
def test_the_published_clipping_receiver(measured):
    scores = linksim.cancel(measured / "receiver-clipping/wiener.mat", "sig_z", "sig_yW")
    assert scores["chosen"]["cancellation_db"] >= 58


@pytest.mark.parametrize(("model", "pa"), [("wiener", "none"), ("hammerstein-wiener", "rapp")])
def test_in_the_link_it_removes_the_lnas_distortion_as_predicted(simulate, model, pa):
    link = FIXED_PAIR | {"drops": 1, "ebn0_db": "none", "tx_power_dbm": 0, "uplink.tx_power_dbm": -35, "pa.model": pa}
    link |= {"si_channel.model": "delayed", "si_channel.k_factor_db": 0, "si_channel.delays_ns": [1000, 2000, 3000]}
    link |= {"lna.iip3_dbm": -20, "adc.bits": "none", "waveform.samples_per_symbol": 2, "duplex.compare_half": False}
    plain, curved = simulate("awgn", link | {"digital_canceller.model": ["polynomial", model]}).points
    assert plain["ul_limit"] == "lna_distortion"
    assert curved["si_after_digital_dbm"] < plain["si_after_digital_dbm"] - 15
    assert curved["measured_rate_ul_bps_hz"] == pytest.approx(curved["predicted_rate_ul_bps_hz"], rel=0.1)


def test_tracking_follows_a_drift_and_gains_nothing_without_one():
    sent = waveform(30_000)
    drift = 1 + 0.012 * np.sin(np.arange(30_000) / 2200)
    with pytest.warns(LinksimWarning, match="changed during the recording"):
        drifting = linksim.cancel(None, sent, noisy(coupled(sent) * drift))
    assert drifting["tracked_cancellation_db"] > drifting["chosen"]["cancellation_db"] + 5
    steady = linksim.cancel(None, SENT, noisy(coupled(SENT)))
    assert steady["tracked_cancellation_db"] == pytest.approx(steady["chosen"]["cancellation_db"], abs=0.05)


def test_a_fitted_amplifier_has_no_excess_gain_outside_its_band_and_says_when_it_is_there(simulate):
    narrow = waveform(8000, share=0.1)
    output = noisy(delayed(narrow / (1 + np.abs(narrow / 0.4) ** 4) ** 0.25, 3.3))
    fit = linksim.fit_pa(narrow, output, out="pa.json")
    assert fit["test_nmse_db"] < -47
    white = 0.1 * gaussian(4000)
    assert np.std(linksim.blocks.FittedAmplifier(fit.model, 0)(white) - white) < 0.15 * np.std(white)
    link = {"ebn0_db": 30, "drops": 1, "pa.file": "pa.json", "pa.backoff_db": 9}
    with pytest.warns(LinksimWarning, match="this signal is wider"):
        assert simulate("awgn", link).points[0]["ber_dl"] == 0
    with pytest.warns(LinksimWarning, match="peaks pass the levels"):
        simulate("awgn", link | {"waveform.samples_per_symbol": 12, "pa.backoff_db": 3})


def test_amplifier_format_version_2_keeps_its_range():
    model = read_amplifier_model(DATA / "amplifier-v2.json")
    assert model.band_cycles_per_sample == pytest.approx((-0.125, 0.125), abs=0.01)
    assert model.sample_rate_hz == 20e6
    assert read_amplifier_model(DATA / "amplifier-v1.json").band_cycles_per_sample is None
