"""The OFDM channel estimate, made segment by segment so that its cost grows only in step with the bandwidth."""

import functools
import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers
from linksim.modem.channel_estimation import GridEstimator, is_detected

MOST_SEGMENT_SUBCARRIERS = 1024
MOST_SEGMENT_UNKNOWNS = 640
"""Over all streams. Setting a fit up takes their cube."""
_MOST_FUNCTIONS = 256
"""For one stream. Finding a basis takes their cube too."""
_EDGE_FUNCTIONS = 12
"""Basis functions that a range of delays needs beyond its time-bandwidth product."""
FITTED_SHARE = 2 / 3
"""Of the preamble. The rest is kept for measuring the noise."""


class OfdmChannelEstimate(NamedTuple):
    """What one preamble tells of the channel."""

    response: Complex
    """Shaped (RX chains, streams, subcarriers)."""
    noise_covariance: Complex
    phase_slope: float
    """The phase slope that was taken out, in cycles per OFDM symbol."""
    found: bool
    """Whether the preamble stood out from the noise."""


def segments_of(subcarriers: Integers, prefix_fraction: float, preamble_symbols: int, streams: int) -> list[slice]:
    """The runs of neighbouring subcarriers that are each estimated alone. None reaches across another sub-band."""
    most_functions = min(MOST_SEGMENT_UNKNOWNS / streams, _MOST_FUNCTIONS)
    widest_for_prefix = (most_functions - _EDGE_FUNCTIONS) / max(prefix_fraction, 1e-9)
    widest_for_preamble = MOST_SEGMENT_UNKNOWNS / (FITTED_SHARE * preamble_symbols)
    widest = min(max(widest_for_prefix, widest_for_preamble), MOST_SEGMENT_SUBCARRIERS)
    # The empty subcarrier at the carrier makes a step of 2.
    gaps = np.flatnonzero(np.diff(subcarriers) > 2) + 1
    segments = []
    for band in np.split(np.arange(len(subcarriers)), gaps):
        for places in np.array_split(band, math.ceil(len(band) / widest)):
            segments.append(slice(int(places[0]), int(places[-1]) + 1))
    return segments


@functools.lru_cache(maxsize=8)
def delay_basis(subcarriers: tuple[int, ...], prefix_fraction: float) -> Complex:
    """Orthonormal responses over the subcarriers, which span ever wider ranges of delay about the strongest arrival.

    The widest range is the cyclic prefix, of which a quarter lies before that arrival. Delays are in FFT lengths.
    """
    resolution = 1 / (subcarriers[-1] - subcarriers[0] + 1)
    doublings = resolution * 2.0 ** np.arange(-1, 12)
    basis = np.zeros((len(subcarriers), 0), complex)
    for width in (0.0, *doublings[doublings < prefix_fraction], prefix_fraction):
        delays = np.linspace(-width / 4, 3 * width / 4, int(3 * width / resolution) + 8)
        responses = np.exp(-2j * np.pi * np.outer(subcarriers, delays))
        # What is left may be 80 dB down, so one pass would let rounding grow from each range to the next.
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
            own = subcarriers[segment]
            basis = delay_basis(tuple((own - own[0]).tolist()), prefix_fraction)
            most_functions = max(1, int(FITTED_SHARE * symbols * len(own) / streams))
            self._estimators.append(GridEstimator(preamble[..., segment], basis[:, :most_functions]))
        self._shares = [(segment.stop - segment.start) / len(subcarriers) for segment in self._segments]

    def __call__(self, received: Complex, floor_mw: float) -> OfdmChannelEstimate:
        """`received` is shaped (RX chains, symbols, subcarriers), and `floor_mw` is the receiver's own noise."""
        responses = []
        noise = np.zeros((len(received), len(received)), complex)
        energy = 0.0
        weighted_slope = 0.0
        unknowns = 0
        for segment, estimator, share in zip(self._segments, self._estimators, self._shares):
            estimate = estimator(received[..., segment].reshape(len(received), -1), floor_mw)
            responses.append(estimator.responses(estimate.coefficients))
            noise += share * estimate.noise_covariance
            energy += estimate.energy
            weighted_slope += estimate.energy * estimate.phase_slope
            unknowns += estimate.coefficients.size
        phase_slope = weighted_slope / max(energy, 1e-300)
        return OfdmChannelEstimate(np.concatenate(responses, axis=2), noise, phase_slope, is_detected(energy, unknowns))
