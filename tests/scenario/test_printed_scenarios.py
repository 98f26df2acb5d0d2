"""A scenario that linksim has printed sets every key, and only those that the user then changes are warned of."""

import warnings
import zipfile
from pathlib import Path

import pytest
from support.paths import DATA

import linksim
from linksim.api.studies import check_settings, load_study
from linksim.plan.checks import checked_plans
from linksim.scenario.reading import BUILT_IN
from linksim.simulation.job import Job

with zipfile.ZipFile(DATA / "printed-scenarios.zip") as stored:
    EARLIER = {name.removesuffix(".toml"): stored.read(name).decode() for name in stored.namelist()}


def warnings_of(text, overrides=None):
    Path("printed.toml").write_text(text)
    job = Job(waveforms=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study, base = load_study("printed.toml", overrides or {}, job)
        check_settings(study, base, set(overrides or {}), checked_plans(study), job)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("name", EARLIER)
def test_what_an_earlier_release_printed_loads_silently(name):
    assert warnings_of(EARLIER[name]) == []


@pytest.mark.parametrize("name", BUILT_IN)
def test_what_this_release_prints_loads_silently(name):
    assert warnings_of(linksim.scenarios(name)) == []


def test_the_users_own_idle_keys_are_still_warned_of():
    idle = ["receiver.search_symbols has no effect unless receiver.knowledge is estimated"]
    assert warnings_of(EARLIER["0.2.0-awgn"].replace("search_symbols = 64", "search_symbols = 32")) == idle
    assert warnings_of(EARLIER["0.2.0-awgn"], {"receiver.search_symbols": 64}) == idle
    assert warnings_of('base = "awgn"\nreceiver.search_symbols = 64') == idle
    assert "never acts" in warnings_of(EARLIER["0.2.0-phased-array"], {"frames": 2})[0]
