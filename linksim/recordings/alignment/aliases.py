"""Ambiguity resolution for pulses and sweeps: the choice among aliases in CFO, and among delays a period apart."""

import functools
import math
from dataclasses import replace

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.resampling import excerpt_of
from linksim.recordings.alignment.acquisition import CoarseSync, centred
from linksim.recordings.alignment.timeline import Segment, Timeline
from linksim.recordings.alignment.tracking import short_filter
from linksim.recordings.echoes.ambiguity import Ambiguity
from linksim.recordings.echoes.static_paths import StaticFilter
from linksim.recordings.search_limits import DEFAULT_DELAY_SAMPLES

_STRIDES = (64, 16, 4, 1)
_REACH_SAMPLES = 12
_MAX_ALIAS_ERROR = 0.8
"""Another alias must leave at most this fraction of the error that the smallest CFO leaves."""
_MAX_PERIODS_EACH_SIDE = 8
_FITTED_PERIODS = 6
_MIN_SAMPLES = 2**13
_MAX_SAMPLES = 2**16
_REFINEMENTS = 2
_SIGNIFICANT_SNR = 30.0
_IDENTICAL_NMSE = 1e-10
_MIN_EXPLAINED = 0.5
"""The true delay lowers the error by the whole difference between two fits, and noise by little of that."""


def resolve_cfo_alias(sent: Samples, received: Samples, sync: CoarseSync, ambiguity: Ambiguity) -> CoarseSync:
    """The alias of `sync` with the smallest CFO, unless another fits clearly better."""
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
        # The coarse CFO leaves a phase ramp, which would hide the difference between two aliases.
        fitted = probe.outputs_of(model)
        ramp = fitted * np.linspace(-1, 1, count)
        ramp_energy = abs(np.vdot(ramp, target - fitted)) ** 2 / (np.vdot(ramp, ramp).real + 1e-300)
        return probe.error_energy(model) - ramp_energy

    smallest = -round(sync.cfo_rad_per_sample / step_rad)
    best = min(0, smallest, key=error)
    for stride in _STRIDES:
        while error(better := min(best - stride, best + stride, key=error)) < error(best):
            best = better
    return moved(best if error(best) < _MAX_ALIAS_ERROR * error(smallest) else smallest)


def _repeats_exactly(sent: Samples, shift: int) -> bool:
    part = sent[:, : _MAX_SAMPLES + shift]
    return bool(np.sum(np.abs(part[:, shift:] - part[:, :-shift]) ** 2) < _IDENTICAL_NMSE * np.sum(np.abs(part) ** 2))


def _fir_residual(timeline: Timeline, segment: Segment, reach: int) -> Samples:
    """The weighted residual of an FIR filter around the segment's lag."""
    excerpt = timeline.excerpt(segment, range(-reach, reach + 1))
    fit = StaticFilter(excerpt, excerpt.lags)
    residual = excerpt.remove_dc(excerpt.received)
    for _ in range(_REFINEMENTS):
        residual = residual - fit(residual)
    return residual * np.sqrt(excerpt.weights)


def _energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real)


def resolve_period_alias(sent: Samples, received: Samples, sync: CoarseSync, ambiguity: Ambiguity) -> CoarseSync:
    """`sync`, moved by the fewest whole periods that no other number of them clearly beats.

    If a period is no whole number of samples, the repetitions differ a little, and only the true delay cancels fully.
    """
    period = ambiguity.period_samples
    if not math.isfinite(period) or _repeats_exactly(sent, round(period)):
        return sync
    count = int(min(np.clip(_FITTED_PERIODS * period, _MIN_SAMPLES, _MAX_SAMPLES), sent.shape[1] // 3))
    start = max((sync.start + sync.stop - count) // 2, 0)
    stop = min(start + count, received.shape[1])
    reach = int(min(DEFAULT_DELAY_SAMPLES, period / 2 - 1, count / _FITTED_PERIODS))
    periods = sorted(range(-_MAX_PERIODS_EACH_SIDE, _MAX_PERIODS_EACH_SIDE + 1), key=abs)
    lags = [round(sync.lag + times * period) for times in periods]
    lags = [lag for lag in lags if start - lag >= reach and stop - lag + reach <= sent.shape[1]]
    if sync.lag not in lags:
        return sync
    timeline = Timeline(sent, received, (), received.mean(axis=1, keepdims=True), 1.0, sync.cfo_rad_per_sample)
    errors = {lag: _fir_residual(timeline, Segment(start, stop, lag), reach) for lag in lags}
    best = min(errors.values(), key=_energy)
    noise_margin = _SIGNIFICANT_SNR * _energy(best) / (stop - start)

    def is_as_good(lag: int) -> bool:
        return _energy(errors[lag]) - _energy(best) <= max(noise_margin, _MIN_EXPLAINED * _energy(errors[lag] - best))

    return replace(sync, lag=next(filter(is_as_good, lags)))
