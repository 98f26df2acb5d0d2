"""The paper's separation and angle overrule an offset that is inherited, and not one that comes with them."""

from pathlib import Path

import pytest

from linksim.scenario import reading
from linksim.scenario.reading import parse_overrides, study_from_toml
from linksim.scenario.study import Study

OFFSET = "array.rx_offset_wavelengths"
SEPARATION = "array.separation_wavelengths"
ANGLE = "array.angle_deg"
STACKED = Study("stacked").changed({OFFSET: [0, 3, -4]}, Path())


def layouts(study):
    return [point.array.rx_offset_wavelengths or point.array.separation_wavelengths for point in study.points]


def read(text):
    return study_from_toml(text, "test", "test.toml", Path())


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({SEPARATION: 7}, [7]),
        ({SEPARATION: [7, 8]}, [7, 8]),
        ({ANGLE: 90}, [5]),
        ({SEPARATION: [7, 8], OFFSET: [0, 0, 1]}, [(0, 0, 1)] * 2),
        ({"variants": {"same": {}, "far": {SEPARATION: 7}, "turned": {ANGLE: 90}}}, [(0, 3, -4), 7, 5]),
        ({"variants": {"turned": {ANGLE: 90}}, SEPARATION: 7}, [7]),
        (parse_overrides([f"{OFFSET}=[[0,0,-4],[0,0,-8]]"]), [(0, 0, -4), (0, 0, -8)]),
    ],
)
def test_overrides_place_the_array_and_a_stored_study_keeps_it_there(overrides, expected):
    study = STACKED.changed(overrides, Path())
    assert layouts(study) == expected
    assert layouts(read(study.to_toml())) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{SEPARATION} = 7", [7]),
        (f"[sweep]\n{ANGLE} = [0, 90]", [5, 5]),
        (f"[variants.turned]\n{ANGLE} = 90\n[sweep]\n{SEPARATION} = [7, 8]", [7, 8]),
        (f"[variants.same]\n[variants.far]\n{SEPARATION} = 7", [(0, 3, -4), 7]),
    ],
)
def test_a_file_overrules_the_offset_of_its_base(text, expected, monkeypatch):
    monkeypatch.setattr(reading, "built_in", lambda name: STACKED)
    assert layouts(read(f'base = "street"\n{text}')) == expected
