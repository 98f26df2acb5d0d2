"""Every key and result has a label of its own, with its unit in brackets and nowhere else."""

import re

import pytest

from linksim.reporting.labels import axis_label
from linksim.results.catalogue import RESULTS
from linksim.scenario.keys import ALL_KEYS


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("uplink.p0_dbm", "Uplink P0 (dBm)"),
        ("nodes.m.pa.p1db_dbm", "PA P1dB at node m (dBm)"),
        ("canceller.gain_drift_db_per_s", "Canceller gain drift (dB/s)"),
        ("array.separation_wavelengths", "Array separation (wavelengths)"),
        ("coupling_loss_db_p5", "Coupling loss, 5 % (dB)"),
        ("latency_p95_ul_s", "Latency UL, 95 % (s)"),
        ("target_snr_db_1", "Target SNR, target 1 (dB)"),
    ],
)
def test_labels(name, label):
    assert axis_label(name)[0] == label


@pytest.mark.parametrize("names", [ALL_KEYS, RESULTS], ids=["keys", "results"])
def test_labels_differ_and_hold_no_stray_unit_or_percentile(names):
    labels = {name: axis_label(name)[0] for name in names}
    assert len(set(labels.values())) == len(labels)
    for name, label in labels.items():
        assert not re.search(r"\b(db[mc]?|hz|deg|bps|ns|p\d+)\b|_", label.partition(" (")[0]), name
        assert ("%" in label) == (name in RESULTS and "percentile" in RESULTS[name].kind), name
