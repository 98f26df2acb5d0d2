"""Generated scenarios that have broken a law, each by its options and its seed. A new one joins `PINNED`."""

import pytest
from support import generated, laws, schedules
from support.cells import PLAIN_CELL

pytestmark = pytest.mark.long


def options(words):
    """The choice with these options. The features left out are plain."""
    return generated.PLAIN | dict(option.split(": ") for option in words.split("; "))


PINNED = {
    "a 1-bit ADC that the SI also overdrives": (
        laws.the_limit_costs_most,
        {"seed": 88},
        "shifters: miscalibrated; sounding: estimated; receiver: estimated; modulation: adaptive; harq: retries; "
        "traffic: poisson; power: 35; link channel: cdl; link delay: late; inter-node: rayleigh; dac: bits; "
        "iq: imbalance; offset: carrier; place: field; phase noise: shared; pa: rapp; converter: filtered; lna: cubic; "
        "adc: ideal; own hardware: terminal; digital: curved; coarse converter: 1-bit ADC at k",
    ),
    "an LNA that limits the SI, behind a polynomial canceller": (
        laws.the_limit_costs_most,
        {"seed": 104},
        "duplex: two-way; design: sum-rate; geometry: delays; shifters: miscalibrated; clutter: echoes; "
        "sounding: estimated; harq: retries; traffic: poisson; power: 35; link channel: spread; link delay: late; "
        "ageing: si; lo: leakage; offset: carrier; place: field; phase noise: shared; pa: linearised; phased: array; "
        "converter: filtered; lna: limiting; adc: gain control; own hardware: terminal; digital: polynomial; "
        "level: UL far under the noise",
    ),
    "a jammer at a node with a Hammerstein-Wiener canceller": (
        laws.the_limit_costs_most,
        {"seed": 160},
        "waveform: oversampled; duplex: two-way; design: free; geometry: pattern; objective: traffic; "
        "shifters: miscalibrated; interferers: jammer; data sheet: values; receiver: estimated; modulation: adaptive; "
        "link channel: spread; si: delayed; dac: peaks; lo: leakage; offset: clock; phase noise: shared; "
        "pa: polynomial; phased: array; converter: filtered; tx noise: noise; lna: cubic; adc: ideal; "
        "own hardware: terminal; digital: curved",
    ),
    "a tone in the band of an estimating OFDM receiver": (
        laws.noise_only_rises,
        {"seed": 3096},
        "waveform: ofdm; design: free; geometry: delays; shifters: miscalibrated; interferers: blocker; "
        "data sheet: width; receiver: estimated; modulation: own; coding: quick; harq: retries; traffic: poisson; "
        "power: 25; radio: 1 by 1; link channel: spread; dac: bits; lo: leakage; offset: carrier; phase noise: apart; "
        "pa: linearised; converter: filtered; tx noise: noise; adc: gain control; own hardware: terminal; "
        "digital: decoded; carrier: 802.11ax, 996 subcarriers, 1.6 us",
    ),
    "a drop that falls back on half duplex only while the UL's sender is clean": (
        laws.the_far_senders_errors_do_not_hide_the_noise_rise,
        {"seed": 22, "array.antennas_per_chain": 4},
        "waveform: ofdm; design: sum-rate; objective: traffic; clutter: echoes; data sheet: width; "
        "sounding: estimated; receiver: estimated; modulation: 64qam; coding: viterbi; harq: retries; power: 25; "
        "traffic: poisson; radio: 1 by 1; link channel: tdl; inter-node: rayleigh; iq: imbalance; lo: leakage; "
        "offset: carrier; phase noise: apart; phased: array; tx noise: noise; adc: gain control; "
        "own hardware: terminal",
    ),
}


@pytest.mark.parametrize(("law", "keys", "words"), PINNED.values(), ids=PINNED)
def test_the_law_holds(law, keys, words):
    overrides = generated.overrides_of(options(words)) | keys
    # A law with further runs makes all that it needs.
    point = generated.run(overrides) if law in laws.LAWS_OF_ONE_RUN else None
    assert not list(law(overrides, point))


def test_a_cell_with_separate_oscillators_gains_what_is_predicted():
    choice = options(
        "design: sum-rate; geometry: pattern; objective: traffic; interferers: jammer; data sheet: width; "
        "sounding: estimated; radio: 1 by 1; link channel: spread; link delay: late; si: delayed; dac: peaks; "
        "iq: imbalance; place: field; phase noise: apart; phased: array; converter: filtered; adc: gain control; "
        "own hardware: terminal; digital: curved"
    )
    assert not schedules.examine(5025, "cell", "lone", choice)[1]


def test_a_jammer_is_not_taken_for_a_gain_from_the_nodes_own_sending():
    """The meter's quiet receiver must turn from the jammer as the real one does."""
    keys = {"interferers": [{"kind": "noise", "power_dbm": -70, "bandwidth_hz": 20e6, "azimuth_deg": 40}]}
    keys |= {"si_channel.path_loss_db": 150, "uplink.streams": 1, "duplex.compare_half": False}
    point = generated.run(generated.overrides_of(generated.PLAIN) | keys)
    assert point["ul_desensitisation_db"] == pytest.approx(0, abs=0.1)


def test_a_polynomial_canceller_does_not_fit_a_very_strong_neighbour_on_the_other_sub_band():
    keys = PLAIN_CELL | {"propagation.model": "free-space", "cell.scheduler": "round-robin", "drops": 1, "frames": 2}
    keys |= {"cell.dl_positions_m": [[40, 10, 1.5]], "cell.ul_positions_m": [[40, 0, 1.5]], "uplink.tx_power_dbm": -10}
    keys |= {"waveform.type": "ofdm", "waveform.subcarrier_spacing_hz": 30e3, "waveform.ofdm_symbols": 6}
    keys |= {"duplex.pattern": "X", "duplex.ul_subcarriers": 132, "duplex.guard_subcarriers": 12}
    keys |= {"cell.sectors": 3, "cell.sector_isolation_db": 55, "inter_node_channel.model": "none"}
    keys |= {"si_channel.model": "delayed", "si_channel.path_loss_db": 90, "design.si_limit_dbm": 0}
    point = generated.run(keys | {"digital_canceller.model": "polynomial"})
    assert point["measured_rate_ul_bps_hz"] == pytest.approx(point["predicted_rate_ul_bps_hz"], rel=0.1)


def test_adaptive_modulation_does_not_train_the_canceller_on_real_symbols():
    """On BPSK a signal is its own mirror image, so the fit would split the SI between the two."""
    choice = options(
        "duplex: two-way; design: free; objective: traffic; interferers: blocker; data sheet: values; "
        "sounding: estimated; receiver: estimated; modulation: adaptive; power: 35; radio: 2 by 2; link channel: tdl; "
        "link delay: late; si: delayed; ageing: si; dac: peaks; lo: leakage; offset: carrier; place: street; "
        "phase noise: shared; phased: array; taps: costly; tx noise: noise; lna: cubic; own hardware: terminal; "
        "digital: polynomial"
    )
    keys = {"seed": 41, "array.antennas_per_chain": 4, "drops": 1, "duplex.compare_half": False}
    point = generated.run(generated.overrides_of(choice) | keys)
    assert point["measured_rate_ul_bps_hz"] == pytest.approx(point["predicted_rate_ul_bps_hz"], rel=0.1)
