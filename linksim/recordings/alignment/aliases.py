"""The choice among the carrier offsets that pulses or sweeps can hardly tell apart."""

import functools
from dataclasses import replace

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.resampling import excerpt_of
from linksim.recordings.alignment.acquisition import CoarseSync, centred
from linksim.recordings.alignment.tracking import short_filter
from linksim.recordings.echoes.ambiguity import Ambiguity

_STRIDES = (64, 16, 4, 1)
_REACH_SAMPLES = 12
_WORTH_AN_OFFSET = 0.8
"""An alias must leave at most this share of the error that the least offset leaves."""


def least_offset(sent: Samples, received: Samples, sync: CoarseSync, ambiguity: Ambiguity) -> CoarseSync:
    """The alias of `sync` with the least carrier offset, unless another fits clearly better."""
    if (alias := ambiguity.alias) is None:
        return sync
    count = sync.stop - sync.start
    block = centred(received[:, sync.start : sync.stop])
    step_rad = 2 * np.pi * alias.doppler

    def moved(times: int) -> CoarseSync:
        lag = round(sync.lag + times * alias.delay)
        return replace(sync, lag=lag, cfo_rad_per_sample=sync.cfo_rad_per_sample + times * step_rad)

    @functools.cache
    def error(times: int) -> float:
        other = moved(times)
        inputs = excerpt_of(sent, sync.start - other.lag - _REACH_SAMPLES, count + 2 * _REACH_SAMPLES, periodic=True)
        target = block * np.exp(-1j * other.cfo_rad_per_sample * np.arange(count))
        model, probe = short_filter(inputs, target)
        # The coarse offset leaves a slow turn, which would hide the difference between two aliases.
        fitted = probe.outputs_of(model)
        turn = fitted * np.linspace(-1, 1, count)
        return probe.error_energy(model) - abs(np.vdot(turn, target - fitted)) ** 2 / (
            np.vdot(turn, turn).real + 1e-300
        )

    least = -round(sync.cfo_rad_per_sample / step_rad)
    best = min(0, least, key=error)
    for stride in _STRIDES:
        while error(better := min(best - stride, best + stride, key=error)) < error(best):
            best = better
    return moved(best if error(best) < _WORTH_AN_OFFSET * error(least) else least)
