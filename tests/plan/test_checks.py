"""Scenarios that cannot run, or that pass a limit, are refused with their cause."""

from pathlib import Path

import pytest

from linksim import InputError
from linksim.plan.checks import checked_plans
from linksim.scenario.reading import parse_overrides
from linksim.scenario.study import Study


@pytest.mark.parametrize(
    ("assignments", "reason"),
    [
        ("downlink.streams=5", "downlink.streams = 5: more streams than chains"),
        ("tx_power_dbm=nan", "tx_power_dbm = nan: it takes a number"),
        ("drops=-3", "drops = -3.*whole number from 1"),
        ("drops=2.5", "drops = 2.5"),
        ("drops=true", "true or false"),
        ("adc.agc=sometimes", "adc.agc.*true or false"),
        ("waveform.modulation=32qam", '"16qam"'),
        ("canceller.taps=9", "8 chain pairs"),
        ("array.rows=3", "whole rows"),
        ("si_channel.model=delayed si_channel.powers_db=0", "one for each of the 3"),
        ("duplex.mode=sub-band", "ofdm"),
        ("receiver.knowledge=estimated mixer.carrier_offset_hz=1e5", "search further"),
        ("receiver.knowledge=estimated dl_channel.delay_ns=1e6 receiver.search_symbols=64", "search further"),
        ("pa.file=missing.json", "no such file"),
        ("adc=3", "is a table"),
        ("drops", "KEY=VALUE"),
        ("array.antennas_per_chain=1000000", "1024"),
        ("array.antennas_per_chain=1024 array.tx_chains=16", "4,096"),
        ("waveform.symbols_per_frame=4000000 waveform.samples_per_symbol=64", "16,000,000"),
        ("drops=100000000", "GB of memory"),
        ("array.antennas_per_chain=1024 si_channel.model=delayed si_channel.doppler_hz=5", "GB of memory"),
        (f"seed={list(range(101))} frames={list(range(1, 101))}".replace(", ", ","), "10,000 points"),
    ],
    ids=lambda value: value[:30],
)
def test_impossible_values_and_limits(assignments, reason):
    with pytest.raises(InputError, match=reason):
        checked_plans(Study("mine").changed(parse_overrides(assignments.split()), Path()))
