"""Tables, figures and conclusions show the rates that a gain is made from, and claim no more than its interval."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.cells import PLAIN_CELL, users_each_way
from support.studies import FIXED_PAIR

import linksim
from linksim.reporting.curves import curves_of
from linksim.reporting.findings import findings
from linksim.reporting.point_plots import draw_rates, draw_stages
from linksim.reporting.radio_drawing import radio_of
from linksim.reporting.sweep_plots import sweep_panels
from linksim.reporting.tables import tables
from linksim.reporting.verdicts import verdict

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")

# The digital canceller, which the paper's formula does not know, saves this uplink.
CANCELLED = FIXED_PAIR | {
    "ebn0_db": "none",
    "drops": 2,
    "ul_channel.path_loss_db": 90,
    "si_channel.path_loss_db": 60,
    "digital_canceller.model": "linear",
}


def conclusion(results):
    return " ".join(findings(curves_of([results])[0]))


def drawn(draw, point):
    axes = Figure().subplots()
    draw(axes, point)
    return axes


@pytest.mark.parametrize(
    ("low", "high", "word"),
    [(1.1, 1.3, "gains"), (0.7, 0.9, "loses"), (0.9, 1.6, "undecided"), (1, 1, "undecided"), (None, None, "undecided")],
)
def test_a_verdict_goes_by_the_interval(low, high, word):
    assert verdict({"gain": 1.2, "gain_ci_low": low, "gain_ci_high": high}, "gain") == word


@pytest.mark.parametrize(
    ("power_dbm", "drops", "words", "cell"),
    [
        (0, 8, "is undecided against half duplex", "undecided"),
        (40, 1, "is undecided against half duplex", "undecided"),
        (40, 8, "is predicted to gain a factor", "gains"),
    ],
)
def test_tables_and_conclusions_give_the_verdict(simulate, power_dbm, drops, words, cell):
    settings = {"array.antennas_per_chain": 16, "tx_power_dbm": power_dbm, "drops": drops}
    results = simulate("paper", settings, command=linksim.rates)
    assert words in conclusion(results)
    assert {"gains", "loses", "undecided"} & set(str(results).split()) == {cell}
    assert ("undecided" in drawn(draw_rates, results.points[0]).get_title()) == (cell == "undecided")


def test_a_dead_uplink_leaves_only_the_gain_that_counts_both_links(simulate):
    results = simulate("saturation", {"tx_power_dbm": 40, "drops": 4})
    (point,) = results.points
    words = conclusion(results)
    assert f"loses to half duplex, with a factor of {point['measured_fd_gain_same_traffic']:.2f}" in words
    assert "The uplink is lost in 100 % of drops." in words
    assert "UL lost" in str(results)
    for name in ("measured_fd_gain_best", "measured_fd_gain", "fd_gain_best", "fd_gain"):
        assert point[name] > 1
        assert f"{point[name]:.2f}" not in words + str(results)


def test_predicted_rates_stand_beside_a_predicted_gain(simulate):
    results = simulate("awgn", CANCELLED | {"tx_power_dbm": [-5, 0]}, command=linksim.rates)
    point = results.points[-1]
    assert point["rate_ul_bps_hz"] < 0.1 < 5 < point["predicted_rate_ul_bps_hz"]
    for view in (str(results), results._repr_html_(), conclusion(results)):
        assert f"{point['predicted_rate_ul_bps_hz']:.1f}" in view
        assert "paper" not in view
    heights = [bar.get_height() for bar in drawn(draw_rates, point).patches]
    assert heights == [point[f"predicted_rate_{way}_bps_hz"] for way in ("fd", "dl", "ul", "hd_best")]
    for panel in sweep_panels(curves_of([results])):
        assert "predicted" in panel.words.lower()
        assert not any(line.result.startswith("rate_") for line in panel.series)


def test_the_papers_radio_keeps_the_papers_formula(simulate):
    settings = {"array.antennas_per_chain": 16, "tx_power_dbm": [20, 40], "drops": 3}
    results = simulate("paper", settings, command=linksim.rates)
    assert f"{results.points[-1]['fd_gain']:.2f}" in str(results)
    assert "rate_hd_bps_hz" in [line.result for panel in sweep_panels(curves_of([results])) for line in panel.series]


def test_each_level_of_a_sub_band_is_drawn_against_the_floor_of_its_own_band(simulate):
    sub_band = {"waveform.type": "ofdm", "duplex.pattern": "X", "pa.noise_dbc": -40, "drops": 1, "frames": 4}
    results = simulate("awgn", CANCELLED | sub_band)
    (point,) = results.points
    subcarriers = results.setting("waveform.subcarriers")
    ul_subcarriers = results.setting("duplex.ul_subcarriers")
    floors = [point["noise_floor_dbm"], point["noise_floor_dbm"] + 10 * np.log10(ul_subcarriers / subcarriers)]
    # All that reaches the sub-band is its share of the transmitter's white noise.
    isolation_db = point["residual_si_dbm"] - point["si_in_ul_band_dbm"]
    assert isolation_db == pytest.approx(40 - 10 * np.log10(ul_subcarriers / subcarriers), abs=0.3)
    assert f"Frequency isolation lowers the SI by {isolation_db:.1f} dB" in conclusion(results)

    axes = drawn(draw_stages, point)
    stages = [label.get_text() for label in axes.get_xticklabels()]
    assert stages == ["PAs", "beams", "taps", "frequency\nisolation", "ADC", "digital"]
    lines = [line for line in axes.lines if "floor" in line.get_label()]
    assert [list(line.get_xdata()) for line in lines] == [[-0.5, 2.5], [2.5, 5.5]]
    assert [line.get_ydata()[0] for line in lines] == pytest.approx(floors)
    assert radio_of(results, 0)["receiving"][0][1] == f"floor \u2212{-floors[1]:.0f} dBm"


def test_the_papers_gain_is_shown_only_for_equal_shares(simulate):
    keys = {"array.antennas_per_chain": 16, "tx_power_dbm": 20, "drops": 2, "duplex.pattern": ["DDDSU", "F"]}
    results = simulate("paper", keys, command=linksim.rates)
    (table,) = (table for table in tables(list(results.axes), results.points) if "formula" in table.caption)
    tdd, full_duplex = (row[-1] for row in table.rows)
    assert tdd == "-"
    assert full_duplex == f"{results.points[1]['fd_gain']:.2f}"


@pytest.mark.parametrize("keys", [{"duplex.pattern": "DDDSU"}, PLAIN_CELL | users_each_way(1)])
def test_slots_of_one_user_are_no_fallback(simulate, keys):
    drowned = {"si_channel.model": "delayed", "si_channel.path_loss_db": 0, "design.si_limit_dbm": 50}
    small = {"array.antennas_per_chain": 2, "tx_power_dbm": 30, "drops": 1}
    results = simulate("paper", keys | drowned | small, command=linksim.rates)
    assert results.points[0]["half_duplex_fraction"] == 1
    assert "falls back" not in conclusion(results)
