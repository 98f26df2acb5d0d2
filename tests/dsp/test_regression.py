import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from support.signals import gaussian

from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.power import mean_power, power_spectrum
from linksim.dsp.regression import NormalEquations, lagged_products
from linksim.dsp.tracking_solver import TrackingSolver


@given(st.integers(1, 4), st.integers(1, 30), st.integers(200, 900))
def test_normal_equations_solve_like_plain_least_squares(rows, lags, count):
    basis = gaussian(rows, count + lags - 1)
    target = gaussian(2, count, seed=1)
    matrix = np.vstack([*(basis[:, lags - 1 - lag :][:, :count] for lag in range(lags)), np.ones(count)]).T
    plain, errors = np.linalg.lstsq(matrix, target.T)[:2]
    equations = NormalEquations.of(basis, target)
    unknowns = np.arange(rows * lags + 1)
    np.testing.assert_allclose(equations.solve(unknowns, 0.0), plain, atol=1e-9)
    assert equations.error_energy(unknowns, plain) == pytest.approx(errors.sum())


@given(st.integers(1, 4), st.integers(1, 30), st.floats(0, 1))
def test_continued_equations_are_the_weighted_sum_of_both_blocks(rows, lags, kept):
    earlier, later = ((gaussian(rows, 300 + lags - 1, seed=seed), gaussian(2, 300, seed=seed + 2)) for seed in (0, 1))
    expected = NormalEquations.of(*earlier).plus(NormalEquations.of(*later), kept)
    continued = NormalEquations.of(*earlier).continued_by(*later, kept)
    for name in ("gram", "projection", "target_energy"):
        np.testing.assert_allclose(getattr(continued, name), getattr(expected, name), atol=1e-9)


@given(st.integers(0, 15), st.integers(0, 3), st.integers(0, 3), st.booleans())
def test_basis_kernel(power, signal_lag, envelope_lag, conjugate):
    samples = gaussian(1, 100)
    term = BasisTerm(power, signal_lag, envelope_lag, conjugate)
    signal = np.roll(samples.conj() if conjugate else samples, signal_lag)
    plain = signal * np.roll(np.minimum(np.abs(samples) / 1.5, 1), envelope_lag) ** power
    np.testing.assert_allclose(basis_signals(samples, (term,), 1.5)[:, 3:], plain[:, 3:], atol=1e-12)


def test_power_and_spectrum_agree():
    samples = gaussian(2, 50_000) * [[1], [3]]
    assert mean_power(samples) == pytest.approx(np.mean(np.abs(samples) ** 2, axis=1))
    assert power_spectrum(samples, 128)[1].sum(axis=1) == pytest.approx([1, 9], rel=0.02)


@given(st.integers(1, 3), st.integers(1, 6), st.lists(st.integers(1, 18), min_size=1, max_size=4))
def test_nested_fits_are_each_plain_least_squares(rows, lags, counts):
    basis = gaussian(rows, 200 + lags - 1)
    target = gaussian(2, 200, seed=1)
    columns = np.vstack([basis[:, lags - 1 - lag :][:, :200] for lag in range(lags)]).T
    equations = NormalEquations.of(basis, target)
    unknowns = np.random.default_rng(0).permutation(rows * lags)
    counts = sorted(min(count, len(unknowns)) for count in counts)
    for count, weights in zip(counts, equations.solve_nested(unknowns, counts, 0.0)):
        plain, errors, *_ = np.linalg.lstsq(columns[:, unknowns[:count]], target.T)
        np.testing.assert_allclose(weights, plain, atol=1e-10)
        np.testing.assert_allclose(equations.error_energy(unknowns[:count], weights), errors.sum())


@pytest.mark.parametrize(("count", "lags"), [(3, 2), (20_001, 35), (9_000, 700)])
def test_lagged_products_are_the_plain_sums_over_any_number_of_segments(count, lags):
    basis = gaussian(2, count + lags - 1)
    others = gaussian(3, count, seed=1)
    plain = [basis[:, lags - 1 - lag :][:, :count].conj() @ others.T for lag in range(lags)]
    np.testing.assert_allclose(lagged_products(basis, others, lags), plain, atol=1e-9)


@pytest.mark.parametrize(("noise", "jump"), [(1e-3, 0), (1e-3, 1), (1.0, 0), (0, 0)])
def test_the_tracking_solver_stays_at_the_exact_solution(noise, jump):
    """Also when the channel jumps by 60 dB over the noise, and without any noise. Its inputs are far from white."""
    rows, lags, count = 8, 30, 4000
    unknowns = np.arange(rows * lags)[::-1]
    solver = TrackingSolver(unknowns, 1e-11)
    total = None
    for block in range(14):
        basis = scipy.signal.lfilter([1, 2, 1], 1, gaussian(rows, count + lags - 1, seed=block))
        target = (1 + jump * (block > 9)) * basis[:2, 5 : 5 + count] + noise * gaussian(2, count, seed=100 + block)
        total = NormalEquations.of(basis, target) if total is None else total.continued_by(basis, target, 0.8)
        error = solver(total) - total.solve(unknowns, 1e-11)
        excess = np.vdot(error, total.gram[np.ix_(unknowns, unknowns)] @ error).real
        left = total.error_energy(unknowns, total.solve(unknowns, 1e-11))
        assert excess < 0.03 * left * len(unknowns) / total.samples + 1e-9
