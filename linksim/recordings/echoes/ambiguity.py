"""What a sent signal can tell apart: its resolution in delay, and the delays and shifts at which it resembles itself.

All of it is read from Woodward's ambiguity function, A(d, f) = sum_n x[n] conj(x[n - d]) exp(-j 2 pi f n) / sum |x|^2.
Delays are in samples, and shifts in cycles per sample.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Real, Samples
from linksim.dsp.phasor import phasors
from linksim.dsp.resampling import values_at
from linksim.sensing.range_doppler import peak_offset, window_of

_DELAY_SAMPLES = 2**17
_SHIFT_SAMPLES = 2**20
_ALIKE = 0.5
"""From this |A|^2 on, noise lets a weak echo be taken for its alias."""
_PATTERN = 0.1
"""From this |A|^2 on, a line shows that the signal's power or frequency goes through a cycle."""
_SINC_HALF_POWER_WIDTH = 0.886
_NEAR_CELLS = 3
_SUMMED_SAMPLES = 4
_FINE_STEP = 0.002


class Place(NamedTuple):
    """A delay and a Doppler shift."""

    delay: float
    doppler: float

    def moved(self, step: "Place", times: float) -> "Place":
        """The place that lies so many `times` a `step` further."""
        return Place(self.delay + times * step.delay, self.doppler + times * step.doppler)


@dataclass(frozen=True)
class Ambiguity:
    """The limits that a sent signal sets."""

    cell_samples: float
    """The resolution in delay: one over the bandwidth of a flat spectrum with as wide a main lobe."""
    period_samples: float
    """The delay after which it repeats, or infinity."""
    alias: Place | None
    """The step to the nearest shift that gives nearly the same echo. In a sweep a delay goes with it."""
    cycle_samples: int
    """So many samples hold a pulse and its pause, or a whole sweep. It is 1 for a steady signal."""

    @property
    def most_doppler(self) -> float:
        """The shifts up to this size have no alias among them."""
        return math.inf if self.alias is None else self.alias.doppler / 2

    def slowest_alias(self, place: Place) -> Place:
        """The alias of a place that has the least shift."""
        return place if self.alias is None else place.moved(self.alias, -round(place.doppler / self.alias.doppler))


def _correlation_powers(first: Samples, second: Samples) -> Real:
    """|correlation|^2 by half samples of delay, from 0 to half of the length, as if all samples overlapped."""
    count = first.shape[1]
    size = 2 * scipy.fft.next_fast_len(count * 3 // 4)
    spectrum = np.sum(scipy.fft.fft(first, size) * scipy.fft.fft(second, size).conj(), axis=0)
    correlation = scipy.fft.ifft(np.insert(spectrum, size // 2, np.zeros(size)))[:count]
    return np.abs(correlation / (count - np.arange(count) / 2)) ** 2


def _cell_and_period(signal: Samples) -> tuple[float, float]:
    powers = _correlation_powers(signal, signal)
    powers /= powers[0] + 1e-300
    below = int(np.argmax(powers < 0.5)) or len(powers) - 1
    half_width = np.interp(0.5, powers[[below, below - 1]], [below, below - 1]) / 2
    cell_samples = max(float(2 * half_width / _SINC_HALF_POWER_WIDTH), 1.0)
    outside = 2 * below + 1
    alike = outside + np.flatnonzero(powers[outside:-1] > _ALIKE)
    if not len(alike):
        return cell_samples, math.inf
    peak = int(alike[0] + np.argmax(powers[:-1][alike[0] : alike[0] + outside]))
    return cell_samples, float(peak + peak_offset(*powers[peak - 1 : peak + 2])) / 2


def _lines(signal: Samples, cell_samples: float) -> tuple[Real, Real]:
    """The positive shifts at which |A|^2 peaks within a few cells of delay, rising, and its values there."""
    delays = np.unique(np.round(np.arange(2 * _NEAR_CELLS + 1) * cell_samples / 2).astype(int))
    delays = delays[delays <= signal.shape[1] // 2]
    blocks = (signal.shape[1] - delays[-1]) // _SUMMED_SAMPLES
    count = blocks * _SUMMED_SAMPLES
    window = window_of("hann", blocks)
    size = scipy.fft.next_fast_len(2 * blocks)
    conjugate = signal[:, :count].conj()
    powers = np.zeros(size)
    for delay in delays:
        products = (signal[:, delay : delay + count] * conjugate).reshape(-1, blocks, _SUMMED_SAMPLES)
        powers = np.maximum(powers, np.abs(scipy.fft.fft(window * np.einsum("cbs->b", products), size)) ** 2)
    # |A(-d, -f)| = |A(d, f)|, so the negative shifts stand for the negative delays.
    powers = np.maximum(powers, np.roll(powers[::-1], 1))[: size // 2] / (powers[0] + 1e-300)
    peaks = 1 + np.flatnonzero((powers[1:-1] > np.maximum(powers[:-2], _PATTERN)) & (powers[1:-1] >= powers[2:]))
    places = peaks + peak_offset(powers[peaks - 1], powers[peaks], powers[peaks + 1])
    return places / (size * _SUMMED_SAMPLES), powers[peaks]


def _delay_with(signal: Samples, doppler: float, cell_samples: float) -> float:
    """The delay at which |A| peaks for this shift."""
    count = signal.shape[1]
    shifted_back = signal * phasors(-doppler * np.arange(count))
    spectrum = np.sum(scipy.fft.fft(shifted_back) * scipy.fft.fft(signal).conj(), axis=0)
    reach = (_NEAR_CELLS + 1) * cell_samples
    step = _FINE_STEP * cell_samples
    fine = values_at(scipy.fft.ifft(spectrum)[None], -reach, step, round(2 * reach / step), periodic=True)
    return float(np.argmax(np.abs(fine)) * step - reach)


def ambiguity_of(sent: Samples) -> Ambiguity:
    """The limits of a signal, judged by the part around its strongest sample."""

    def part(most: int) -> Samples:
        first = int(np.clip(strongest - most // 2, 0, max(sent.shape[1] - most, 0)))
        samples = sent[:, first : first + most]
        return samples - samples.mean(axis=1, keepdims=True)

    strongest = int(np.argmax(np.abs(sent[0])))
    cell_samples, period_samples = _cell_and_period(part(_DELAY_SAMPLES))
    shifts, powers = _lines(part(_SHIFT_SAMPLES), cell_samples)
    cycle_samples = round(1 / shifts[0]) if len(shifts) else 1
    alias = None
    if np.any(powers > _ALIKE):
        doppler = float(shifts[np.argmax(powers > _ALIKE)])
        alias = Place(_delay_with(part(max(_DELAY_SAMPLES, 2 * cycle_samples)), doppler, cell_samples), doppler)
    return Ambiguity(cell_samples, period_samples, alias, cycle_samples)
