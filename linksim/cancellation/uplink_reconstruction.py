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
    totals, places = np.r_[0, np.cumsum(values)], np.arange(len(values))
    return totals[np.minimum(places + width // 2, len(values))] - totals[np.maximum(places - width // 2, 0)]


def rebuilt(heard: Samples, shaped: Samples, offset: float, latest: int, spread: float, oversampling: float) -> Samples:
    """The part of `heard` that comes of `shaped`, from the sample `latest` on, after which no earlier frame arrives.

    `shaped` holds each stream's waveform, and begins with `heard`. The channel, whose paths span up to `spread`
    samples, is fitted anew over the whole frame. `offset` is the carrier's in cycles per sample.
    """
    count, size = heard.shape[1], scipy.fft.next_fast_len(heard.shape[1] + latest)
    turns = np.exp(2j * np.pi * offset * np.arange(count))
    products = scipy.fft.ifft(scipy.fft.fft(heard / turns, size)[:, None] * scipy.fft.fft(shaped, size).conj())
    peak = int(np.argmax(np.sum(np.abs(products[..., :latest]) ** 2, axis=(0, 1))))
    reach = int(min(spread + _PULSE_SYMBOLS * oversampling, _MOST_REACH, (count - latest) / (16 * len(shaped))))
    first, last = max(peak - reach, 0), min(peak + reach, latest)
    inputs, lags, turns = shaped[:, latest - last : count - first], last - first + 1, turns[latest:]
    padded, target, equations = DelayLine(len(shaped), 0).extend(inputs), heard[:, latest:], None
    for _ in range(2):
        own = NormalEquations.of(inputs, target / turns, with_gram=equations is None)
        equations = own if equations is None else NormalEquations(equations.gram, own.projection, own.target_energy)
        taps = equations.solve(np.arange(lags * len(shaped)), 1e-9).reshape(lags, len(shaped), -1).T
        steady = filter_extended(padded, np.ascontiguousarray(taps), lags - 1, target.shape[1])
        drift = _moving_sums(np.sum(target * (steady * turns).conj(), axis=0), int(_PHASE_SYMBOLS * oversampling))
        turns = turns * np.exp(1j * np.angle(drift))
    return steady * turns
