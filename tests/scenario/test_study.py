import tomllib
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.paths import DATA
from support.studies import plan_of

import linksim
from linksim import InputError, LinksimWarning
from linksim.plan.checks import checked_plans
from linksim.scenario.cell_drops import with_enough_drops
from linksim.scenario.key_warnings import warn_of_suspect_keys
from linksim.scenario.keys import KEYS, needs_of
from linksim.scenario.reading import BUILT_IN, built_in_text, parse_overrides, read_study, study_from_toml
from linksim.scenario.study import Study

CLEAN = (
    'title = "Z\u00fcrich"\ndrops = 3\n[waveform]\nroll_off = 0.35\nmodulation = "qpsk"\n[sweep]\nadc.bits = [10, 12]\n'
)


def read(content):
    Path("mine.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    study = read_study("mine.toml")
    checked_plans(study)
    return study


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("waveform", "Waveform")
        .replace("qpsk", "QPSK")
        .replace("drops", "DROPS")
        .replace("sweep", "Sweep"),
        CLEAN.replace("adc.bits", '"adc.bits"').replace("= 3", "= 3.0"),
    ],
)
def test_ordinary_files_read_like_the_clean_one(content):
    assert read(content).to_toml() == read(CLEAN).to_toml()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("0.35", "0,35"), "line 4.*decimals with a point"),
        (CLEAN.replace("0.35", '"0,35"'), "roll_off.*decimals with a point"),
        (CLEAN.replace("[10, 12]", "[10; 12]"), "commas"),
        (CLEAN + "tx_power_dbm = [0,5, 1,5]\n", "one number or two"),
        ("My first study\n" + CLEAN, "line 1.*needs a #"),
        (CLEAN.replace('"qpsk"', "qpsk"), "in quotes"),
        (CLEAN.replace('"qpsk"', "\u201cqpsk\u201d"), "straight quotes"),
        (CLEAN.encode("cp1252"), "UTF-8"),
        (CLEAN.replace("roll_off", "rolloff"), "did you mean 'waveform.roll_off'"),
        ("bits = 12", "did you mean '(adc|dac).bits'"),
        ("[wavefrom]", "unknown key 'wavefrom'"),
        ("drops = 1\nDrops = 2", "given twice"),
        ("[sweep]\ndrops = 3", "list of values"),
        ("[sweep]\ndrops = []", "at least one"),
        ("[sweep]\ndrops = [2, 2.0]", "swept twice"),
        ('base = "papr"', "did you mean 'paper'"),
        ("format_version = 2", "newer"),
        ('[[events]]\nkind = "power"\ntime = 1', "did you mean 'events.time_s'"),
        ('[[events]]\nkind = "power"', "time_s is missing"),
        ("a = " + "[" * 5000, "deeply|not valid"),
        ("#" * 1_100_000, "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faulty_files_get_their_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_set_sweeps_pins_and_takes_bare_words():
    assignments = [
        "tx_power_dbm=30",
        "design.method=[paper,sum-rate]",
        "canceller.delays_ns=[0,5]",
        "adc.bits=None",
        "title=2024",
    ]
    study = read_study("paper").changed(parse_overrides(assignments), Path())
    assert study.axes == {"array.antennas_per_chain": [16, 128], "design.method": ["paper", "sum-rate"]}
    point = study.points[1]
    assert (point.tx_power_dbm, point.canceller.delays_ns, point.adc.bits, point.title) == (30, (0, 5), None, "2024")


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_scenarios_are_valid_use_all_their_keys_and_print_whole(name):
    study = read_study(name)
    checked_plans(study)
    with warnings.catch_warnings(action="error"):
        base = tomllib.loads(built_in_text(name)).get("base")
        warn_of_suspect_keys(study, base and read_study(base), set())
    assert read(linksim.scenarios(name)).points == with_enough_drops(study).points


@given(st.text(max_size=40).filter(lambda text: text.encode("utf-8", "ignore").decode() == text), st.floats(1e-3, 1e13))
def test_any_title_and_number_survive_the_stored_scenario(title, carrier_hz):
    study = Study("mine", {"title": title, "carrier_hz": carrier_hz})
    assert study_from_toml(study.to_toml(), "mine", "", Path()).points == study.points


def test_a_key_without_effect_is_warned_of(simulate):
    with pytest.warns(LinksimWarning, match="pa.backoff_db has no effect unless pa.model is on"):
        simulate("awgn", {"pa.backoff_db": 3, "drops": 1, "ebn0_db": 0})


def test_every_condition_names_a_key():
    conditions = {term for key in KEYS for clause in needs_of(key) for term in clause}
    assert {condition.lstrip("!").partition("=")[0] for condition in conditions} <= set(KEYS)


def test_files_are_found_beside_their_scenario():
    Path("study").mkdir()
    Path("study/pa.json").write_bytes((DATA / "amplifier-v1.json").read_bytes())
    Path("study/mine.toml").write_text('pa.file = "pa.json"')
    assert plan_of("study/mine.toml", {}).nodes["k"].transmit.fitted_pa.taps.any()


def test_format_version_1_still_reads_whole():
    stored = tomllib.loads((DATA / "scenario-v1.toml").read_text())
    again = tomllib.loads(read_study(DATA / "scenario-v1.toml").to_toml())
    del stored["format_version"]
    for name, value in stored.items():
        assert {key: again[name][key] for key in value} == value if isinstance(value, dict) else again[name] == value
