"""Unbiased linear MMSE (LMMSE) equalisers (Tse and Viswanath, 2005, chapter 8)."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.compiled import kernel
from linksim.dsp.matrices import whitener
from linksim.dsp.stacked_matrices import stacked_product, stacked_solution

MAX_AUTOMATIC_TAPS = 65
_SIGNIFICANT_TAP_RATIO = 1e-3  # taps 30 dB under the strongest do not count towards the delay spread


class Equaliser(NamedTuple):
    """An unbiased equaliser's weights, and each stream's predicted error variance, 1 / SINR."""

    weights: Complex
    noise_variance: Real


def _unbiased(rows: Complex, gains: Real) -> Equaliser:
    """Remove the MMSE bias: w / g, with the error variance (1 - g) / g. `gains` lack the second axis of `rows`."""
    gains = gains.clip(1e-30, 1 - 1e-15)
    return Equaliser(rows * (1 / gains[:, None]), (1 - gains) / gains)


def flat_equaliser(channel: Complex, noise_covariance: Complex) -> Equaliser:
    """Per-subcarrier LMMSE: W = (I + H^H R^-1 H)^-1 H^H R^-1, with each row scaled to unit gain.

    Weights are shaped (streams, RX chains, subcarriers), for a channel shaped (RX chains, streams, subcarriers).
    """
    whitening = whitener(noise_covariance)
    streams = np.arange(channel.shape[1])
    whitened = (whitening @ channel.reshape(len(channel), -1)).reshape(channel.shape)
    matched = np.conjugate(whitened.swapaxes(0, 1), order="C")
    gram = stacked_product(matched, whitened)
    # Diagonal loading keeps a rank-deficient channel invertible at any SNR.
    gram[streams, streams] += 1 + 1e-13 * gram.trace().real
    rows = whitening.T @ stacked_solution(gram, matched)
    return _unbiased(rows, np.einsum("srk,rsk->sk", rows, channel).real)


@kernel
def automatic_taps(channel: Complex) -> int:
    """Our rule for a near-optimal length: 4 x the delay spread + 17, for a channel shaped (chains, streams, lags)."""
    energies = np.zeros(channel.shape[2])
    peak = 0.0
    first = channel.shape[2]
    last = 0
    for chain, stream, lag in np.ndindex(channel.shape):
        energies[lag] += channel[chain, stream, lag].real ** 2 + channel[chain, stream, lag].imag ** 2
        peak = max(peak, float(energies[lag]))
    for lag in range(energies.size):
        if energies[lag] >= _SIGNIFICANT_TAP_RATIO * peak:
            first = min(first, lag)
            last = lag
    return 1 if energies.size == 1 else min(4 * (last - first) + 17, MAX_AUTOMATIC_TAPS)


@kernel
def _fill_normal_equations(channel: Complex, centre: int, band: Complex, wanted: Complex) -> None:
    """The Wiener-Hopf equations, ordered by tap and then chain: cross-correlations `wanted`, and the covariance

    in banded form, with entry (i, j) at `band[j, i - j]`. The first tap sees its symbol at the lag `centre`.
    The covariance is block Toeplitz, so it follows from the channel's autocorrelation.
    """
    chains, streams, lags = channel.shape
    taps = len(band) // chains
    for other in range(chains):
        for below in range(band.shape[1]):
            shift, one = divmod(other + below, chains)
            total = 0j
            for stream in range(streams):
                for lag in range(lags - shift):
                    total += channel[one, stream, lag] * channel[other, stream, lag + shift].conjugate()
            for tap in range(taps):
                band[tap * chains + other, below] = total
        for tap in range(max(0, centre - lags + 1), min(taps, centre + 1)):
            for stream in range(streams):
                wanted[stream, tap * chains + other] = channel[other, stream, centre - tap]


def fir_equaliser(channel: Complex, main_lag: int, noise_covariance: Complex, taps: int) -> Equaliser:
    """The FIR LMMSE equaliser w = (H H^H + R)^-1 h, unbiased, for a channel shaped (RX chains, streams, lags).

    H is the convolution matrix and h its column for the wanted symbol. Symbol n is sum_r sum_a weights[stream, r, a]
    y[r, n + taps // 2 - a], where y[n] is the sample that holds symbol n at `main_lag`.
    """
    chains, streams, lags = channel.shape
    if lags == taps == 1:
        weights, variance = flat_equaliser(channel, noise_covariance)
        return Equaliser(weights, variance[:, 0])
    whitening = whitener(noise_covariance)
    whitened = (whitening @ channel.reshape(chains, -1)).reshape(channel.shape)
    band = np.empty((chains * taps, chains * min(lags, taps)), complex)
    wanted = np.zeros((streams, chains * taps), complex)
    _fill_normal_equations(whitened, taps // 2 + main_lag, band, wanted)
    # Diagonal loading keeps the matrix positive definite under rounding, at any SNR.
    band[:, 0] += 1 + 1e-13 * np.vdot(whitened, whitened).real
    _, solved, failed = scipy.linalg.lapack.zpbsv(band.T, wanted.T, lower=True, overwrite_ab=True)
    if failed:
        raise np.linalg.LinAlgError("the equaliser's equations have no solution")
    rows = solved.T.conj()
    rows, variance = _unbiased(rows, (rows * wanted).sum(axis=1).real)
    return Equaliser(whitening.T @ rows.reshape(streams, taps, chains).mT, variance)
