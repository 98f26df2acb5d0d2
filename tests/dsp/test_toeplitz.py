"""The block Toeplitz solver against the dense matrices that it stands for."""

import numpy as np
import scipy
from hypothesis import given
from hypothesis import strategies as st

from linksim.dsp.seeds import complex_normal
from linksim.dsp.toeplitz import lagged_correlations, solve_toeplitz


@given(lags=st.integers(1, 40), inputs=st.integers(1, 3), colour=st.floats(0, 0.8), seed=st.integers(0, 99))
def test_it_solves_the_normal_equations_of_a_filter(lags, inputs, colour, seed):
    generator = np.random.default_rng(seed)
    white = complex_normal(generator, (inputs, 600))
    sent = np.pad(white + colour * np.roll(white, 1, axis=1) + 0.3 * white[0], ((0, 0), (0, lags)))
    received = complex_normal(generator, (2, sent.shape[1])) * [[1], [1e-6]]
    regressors = np.concatenate([np.roll(sent, lag, axis=1) for lag in range(lags)]).T
    wanted = np.linalg.lstsq(regressors, received.T)[0].reshape(lags, inputs, 2)

    sent_spectra = scipy.fft.fft(sent, 1024)
    correlation = lagged_correlations(sent_spectra, sent_spectra, lags)
    weights = solve_toeplitz(correlation, lagged_correlations(sent_spectra, scipy.fft.fft(received, 1024), lags))
    assert np.all(np.linalg.norm(weights - wanted, axis=(0, 1)) < 0.02 * np.linalg.norm(wanted, axis=(0, 1)))
