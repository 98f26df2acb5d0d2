"""A waveform's delay resolution, unambiguous range and Doppler aliases.

All come from the ambiguity function A(d, f) = sum_n x[n] conj(x[n - d]) exp(-j 2 pi f n) / sum |x|^2 (Woodward, 1953).
Delays are in samples, and Doppler shifts in cycles per sample.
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
_DOPPLER_SAMPLES = 2**20
_ALIAS_LEVEL = 0.5
"""From this |A|^2 on, noise lets a weak echo be taken for its alias."""
_CYCLIC_LEVEL = 0.1
"""From this |A|^2 on, a spectral line shows that the signal is cyclostationary, in power or in frequency."""
_SINC_HALF_POWER_WIDTH = 0.886
_NEAR_CELLS = 3
_DECIMATION = 4
_FINE_STEP = 0.002


class DelayDoppler(NamedTuple):
    """A point in the delay-Doppler plane."""

    delay: float
    doppler: float

    def moved(self, step: "DelayDoppler", times: float) -> "DelayDoppler":
        """This point plus `times` x `step`."""
        return DelayDoppler(self.delay + times * step.delay, self.doppler + times * step.doppler)


@dataclass(frozen=True)
class Ambiguity:
    """The resolution and the ambiguities of a sent waveform."""

    cell_samples: float
    """The delay resolution: the half-power width of |A(d, 0)|^2 over 0.886, which is 1 / B for a flat spectrum."""
    period_samples: float
    """The unambiguous delay, after which it repeats, or infinity."""
    alias: DelayDoppler | None
    """The step to the nearest Doppler ambiguity. In a chirp, range-Doppler coupling gives it a delay too."""
    cycle_samples: int
    """The pulse repetition interval or the sweep time. It is 1 for a stationary signal."""

    @property
    def max_doppler(self) -> float:
        """The maximum unambiguous Doppler shift."""
        return math.inf if self.alias is None else self.alias.doppler / 2

    def principal_alias(self, coords: DelayDoppler) -> DelayDoppler:
        """The alias of a point that has the smallest Doppler shift."""
        return coords if self.alias is None else coords.moved(self.alias, -round(coords.doppler / self.alias.doppler))


def _autocorrelation_powers(signal: Samples) -> Real:
    """The unbiased |autocorrelation|^2 at half-sample delays, from 0 to half of the length."""
    count = signal.shape[1]
    size = 2 * scipy.fft.next_fast_len(count * 3 // 4)
    spectra = scipy.fft.fft(signal, size)
    spectrum = np.sum(spectra * spectra.conj(), axis=0)
    correlation = scipy.fft.ifft(np.insert(spectrum, size // 2, np.zeros(size)))[:count]
    return np.abs(correlation / (count - np.arange(count) / 2)) ** 2


def _cell_and_period(signal: Samples) -> tuple[float, float]:
    powers = _autocorrelation_powers(signal)
    powers /= powers[0] + 1e-300
    below = int(np.argmax(powers < 0.5)) or len(powers) - 1
    half_width = np.interp(0.5, powers[[below, below - 1]], [below, below - 1]) / 2
    cell_samples = max(float(2 * half_width / _SINC_HALF_POWER_WIDTH), 1.0)
    outside = 2 * below + 1
    ambiguous = outside + np.flatnonzero(powers[outside:-1] > _ALIAS_LEVEL)
    if not len(ambiguous):
        return cell_samples, math.inf
    peak = int(ambiguous[0] + np.argmax(powers[:-1][ambiguous[0] : ambiguous[0] + outside]))
    return cell_samples, float(peak + peak_offset(*powers[peak - 1 : peak + 2])) / 2


def _doppler_lines(signal: Samples, cell_samples: float) -> tuple[Real, Real]:
    """The positive Doppler shifts at which |A|^2 peaks within a few cells of delay, ascending, and those peaks."""
    delays = np.unique(np.round(np.arange(2 * _NEAR_CELLS + 1) * cell_samples / 2).astype(int))
    delays = delays[delays <= signal.shape[1] // 2]
    blocks = (signal.shape[1] - delays[-1]) // _DECIMATION
    count = blocks * _DECIMATION
    window = window_of("hann", blocks)
    size = scipy.fft.next_fast_len(2 * blocks)
    conjugate = signal[:, :count].conj()
    powers = np.zeros(size)
    for delay in delays:
        products = (signal[:, delay : delay + count] * conjugate).reshape(-1, blocks, _DECIMATION)
        powers = np.maximum(powers, np.abs(scipy.fft.fft(window * np.einsum("cbs->b", products), size)) ** 2)
    # |A(-d, -f)| = |A(d, f)|, so the negative shifts stand for the negative delays.
    powers = np.maximum(powers, np.roll(powers[::-1], 1))[: size // 2] / (powers[0] + 1e-300)
    peaks = 1 + np.flatnonzero((powers[1:-1] > np.maximum(powers[:-2], _CYCLIC_LEVEL)) & (powers[1:-1] >= powers[2:]))
    bins = peaks + peak_offset(powers[peaks - 1], powers[peaks], powers[peaks + 1])
    return bins / (size * _DECIMATION), powers[peaks]


def _coupled_delay(signal: Samples, doppler: float, cell_samples: float) -> float:
    """The delay at which |A| peaks for this shift."""
    count = signal.shape[1]
    shifted_back = signal * phasors(-doppler * np.arange(count))
    spectrum = np.sum(scipy.fft.fft(shifted_back) * scipy.fft.fft(signal).conj(), axis=0)
    reach = (_NEAR_CELLS + 1) * cell_samples
    step = _FINE_STEP * cell_samples
    fine = values_at(scipy.fft.ifft(spectrum)[None], -reach, step, round(2 * reach / step), periodic=True)
    return float(np.argmax(np.abs(fine)) * step - reach)


def ambiguity_of(sent: Samples) -> Ambiguity:
    """The ambiguities of a waveform, from the part around its strongest sample."""

    def part(max_count: int) -> Samples:
        first = int(np.clip(strongest - max_count // 2, 0, max(sent.shape[1] - max_count, 0)))
        samples = sent[:, first : first + max_count]
        return samples - samples.mean(axis=1, keepdims=True)

    strongest = int(np.argmax(np.abs(sent[0])))
    cell_samples, period_samples = _cell_and_period(part(_DELAY_SAMPLES))
    shifts, powers = _doppler_lines(part(_DOPPLER_SAMPLES), cell_samples)
    cycle_samples = round(1 / shifts[0]) if len(shifts) else 1
    alias = None
    if np.any(powers > _ALIAS_LEVEL):
        doppler = float(shifts[np.argmax(powers > _ALIAS_LEVEL)])
        delay = _coupled_delay(part(max(_DELAY_SAMPLES, 2 * cycle_samples)), doppler, cell_samples)
        alias = DelayDoppler(delay, doppler)
    return Ambiguity(cell_samples, period_samples, alias, cycle_samples)
