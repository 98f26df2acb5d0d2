"""OFDM channel estimation by segments of subcarriers, so that its cost is linear in the bandwidth."""

import functools
import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers
from linksim.modem.channel_estimation import GridEstimator, is_detected

MAX_SEGMENT_SUBCARRIERS = 1024
MAX_SEGMENT_UNKNOWNS = 640
"""Over all streams. The set-up cost is cubic in this."""
_MAX_FUNCTIONS = 256
"""Basis functions per stream. The cost of finding a basis is cubic in this."""
_EDGE_FUNCTIONS = 12
"""Basis functions that a range of delays needs beyond its time-bandwidth product."""
FITTED_SHARE = 2 / 3
"""The most unknowns per resource element of the preamble. The remaining degrees of freedom estimate the noise."""


class OfdmChannelEstimate(NamedTuple):
    """The frequency response and the noise covariance from one preamble."""

    response: Complex
    """Shaped (RX chains, streams, subcarriers)."""
    noise_covariance: Complex
    phase_slope: float
    """The residual CFO that was removed, in cycles per OFDM symbol."""
    found: bool
    """Whether the preamble was detected."""


def segments_of(subcarriers: Integers, prefix_fraction: float, preamble_symbols: int, streams: int) -> list[slice]:
    """The contiguous segments of subcarriers that are estimated separately. None spans a gap between sub-bands."""
    max_functions = min(MAX_SEGMENT_UNKNOWNS / streams, _MAX_FUNCTIONS)
    widest_for_prefix = (max_functions - _EDGE_FUNCTIONS) / max(prefix_fraction, 1e-9)
    widest_for_preamble = MAX_SEGMENT_UNKNOWNS / (FITTED_SHARE * preamble_symbols)
    widest = min(max(widest_for_prefix, widest_for_preamble), MAX_SEGMENT_SUBCARRIERS)
    # The DC null makes a step of 2.
    gaps = np.flatnonzero(np.diff(subcarriers) > 2) + 1
    segments = []
    for band in np.split(np.arange(len(subcarriers)), gaps):
        for positions in np.array_split(band, math.ceil(len(band) / widest)):
            segments.append(slice(int(positions[0]), int(positions[-1]) + 1))
    return segments


@functools.lru_cache(maxsize=8)
def delay_basis(subcarriers: tuple[int, ...], prefix_fraction: float) -> Complex:
    """An orthonormal basis for exp(-j 2 pi k delay), by SVD over nested delay ranges around the strongest arrival.

    This is low-rank estimation (Edfors et al., 1998). The widest range is the cyclic prefix, a quarter of which
    precedes that arrival. Delays are in FFT lengths.
    """
    resolution = 1 / (subcarriers[-1] - subcarriers[0] + 1)
    doublings = resolution * 2.0 ** np.arange(-1, 12)
    basis = np.zeros((len(subcarriers), 0), complex)
    for width in (0.0, *doublings[doublings < prefix_fraction], prefix_fraction):
        delays = np.linspace(-width / 4, 3 * width / 4, int(3 * width / resolution) + 8)
        responses = np.exp(-2j * np.pi * np.outer(subcarriers, delays))
        # Gram-Schmidt twice, since the remainder may be 80 dB down and rounding would grow from range to range.
        for _ in range(2):
            responses -= basis @ (basis.conj().T @ responses)
        vectors, values, _ = np.linalg.svd(responses, full_matrices=False)
        basis = np.hstack([basis, vectors[:, values > 1e-4 * np.sqrt(responses.size)]])
    return basis


class OfdmChannelEstimator:
    """Least squares on each segment of a `preamble` shaped (streams, symbols, subcarriers), with their noise pooled."""

    def __init__(self, preamble: Complex, subcarriers: Integers, prefix_fraction: float) -> None:
        streams, symbols, _ = preamble.shape
        self._segments = segments_of(subcarriers, prefix_fraction, symbols, streams)
        self._estimators = []
        for segment in self._segments:
            indices = subcarriers[segment]
            basis = delay_basis(tuple((indices - indices[0]).tolist()), prefix_fraction)
            max_functions = max(1, int(FITTED_SHARE * symbols * len(indices) / streams))
            self._estimators.append(GridEstimator(preamble[..., segment], basis[:, :max_functions]))
        self._shares = [(segment.stop - segment.start) / len(subcarriers) for segment in self._segments]

    def __call__(self, received: Complex, floor_mw: float) -> OfdmChannelEstimate:
        """`received` is shaped (RX chains, symbols, subcarriers), and `floor_mw` is the receiver's noise floor."""
        estimates = [
            estimator(received[..., segment].reshape(len(received), -1), floor_mw)
            for segment, estimator in zip(self._segments, self._estimators)
        ]
        responses = [estimator.responses(part.coefficients) for estimator, part in zip(self._estimators, estimates)]
        noise = np.add.reduce([share * part.noise_covariance for share, part in zip(self._shares, estimates)])
        energy = sum(part.energy for part in estimates)
        phase_slope = sum(part.energy * part.phase_slope for part in estimates) / max(energy, 1e-300)
        unknowns = sum(part.coefficients.size for part in estimates)
        return OfdmChannelEstimate(np.concatenate(responses, axis=2), noise, phase_slope, is_detected(energy, unknowns))
