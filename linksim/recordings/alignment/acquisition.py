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
_SIGNIFICANT = 32.0
"""Chance reaches about the logarithm of the number of delays and offsets tried, which is under 26."""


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
    """It does so once I and Q of what was received are exchanged."""
    coherence: float
    """The share of the received power that this explains."""


def centred(samples: Samples) -> Samples:
    """The samples without each chain's mean."""
    return samples - samples.mean(axis=1, keepdims=True)


def swapped(samples: Samples) -> Samples:
    """The samples with I and Q exchanged."""
    return 1j * samples.conj()


def _spectral_shares(samples: Samples, bins: int) -> Real:
    whole = samples.shape[1] // bins * bins
    powers = np.sum(np.abs(scipy.fft.fft(samples[:, :whole].reshape(-1, bins))) ** 2, axis=0) + 1e-300
    return powers / powers.sum()


def independent_share(first: Samples, second: Samples) -> float:
    """The independent samples per sample in the product of two unrelated signals with these spectra."""
    bins = min(128, first.shape[1], second.shape[1])
    overlap = np.sum(_spectral_shares(first, bins) * _spectral_shares(second, bins))
    return float(min(1.0, 1 / (bins * overlap + 1e-300)))


def match_strength(block: Samples, window: Samples) -> Real:
    """The |correlation|^2 of `block` at each place in the longer `window`, over the window's energy there."""
    count = block.shape[1]
    size = scipy.fft.next_fast_len(window.shape[1])
    spectra = scipy.fft.fft(window, size)
    places = window.shape[1] - count + 1
    products = (scipy.fft.ifft(spectra * row.conj())[:, :places] for row in scipy.fft.fft(block, size))
    energy = np.r_[0, np.cumsum(np.sum(np.abs(window) ** 2, axis=0))]
    energy = energy[count:] - energy[:places]
    strength = sum(np.sum(np.abs(product) ** 2, axis=0) for product in products)
    return strength / (energy + 0.1 * energy.mean() + 1e-300)


def nearest_peak(strength: Real, expected: int) -> int:
    """The highest peak, or of several about as high, which a repeating signal gives, the nearest to `expected`."""
    padded = np.pad(strength, 1)
    peaks = np.flatnonzero((strength >= 0.95 * strength.max()) & (strength >= padded[2:]) & (strength >= padded[:-2]))
    return int(peaks[np.argmin(np.abs(peaks - expected))])


def _envelope(samples: Samples) -> Samples:
    return centred(np.abs(samples) ** 2) + 0j


def _differences(samples: Samples) -> Samples:
    return centred(samples * np.roll(samples, 3, axis=1).conj())


# A carrier offset hides a plain correlation. It leaves envelopes alone, and only turns differences by a fixed angle.
_VIEWS: tuple[Callable[[Samples], Samples], ...] = (lambda samples: samples, _envelope, _differences)


class _Search(NamedTuple):
    """So many received `samples` from `start` on, to be tried at `places` places in what was sent from `first` on."""

    start: int
    samples: int
    first: int
    places: int


def _cfo_and_coherence(block: Samples, sent_block: Samples) -> tuple[float, float]:
    """The offset in radians per sample at which `block` best follows any sent chain, and the share it explains."""
    size = scipy.fft.next_fast_len(8 * block.shape[1])
    explained = np.zeros(size)
    for chain in sent_block:
        spectrum = np.sum(np.abs(scipy.fft.fft(block * chain.conj(), size)) ** 2, axis=0)
        explained = np.maximum(explained, spectrum / (np.vdot(chain, chain).real + 1e-300))
    cfo_rad_per_sample = 2 * np.pi * scipy.fft.fftfreq(size)[np.argmax(explained)]
    return cfo_rad_per_sample, explained.max() / (np.vdot(block, block).real + 1e-300)


def _candidates(sent: Samples, received: Samples, search: _Search) -> Iterator[CoarseSync]:
    start, samples, first, places = search
    window = centred(excerpt_of(sent, first, places + samples - 1, periodic=True))
    plain_block = centred(received[:, start : start + samples])
    for is_swapped in (False, True):
        block = swapped(plain_block) if is_swapped else plain_block
        peaks = {nearest_peak(match_strength(view(block), view(window)), start - first) for view in _VIEWS}
        for place in peaks:
            cfo_rad_per_sample, coherence = _cfo_and_coherence(block, window[:, place : place + samples])
            lag = start - (first + place) % sent.shape[1]
            yield CoarseSync(start, start + samples, lag, cfo_rad_per_sample, is_swapped, coherence)


def _is_significant(sync: CoarseSync, sent: Samples, received: Samples) -> bool:
    block = centred(received[:, sync.start : sync.stop])
    count = sync.stop - sync.start
    block = (swapped(block) if sync.swapped else block) * np.exp(-1j * sync.cfo_rad_per_sample * np.arange(count))
    share = independent_share(block, centred(excerpt_of(sent, sync.start - sync.lag, count, periodic=True)))
    return -np.log(max(1 - sync.coherence, 1e-9)) * share * count > _SIGNIFICANT


def _searches(sent_count: int, received_count: int, cycle_samples: int) -> Iterator[list[_Search]]:
    """Ever more costly rounds of searches."""
    shorter = min(sent_count, received_count)
    # One pulse hardly shows a carrier offset, and a part of a sweep shows a delay as one.
    most = np.clip(_PROBE_CYCLES * cycle_samples, _PROBE_SAMPLES, _NEAR_SAMPLES)
    count = int(np.clip(shorter // 3, 900, most))

    def near(start: int, count: int) -> _Search:
        places = min(sent_count, 2 * _NEAR_SAMPLES)
        first = int(np.clip(start - _NEAR_SAMPLES, 0, sent_count - places))
        return _Search(start, count, first, places)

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
    """The best estimate of the first round of searching that finds one better than chance."""
    for searches in _searches(sent.shape[1], received.shape[1], cycle_samples):
        candidates = [sync for search in searches for sync in _candidates(sent, received, search)]
        # A real signal, or one with a mirrored spectrum, fits as well swapped, so that has to be clearly better.
        best = max(candidates, key=lambda sync: sync.coherence * (0.8 if sync.swapped else 1))
        if _is_significant(best, sent, received):
            return best
    return None
