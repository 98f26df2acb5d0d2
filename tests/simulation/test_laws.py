"""A quick set of the generated scenarios. benchmarks/laws.py runs a long one."""

import functools
import itertools

import numpy as np
import pytest
from support import generated, laws

import linksim

SCENARIOS = 48
SMALL_ARRAYS = {"array.antennas_per_chain": 4}
choices = functools.cache(lambda: generated.choices(SCENARIOS))
turns = functools.cache(lambda: laws.quickest_turns(choices()))


@pytest.mark.long
def test_every_two_options_meet_unless_they_are_refused():
    met = set().union(*map(generated.pairs_in, choices()))
    assert all(map(generated.cannot_meet, generated.all_pairs() - met))


@pytest.mark.long
def test_every_design_meets_every_law_that_needs_further_runs():
    met = {(choices()[n]["design"], law) for n, law in turns().items() if law in laws.laws_that_apply(choices()[n])}
    assert met == set(itertools.product(generated.FEATURES["design"], laws.LAWS_WITH_FURTHER_RUNS))


@pytest.mark.long
@pytest.mark.parametrize("number", range(SCENARIOS))
def test_the_laws_hold(number):
    overrides = generated.overrides_of(choices()[number]) | SMALL_ARRAYS | {"seed": number}
    unexplained, broken = laws.examine(overrides, [turns()[number]] if number in turns() else [])
    assert not broken
    if unexplained:
        # The run said so itself, which a few in a hundred may. More drops show whether it was only chance.
        point = generated.run(overrides | {"drops": 12})
        for way in laws.ways_of(point):
            assert point[f"measured_rate_{way}_bps_hz"] == pytest.approx(
                point[f"predicted_rate_{way}_bps_hz"], rel=0.2, abs=1
            )


@pytest.mark.long
@pytest.mark.parametrize(
    "extremes",
    [
        {"carrier": "NR, 273 blocks at 30 kHz", "level": "UL far under the noise", "digital": "polynomial"},
        {"carrier": "LTE, 20 MHz", "coarse converter": "3-bit DACs", "duplex": "sub-band"},
        {"chains": "16", "level": "both near the noise"},
        {"level": "both far over the noise", "coarse converter": "1-bit ADCs with gain control"},
        {"level": "DL far under the noise", "coarse converter": "8-bit ADC at k", "duplex": "two-way"},
    ],
    ids=generated.in_words,
)
def test_the_laws_hold_at_extremes(extremes):
    choice = generated.PLAIN | {"receiver": "estimated", "link channel": "cdl", "link delay": "late"} | extremes
    assert not laws.examine(generated.overrides_of(choice) | {"seed": 0})[1]


def test_the_meter_tells_how_far_separate_oscillators_really_wandered():
    """Their phase walks by chance, so its formula must not hide the steady noise that costs more in these drops."""
    choice = generated.PLAIN | {
        "waveform": "oversampled",
        "duplex": "two-way",
        "design": "sum-rate",
        "sounding": "estimated",
    }
    choice |= {"receiver": "estimated", "radio": "2 by 2", "link channel": "spread", "si": "delayed", "ageing": "si"}
    choice |= {"phase noise": "apart", "pa": "linearised", "phased": "array", "tx noise": "noise"}
    choice |= {"adc": "gain control", "own hardware": "terminal", "digital": "tracking"}
    point = generated.run(generated.overrides_of(choice) | {"seed": 128, "duplex.compare_half": False})
    assert point["ul_limit"] == "tx_noise"
    assert point["explained_rate_ul_bps_hz"] == pytest.approx(point["measured_rate_ul_bps_hz"], rel=0.06)


def test_clipping_between_ofdm_symbols_is_not_blamed():
    choice = generated.PLAIN | {
        "waveform": "ofdm",
        "design": "free",
        "geometry": "delays",
        "receiver": "estimated",
        "power": "35",
    }
    choice |= {"radio": "2 by 2", "si": "delayed", "taps": "costly", "adc": "gain control", "digital": "tracking"}
    choice |= {"pa": "polynomial", "offset": "clock", "iq": "imbalance", "tx noise": "noise", "inter-node": "rayleigh"}
    point = generated.run(generated.overrides_of(choice) | {"seed": 164, "duplex.compare_half": False})
    assert point["adc_clipped_fraction"] > 1e-4
    assert point["ul_limit"] != "clipping"
    assert point["explained_rate_ul_bps_hz"] == pytest.approx(point["measured_rate_ul_bps_hz"], rel=0.1)


def test_the_cost_of_phase_noise_includes_what_it_does_to_the_mixers_images():
    choice = {"waveform": "ofdm", "duplex": "one way", "power": "35", "radio": "1 by 1", "iq": "imbalance"}
    link = generated.overrides_of(generated.PLAIN | choice | {"phase noise": "apart"})
    noisy = generated.run(link)
    quiet = generated.run(link | laws.SWITCHES_OFF["phase_noise"])
    gain = quiet["predicted_rate_dl_bps_hz"] - noisy["predicted_rate_dl_bps_hz"]
    assert noisy["dl_cost_phase_noise_bps_hz"] == pytest.approx(gain, abs=0.05)


def test_a_combiner_still_turns_from_si_while_its_own_node_has_nothing_to_send():
    """It was set in the quiet slot, so a pause in the SI gains it less than a fresh design would."""
    choice = {"duplex": "two-way", "design": "sum-rate", "traffic": "poisson", "si": "delayed", "link channel": "cdl"}
    choice |= {"modulation": "64qam", "coding": "ldpc", "pa": "rapp"}
    point = generated.run(
        generated.overrides_of(generated.PLAIN | choice) | {"seed": 234, "duplex.compare_half": False}
    )
    for way in ("dl", "ul"):
        assert point[f"predicted_rate_{way}_bps_hz"] == pytest.approx(point[f"measured_rate_{way}_bps_hz"], abs=0.25)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_nodes_that_design_in_turns_do_not_end_below_half_duplex():
    choice = {"waveform": "oversampled", "duplex": "two-way", "design": "free", "geometry": "delays", "power": "35"}
    choice |= {"dac": "bits", "lo": "leakage", "phase noise": "shared", "pa": "linearised", "phased": "array"}
    link = generated.overrides_of(generated.PLAIN | choice | {"tx noise": "noise"}) | {"duplex.mode": ["full", "half"]}
    drops = linksim.rates("paper", link | {"seed": 143}, save=False, workers=1).to_xarray(per_drop=True)
    full, half = drops["predicted_rate_fd_bps_hz"].values
    assert np.all(full >= half - 1e-9)


def test_phase_noise_also_turns_the_distortion_that_misses_the_taps():
    choice = {"power": "35", "radio": "2 by 2", "pa": "polynomial", "phased": "array", "phase noise": "apart"}
    radio = generated.overrides_of(generated.PLAIN | choice | {"digital": "polynomial", "adc": "ideal"})
    point = generated.run(radio | {"pa.antenna_noise_dbc": "none", "drops": 12, "duplex.compare_half": False})
    assert point["predicted_rate_ul_bps_hz"] == pytest.approx(point["measured_rate_ul_bps_hz"], abs=0.7)
