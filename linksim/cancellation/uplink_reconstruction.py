"""The wanted signal as it reached a receiver, rebuilt from a decoded frame so that it can be taken out."""

import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.compiled import kernel
from linksim.dsp.fir import DelayLine, filter_extended
from linksim.dsp.phasor import phasors
from linksim.dsp.regression import NormalEquations, lagged_products

PHASE_SYMBOLS = 96
_PULSE_SYMBOLS = 6
_MOST_REACH = 128


class Reconstruction(NamedTuple):
    """A rebuilt frame with its tail. Its `fitted` samples are those of its slot that no other frame reaches."""

    samples: Samples
    fitted: slice


@kernel
def _follow_drift(target: Samples, steady: Samples, width: int, carrier: Complex) -> None:
    """Turn the `carrier` so that it takes `steady` onto the `target`, by their overlap over `width` samples.

    The `target` lies in the middle of the other two. Beyond its ends the turn is held.
    """
    count = target.shape[1]
    margin = (carrier.size - count) // 2
    totals = np.zeros(count + 1, np.complex128)
    for index in range(count):
        overlap = 0j
        for chain in range(len(target)):
            overlap += target[chain, index] * steady[chain, margin + index].conjugate()
        totals[index + 1] = totals[index] + overlap * carrier[margin + index].conjugate()
    for index in range(carrier.size):
        middle = min(max(index - margin, 0), count - 1)
        drift = totals[min(middle + width // 2, count)] - totals[max(middle - width // 2, 0)]
        size = math.sqrt(drift.real**2 + drift.imag**2)
        if size > 0:
            carrier[index] *= complex(drift.real / size, drift.imag / size)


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
    carrier = phasors(normalised_cfo * np.arange(count + latest))
    behind_silence = np.pad(shaped[:, :count], ((0, 0), (latest - 1, 0)))
    products = lagged_products(behind_silence, received * carrier[:count].conj(), latest)
    peak = int(np.argmax(np.sum(np.abs(products) ** 2, axis=(1, 2))))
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
        _follow_drift(target, steady, int(PHASE_SYMBOLS * oversampling), carrier)
    steady *= carrier
    return Reconstruction(steady, fitted)
