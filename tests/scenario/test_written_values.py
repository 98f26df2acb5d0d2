import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import linksim
from linksim import InputError, LinksimWarning
from linksim.scenario.reading import parse_overrides, read_study

VARIANTS = """base = "awgn"
drops = 2
ebn0_db = 10
[variants.cheap]
adc.bits = 3
adc.agc = true
[variants."the best"]
waveform.modulation = "qpsk"
"""


def value(assignment):
    ((key, _),) = (overrides := parse_overrides([assignment])).items()
    return read_study("mobility").changed(overrides, Path()).value(key)


def from_text(text):
    Path("s.toml").write_text(text)
    return read_study("s.toml")


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [
        ("tx_power_dbm=0:5:20", [0, 5, 10, 15, 20]),
        ("tx_power_dbm=10:20:50", [10, 30, 50]),
        ("tx_power_dbm=3:-1.5:-1", [3, 1.5, 0]),
        ("mixer.iq_gain_db=0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("adc.bits=[6:8, none]", [6, 7, 8, None]),
        ("canceller.delays_ns=0:10:30", [0, 10, 20, 30]),
        ("carrier_hz=28 GHz", 28e9),
        ("carrier_hz=1:2 ghz", [1e9, 2e9]),
        ("waveform.symbol_rate_hz=[20MHz, 5 MBd]", [20e6, 5e6]),
        ("dl_channel.delay_ns=1.5 us", 1500),
        ("harq.feedback_delay_s=100 µs", 1e-4),
        ("tx_power_dbm=10 W", 40),
        ("nodes.k.adc.full_scale_dbm=-30 dBm", -30),
        ("mixer.iq_gain_db=.35", 0.35),
        ("title=0:5", "0:5"),
    ],
)
def test_ranges_and_units(assignment, expected):
    assert value(assignment) == expected


@given(st.integers(-500, 500), st.integers(1, 50), st.integers(1, 9))
def test_a_range_has_both_ends_and_no_rounding_error(start, step, count):
    tenths = [start + step * index for index in range(count + 1)]
    assert value(f"tx_power_dbm={start / 10}:{step / 10}:{tenths[-1] / 10}") == [tenth / 10 for tenth in tenths]


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("carrier_hz = 28 GHz", "unit in quotes"),
        ('carrier_hz = "28 dBm"', "takes a unit such as Hz"),
        ('drops = "5 ms"', "takes no unit"),
        ("tx_power_dbm = 0:5:40", "range in quotes"),
        ('tx_power_dbm = "0:40:5"', "step goes between"),
        ('tx_power_dbm = "40:0"', "never reaches"),
        ('drops = "1:1e9"', "more than 10,000"),
        ("tx_power_dbm = [0 5 10]", "with commas"),
        ("waveform.roll_off = .35", "0.35"),
        ("[waveform]\nframes = 3", "frames is a top-level key"),
        ('title = "$\\alpha$"', "single quotes"),
        ("tx_power_dbm = " + "[" * 300 + "1" + "]" * 300, "too deeply"),
        ("tx_power_dbm = " + "[" * 600 + "1" + "]" * 600, "too deeply"),
        (VARIANTS + "[sweep]\nadc.bits = [4, 5]", "set by the variants"),
        (VARIANTS + "seed = [1, 2]", "one value"),
        ('variant = "cheap"', "variants are none"),
    ],
    ids=lambda value: value[:30],
)
def test_each_slip_gets_its_hint(text, hint):
    with pytest.raises(InputError, match=hint):
        len(from_text(text).points)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("carrier_hz = 28", '"28 GHz"'),
        ("dl_channel.delay_ns = 10e-9", "in nanoseconds"),
        ("waveform.symbol_rate_hz = [20, 1e6]", '"20 MHz"'),
        ('title = "$\\beta$"', "control character"),
        ('title = "全双工"', "font lacks"),
    ],
)
def test_likely_slips_get_a_warning(text, doubt):
    Path("s.toml").write_text(f'base = "awgn"\ndrops = 1\nebn0_db = 5\n{text}', "utf-8")
    with pytest.warns(LinksimWarning, match=doubt):
        linksim.rates("s.toml", workers=1, figure="font" in doubt)


def test_variants_are_one_axis_that_is_stored_repeated_and_resumed(simulate):
    Path("s.toml").write_text(VARIANTS + '[sweep]\nseed = "1:2"')
    with warnings.catch_warnings(action="error", category=LinksimWarning):
        results = simulate("s.toml")
    assert results.axes == {"variant": ["cheap", "the best"], "seed": [1, 2]}
    plain = simulate("awgn", {"drops": 2, "ebn0_db": 10, "waveform.modulation": "qpsk"}).points[0]
    assert results.points[2]["evm_dl_db_0"] == plain["evm_dl_db_0"]
    assert [linksim.show(results.path).setting("adc.bits", point) for point in (0, 2)] == [3, plain_bits()]
    assert simulate(results.path).points == results.points
    one = simulate("s.toml", {"variant": "the best"})
    assert simulate(one.path).points == one.points
    grown = simulate("s.toml", out=one.path, resume=True)
    assert grown.points == results.points


def plain_bits():
    return read_study("awgn").value("adc.bits") or "none"
