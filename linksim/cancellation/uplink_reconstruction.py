"""The wanted signal as it reached a receiver, rebuilt from a decoded frame so that it can be taken out."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Samples
from linksim.dsp.fir import DelayLine, filter_extended
from linksim.dsp.phasor import phasors
from linksim.dsp.regression import NormalEquations

PHASE_SYMBOLS = 96
_PULSE_SYMBOLS = 6
_MOST_REACH = 128


class Reconstruction(NamedTuple):
    """A rebuilt frame with its tail. Its `fitted` samples are those of its slot that no other frame reaches."""

    samples: Samples
    fitted: slice


def _moving_sums(values: np.ndarray, width: int) -> np.ndarray:
    totals = np.r_[0, np.cumsum(values)]
    places = np.arange(len(values))
    return totals[np.minimum(places + width // 2, len(values))] - totals[np.maximum(places - width // 2, 0)]


def reconstructed_signal(
    received: Samples, shaped: Samples, normalised_cfo: float, spread: float, oversampling: float
) -> Reconstruction:
    """The part of one slot's `received` samples that comes of `shaped`, and how it rings on after them.

    `shaped` holds each stream's waveform. It begins with `received`, and has a tail after which no path arrives. The
    channel, whose paths span up to `spread` samples, is fitted anew over the frame, apart from the samples that the
    tail of an earlier one may reach. `normalised_cfo` is the carrier's in cycles per sample.
    """
    count = received.shape[1]
    latest = shaped.shape[1] - count
    size = scipy.fft.next_fast_len(count + latest)
    carrier = phasors(normalised_cfo * np.arange(count + latest))
    spectra = scipy.fft.fft(received * carrier[:count].conj(), size)
    products = scipy.fft.ifft(spectra[:, None] * scipy.fft.fft(shaped[:, :count], size).conj())
    peak = int(np.argmax(np.sum(np.abs(products[..., :latest]) ** 2, axis=(0, 1))))
    reach = int(min(spread + _PULSE_SYMBOLS * oversampling, _MOST_REACH, (count - latest) / (16 * len(shaped))))
    first = max(peak - reach, 0)
    last = min(peak + reach, latest)
    inputs = shaped[:, latest - last : count - first]
    lags = last - first + 1
    padded = DelayLine(len(shaped), last).extend(shaped)
    fitted = slice(latest, count)
    target = received[:, fitted]
    equations = None
    for _ in range(2):
        own = NormalEquations.of(inputs, target * carrier[fitted].conj(), with_gram=equations is None)
        equations = own if equations is None else NormalEquations(equations.gram, own.projection, own.target_energy)
        taps = equations.solve(np.arange(lags * len(shaped)), 1e-9).reshape(lags, len(shaped), -1).T
        steady = filter_extended(padded, np.ascontiguousarray(taps), lags - 1, count + latest)
        overlaps = np.sum(target * (steady[:, fitted] * carrier[fitted]).conj(), axis=0)
        drift = _moving_sums(overlaps, int(PHASE_SYMBOLS * oversampling))
        carrier = carrier * np.pad(phasors(np.angle(drift) / (2 * np.pi)), latest, "edge")
    return Reconstruction(steady * carrier, fitted)
