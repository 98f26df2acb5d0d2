import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linksim.dsp.pulse import intersymbol_interference_db, root_raised_cosine, root_raised_cosine_at, shaping_pulse


def test_known_taps():
    taps = root_raised_cosine(0.25, 6, 2)
    assert len(taps) == 13
    assert taps[[0, 1, 2, 6]] == pytest.approx([-0.0265, 0.0462, 0.0375, 0.7558], abs=1e-4)


def test_singular_point():
    assert root_raised_cosine_at(np.array(5 / 3), 0.15) == pytest.approx(-0.13106, abs=1e-5)


@given(st.sampled_from([0.0, 0.99, 1.0]) | st.floats(0, 1), st.integers(2, 40), st.integers(2, 8))
def test_taps_are_symmetric_with_unit_energy(roll_off, span, samples_per_symbol):
    taps = root_raised_cosine(roll_off, span, samples_per_symbol)
    assert taps @ taps == pytest.approx(1)
    assert taps == pytest.approx(taps[::-1])


@pytest.mark.parametrize(("span", "isi_db"), [(8, -49), (16, -59), (32, -68), (48, -74)])
def test_truncation_leaves_the_reference_isi(span, isi_db):
    assert intersymbol_interference_db(root_raised_cosine(0.25, span, 4), 4) == pytest.approx(isi_db, abs=0.6)


@pytest.mark.parametrize("roll_off", [0, 0.02, 0.25, 1])
def test_the_automatic_span_keeps_isi_negligible(roll_off):
    assert intersymbol_interference_db(shaping_pulse(roll_off, None, 4), 4) <= -70
