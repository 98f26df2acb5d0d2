import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support.studies import PAPER, SATURATION, inside_interval, plan_of, problem_of

import linksim
from linksim.design.methods.by_name import METHODS
from linksim.design.narrowband_rates import formula_rates
from linksim.design.precoders.water_filling import water_fill


def assert_constraints(problem, design):
    """C1 to C4, from the channels between antennas."""
    channels = problem.channels
    tx_matrix, rx_matrix = (block_diag(*beams[:, :, None]) for beams in (design.tx_beams, design.rx_beams))
    demultiplexers, weights, multiplexers = design.taps.routing(channels.rx_chains, channels.tx_chains)
    residual = (
        rx_matrix.conj().T @ channels.self_interference.at_carrier @ tx_matrix + demultiplexers @ weights @ multiplexers
    )
    assert np.linalg.norm(tx_matrix @ design.dl_precoder) ** 2 <= problem.dl_power_mw * (1 + 1e-9)
    assert np.linalg.norm(design.ul_precoder) ** 2 <= problem.ul_power_mw * (1 + 1e-9)
    assert len(weights) <= problem.canceller.taps
    assert np.all(multiplexers.sum(axis=1) == 1)
    assert np.all(demultiplexers.sum(axis=0) == 1)
    assert np.all(np.linalg.norm(residual @ design.dl_precoder, axis=1) ** 2 <= problem.si_limit_mw * (1 + 1e-6))
    for beams, codebook in ((design.tx_beams, channels.tx_codebook), (design.rx_beams, channels.rx_codebook)):
        assert all((codebook == beam).all(axis=1).any() for beam in beams)
    steps = 20 * np.log10(np.abs(design.taps.weights)) / 0.02, np.degrees(np.angle(design.taps.weights)) / 0.13
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-6)


@given(st.data())
def test_constraints_hold_and_sum_rate_is_never_below_the_paper_for_any_radio(data):
    def number(low, high):
        return data.draw(st.integers(low, high))

    tx_chains = number(1, 5)
    rx_chains = number(1, 3)
    radio = {
        "array.tx_chains": tx_chains,
        "array.rx_chains": rx_chains,
        "array.antennas_per_chain": number(1, 12),
        "downlink.antennas": number(1, 5),
        "uplink.antennas": number(1, 3),
        "canceller.taps": number(0, tx_chains * rx_chains),
        "tx_power_dbm": number(-10, 60),
        "inter_node_channel.model": data.draw(st.sampled_from(["none", "rayleigh"])),
    }
    problem = problem_of(plan_of("paper", radio), number(0, 1000))
    paper = METHODS["paper"](problem)
    better = METHODS["sum-rate"](problem)
    assert_constraints(problem, paper)
    assert_constraints(problem, better)
    rates = [sum(formula_rates(problem, design, design.dl_precoder, design.ul_precoder)) for design in (better, paper)]
    assert rates[0] >= rates[1]


@pytest.mark.parametrize(
    ("method", "antennas", "drops"), [("paper", 16, 200), ("paper", 128, 20), ("sum-rate", 16, 50)]
)
def test_constraints_hold_in_every_drop_of_the_paper(method, antennas, drops):
    plan = plan_of("paper", PAPER | {"array.antennas_per_chain": antennas})
    for problem in (problem_of(plan, drop) for drop in range(drops)):
        assert_constraints(problem, METHODS[method](problem))


@pytest.mark.long
def test_the_reference_table(simulate):
    reference = {0: (6.5, 0.8, 7.3, 4.0), 20: (22.8, 5.4, 28.2, 15.5), 40: (41.6, 11.8, 53.5, 30.9)}
    settings = {"array.antennas_per_chain": 16, "tx_power_dbm": list(reference), "drops": 400}
    points = simulate("paper", settings, command=linksim.rates).points
    for point, rates in zip(points, reference.values()):
        for way, rate in zip(("dl", "ul", "fd", "hd"), rates):
            assert inside_interval(point, f"rate_{way}_bps_hz", rate, widened=2)
    assert points[-1]["fd_gain"] == pytest.approx(1.73, abs=0.02)
    assert points[-1]["rate_hd_best_bps_hz"] >= 35.7
    assert inside_interval(points[-1], "rate_no_canceller_bps_hz", 43.0, widened=2)
    assert points[-1]["rate_fd_bps_hz"] < points[-1]["rate_full_canceller_bps_hz"] < points[-1]["rate_no_si_bps_hz"]


