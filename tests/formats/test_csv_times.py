"""A column of times gives the sample rate, and a fault in it is named by its line."""

from pathlib import Path

import pytest

from linksim import InputError
from linksim.formats.iq_csv import read_csv_signals

TIMES_S = [f"{sample / 20e6:.9g}" for sample in range(100)]


def read(times):
    rows = (f"{time},{(-1) ** row * 0.5},{row % 3 - 1.5}" for row, time in enumerate(times))
    Path("capture.csv").write_text("\n".join(["time,I,Q", *rows]))
    return read_csv_signals(Path("capture.csv"))


@pytest.mark.parametrize("row", [0, 40, 99])
@pytest.mark.parametrize("cell", ["", "nan", "#VALUE!"])
def test_a_missing_time_is_named_by_its_line(cell, row):
    with pytest.raises(InputError, match=f"line {row + 2}:"):
        read([*TIMES_S[:row], cell, *TIMES_S[row + 1 :]])


def test_a_pause_in_the_recording_leaves_the_rate_as_it_is():
    assert read(TIMES_S).sample_rate_hz == 20e6
    assert read(TIMES_S[:30] + TIMES_S[70:]).sample_rate_hz == 20e6
