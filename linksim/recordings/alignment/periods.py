"""The choice among delays that lie whole periods apart.

Where a period is no whole number of samples, each pulse or sweep is sampled at other instants. So the repetitions
differ a little, and only the true delay cancels the SI down to the noise.
"""

import math
from dataclasses import replace

import numpy as np

from linksim.arrays import Samples
from linksim.recordings.alignment.acquisition import CoarseSync
from linksim.recordings.alignment.timeline import Segment, Timeline
from linksim.recordings.echoes.ambiguity import Ambiguity
from linksim.recordings.echoes.still_paths import StillFilter
from linksim.recordings.search_limits import USUAL_DELAY_SAMPLES

_MOST_PERIODS = 8
"""To each side."""
_FITTED_PERIODS = 6
_FEWEST_SAMPLES = 2**13
_MOST_SAMPLES = 2**16
_FITS = 2
_SIGNIFICANT_SNR = 30.0
_SAME = 1e-10
_EXPLAINED = 0.5
"""The true delay lowers the error by all that its fit differs from another's, and chance by little of that."""


def _repeats_exactly(sent: Samples, shift: int) -> bool:
    part = sent[:, : _MOST_SAMPLES + shift]
    return bool(np.sum(np.abs(part[:, shift:] - part[:, :-shift]) ** 2) < _SAME * np.sum(np.abs(part) ** 2))


def _still_error(timeline: Timeline, segment: Segment, reach: int) -> Samples:
    """What an FIR filter around the segment's lag leaves, times the root of its weights."""
    excerpt = timeline.excerpt(segment, range(-reach, reach + 1))
    fit = StillFilter(excerpt, excerpt.lags)
    left = excerpt.without_mean(excerpt.received)
    for _ in range(_FITS):
        left = left - fit(left)
    return left * np.sqrt(excerpt.weights)


def _energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real)


def true_period(sent: Samples, received: Samples, sync: CoarseSync, ambiguity: Ambiguity) -> CoarseSync:
    """`sync`, moved by the fewest whole periods that no other number of them clearly beats."""
    period = ambiguity.period_samples
    if not math.isfinite(period) or _repeats_exactly(sent, round(period)):
        return sync
    count = int(min(np.clip(_FITTED_PERIODS * period, _FEWEST_SAMPLES, _MOST_SAMPLES), sent.shape[1] // 3))
    start = max((sync.start + sync.stop - count) // 2, 0)
    stop = min(start + count, received.shape[1])
    reach = int(min(USUAL_DELAY_SAMPLES, period / 2 - 1, count / _FITTED_PERIODS))
    lags = [round(sync.lag + times * period) for times in sorted(range(-_MOST_PERIODS, _MOST_PERIODS + 1), key=abs)]
    lags = [lag for lag in lags if start - lag >= reach and stop - lag + reach <= sent.shape[1]]
    if sync.lag not in lags:
        return sync
    timeline = Timeline(sent, received, (), received.mean(axis=1, keepdims=True), 1.0, sync.cfo_rad_per_sample)
    errors = {lag: _still_error(timeline, Segment(start, stop, lag), reach) for lag in lags}
    least = min(errors.values(), key=_energy)
    chance = _SIGNIFICANT_SNR * _energy(least) / (stop - start)

    def is_as_good(lag: int) -> bool:
        return _energy(errors[lag]) - _energy(least) <= max(chance, _EXPLAINED * _energy(errors[lag] - least))

    return replace(sync, lag=next(filter(is_as_good, lags)))
