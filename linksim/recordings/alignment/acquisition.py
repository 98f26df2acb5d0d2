"""Coarse synchronisation of a recording: the delay and the carrier frequency offset (CFO) of one received block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from linksim.arrays import Real, Samples
from linksim.dsp.resampling import excerpt_of

_PROBE_SAMPLES = 4096
_PROBE_CYCLES = 3
_LONG_PROBE_SAMPLES = 2**17
_NEAR_SAMPLES = 2**15
_FAR_SAMPLES = 2**20
_DETECTION_THRESHOLD = 32.0
"""Under noise alone the statistic reaches about ln(hypotheses), which is under 26."""
_EQUAL_PEAK = 0.95  # the repetitions of a periodic signal correlate about equally
_SWAP_PENALTY = 0.8  # a real signal, or one with a mirrored spectrum, fits as well with I and Q swapped


@dataclass(frozen=True)
class CoarseSync:
    """A first estimate of a recording's delay and CFO.

    received[n] follows sent[n - lag] exp(j cfo_rad_per_sample n), for n from `start` to `stop`.
    """

    start: int
    stop: int
    lag: int
    cfo_rad_per_sample: float
    swapped: bool
    """Whether that holds only once the received I and Q are exchanged."""
    coherence: float
    """The squared correlation coefficient: the fraction of the received power that this explains."""


def centred(samples: Samples) -> Samples:
    """The samples without each chain's mean."""
    return samples - samples.mean(axis=1, keepdims=True)


def swapped(samples: Samples) -> Samples:
    """The samples with I and Q exchanged."""
    return 1j * samples.conj()


def _normalised_psd(samples: Samples, bins: int) -> Real:
    whole = samples.shape[1] // bins * bins
    powers = np.sum(np.abs(scipy.fft.fft(samples[:, :whole].reshape(-1, bins))) ** 2, axis=0) + 1e-300
    return powers / powers.sum()


def effective_sample_ratio(first: Samples, second: Samples) -> float:
    """The effective samples per sample, 1 / (K sum_k P1_k P2_k), in the product of two independent signals."""
    bins = min(128, first.shape[1], second.shape[1])
    overlap = np.sum(_normalised_psd(first, bins) * _normalised_psd(second, bins))
    return float(min(1.0, 1 / (bins * overlap + 1e-300)))


def normalised_correlation(block: Samples, window: Samples) -> Real:
    """The normalised cross-correlation |sum block conj(window)|^2 / energy, at each offset in the longer `window`."""
    count = block.shape[1]
    size = scipy.fft.next_fast_len(window.shape[1])
    spectra = scipy.fft.fft(window, size)
    offsets = window.shape[1] - count + 1
    products = (scipy.fft.ifft(spectra * row.conj())[:, :offsets] for row in scipy.fft.fft(block, size))
    energy = np.r_[0, np.cumsum(np.sum(np.abs(window) ** 2, axis=0))]
    energy = energy[count:] - energy[:offsets]
    metric = sum(np.sum(np.abs(product) ** 2, axis=0) for product in products)
    return metric / (energy + 0.1 * energy.mean() + 1e-300)


def nearest_peak(metric: Real, expected: int) -> int:
    """The highest peak. Of several about as high, as a periodic signal gives, the nearest to `expected`."""
    padded = np.pad(metric, 1)
    peaks = np.flatnonzero((metric >= _EQUAL_PEAK * metric.max()) & (metric >= padded[2:]) & (metric >= padded[:-2]))
    return int(peaks[np.argmin(np.abs(peaks - expected))])


def _envelope(samples: Samples) -> Samples:
    return centred(np.abs(samples) ** 2) + 0j


def _differential_products(samples: Samples) -> Samples:
    return centred(samples * np.roll(samples, 3, axis=1).conj())


# A CFO decorrelates the plain signals. It leaves envelopes alone, and rotates differential products by a fixed angle.
_FEATURES: tuple[Callable[[Samples], Samples], ...] = (lambda samples: samples, _envelope, _differential_products)


class _Search(NamedTuple):
    """The received `samples` from `start` on, to be tried at this many `offsets` in what was sent, from `first` on."""

    start: int
    samples: int
    first: int
    offsets: int


