"""The wanted signal as it reached a receiver, rebuilt from a decoded frame so that it can be taken out."""

import numpy as np
import scipy

from linksim.arrays import Samples
from linksim.dsp.fir import DelayLine, filter_extended
from linksim.dsp.regression import NormalEquations

_PHASE_SYMBOLS = 96
_PULSE_SYMBOLS = 6
_MOST_REACH = 128


def _moving_sums(values: np.ndarray, width: int) -> np.ndarray:
    totals = np.r_[0, np.cumsum(values)]
    places = np.arange(len(values))
    return totals[np.minimum(places + width // 2, len(values))] - totals[np.maximum(places - width // 2, 0)]


def reconstructed_signal(
    received: Samples, shaped: Samples, normalised_cfo: float, latest: int, spread: float, oversampling: float
) -> Samples:
    """The part of `received` that comes of `shaped`, from the sample `latest` on, after which no earlier frame arrives.

    `shaped` holds each stream's waveform, and begins with `received`. The channel, whose paths span up to `spread`
    samples, is fitted anew over the whole frame. `normalised_cfo` is the carrier's in cycles per sample.
    """
    count = received.shape[1]
    size = scipy.fft.next_fast_len(received.shape[1] + latest)
    carrier = np.exp(2j * np.pi * normalised_cfo * np.arange(count))
    products = scipy.fft.ifft(scipy.fft.fft(received / carrier, size)[:, None] * scipy.fft.fft(shaped, size).conj())
    peak = int(np.argmax(np.sum(np.abs(products[..., :latest]) ** 2, axis=(0, 1))))
    reach = int(min(spread + _PULSE_SYMBOLS * oversampling, _MOST_REACH, (count - latest) / (16 * len(shaped))))
    first = max(peak - reach, 0)
    last = min(peak + reach, latest)
    inputs = shaped[:, latest - last : count - first]
    lags = last - first + 1
    carrier = carrier[latest:]
    padded = DelayLine(len(shaped), 0).extend(inputs)
    target = received[:, latest:]
    equations = None
    for _ in range(2):
        own = NormalEquations.of(inputs, target / carrier, with_gram=equations is None)
        equations = own if equations is None else NormalEquations(equations.gram, own.projection, own.target_energy)
        taps = equations.solve(np.arange(lags * len(shaped)), 1e-9).reshape(lags, len(shaped), -1).T
        steady = filter_extended(padded, np.ascontiguousarray(taps), lags - 1, target.shape[1])
        drift = _moving_sums(np.sum(target * (steady * carrier).conj(), axis=0), int(_PHASE_SYMBOLS * oversampling))
        carrier = carrier * np.exp(1j * np.angle(drift))
    return steady * carrier
