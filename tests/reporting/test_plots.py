import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import linksim
from linksim import InputError
from linksim.reporting.curves import curves_of
from linksim.reporting.series import Series, draw_series

SWEEP = {"drops": 3, "frames": 1, "ebn0_db": [4, 8, 30], "waveform.modulation": ["qpsk", "16qam"]}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_any_result_against_any_key_with_words_units_and_intervals(simulate):
    results = simulate("awgn", SWEEP)
    axes = results.plot("goodput_dl_bps", "ebn0_db", "waveform.modulation")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Eb/N0 (dB)", "DL goodput (Mbit/s)")
    assert legend(axes) == ["Modulation = qpsk", "Modulation = 16qam"]
    lines = [bars.lines[0] for bars in axes.containers]
    np.testing.assert_allclose(
        [line.get_ydata().astype(float) for line in lines], results.summary["goodput_dl_bps"].T / 1e6
    )
    assert all(bars.has_yerr for bars in axes.containers)
    assert len({line.get_marker() for line in lines}) == len({line.get_linestyle() for line in lines}) == 2
    turned = results.plot(["ber_dl", "sinr_dl_db_0"], x="waveform.modulation")
    assert [panel.get_ylabel() for panel in turned] == ["DL BER", "DL SINR, stream 0 (dB)"]
    steps = results.plot("evm_dl_db_0", distribution=True).lines[0]
    np.testing.assert_array_equal(steps.get_xdata()[1:], np.sort(results.drops["evm_dl_db"][0, 0, :, 0]))


def test_points_without_errors_lie_under_all_others_on_a_row_called_0(simulate):
    results = simulate("awgn", SWEEP)
    axes = results.plot("ber_dl")
    ticks = dict(zip((tick.get_text() for tick in axes.get_yticklabels()), axes.get_yticks()))
    hollow = [line for line in axes.lines if line.get_markerfacecolor() == "none" and len(line.get_xdata())]
    assert {value for line in hollow for value in line.get_ydata()} == {ticks["0"]}
    assert ticks["0"] < np.nanmin(results.summary["ber_dl_ci_high"]) / 5


def test_a_pdf_of_one_column_over_several_archives(simulate):
    archives = [
        simulate("awgn", {"drops": 2, "ebn0_db": 20, "adc.bits": bits, "adc.agc": True}).path for bits in (6, 4, 5)
    ]
    axes = linksim.plot(*archives, y="sinr_dl_db_0", x="adc.bits", out="one.pdf")
    assert list(axes.containers[0].lines[0].get_xdata()) == [4, 5, 6]
    content = Path("one.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 252 ", content)
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
    for options, cause in (
        ({}, "exists already"),
        ({"y": "berr", "out": None}, "ber_dl"),
        ({"x": "seed", "out": None}, "one value"),
    ):
        with pytest.raises(InputError, match=cause):
            linksim.plot(*archives, **{"y": "ber_dl", "out": "one.pdf"} | options)


@pytest.mark.parametrize(
    ("overrides", "key"),
    [({}, "tx_power_dbm"), ({"adc.bits": [10, 12, 14], "tx_power_dbm": [30, 40]}, "adc.bits")],
)
def test_the_axis_is_the_key_that_the_study_is_about(simulate, overrides, key):
    results = simulate("quickstart", {"drops": 1} | overrides, command=linksim.rates)
    assert curves_of([results])[0].x_key == key


def test_a_variant_whose_name_begins_with_an_underscore_is_in_the_legend(simulate):
    variants = {"_old": {"adc.bits": 8}, "new": {"adc.bits": 10}}
    results = simulate("awgn", {"variants": variants, "ebn0_db": [0, 4], "drops": 1})
    names = [text.get_text() for text in results.plot("ber_dl", "ebn0_db").get_legend().get_texts()]
    assert [sum(name in text for text in names) for name in variants] == [1, 1]


def test_a_formula_that_only_one_point_has_is_marked(simulate):
    results = simulate("awgn", {"drops": 1, "frames": 1, "ebn0_db": 4, "coding.scheme": ["none", "nr-ldpc"]})
    axes = Figure().subplots()
    draw_series(axes, [Series(curves_of([results])[0], "exact_ber_dl", "exact", is_formula=True)])
    assert axes.lines[0].get_marker() == "_"
