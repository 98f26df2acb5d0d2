"""Timing and carrier recovery from a known preamble."""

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
_MOST_CORRELATIONS = 10_000_000
"""Over chains, streams, segments and lags. So many take about a second."""
_FEWEST_SEGMENTS = 64


class SyncEstimate(NamedTuple):
    """A frame's timing, in samples from its slot's start, and its carrier frequency offset in cycles per sample."""

    timing: float
    normalised_cfo: float


@functools.cache
def _timing_taps() -> Real:
    return delay_taps(_TIMING_STEPS + 1)[:, 1:]


def strongest_arrival(response: Complex) -> float:
    """The lag, to an eighth of a sample, at which an oversampled `response` (..., lags) is strongest."""
    rows = response.reshape(-1, response.shape[-1])
    peak = int(np.argmax(np.sum(rows.real**2 + rows.imag**2, axis=0)))
    taps = _timing_taps()
    around = np.pad(rows, ((0, 0), (LATENCY_SAMPLES, taps.shape[1])))[:, peak : peak + taps.shape[1]]
    return peak + float(_TIMING_STEPS[np.argmax(np.sum(np.abs(around @ taps.T) ** 2, axis=0))])


@kernel
def peak_position(values: Real) -> float:
    """The index of the largest value, refined by a parabola through its neighbours."""
    index = 0
    for other in range(len(values)):
        index = other if values[other] > values[index] else index
    if not 0 < index < len(values) - 1:
        return float(index)
    before = values[index - 1]
    top = values[index]
    after = values[index + 1]
    return index + float((after - before) / (2 * (2 * top - before - after)))


def _segment_correlations(samples: Samples, preamble: Samples, segments: int, part: int, lags: int) -> Complex:
    """Each whitened chain against each stream's `segments` of `part` samples, shaped (pairs, segments, lags)."""
    span = segments * part + lags - 1
    whitened = samples[:, :span]
    whitened = np.pad(whitener(covariance(whitened)) @ whitened, ((0, 0), (0, span - whitened.shape[1])))
    size = scipy.fft.next_fast_len(part + lags - 1)
    received_spectra = scipy.fft.fft(sliding_window_view(whitened, part + lags - 1, axis=1)[:, ::part], size)
    sent = np.pad(preamble, ((0, 0), (0, max(segments * part - preamble.shape[1], 0))))[:, : segments * part]
    sent_spectra = scipy.fft.fft(sent.reshape(len(sent), segments, part), size).conj()
    correlations = np.empty((len(whitened), len(sent), segments, lags), complex)
    for chain, spectra in enumerate(received_spectra):
        correlations[chain] = scipy.fft.ifft(spectra * sent_spectra)[..., :lags]
    return correlations.reshape(-1, segments, lags)


def acquire(samples: Samples, preamble: Samples, lags: int, largest_cfo: float) -> SyncEstimate:
    """The delay under `lags` and the offset that best match the `preamble` waveform, shaped (streams, samples).

    The preamble is correlated in segments too short for the offset to turn much, and a DFT across the segments tries
    each offset. The chains are whitened first, so that SI from one direction does not hide the signal. A very large
    search uses only the first streams, which are the strongest, and then only the start of their preamble.
    """
    segments = max(1, int(np.ceil(4 * largest_cfo * preamble.shape[1])))
    part = -(-preamble.shape[1] // segments)
    affordable_segments = _MOST_CORRELATIONS // (len(samples) * lags)
    streams = max(1, affordable_segments // segments)
    segments = min(segments, max(affordable_segments, _FEWEST_SEGMENTS))
    correlations = _segment_correlations(samples, preamble[:streams], segments, part, lags)

    bins = 4 * segments
    step = 1 / (bins * part)
    reach = int(np.ceil(largest_cfo / step)) + 1 if segments > 1 else 0
    tried_bins = np.arange(-reach, reach + 1)
    strength = np.zeros((len(tried_bins), lags))
    for pair in correlations:
        matches = scipy.fft.fft(pair, bins, axis=0)[tried_bins]
        strength += matches.real**2 + matches.imag**2
    best, lag = np.unravel_index(np.argmax(strength), strength.shape)
    response = np.exp(-2j * np.pi * tried_bins[best] * np.arange(segments) / bins) @ correlations
    return SyncEstimate(strongest_arrival(response), step * (peak_position(strength[:, lag].copy()) - reach))
