"""Data-aided acquisition of frame timing and carrier frequency offset (CFO) from the preamble."""

import functools
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel
from linksim.dsp.delay import LATENCY_SAMPLES, delay_taps
from linksim.dsp.matrices import whitener
from linksim.dsp.power import covariance

_TIMING_STEPS = np.arange(-4, 5) / 8
_MAX_CORRELATIONS = 10_000_000
"""Over chains, streams, segments and lags. This many take about a second."""
_MIN_SEGMENTS = 64


class SyncEstimate(NamedTuple):
    """A frame's timing, in samples from its slot's start, and its carrier frequency offset in cycles per sample."""

    timing: float
    normalised_cfo: float


@functools.cache
def _timing_taps() -> Real:
    return delay_taps(_TIMING_STEPS + 1)[:, 1:]


def strongest_arrival(response: Complex) -> float:
    """The lag of the peak of an oversampled impulse `response` (..., lags), interpolated to 1/8 sample."""
    rows = response.reshape(-1, response.shape[-1])
    peak = int(np.argmax(np.sum(rows.real**2 + rows.imag**2, axis=0)))
    taps = _timing_taps()
    around = np.pad(rows, ((0, 0), (LATENCY_SAMPLES, taps.shape[1])))[:, peak : peak + taps.shape[1]]
    return peak + float(_TIMING_STEPS[np.argmax(np.sum(np.abs(around @ taps.T) ** 2, axis=0))])


@kernel
def peak_position(values: Real) -> float:
    """The index of the maximum b, plus the parabolic interpolation (c - a) / (2 (2b - a - c)) of its neighbours."""
    index = 0
    for other in range(len(values)):
        index = other if values[other] > values[index] else index
    if not 0 < index < len(values) - 1:
        return float(index)
    before = values[index - 1]
    top = values[index]
    after = values[index + 1]
    return index + float((after - before) / (2 * (2 * top - before - after)))


def _segment_correlations(samples: Samples, preamble: Samples, segments: int, length: int, lags: int) -> Complex:
    """Partial correlations of each whitened chain with each stream, shaped (pairs, segments, lags)."""
    span = segments * length + lags - 1
    whitened = samples[:, :span]
    whitened = np.pad(whitener(covariance(whitened)) @ whitened, ((0, 0), (0, span - whitened.shape[1])))
    size = scipy.fft.next_fast_len(length + lags - 1)
    received_spectra = scipy.fft.fft(sliding_window_view(whitened, length + lags - 1, axis=1)[:, ::length], size)
    sent = np.pad(preamble, ((0, 0), (0, max(segments * length - preamble.shape[1], 0))))[:, : segments * length]
    sent_spectra = scipy.fft.fft(sent.reshape(len(sent), segments, length), size).conj()
    correlations = np.empty((len(whitened), len(sent), segments, lags), complex)
    for chain, spectra in enumerate(received_spectra):
        correlations[chain] = scipy.fft.ifft(spectra * sent_spectra)[..., :lags]
    return correlations.reshape(-1, segments, lags)


def acquire(samples: Samples, preamble: Samples, lags: int, max_cfo: float) -> SyncEstimate:
    """Joint delay and CFO search: argmax over (d, f) of sum |sum_n y[n + d] conj(p[n]) exp(-j 2 pi f n)|^2.

    The outer sum is over chains and the streams of the preamble p. It is a partial-correlation FFT search: the CFO
    turns at most 1/4 cycle in a segment, and a DFT across segments tries each f. Spatial whitening keeps SI from one
    direction from masking the signal. A very large search uses only the first, strongest streams and first segments.
    """
    segments = max(1, int(np.ceil(4 * max_cfo * preamble.shape[1])))
    length = -(-preamble.shape[1] // segments)
    max_segments = _MAX_CORRELATIONS // (len(samples) * lags)
    streams = max(1, max_segments // segments)
    segments = min(segments, max(max_segments, _MIN_SEGMENTS))
    correlations = _segment_correlations(samples, preamble[:streams], segments, length, lags)

    bins = 4 * segments
    step = 1 / (bins * length)
    max_bin = int(np.ceil(max_cfo / step)) + 1 if segments > 1 else 0
    tried_bins = np.arange(-max_bin, max_bin + 1)
    metric = np.zeros((len(tried_bins), lags))
    for pair in correlations:
        matches = scipy.fft.fft(pair, bins, axis=0)[tried_bins]
        metric += matches.real**2 + matches.imag**2
    best, lag = np.unravel_index(np.argmax(metric), metric.shape)
    response = np.exp(-2j * np.pi * tried_bins[best] * np.arange(segments) / bins) @ correlations
    return SyncEstimate(strongest_arrival(response), step * (peak_position(metric[:, lag].copy()) - max_bin))
