"""The receivers' compiled algebra against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.signals import gaussian

from linksim.dsp.matrices import hermitian, whitener
from linksim.modem.cfo_and_timing import acquire
from linksim.modem.channel_estimation import GridEstimator, TapEstimator, _phase_slope
from linksim.modem.equaliser import automatic_taps, fir_equaliser, flat_equaliser
from linksim.modem.ofdm_channel_estimation import (
    MAX_SEGMENT_SUBCARRIERS,
    MAX_SEGMENT_UNKNOWNS,
    delay_basis,
    segments_of,
)
from linksim.modem.phase_tracking import track_phase

sizes = st.integers(1, 4)


def coloured_noise(chains):
    mixing = gaussian(chains, chains, seed=2)
    return mixing @ hermitian(mixing) + 0.1 * np.eye(chains)


def plain_equaliser(signal, others, noise):
    rows = hermitian(np.linalg.solve(others @ hermitian(others) + noise, signal))
    gains = np.diag(rows @ signal).real
    return rows / gains[:, None], (1 - gains) / gains


@given(st.integers(1, 8), st.floats(0, 120))
def test_whitening_holds_beside_strong_si(chains, si_db):
    si = gaussian(chains, 1) * 10 ** (si_db / 20)
    white = whitener(si @ hermitian(si) + np.eye(chains))
    np.testing.assert_allclose(white @ si @ hermitian(white @ si) + white @ hermitian(white), np.eye(chains), atol=2e-3)


def test_whitening_survives_a_singular_covariance():
    assert np.isfinite(whitener(np.ones((3, 3), complex))).all()
    assert np.isfinite(whitener(np.zeros((2, 2), complex))).all()


@given(sizes, sizes, st.integers(1, 20))
def test_each_subcarrier_gets_its_mmse_weights(chains, streams, subcarriers):
    channel = gaussian(chains, streams, subcarriers)
    noise = coloured_noise(chains)
    weights, variance = flat_equaliser(channel, noise)
    for index, own in enumerate(np.moveaxis(channel, 2, 0)):
        for ours, plain in zip((weights, variance), plain_equaliser(own, own, noise)):
            np.testing.assert_allclose(ours[..., index], plain, rtol=1e-7)


@given(sizes, sizes, st.integers(1, 9), st.integers(0, 8), st.integers(1, 15))
def test_the_fir_equaliser_is_mmse_on_the_convolution_matrix(chains, streams, lags, main_lag, taps):
    channel = gaussian(chains, streams, lags)
    noise = coloured_noise(chains)
    main_lag = main_lag % lags
    matrix = np.zeros((chains, taps, streams, taps + lags - 1), complex)
    for tap in range(taps):
        matrix[:, tap, :, tap : tap + lags] = channel
    matrix = matrix.reshape(chains * taps, streams, -1)
    signal = matrix[..., taps // 2 + main_lag]
    every = matrix.reshape(len(matrix), -1)
    rows, plain_variance = plain_equaliser(signal, every, np.kron(noise, np.eye(taps)))
    weights, variance = fir_equaliser(channel, main_lag, noise, taps)
    np.testing.assert_allclose(weights.reshape(streams, -1), rows, atol=1e-7)
    np.testing.assert_allclose(variance, plain_variance, rtol=1e-7)


@given(sizes, sizes, st.integers(1, 5))
def test_both_estimators_find_the_least_squares_channel_and_its_length(chains, streams, used):
    preamble = gaussian(streams, 2, 100)
    basis = np.linalg.qr(gaussian(100, 8, seed=1))[0]
    regressors = np.einsum("stk,kb->tkbs", preamble, basis).reshape(200, 8, -1)
    channel = gaussian(chains, streams, used)
    received = np.einsum("csb,rbs->cr", channel, regressors[:, :used]) + 1e-4 * gaussian(chains, 200, seed=3)
    by_grid = GridEstimator(preamble, basis)(received, 1e-8)
    by_taps = TapEstimator(regressors, np.repeat([0, 1], 100))(received, 1e-8)
    kept = by_grid.coefficients.shape[2]
    level = received * np.exp(-2j * np.pi * by_grid.phase_slope * np.repeat([-0.5, 0.5], 100))
    plain = np.linalg.lstsq(regressors[:, :kept].reshape(200, -1), level.T)[0].reshape(kept, streams, chains).T
    assert kept >= used
    for estimate in (by_grid, by_taps):
        np.testing.assert_allclose(estimate.coefficients, plain, atol=1e-10)
        np.testing.assert_allclose(estimate.noise_covariance.diagonal(), 1e-8, rtol=0.5)


def test_a_clean_phase_is_followed_through_many_turns():
    turns = 0.02 * np.arange(200) + 0.9 * np.sin(np.arange(200) / 20)
    np.testing.assert_allclose(track_phase(np.exp(2j * np.pi * turns), 0.05).phases_cycles, turns, atol=1e-9)


@given(st.integers(4, 300), st.floats(0.001, 0.5))
def test_the_pilots_steady_turn_is_the_peak_of_their_spectrum(count, fastest):
    pilots = gaussian(count, seed=count)
    size = 8 * 2 ** int(np.ceil(np.log2(count)))
    reach = min(int(fastest * size) + 1, size // 2 - 1)
    sizes = np.abs(np.fft.fft(pilots, size))[np.arange(-reach, reach + 1)]
    assert abs(track_phase(pilots, fastest).phase_slope * size - (sizes.argmax() - reach)) <= 0.5


@given(sizes, st.floats(-1e-4, 1e-4))
def test_a_slow_turn_is_the_slope_of_the_phase(chains, rate):
    model = gaussian(chains, 41)
    times = np.arange(-20.0, 21)
    found, energy = _phase_slope(model, model * np.exp(2j * np.pi * rate * times), times)
    np.testing.assert_allclose([found, energy], [rate, np.vdot(model, model).real], rtol=1e-4, atol=1e-15)


def test_the_automatic_equaliser_grows_with_the_span_of_the_strong_paths():
    def taps(*amplitudes):
        return automatic_taps(np.array(amplitudes, complex) * np.ones((2, 3, 1)))

    assert [taps(1), taps(0.03, 1, 0.03), taps(0.04, 1, 0, 0.04), taps(*np.ones(30))] == [1, 17, 29, 65]


@pytest.mark.parametrize("wander_rad", [0.0, 0.1])
def test_each_ofdm_symbol_gets_its_own_phase_unless_an_average_is_better(wander_rad):
    """Independent phases are left with the pilots' noise, and a steady phase with far less."""
    generator = np.random.default_rng(0)
    noise_variance = 1e-3
    phases = wander_rad * generator.normal(size=200)
    pilots = np.exp(1j * phases) + np.sqrt(2 * noise_variance) * gaussian(200, seed=1)
    error = np.mean((2 * np.pi * track_phase(pilots, 0.25, noise_variance).phases_cycles - phases) ** 2)
    assert error < (1.2 if wander_rad else 0.1) * noise_variance


