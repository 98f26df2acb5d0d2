"""A limit counts what a design gave up, and never names what is not there."""

import numpy as np
import pytest
from support.studies import FIXED_PAIR, PAPER

import linksim

WIFI = {"drops": 4, "design.baselines": False, "duplex.compare_half": False}
NO_SI = PAPER | {"tx_power_dbm": 0, "si_channel.model": "none", "drops": 6}
BOTH_COMMANDS = pytest.mark.parametrize("command", [linksim.run, linksim.rates])


@BOTH_COMMANDS
def test_power_that_is_given_up_for_noisy_taps(simulate, command):
    radio = WIFI | {"tx_power_dbm": 20, "canceller.noise_dbc": ["none", -70]}
    clean, noisy = simulate("wifi-siso", radio, command=command).points
    assert noisy["sent_power_dl_dbm"] < 10
    assert (clean["dl_limit"], noisy["dl_limit"]) == ("thermal_noise", "tap_noise")
    lost = clean["predicted_rate_dl_bps_hz"] - noisy["predicted_rate_dl_bps_hz"]
    assert noisy["dl_cost_tap_noise_bps_hz"] == pytest.approx(lost, rel=0.1)


@pytest.mark.long
def test_a_stream_that_is_given_up_for_the_other_user(simulate):
    across = {"inter_node_channel.model": "rayleigh", "inter_node_channel.path_loss_db": [101.4, 121.4]}
    near, far = simulate("phased-array", WIFI | across | {"tx_power_dbm": 40, "drops": 2}).points
    assert near["streams_dl"] == 3
    assert near["dl_limit"] == far["dl_limit"] == "inter_node_interference"


@pytest.mark.parametrize("method", ["sum-rate", "wideband"])
def test_each_design_that_turns_from_the_other_user_names_it(simulate, method):
    radio = PAPER | {"design.method": method, "si_channel.path_loss_db": 120, "drops": 4}
    radio |= {"inter_node_channel.model": "rayleigh", "inter_node_channel.path_loss_db": 100}
    assert simulate("paper", radio, command=linksim.rates).points[0]["dl_limit"] == "inter_node_interference"


def test_the_stream_that_the_paper_gives_up_is_charged_to_the_si(simulate):
    (point,) = simulate("paper", PAPER | {"drops": 6, "duplex.compare_half": True}).points
    assert point["dl_limit"] == "residual_si"
    given_up = 2 * point["measured_rate_hd_dl_bps_hz"] - point["measured_rate_dl_bps_hz"]
    assert point["dl_cost_residual_si_bps_hz"] == pytest.approx(given_up, rel=0.05)


@pytest.mark.parametrize("mode", ["full", "half"])
def test_power_that_is_given_up_for_the_links_own_pa(simulate, mode):
    radio = WIFI | {"tx_power_dbm": 30, "nodes.k.pa.saturation_dbm": 24, "duplex.mode": mode}
    (point,) = simulate("wifi-siso", radio, command=linksim.rates).points
    assert point["sent_power_dl_dbm"] < 22
    assert point["dl_limit"] == "pa_distortion"


@pytest.mark.parametrize("fallback", ["back-off", "half-duplex"])
def test_what_a_controller_gives_up_is_charged_to_clipping(simulate, fallback):
    link = FIXED_PAIR | {"ebn0_db": 30, "adc.bits": 14, "adc.full_scale_dbm": -35, "si_channel.path_loss_db": 20}
    link |= {"digital_canceller.model": "linear", "control.policy": "triggered", "control.fallback": fallback}
    (point,) = simulate("awgn", link | {"control.period_s": 1, "frames": 40, "drops": 1}).points
    assert point["dl_limit"] == "clipping"


@BOTH_COMMANDS
def test_the_couplers_are_named_and_raise_the_noise(simulate, command):
    radio = WIFI | {"tx_power_dbm": 10, "canceller.rx_coupler_loss_db": [0, 10]}
    plain, lossy = simulate("wifi-siso", radio, command=command).points
    assert lossy["ul_limit"] == "coupler_loss"
    lost = plain["predicted_rate_ul_bps_hz"] - lossy["predicted_rate_ul_bps_hz"]
    assert lossy["ul_cost_coupler_loss_bps_hz"] == pytest.approx(lost, rel=0.03)
    assert lossy["ul_noise_rise_db"] == pytest.approx(10.1, abs=0.2)