def test_a_limit_that_cannot_be_met_backs_the_power_off(simulate):
    settings = PAPER | {"array.tx_chains": 2, "canceller.taps": 0, "design.si_limit_dbm": -70, "drops": 5}
    (point,) = simulate("paper", settings, command=linksim.rates).points
    assert point["infeasible_fraction"] == 1
    assert point["formula_si_dbm"] == pytest.approx(-70)
    assert point["sent_power_dl_dbm"] < 30


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=6), st.floats(1e-3, 1e3))
def test_water_filling_levels_the_water(gains, power):
    gains = np.sort(gains)[::-1]
    powers = water_fill(gains, power)
    levels = powers + 1 / gains
    assert powers.sum() == pytest.approx(power)
    assert levels[powers > 0] == pytest.approx(levels[0])
    assert np.all(levels >= levels[0] * (1 - 1e-9))


@pytest.mark.long
@pytest.mark.parametrize(("antennas", "least", "drops"), [(16, 61, 150), (128, 68, 20)])
def test_sum_rate_beats_the_paper_and_the_waveforms_confirm_it(simulate, antennas, least, drops):
    (point,) = simulate(
        "paper", PAPER | {"design.method": "sum-rate", "array.antennas_per_chain": antennas, "drops": drops}
    ).points
    assert point["rate_fd_bps_hz"] >= least
    assert point["measured_rate_fd_bps_hz"] == pytest.approx(point["rate_fd_bps_hz"], rel=0.02)


def test_wideband_keeps_the_adc_from_clipping(simulate):
    settings = SATURATION | {"design.method": ["paper", "wideband"], "digital_canceller.model": "linear", "drops": 15}
    paper, wideband = simulate("saturation", settings).points
    assert wideband["adc_clipped_fraction"] < 1e-4
    assert wideband["measured_rate_ul_bps_hz"] >= 10
    assert wideband["measured_rate_fd_bps_hz"] > paper["measured_rate_fd_bps_hz"]


def test_wideband_on_real_hardware_and_its_prediction(simulate):
    settings = {
        "design.method": ["paper", "wideband"],
        "tx_power_dbm": [10, 40],
        "drops": 4,
        "frames": 1,
        "design.baselines": False,
    }
    summary = simulate("hardware", settings).summary
    measured = summary["measured_rate_fd_bps_hz"]
    assert np.all(measured[:, 1] >= np.maximum(measured[:, 0], summary["measured_rate_hd_bps_hz"].max(axis=1)))
    np.testing.assert_allclose(summary["predicted_rate_fd_bps_hz"], measured, rtol=0.05)


def test_wideband_falls_back_only_where_half_duplex_is_predicted_to_be_better():
    marginal = {"design.method": "wideband", "tx_power_dbm": 30, "si_channel.path_loss_db": 28, "drops": 8}
    marginal |= {"design.baselines": False, "duplex.mode": ["full", "half"]}
    drops = linksim.rates("saturation", marginal, workers=1, save=False).drops
    full, half = drops["predicted_rate_fd_bps_hz"]
    fell_back = drops["half_duplex_fraction"][0] == 1
    assert 0 < fell_back.sum() < len(fell_back)
    np.testing.assert_allclose(full[fell_back], half[fell_back])
    assert np.all(full[~fell_back] > half[~fell_back])


def test_wideband_falls_back_to_half_duplex(simulate):
    hopeless = {"design.method": "wideband", "si_channel.path_loss_db": 0, "si_channel.k_factor_db": -10, "drops": 3}
    (point,) = simulate("saturation", SATURATION | hopeless).points
    assert point["half_duplex_fraction"] == 1
    assert point["measured_rate_fd_bps_hz"] == pytest.approx(point["rate_hd_best_bps_hz"], rel=0.02)


def test_several_taps_serve_one_pair_across_the_band(simulate):
    one, twelve = simulate("wifi-siso", {"canceller.taps": [1, 12], "tx_power_dbm": 0, "drops": 2, "frames": 1}).points
    assert twelve["residual_si_dbm"] < min(one["residual_si_dbm"] - 15, twelve["si_after_beams_dbm"] - 45)


def test_a_design_from_estimates_nears_the_true_one_with_a_longer_sounding(simulate):
    settings = PAPER | {"drops": 20, "tx_power_dbm": 20}
    true = simulate("paper", settings, command=linksim.rates).points[0]["rate_fd_bps_hz"]
    sounded = settings | {"design.knowledge": "estimated", "design.sounding_symbols": [1, 1_000_000]}
    short, long = simulate("paper", sounded, command=linksim.rates).summary["rate_fd_bps_hz"]
    assert short < true - 0.3
    assert long == pytest.approx(true, rel=0.01)


def test_a_users_design_is_judged_by_the_same_waveforms(simulate):
    settings = PAPER | {"drops": 2}
    assert simulate("paper", settings, design=linksim.paper_design).points == simulate("paper", settings).points

    def too_loud(problem):
        design = linksim.paper_design(problem)
        return linksim.Design(design.tx_beams, design.rx_beams, design.taps, 2 * design.dl_precoder, design.ul_precoder)

    with pytest.raises(linksim.InputError, match="dl_precoder sends 40000 mW"):
        simulate("paper", settings, design=too_loud)
