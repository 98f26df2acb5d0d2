"""Decision-directed reconstruction of the received signal of interest, to subtract before a canceller trains."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.compiled import kernel
from linksim.dsp.fir import DelayLine, filter_extended
from linksim.dsp.phasor import phasors
from linksim.dsp.regression import NormalEquations, lagged_products

PHASE_SYMBOLS = 96
_PULSE_SYMBOLS = 6
_MAX_HALF_SPAN_SAMPLES = 128
_MIN_SAMPLES_PER_TAP_PAIR = 16  # or the channel fit would absorb much of the SI


class Reconstruction(NamedTuple):
    """A reconstructed frame with its tail. `fitted` marks the slot's samples that no other frame overlaps."""

    samples: Samples
    fitted: slice


@kernel
def _track_phase_drift(target: Samples, model: Samples, width: int, carrier: Complex) -> None:
    """Rotate `carrier` by the phase of sum target conj(model carrier) over a sliding window of `width` samples.

    The `target` is centred in the other two. Beyond its ends the phase is held.
    """
    count = target.shape[1]
    margin = (carrier.size - count) // 2
    cumulative = np.zeros(count + 1, np.complex128)
    for index in range(count):
        correlation = 0j
        for chain in range(len(target)):
            correlation += target[chain, index] * model[chain, margin + index].conjugate()
        cumulative[index + 1] = cumulative[index] + correlation * carrier[margin + index].conjugate()
    for index in range(carrier.size):
        middle = min(max(index - margin, 0), count - 1)
        drift = cumulative[min(middle + width // 2, count)] - cumulative[max(middle - width // 2, 0)]
        magnitude = math.sqrt(drift.real**2 + drift.imag**2)
        if magnitude > 0:
            carrier[index] *= complex(drift.real / magnitude, drift.imag / magnitude)


def reconstructed_signal(
    received: Samples, shaped: Samples, normalised_cfo: float, spread: float, oversampling: float
) -> Reconstruction:
    """The component of a slot's `received` samples due to `shaped`: exp(j theta[n]) sum_l h[l] shaped[n - l].

    Our model: the channel h, with a delay `spread` in samples, and the phase theta are fitted in turn by least squares,
    omitting samples that the previous frame's tail may overlap. `shaped` holds each stream's waveform from the slot's
    start, with a tail as long as the latest path. `normalised_cfo` is in cycles per sample.
    """
    count = received.shape[1]
    max_delay = shaped.shape[1] - count
    carrier = phasors(normalised_cfo * np.arange(count + max_delay))
    zero_history = np.pad(shaped[:, :count], ((0, 0), (max_delay - 1, 0)))
    products = lagged_products(zero_history, received * carrier[:count].conj(), max_delay)
    peak = int(np.argmax(np.sum(np.abs(products) ** 2, axis=(1, 2))))
    supported_half_span = (count - max_delay) / (_MIN_SAMPLES_PER_TAP_PAIR * len(shaped))
    half_span = int(min(spread + _PULSE_SYMBOLS * oversampling, _MAX_HALF_SPAN_SAMPLES, supported_half_span))
    first = max(peak - half_span, 0)
    last = min(peak + half_span, max_delay)
    inputs = shaped[:, max_delay - last : count - first]
    lags = last - first + 1
    padded = DelayLine(len(shaped), last).extend(shaped)
    fitted = slice(max_delay, count)
    target = received[:, fitted]
    equations = None
    for _ in range(2):
        block = NormalEquations.of(inputs, target * carrier[fitted].conj(), with_gram=equations is None)
        equations = block if equations is None else replace(block, gram=equations.gram)
        taps = equations.solve(np.arange(lags * len(shaped)), 1e-9).reshape(lags, len(shaped), -1).T
        model = filter_extended(padded, np.ascontiguousarray(taps), lags - 1, count + max_delay)
        _track_phase_drift(target, model, int(PHASE_SYMBOLS * oversampling), carrier)
    model *= carrier
    return Reconstruction(model, fitted)
