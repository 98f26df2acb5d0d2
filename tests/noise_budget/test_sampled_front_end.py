"""Predictions for inputs that are far from Gaussian noise, against closed forms and against the real chains."""

import numpy as np
import pytest
from support import generated

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
LINK = generated.BASE | {"drops": 2, "tx_power_dbm": 25, "duplex.compare_half": False}
ONE_CHAIN = generated.FEATURES["radio"]["1 by 1"]
STRONG_SI = ONE_CHAIN | {
    "design.si_limit_dbm": 30,
    "canceller.taps": 0,
    "adc.bits": "none",
    "array.antennas_per_chain": 1,
    "si_channel.path_loss_db": 58,
    "ul_channel.path_loss_db": 80,
    "digital_canceller.model": "linear",
    "waveform.samples_per_symbol": 4,
}
CUBIC = {"lna.iip3_dbm": -15}
POLYNOMIAL = {"digital_canceller.model": "polynomial"}
BLOCKER = {"interferers": [{"power_dbm": -40, "offset_hz": 25e6, "azimuth_deg": 40}], "si_channel.path_loss_db": 62}
CASES = {
    "a strong single carrier that does not clip": generated.both("path_loss_db", 75),
    "one that clips": generated.both("path_loss_db", 65),
    "1-bit DACs": ONE_CHAIN | {"dac.bits": 1},
    "2-bit DACs ahead of a PA": generated.OFDM | {"dac.bits": 2, "pa.model": "rapp", "pa.backoff_db": 4},
    "a DAC with little back-off": {"dac.bits": 10, "dac.backoff_db": 4},
    "1-bit ADCs": {"adc.bits": 1, "adc.agc": True},
    "SI that drives the LNA": STRONG_SI | CUBIC,
    "SI that the LNA limits": STRONG_SI | {"lna.saturation_dbm": -31},
    "SI near the ADC's full scale": STRONG_SI | {"adc.bits": 14, "adc.full_scale_dbm": -31},
    "a polynomial canceller that fits the LNA": STRONG_SI | CUBIC | POLYNOMIAL,
    "the same with OFDM": STRONG_SI | CUBIC | POLYNOMIAL | generated.OFDM,
    "a blocker beside the SI": STRONG_SI | CUBIC | BLOCKER,
}


def predicted(scenario, keys):
    return linksim.rates(scenario, keys, workers=1, save=False).points[0]


@pytest.mark.parametrize("case", CASES)
def test_the_rates_without_a_run_are_those_of_a_run(case):
    keys = LINK | CASES[case]
    formulas = predicted("paper", keys)
    run = generated.run(keys)
    for way in ("dl", "ul"):
        measured = run[f"measured_rate_{way}_bps_hz"]
        assert formulas[f"predicted_rate_{way}_bps_hz"] == pytest.approx(measured, rel=0.03, abs=0.35)


@pytest.mark.parametrize("converter", ["dac", "adc"])
def test_one_bit_keeps_the_signs_of_unshaped_16_qam(converter):
    """The sign of the levels +-1 and +-3 has the correlation 2 / sqrt(5) with them, which is an SINR of 4."""
    keys = {"ebn0_db": 60, "waveform.modulation": "16qam", "waveform.samples_per_symbol": 1, f"{converter}.bits": 1}
    assert predicted("awgn", keys | {"drops": 1})["predicted_rate_dl_bps_hz"] == pytest.approx(np.log2(5), abs=0.03)


@pytest.mark.parametrize(
    "distortion",
    [
        {"adc.bits": 1, "adc.agc": True},
        generated.both("path_loss_db", 65) | {"adc.bits": "none", "lna.iip3_dbm": -25, "waveform.modulation": "64qam"},
    ],
    ids=["1-bit ADCs", "compressed LNAs"],
)
@pytest.mark.parametrize("waveform", [{}, generated.OFDM], ids=["single carrier", "OFDM"])
def test_perfect_knowledge_is_no_worse_than_estimates_behind_chains_that_distort(distortion, waveform):
    perfect, estimated = (
        generated.run(LINK | distortion | waveform | {"receiver.knowledge": knowledge})
        for knowledge in ("perfect", "estimated")
    )
    for way in ("dl", "ul"):
        assert perfect[f"measured_rate_{way}_bps_hz"] > 0.95 * estimated[f"measured_rate_{way}_bps_hz"]
        assert perfect[f"ber_{way}"] <= 1.1 * estimated[f"ber_{way}"] + 1e-3


@pytest.mark.parametrize("offset_hz", [3.03e6, -7.5e6])
def test_a_tone_in_the_band_does_not_mislead_an_estimating_ofdm_receiver(offset_hz):
    """A wrong carrier offset could even flatter the rate, by putting the tone on one subcarrier."""
    keys = LINK | ONE_CHAIN | generated.OFDM | {"adc.bits": "none", "ul_channel.path_loss_db": 85, "drops": 4}
    keys |= {"mixer.carrier_offset_hz": 2800, "interferers": [{"power_dbm": -45, "offset_hz": offset_hz}]}
    perfect, estimated = (
        generated.run(keys | {"receiver.knowledge": knowledge})["measured_rate_ul_bps_hz"]
        for knowledge in ("perfect", "estimated")
    )
    assert estimated == pytest.approx(perfect, abs=0.2)


def test_a_wiener_canceller_invents_no_limit_in_a_receiver_that_has_none():
    """A limit at the highest SI of the quiet slot would clip every later peak that is a little higher."""
    keys = LINK | STRONG_SI | CUBIC | generated.FEATURES["radio"]["2 by 2"] | {"canceller.taps": 0, "drops": 3}
    keys |= {"array.rx_chains": 2, "si_channel.path_loss_db": 68}
    polynomial, curved = (
        generated.run(keys | {"digital_canceller.model": model})["measured_rate_ul_bps_hz"]
        for model in ("polynomial", "hammerstein-wiener")
    )
    assert curved == pytest.approx(polynomial, abs=0.1)