def _cfo_and_coherence(block: Samples, sent_block: Samples) -> tuple[float, float]:
    """The periodogram estimate of the CFO against the best sent chain (Rife and Boorstyn, 1974); its coherence."""
    size = scipy.fft.next_fast_len(8 * block.shape[1])
    explained = np.zeros(size)
    for chain in sent_block:
        spectrum = np.sum(np.abs(scipy.fft.fft(block * chain.conj(), size)) ** 2, axis=0)
        explained = np.maximum(explained, spectrum / (np.vdot(chain, chain).real + 1e-300))
    cfo_rad_per_sample = 2 * np.pi * scipy.fft.fftfreq(size)[np.argmax(explained)]
    return cfo_rad_per_sample, explained.max() / (np.vdot(block, block).real + 1e-300)


def _candidates(sent: Samples, received: Samples, search: _Search) -> Iterator[CoarseSync]:
    start, samples, first, offsets = search
    window = centred(excerpt_of(sent, first, offsets + samples - 1, periodic=True))
    plain_block = centred(received[:, start : start + samples])
    for is_swapped in (False, True):
        block = swapped(plain_block) if is_swapped else plain_block
        peaks = {
            nearest_peak(normalised_correlation(feature(block), feature(window)), start - first)
            for feature in _FEATURES
        }
        for offset in peaks:
            cfo_rad_per_sample, coherence = _cfo_and_coherence(block, window[:, offset : offset + samples])
            lag = start - (first + offset) % sent.shape[1]
            yield CoarseSync(start, start + samples, lag, cfo_rad_per_sample, is_swapped, coherence)


def _is_significant(sync: CoarseSync, sent: Samples, received: Samples) -> bool:
    block = centred(received[:, sync.start : sync.stop])
    count = sync.stop - sync.start
    block = (swapped(block) if sync.swapped else block) * np.exp(-1j * sync.cfo_rad_per_sample * np.arange(count))
    fraction = effective_sample_ratio(block, centred(excerpt_of(sent, sync.start - sync.lag, count, periodic=True)))
    return -np.log(max(1 - sync.coherence, 1e-9)) * fraction * count > _DETECTION_THRESHOLD


def _searches(sent_count: int, received_count: int, cycle_samples: int) -> Iterator[list[_Search]]:
    """Rounds of searches, from the cheapest to the most costly."""
    shorter = min(sent_count, received_count)
    # One pulse hardly resolves a CFO, and within a part of a sweep a delay looks like one.
    max_count = np.clip(_PROBE_CYCLES * cycle_samples, _PROBE_SAMPLES, _NEAR_SAMPLES)
    count = int(np.clip(shorter // 3, 900, max_count))

    def near(start: int, count: int) -> _Search:
        offsets = min(sent_count, 2 * _NEAR_SAMPLES)
        first = int(np.clip(start - _NEAR_SAMPLES, 0, sent_count - offsets))
        return _Search(start, count, first, offsets)

    def spread(end: int, blocks: int) -> list[int]:
        return sorted({int(start) for start in np.linspace(0, max(0, end - count), blocks + 2)[1:-1]})

    yield [near(start, count) for start in spread(int(0.9 * shorter), 3)]
    starts = spread(received_count, 12)
    yield [near(start, count) for start in starts]
    yield [near(0, min(int(0.9 * shorter), _LONG_PROBE_SAMPLES))]
    # A short burst may lie anywhere in a long capture, and a short capture anywhere in a long transmission.
    if received_count > 4 * sent_count:
        burst_starts = np.arange(0, min(received_count, 64 * _FAR_SAMPLES) - count, max(count, sent_count // 2))[:256]
        yield [near(int(start), count) for start in burst_starts]
    if sent_count > 2 * _NEAR_SAMPLES:
        for first in range(0, sent_count, _FAR_SAMPLES):
            yield [_Search(starts[len(starts) // 2], count, first, min(_FAR_SAMPLES, sent_count - first))]


def acquire(sent: Samples, received: Samples, cycle_samples: int) -> CoarseSync | None:
    """The best estimate of the first round with -N ln(1 - coherence) over the threshold, for N effective samples."""
    for searches in _searches(sent.shape[1], received.shape[1], cycle_samples):
        candidates = [sync for search in searches for sync in _candidates(sent, received, search)]
        best = max(candidates, key=lambda sync: sync.coherence * (_SWAP_PENALTY if sync.swapped else 1))
        if _is_significant(best, sent, received):
            return best
    return None
