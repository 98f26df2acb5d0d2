import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.signals import decibels, gaussian, line_db, tone

from linksim.rf.amplifiers import (
    STANDARD_POLYNOMIALS,
    LowNoiseAmplifier,
    PolynomialAmplifier,
    RappAmplifier,
    SalehAmplifier,
)

RAMP = np.linspace(1e-4, 30, 300_000)[None] + 0j


@given(st.just(2.0) | st.floats(0.5, 10))
def test_rapp_kernel(smoothness):
    signal = 3 * gaussian(2, 200)
    plain = signal / (1 + (np.abs(signal) / np.sqrt(10)) ** (2 * smoothness)) ** (1 / (2 * smoothness))
    np.testing.assert_allclose(RappAmplifier(10.0, smoothness)(signal), plain, rtol=1e-12)


def test_saleh_peaks_at_saturation_with_its_phase_shift():
    output = SalehAmplifier(10.0, 30.0)(RAMP)[0]
    peak = output[np.argmax(np.abs(output))]
    assert [decibels(abs(peak) ** 2), np.degrees(np.angle(peak))] == pytest.approx([10, 30], abs=0.01)


@pytest.mark.parametrize(("name", "compression_input"), list(zip(STANDARD_POLYNOMIALS, (0.789, 0.574, 0.561, 0.653))))
def test_standard_polynomials(name, compression_input):
    inputs = np.linspace(1e-4, 1, 100_000)
    raw = inputs * np.polynomial.polynomial.polyval(inputs**2, np.array(STANDARD_POLYNOMIALS[name]))
    raw /= raw[0] / inputs[0]
    assert inputs[np.argmax(np.abs(raw) / inputs < 10**-0.05)] == pytest.approx(compression_input, abs=2e-3)
    peak = np.argmax(np.append(np.diff(np.abs(raw)) < 0, True))
    amplifier = PolynomialAmplifier(decibels(abs(raw[peak]) ** 2), name)
    np.testing.assert_allclose(amplifier(inputs[None, :peak] + 0j)[0], raw[:peak], atol=1e-4)
    assert abs(amplifier(np.array([[50 + 0j]]))[0, 0]) == pytest.approx(abs(raw[peak]), rel=1e-4)


@pytest.mark.parametrize("tone_dbm", [-50, -40])
def test_third_order_products_meet_the_intercept(tone_dbm):
    output = LowNoiseAmplifier(20.0, -5.0)(10 ** (tone_dbm / 20) * (tone(100) + tone(110)))
    assert line_db(output, 100) == pytest.approx(tone_dbm + 20, abs=0.02)
    assert line_db(output, 120) == pytest.approx(3 * tone_dbm - 2 * -5 + 20, abs=0.01)
