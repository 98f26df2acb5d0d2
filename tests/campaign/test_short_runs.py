"""A setting that a run never reaches gets a warning, and with one more frame it acts."""

import warnings

import pytest
from support.studies import FIXED_PAIR

from linksim import LinksimWarning

PAIR = FIXED_PAIR | {"ebn0_db": 6, "drops": 1, "waveform.symbols_per_frame": 1024, "duplex.compare_half": False}
PAIR |= {"si_channel.path_loss_db": 70}
DECODED = {"digital_canceller.model": "linear", "digital_canceller.subtract_uplink": True}


def warnings_of(simulate, study):
    with warnings.catch_warnings(record=True, action="always", category=LinksimWarning) as caught:
        results = simulate("awgn", PAIR | study, save=False)
    return results, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("frames", [2, 3])
def test_tracking_under_the_decoded_uplink(simulate, frames):
    study = DECODED | {"digital_canceller.tracking_symbols": [500, 50_000], "frames": frames}
    results, said = warnings_of(simulate, study)
    short, long = results.summary["si_after_digital_dbm"]
    assert ("subtract_uplink, and with it tracking, never acts" in said) == (short == long) == (frames == 2)


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"duplex.mode": "half"},
        {"harq.feedback_delay_s": 2.5e-3},
        {"harq.feedback_delay_s": 2.5e-3, "duplex.pattern": "F"},
        {"harq.feedback_delay_s": 2.5e-3, "duplex.pattern": "FFU"},
    ],
)
def test_retries(simulate, extra):
    outcomes = set()
    for frames in range(1, 7):
        results, said = warnings_of(simulate, extra | {"harq.retries": 1, "frames": frames})
        outcomes.add(repeats := results.points[0]["retransmissions_dl"] > 0)
        assert ("harq.retries never acts" in said) != repeats
    assert outcomes == {False, True}


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"events": [{"kind": "power", "time_s": 8e-3, "change_db": 1}]}, "events"),
        ({"control.policy": "periodic", "control.period_s": 8e-3}, "control.period_s"),
        ({"control.policy": "triggered", "control.trigger_frames": 5}, "control.trigger_frames"),
        ({"probes.start_s": 8e-3}, "probes.start_s"),
    ],
)
def test_what_comes_after_the_runs_end(simulate, change, key):
    assert "at 1 of the 2 points" in (said := warnings_of(simulate, change | {"frames": [2, 12]})[1])
    assert said.startswith(key)
    assert not warnings_of(simulate, change | {"frames": 12})[1]
