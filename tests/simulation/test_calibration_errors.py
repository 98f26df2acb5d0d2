"""Errors of the phase shifters, which the waveforms meet and the design does not know."""

import numpy as np
import pytest
from support.studies import PAPER, plan_of

import linksim
from linksim.dsp.units import to_db
from linksim.plan.channel_realisation import ChannelRealisation

ERRORS = {"array.calibration_error_deg": 3}


def test_each_shifter_has_the_stated_errors_in_every_channel_that_passes_it():
    keys = PAPER | {"array.antennas_per_chain": 256}
    errors = {"array.calibration_error_deg": 5, "array.calibration_error_db": 0.5}
    exact, true = (ChannelRealisation(plan_of("paper", keys | extra), 0).at_start.channels for extra in ({}, errors))
    ratios = {pair: true[pair].at_carrier / exact[pair].at_carrier for pair in exact}
    tx_errors = ratios["k", "q"][0]
    rx_errors = ratios["m", "k"][:, 0]
    np.testing.assert_allclose(ratios["k", "k"], np.outer(rx_errors, tx_errors))
    for own in (tx_errors, rx_errors):
        assert np.degrees(np.angle(own)).std() == pytest.approx(5, rel=0.1)
        assert to_db(np.abs(own) ** 2).std() == pytest.approx(0.5, rel=0.1)


def test_the_design_does_not_know_them(simulate):
    exact, true = (
        simulate("paper", PAPER | {"drops": 1} | extra, command=linksim.rates).details(0) for extra in ({}, ERRORS)
    )
    for name in ("tx_beams", "rx_beams", "tap_weights"):
        np.testing.assert_allclose(true[f"design/{name}"], exact[f"design/{name}"], atol=1e-12)


def test_they_are_the_limit_until_the_taps_are_retuned(simulate):
    keys = PAPER | ERRORS | {"design.method": "sum-rate", "drops": 4, "frames": 8, "adc.agc": True}
    (unknown,) = simulate("paper", keys).points
    (retuned,) = simulate("paper", keys | {"control.policy": "periodic", "control.period_s": 1e-6}).points
    assert unknown["ul_limit"] == "calibration_error"
    assert unknown["predicted_rate_ul_bps_hz"] == pytest.approx(unknown["measured_rate_ul_bps_hz"], abs=0.2)
    assert retuned["measured_rate_ul_bps_hz"] > unknown["measured_rate_ul_bps_hz"] + 3