@given(st.integers(12, 400), st.floats(0, 1))
def test_the_delay_basis_is_orthonormal_and_spans_the_prefix(subcarriers, prefix):
    basis = delay_basis(tuple(range(subcarriers)), prefix)
    np.testing.assert_allclose(hermitian(basis) @ basis, np.eye(basis.shape[1]), atol=1e-9)
    path = np.exp(-2j * np.pi * np.arange(subcarriers) * 0.71 * prefix)
    assert np.mean(np.abs(path - basis @ (hermitian(basis) @ path)) ** 2) < 1e-6


@given(st.integers(12, 6600), st.floats(0, 1), st.integers(2, 14), st.integers(1, 16))
def test_segments_cover_the_band_and_stay_small(subcarriers, prefix, symbols, streams):
    segments = segments_of(np.arange(subcarriers), prefix, symbols, streams)
    assert np.array_equal(np.r_[*segments], np.arange(subcarriers))
    widest = max(segment.stop - segment.start for segment in segments) - 1
    assert widest <= MAX_SEGMENT_SUBCARRIERS
    assert min(streams * widest * prefix, 2 / 3 * symbols * widest) <= MAX_SEGMENT_UNKNOWNS


@pytest.mark.parametrize(("chains", "lags", "largest_offset"), [(2, 100, 0.002), (4, 9000, 0.02)])
def test_acquisition_finds_the_delay_and_the_offset_in_a_search_of_any_size(chains, lags, largest_offset):
    preamble = gaussian(3, 8000)
    delay = lags - 30
    offset = 0.7 * largest_offset
    samples = np.pad(gaussian(chains, 3, seed=1) @ preamble, ((0, 0), (delay, 30)))
    samples = samples * np.exp(2j * np.pi * offset * np.arange(samples.shape[1])) + gaussian(*samples.shape, seed=2)
    sync = acquire(samples, preamble, lags, largest_offset)
    assert sync.timing == pytest.approx(delay, abs=0.2)
    assert sync.normalised_cfo == pytest.approx(offset, rel=0.01)