@pytest.mark.parametrize("topology", ["base-station", "two-way"])
def test_a_radio_that_falls_back_bypasses_its_couplers(simulate, topology):
    radio = WIFI | {"tx_power_dbm": 10, "topology": topology, "duplex.mode": ["full", "half"]}
    radio |= {"canceller.tx_coupler_loss_db": 10, "canceller.rx_coupler_loss_db": 20}
    results = simulate("wifi-siso", radio)
    (full, half) = results.drops["measured_rate_fd_bps_hz"]
    fell_back = results.drops["half_duplex_fraction"][0] == 1
    assert fell_back.any()
    np.testing.assert_allclose(full[fell_back], half[fell_back])
    assert np.all(full >= 0.99 * half)
    assert results.points[0]["ul_limit"] == "coupler_loss"
    (without,) = simulate("wifi-siso", WIFI | {"tx_power_dbm": 10, "topology": topology, "duplex.mode": "half"}).points
    assert without["measured_rate_fd_bps_hz"] == pytest.approx(half.mean())


@pytest.mark.filterwarnings("error::linksim.LinksimWarning")
@pytest.mark.parametrize("knowledge", ["perfect", "estimated"])
def test_a_signal_under_one_step_is_limited_by_quantisation(simulate, knowledge):
    """The ADC then tells only signs, which keeps about 2 / pi of a weak signal's SNR."""
    coarse, fine = simulate("paper", NO_SI | {"nodes.k.adc.bits": [8, 20], "receiver.knowledge": knowledge}).points
    assert (coarse["ul_limit"], fine["ul_limit"]) == ("quantisation", "thermal_noise")
    assert coarse["measured_rate_ul_bps_hz"] / fine["measured_rate_ul_bps_hz"] == pytest.approx(2 / np.pi, abs=0.07)
    assert not coarse.get("ul_cost_residual_si_bps_hz")


@pytest.mark.filterwarnings("ignore:the waveforms and the prediction differ")
@pytest.mark.parametrize(
    "si", [{"si_channel.model": "none"}, {"digital_canceller.model": "linear"}], ids=["no SI", "SI"]
)
def test_an_excess_that_is_not_si_is_unexplained(simulate, si):
    generator = np.random.default_rng(0)

    def noisy_stage(samples):
        return samples + 1e-3 * generator.normal(size=samples.shape)

    link = FIXED_PAIR | {"ebn0_db": 30, "drops": 2, "si_channel.path_loss_db": 50, "duplex.compare_half": False}
    assert (
        simulate("awgn", link | si | {"nodes.k.blocks.before_adc": noisy_stage}).points[0]["ul_limit"] == "unexplained"
    )


@pytest.mark.filterwarnings("ignore:the waveforms and the prediction differ")
def test_clipping_is_not_named_where_nothing_clips(simulate):
    """The formulas expect a Gaussian signal's peaks, which QPSK does not have."""
    link = {"ebn0_db": 50, "drops": 2, "waveform.modulation": "qpsk", "adc.bits": 16, "adc.full_scale_dbm": -47}
    (point,) = simulate("awgn", link).points
    assert point["adc_clipped_samples"] == 0
    assert point["dl_limit"] == "thermal_noise"


def test_a_stream_that_the_other_user_would_drown_is_not_charged_to_the_si(simulate):
    """The paper's design drops a stream for the SI, and with so near a user that stream would carry little."""
    radio = PAPER | {"inter_node_channel.model": "rayleigh", "inter_node_channel.path_loss_db": [200, 60], "drops": 4}
    far, near = simulate("paper", radio, command=linksim.rates).points
    assert near["dl_limit"] == "inter_node_interference"
    assert near["dl_cost_residual_si_bps_hz"] < 0.5 * far["dl_cost_residual_si_bps_hz"]


@pytest.mark.filterwarnings("ignore:the waveforms and the prediction differ")
def test_a_pa_does_not_distort_the_constant_envelope_of_a_1_bit_dac(simulate):
    link = {"ebn0_db": 40, "drops": 2, "waveform.modulation": "qpsk", "dac.bits": 1, "pa.backoff_db": 0}
    linear, saturated = simulate("awgn", link | {"pa.model": ["none", "rapp"]}).points
    for rate in ("measured_rate_dl_bps_hz", "predicted_rate_dl_bps_hz"):
        assert saturated[rate] == pytest.approx(linear[rate], rel=0.01)
    assert not saturated.get("dl_cost_pa_distortion_bps_hz")


@pytest.mark.filterwarnings("ignore:the waveforms and the prediction differ")
def test_dac_errors_that_fill_the_adc_are_charged_with_its_rounding(simulate):
    """They escape the precoder's nulls, so the gain control must make room for them."""
    radio = PAPER | {"digital_canceller.model": "linear", "adc.bits": 6, "adc.agc": True, "drops": 4}
    coarse, fine = simulate("paper", radio | {"tx_power_dbm": 30, "nodes.k.dac.bits": [2, 16]}).points
    regained = fine["measured_rate_ul_bps_hz"] - coarse["measured_rate_ul_bps_hz"]
    assert regained > 1
    assert coarse["ul_cost_tx_noise_bps_hz"] == pytest.approx(regained, rel=0.3)
