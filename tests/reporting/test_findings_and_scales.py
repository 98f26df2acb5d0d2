"""What the summary says of a sweep, and how figures and tables are scaled."""

import re

import numpy as np
import pytest

import linksim
from linksim.reporting import place_plots
from linksim.reporting.curves import curves_of
from linksim.reporting.findings import findings, findings_by_curve
from linksim.reporting.radio_drawing import radio_of
from linksim.reporting.sweep_plots import sweep_panels
from linksim.reporting.table_layout import laid_out
from linksim.reporting.text_table import table_text

SMALL = {"drops": 2, "array.antennas_per_chain": 4}


@pytest.fixture(scope="module")
def quickstart():
    return linksim.run("quickstart", SMALL | {"tx_power_dbm": [0, 20, 40]}, workers=1, save=False)


def test_the_summary_follows_the_sweep_and_names_its_last_point_once(quickstart):
    _, delayed = curves_of([quickstart])
    rises_db = delayed.values("ul_noise_rise_db")
    text = " ".join(findings(delayed))
    assert f"noise rise grows from {rises_db[0]:.1f} dB at 0 dBm to {rises_db[2]:.1f} dB at 40 dBm" in text
    assert text.count("At 40 dBm") == 1


def test_the_summary_says_where_the_formula_leaves_the_waveforms_and_only_there(quickstart):
    flat, delayed = curves_of([quickstart])
    gaps = delayed.values("rate_ul_bps_hz") - delayed.values("measured_rate_ul_bps_hz")
    assert f"from the waveforms first at {delayed.place(np.argmax(gaps > 0.5))}" in " ".join(findings(delayed))
    assert "leaves" not in " ".join(findings(flat))


def test_what_all_curves_share_is_said_once(quickstart):
    by_curve = findings_by_curve(curves_of([quickstart]))
    assert by_curve[-1][0] == "each of them"
    for sentence in by_curve[-1][1]:
        assert sum(sentence in sentences for _, sentences in by_curve) == 1


def test_a_peak_inside_the_sweep_and_a_change_of_limit_are_named():
    keys = {"pa.model": "rapp", "pa.saturation_dbm": 0, "ebn0_db": "none", "dl_channel.path_loss_db": 90, "drops": 1}
    results = linksim.run(
        "awgn", keys | {"tx_power_dbm": [-20, -5, 10], "noise.floor_dbm": -115}, workers=1, save=False
    )
    text = " ".join(findings(curves_of([results])[0]))
    assert re.search(r"The BER is highest with .*, and lowest with \S+ at -5 dBm", text)
    assert re.search(r"limited by thermal noise (at|from) -20 dBm.*, and by .* at 10 dBm", text)


@pytest.mark.parametrize("distribution", [False, True])
def test_every_gain_has_lines_at_1_and_2(quickstart, distribution):
    axes = quickstart.plot("measured_fd_gain_best", distribution=distribution)
    along = [tuple(line.get_xdata() if distribution else line.get_ydata()) for line in axes.lines]
    low, high = axes.get_xlim() if distribution else axes.get_ylim()
    assert {(1, 1), (2, 2)} <= set(along)
    assert low < 1 < 2 < high


def test_no_axis_is_scaled_to_noise():
    results = linksim.run("awgn", {"ebn0_db": 4, "seed": [1, 2, 3], "drops": 4}, workers=1, save=False)
    assert np.ptp(results.plot("sinr_dl_db_0").get_ylim()) == pytest.approx(4)
    low, high = results.plot("measured_rate_dl_bps_hz").get_ylim()
    assert high - low > 0.2 * high
    low, high = results.plot("ber_dl").get_ylim()
    assert high / low == pytest.approx(10)


def test_a_transmitter_that_distorts_shows_its_aclr_evm_and_papr_and_its_blocks():
    keys = {"pa.model": "rapp", "pa.backoff_db": [4, 10], "pa.predistortion": "polynomial", "mixer.iq_gain_db": 0.1}
    keys |= {"ebn0_db": 20, "drops": 1, "waveform.samples_per_symbol": 4}
    results = linksim.run("awgn", keys, workers=1, save=False)
    row = " +".join(f"{results.points[0][name]:.1f}" for name in ("papr_db", "tx_evm_db", "tx_aclr_db"))
    assert re.search(row, str(results))
    assert "ACLR" in [panel.words for panel in sweep_panels(curves_of([results]))]
    sending = radio_of(results, 0)["sending"]
    assert sending[1:4] == [("Predistortion, DAC", "ideal"), ("Mixer", "IQ imbalance"), ("PA", "rapp")]


def test_chains_with_one_beam_share_a_line(quickstart):
    beams = np.exp(1j * np.outer([0.3, 1.0, 0.3], np.arange(4))) * [[0.5], [0.5], [0.5j]]
    (figure,) = place_plots.beams_figures(place_plots.geometry_of(quickstart, 0), {"design/tx_beams": beams})
    first, second = figure.axes[0].lines
    assert (first.get_label(), second.get_label()) == ("chains 0, 2", "chain 1")
    assert first.get_linestyle() != second.get_linestyle()


def test_narrow_tables_fit_and_lose_no_column(quickstart):
    narrow, wide = (laid_out(list(quickstart.axes), quickstart.points, width) for width in (42, 1000))
    assert narrow.points[1] == "si_channel.model=flat, tx_power_dbm=20"
    for parts, (whole,) in zip(narrow.tables, wide.tables, strict=True):
        assert all(len(line) <= 42 for part in parts for line in table_text(part, 42).splitlines())
        assert [cell for part in parts for cell in part.rows[0][part.keys :]] == whole.rows[0][whole.keys :]
