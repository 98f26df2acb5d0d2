"""The first lock on a recording: where in what was sent a block of what was received belongs, and how fast it turns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from linksim.arrays import Real, Samples
from linksim.dsp.resampling import excerpt_of

_PROBE_SAMPLES = 4096
_LONG_PROBE_SAMPLES = 2**17
_NEAR_SAMPLES = 2**15
_FAR_SAMPLES = 2**20
_SIGNIFICANT = 32.0
"""Chance reaches about the logarithm of the number of delays and offsets tried, which is under 26."""


@dataclass(frozen=True)
class Lock:
    """received[n] follows sent[n - lag] exp(j turn_rad n), for n from `start` to `stop`."""

    start: int
    stop: int
    lag: int
    turn_rad: float
    swapped: bool
    """It does so once I and Q of what was received are exchanged."""
    coherence: float
    """The share of the received power that this explains."""


def centred(samples: Samples) -> Samples:
    return samples - samples.mean(axis=1, keepdims=True)


def swapped(samples: Samples) -> Samples:
    return 1j * samples.conj()


def independent_share(first: Samples, second: Samples) -> float:
    """Independent samples per sample in the product of two unrelated signals with these spectra."""
    bins = min(128, first.shape[1], second.shape[1])
    left, right = (
        np.sum(np.abs(scipy.fft.fft(each[:, : each.shape[1] // bins * bins].reshape(-1, bins))) ** 2, axis=0) + 1e-300
        for each in (first, second)
    )
    return float(min(1.0, 1 / (bins * np.sum(left / left.sum() * right / right.sum()) + 1e-300)))


def match_strength(block: Samples, window: Samples) -> Real:
    """|correlation|^2 of `block` at each place in the longer `window`, over the window's energy there."""
    count = block.shape[1]
    size = scipy.fft.next_fast_len(window.shape[1])
    spectra = scipy.fft.fft(window, size)
    places = window.shape[1] - count + 1
    products = (scipy.fft.ifft(spectra * row.conj())[:, :places] for row in scipy.fft.fft(block, size))
    energy = np.r_[0, np.cumsum(np.sum(np.abs(window) ** 2, axis=0))]
    energy = energy[count:] - energy[:places]
    return sum(np.sum(np.abs(each) ** 2, axis=0) for each in products) / (energy + 0.1 * energy.mean() + 1e-300)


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


def _locks(sent: Samples, received: Samples, start: int, count: int, first: int, places: int) -> Iterator[Lock]:
    """Candidates for one block, with its first sample at one of `places` places in `sent` from `first` on."""
    window = centred(excerpt_of(sent, first, places + count - 1, periodic=True))
    for is_swapped in (False, True):
        block = centred(received[:, start : start + count])
        block = swapped(block) if is_swapped else block
        for place in {nearest_peak(match_strength(view(block), view(window)), start - first) for view in _VIEWS}:
            own = window[:, place : place + count]
            size = scipy.fft.next_fast_len(8 * count)
            spectrum = np.max(
                [
                    np.sum(np.abs(scipy.fft.fft(block * row.conj(), size)) ** 2, axis=0)
                    / (np.vdot(row, row).real + 1e-300)
                    for row in own
                ],
                axis=0,
            )
            turn_rad = 2 * np.pi * scipy.fft.fftfreq(size)[np.argmax(spectrum)]
            coherence = spectrum.max() / (np.vdot(block, block).real + 1e-300)
            yield Lock(start, start + count, start - (first + place) % sent.shape[1], turn_rad, is_swapped, coherence)


def _is_significant(lock: Lock, sent: Samples, received: Samples) -> bool:
    block = centred(received[:, lock.start : lock.stop])
    count = lock.stop - lock.start
    block = (swapped(block) if lock.swapped else block) * np.exp(-1j * lock.turn_rad * np.arange(count))
    share = independent_share(block, centred(excerpt_of(sent, lock.start - lock.lag, count, periodic=True)))
    return -np.log(max(1 - lock.coherence, 1e-9)) * share * count > _SIGNIFICANT


def _searches(sent_count: int, received_count: int) -> Iterator[list[tuple[int, int, int, int]]]:
    """Ever more costly rounds of (start, count, first, places)."""
    shorter = min(sent_count, received_count)
    count = int(np.clip(shorter // 3, 900, _PROBE_SAMPLES))

    def near(start: int, count: int) -> tuple[int, int, int, int]:
        places = min(sent_count, 2 * _NEAR_SAMPLES)
        return start, count, int(np.clip(start - _NEAR_SAMPLES, 0, sent_count - places)), places

    def spread(end: int, blocks: int) -> list[int]:
        return sorted({int(start) for start in np.linspace(0, max(0, end - count), blocks + 2)[1:-1]})

    yield [near(start, count) for start in spread(int(0.9 * shorter), 3)]
    starts = spread(received_count, 12)
    yield [near(start, count) for start in starts]
    yield [near(0, min(int(0.9 * shorter), _LONG_PROBE_SAMPLES))]
    # A short burst may lie anywhere in a long capture, and a short capture anywhere in a long transmission.
    if received_count > 4 * sent_count:
        power = np.arange(0, min(received_count, 64 * _FAR_SAMPLES) - count, max(count, sent_count // 2))[:256]
        yield [near(int(start), count) for start in power]
    for first in range(0, sent_count, _FAR_SAMPLES) if sent_count > 2 * _NEAR_SAMPLES else ():
        yield [(starts[len(starts) // 2], count, first, min(_FAR_SAMPLES, sent_count - first))]


def acquire(sent: Samples, received: Samples) -> Lock | None:
    """The best lock of the first round of searching that finds one better than chance."""
    for searches in _searches(sent.shape[1], received.shape[1]):
        locks = [lock for search in searches for lock in _locks(sent, received, *search)]
        # A real signal, or one with a mirrored spectrum, fits as well swapped, so that has to be clearly better.
        best = max(locks, key=lambda lock: lock.coherence * (0.8 if lock.swapped else 1))
        if _is_significant(best, sent, received):
            return best
    return None
