"""A digital canceller's truncation error: the residual of paths near the ends of its taps, or beyond them."""

import functools
from typing import NamedTuple

import numpy as np

from linksim.arrays import Real
from linksim.dsp.delay import LATENCY_SAMPLES, is_whole
from linksim.dsp.signal_band import SignalBand

_WELL_INSIDE_SAMPLES = 8
_END_TAPS = 48
"""Only so many taps at each end of a window help with a path that is not well inside it."""
_SINGLE_CARRIER_FLOOR = 1e-7
_OFDM_FLOOR = 1e-4
"""A signal's spectrum outside its band, which limits how far past its taps a filter can extrapolate."""


class CancellerReach(NamedTuple):
    """The lags of a canceller's linear term and those of its other terms, in samples."""

    linear_lags: range
    other_lags: range
    sample_rate_hz: float


@functools.lru_cache(maxsize=32)
def _missed_correlation(lags: range, sample_rate_hz: float, band: SignalBand, delays_s: tuple[float, ...]) -> Real:
    paths_s = np.array(delays_s)
    places = paths_s * sample_rate_hz + LATENCY_SAMPLES + 1e-9
    is_inside = (places >= lags.start + _WELL_INSIDE_SAMPLES) & (places <= lags[-1] - _WELL_INSIDE_SAMPLES)
    is_inside |= is_whole(paths_s * sample_rate_hz) & (places >= lags.start) & (places < lags.stop)
    taps_s = (np.union1d(lags[:_END_TAPS], lags[-_END_TAPS:]) - LATENCY_SAMPLES) / sample_rate_hz
    gram = band.correlation(taps_s, taps_s)
    overlaps = band.correlation(taps_s, paths_s)
    floor = _OFDM_FLOOR if band.multicarrier else _SINGLE_CARRIER_FLOOR
    weights = np.linalg.solve(gram + floor * np.eye(len(gram)), overlaps)
    explained = overlaps.T @ weights
    missed = band.correlation(paths_s, paths_s) - explained - explained.T + weights.T @ gram @ weights
    # Rounding, and a pulse's formula near its poles, must not leave a power under zero.
    values, vectors = np.linalg.eigh(missed)
    return (vectors * np.maximum(values, 0)) @ vectors.T * np.outer(~is_inside, ~is_inside)


def missed_correlation(lags: range, sample_rate_hz: float, band: SignalBand, delays_s: Real) -> Real:
    """The correlation between the paths' residuals behind least-squares taps at `lags`: R - P^T W - W^T P + W^T G W.

    R, G and P correlate paths with paths, taps with taps, and taps with paths; W = (G + floor I)^-1 P. The diagonal is
    each path's residual share of power: 0 well inside the taps, and 1 far beyond them.
    """
    return _missed_correlation(lags, sample_rate_hz, band, tuple(delays_s.tolist()))
