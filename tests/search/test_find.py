import itertools
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.commands import printed_by

import linksim
from linksim import InputError
from linksim.search.conditions import Verdict
from linksim.search.pareto_front import search_front, weakly_dominates

LINK = {"drops": 24, "frames": 1, "waveform.symbols_per_frame": 512, "adc.agc": True, "adc.bits": 8}
UNSWEPT = {key: value for key, value in LINK.items() if key != "adc.bits"}


def non_dominated(points):
    points = sorted(set(points))
    return [point for point in points if not any(other != point and weakly_dominates(other, point) for other in points)]


def find(overrides=LINK, **options):
    return linksim.find("awgn", overrides, workers=1, **options)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4), st.integers(0, 5)), max_size=5))
def test_the_search_finds_any_monotonic_front(corners):
    def judge(place):
        return Verdict(any(weakly_dominates(corner, place) for corner in corners), True)

    assert search_front((4, 5, 6), judge) == (non_dominated(corners), False)


@pytest.mark.long
def test_the_front_is_the_whole_grids_for_a_part_of_its_work(simulate):
    ranges = {"adc.bits": "3:9", "ebn0_db": "8:2:20"}
    found = find(UNSWEPT, least=ranges, such_that="sinr_dl_db_0>=17 dB", out="found.h5")
    meeting = [
        (point["adc.bits"], point["ebn0_db"])
        for point in simulate("awgn", UNSWEPT | ranges).points
        if point["sinr_dl_db_0"] >= 17
    ]
    assert [(point["adc.bits"], point["ebn0_db"]) for point in found["front"]] == non_dominated(meeting)
    assert len(found["front"]) > 1
    assert all(point["confirmed"] for point in found["front"])
    assert found["drops_run"] < found["grid_drops"] / 3
    kept = linksim.show("found.h5").summary["drops_run"]
    assert (kept > 0).sum() == found["points_run"]
    assert find(UNSWEPT, least=ranges, such_that="sinr_dl_db_0>=17", out="found.h5", resume=True) == found
    assert (linksim.show("found.h5").summary["drops_run"] == kept).all()


@pytest.mark.long
def test_the_most_of_a_key_from_the_command_line():
    settings = itertools.chain.from_iterable(
        ("--set", assignment) for assignment in ("drops=10", "ebn0_db=30", "frames=1")
    )
    printed = printed_by(
        "find", "awgn", "--most", "mixer.iq_phase_deg=0:2:20", "--such-that", "evm_dl_db_0<=-20", *settings, "--json"
    )
    # Two mixers' images add up to an error of phi in amplitude, or cancel; either way it rises with phi.
    (found,) = json.loads(printed)["front"]
    assert found["evm_dl_db_0"] <= -20
    worse = {"drops": 10, "ebn0_db": 30, "mixer.iq_phase_deg": found["mixer.iq_phase_deg"] + 2}
    assert (
        found["mixer.iq_phase_deg"] == 20
        or linksim.run("awgn", worse, save=False, workers=1).points[0]["evm_dl_db_0"] > -20
    )


@pytest.mark.parametrize(
    ("options", "note", "answers"),
    [
        ({"least": {"ebn0_db": "0:4"}, "such_that": "ber_dl<1e-6"}, "Nothing in the ranges", []),
        ({"least": {"ebn0_db": [10, 30]}, "such_that": "ber_dl<1e-9"}, "cannot decide", [30]),
        ({"least": {"ebn0_db": "0:4:16"}, "such_that": ["ber_dl<0.05", "ber_dl>1e-3"]}, "not monotonic", [8]),
    ],
)
def test_it_says_when_the_answer_is_not_plain(options, note, answers):
    found = find(**options)
    assert note in " ".join(found["notes"])
    assert [point["ebn0_db"] for point in found["front"]] == answers


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"such_that": "ber_dll<1"}, "did you mean 'ber_dl'"),
        ({"such_that": "ber_dl"}, "write a condition"),
        ({"such_that": "ber_dl<0,1"}, "not a number"),
        ({"such_that": "sinr_dl_db>3"}, "sinr_dl_db_0"),
        ({"such_that": "ber_ul<0.1"}, "gives no ber_ul"),
        ({"least": {"ebn0_db": 5}}, "at least two values"),
        ({"least": {"seed": "1:3"}}, "ebn0_db is swept"),
        ({"least": {"adc.bits": "3:4"}}, "given twice"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        find(**{"least": {"ebn0_db": "0:2"}, "such_that": "ber_dl<0.1"} | options)


def test_a_formula_that_ignores_the_searched_key_is_refused():
    search = {"least": {"nodes.k.adc.bits": "1:12"}, "such_that": "rate_ul_bps_hz>=2", "workers": 1}
    with pytest.raises(InputError, match=r"ignores nodes.k.adc.bits; use measured_rate_ul_bps_hz"):
        linksim.find("hardware", {"tx_power_dbm": 30, "drops": 4}, **search)


def test_a_front_that_only_the_ideal_formula_bears_out_gets_a_note():
    found = linksim.find(
        "saturation", {"drops": 4}, least={"tx_power_dbm": [30, 40]}, such_that="rate_ul_bps_hz>=5", workers=1
    )
    assert any("is predicted; use measured_rate_ul_bps_hz" in note for note in found["notes"])


def test_a_key_that_moves_no_condition_gets_a_note():
    study = {"ebn0_db": 8, "drops": 2, "frames": 4}
    found = linksim.find("awgn", study, least={"harq.retries": "0:2"}, such_that="noise_floor_dbm<=0", workers=1)
    assert "No value of harq.retries that was tried changes noise_floor_dbm." in found["notes"]
