"""Unbiased linear MMSE equalisers."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex, Real
from linksim.dsp.power import hermitian, whitener

MOST_AUTOMATIC_TAPS = 65


class Equaliser(NamedTuple):
    weights: Complex
    noise_variance: Real


def _unbiased(rows: Complex, gains: Real) -> Equaliser:
    gains = np.clip(gains, 1e-30, 1 - 1e-15)
    return Equaliser(rows / gains[..., None], (1 - gains) / gains)


def flat_equaliser(channel: Complex, noise_covariance: Complex) -> Equaliser:
    """Weights (..., streams, RX chains) for channels shaped (..., RX chains, streams)."""
    white = whitener(noise_covariance)
    matched = hermitian(white @ channel)
    gram = matched @ hermitian(matched)
    # The second term keeps streams that are not independent apart, at any SNR.
    loading = 1 + 1e-13 * np.trace(gram, axis1=-2, axis2=-1).real[..., None, None]
    rows = np.linalg.solve(gram + loading * np.eye(channel.shape[-1]), matched) @ white
    return _unbiased(rows, np.einsum("...sr,...rs->...s", rows, channel).real)


def automatic_taps(channel: Complex) -> int:
    """A length that comes close to an endless equaliser's, for a channel shaped (..., lags)."""
    if channel.shape[-1] == 1:
        return 1
    energy = np.sum(np.abs(channel) ** 2, axis=(0, 1))
    strong = np.flatnonzero(energy >= 1e-3 * energy.max())
    return min(4 * int(np.ptp(strong)) + 17, MOST_AUTOMATIC_TAPS)


def fir_equaliser(channel: Complex, main_lag: int, noise_covariance: Complex, taps: int) -> Equaliser:
    """For a channel shaped (RX chains, streams, lags).

    Symbol n is the sum over r, a of weights[stream, r, a] y[r, n + taps // 2 - a], where y[n] is the sample that
    holds symbol n at `main_lag`.
    """
    chains, streams, lags = channel.shape
    if lags == taps == 1:
        weights, variance = flat_equaliser(channel[..., 0], noise_covariance)
        return Equaliser(weights[..., None], variance)
    white = whitener(noise_covariance)
    whitened = np.tensordot(white, channel, 1)
    # Moving both of two taps on by one changes nothing, so their products follow from the channel's autocorrelation.
    padded = np.zeros((chains, streams, lags + 2 * (taps - 1)), complex)
    padded[..., taps - 1 : taps - 1 + lags] = whitened
    shifted = sliding_window_view(padded, lags, axis=2).transpose(0, 2, 1, 3).reshape(-1, streams * lags)
    products = (whitened.reshape(chains, -1) @ hermitian(shifted)).reshape(chains, chains, -1)
    places = np.arange(taps)
    heard = products[:, :, places[:, None] - places + taps - 1].transpose(0, 2, 1, 3).reshape(chains * taps, -1)
    wanted = padded[..., taps - 1 + taps // 2 + main_lag - places].transpose(0, 2, 1).reshape(chains * taps, streams)
    heard[np.diag_indices(len(heard))] += 1 + 1e-13 * np.trace(heard).real / taps
    _, solved, failed = scipy.linalg.lapack.zposv(heard, wanted)
    rows = hermitian(np.linalg.solve(heard, wanted) if failed else solved)
    rows, variance = _unbiased(rows, np.einsum("sr,rs->s", rows, wanted).real)
    return Equaliser(white.T @ rows.reshape(streams, chains, taps), variance)
