"""`linksim sense`: the moving echoes in a recording, behind the best of its cancellers."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from support.signals import power_db

from linksim.arrays import Samples
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.power import covariance, mean_power, power_spectrum
from linksim.recordings.alignment.acquisition import centred
from linksim.recordings.alignment.aligner import Alignment
from linksim.recordings.canceller_scores import fit_cancellers
from linksim.recordings.fitting.model_fit import richest_structure
from linksim.sensing.pulses import MOST_VALUES, PulseLayout, Pulses
from linksim.sensing.radar import DetectorSettings, RadarMap
from linksim.sensing.range_doppler import MapGrid

USUAL_DELAY_SAMPLES = 512
USUAL_DOPPLER = 1e-3
"""Of the sample rate."""
_FALSE_ALARMS_PER_MAP = 1e-3
_TRAINING_CELLS = 256
_CYCLES_IN_A_BLOCK = 0.2
"""At the highest Doppler shift, whose echo then loses 0.6 dB."""
_FEWEST_BLOCKS = 24
_OUTSIDE_BAND = 0.005
"""The share of the sent power that is left out at each end of the band."""
_DRIFT_SAMPLES = 64
_UNSENT = 1e-4
_LIKE_ITSELF = 0.25
"""A correlation in power, from which on a signal repeats."""


class Residual(NamedTuple):
    """One unbroken run of a recording: uncorrelated mixes of what was sent, and what the canceller left."""

    streams: Samples
    left: Samples
    canceller: str
    cancellation_db: float


def _without_drift(expected: Samples, left: Samples) -> Samples:
    """The SI's gain wanders, which would look like targets at its own delay and at the sidelobes of that."""
    products = left * expected.conj()
    powers = np.abs(expected) ** 2
    sums, energies = (scipy.ndimage.uniform_filter1d(values, _DRIFT_SAMPLES) for values in (products, powers))
    return left - expected * sums / (energies + 1e-6 * powers.mean(axis=1, keepdims=True) + 1e-300)


def _uncorrelated(sent: Samples) -> Samples:
    powers, vectors = np.linalg.eigh(covariance(sent))
    is_used = powers >= _UNSENT * powers[-1]
    return (vectors[:, is_used] / np.sqrt(powers[is_used])).conj().T @ sent


def cancelled_run(alignment: Alignment, most_samples: int) -> Residual:
    """The start of the recording's longest unbroken run, behind the canceller that `cancel` would choose."""
    richest, main_lag = richest_structure(alignment.count, len(alignment.timeline.sent))
    history = richest.history + 3
    training, _ = alignment.split(main_lag, history)
    models, name, _ = fit_cancellers(training, richest, main_lag)
    segment = max(alignment.timeline.covered(main_lag, history), key=lambda segment: segment.count)
    segment = segment.cut(segment.start, segment.start + most_samples)
    inputs, received = alignment.timeline.pair(segment, main_lag, history)
    expected = models[name](inputs, segment.count)
    left = _without_drift(centred(expected), centred(received - expected))
    # The strongest path lies at the main lag, and becomes the delay 0.
    sent = centred(inputs[:, history - main_lag :][:, : segment.count])
    return Residual(_uncorrelated(sent), left, name, power_db(centred(received)) - power_db(left))


def _occupied_bins(streams: Samples, size: int) -> range:
    frequencies, powers = power_spectrum(streams[:, :200_000], 256)
    shares = np.cumsum(powers.sum(axis=0)) / powers.sum()
    low, high = frequencies[np.searchsorted(shares, [_OUTSIDE_BAND, 1 - _OUTSIDE_BAND])]
    return range(max(math.floor(low * size), -(size // 2)), min(math.ceil(high * size), (size - 1) // 2) + 1)


def _repeats_after(streams: Samples, most_samples: int, cell_samples: float) -> int | None:
    """The first delay at which what was sent resembles itself, if it lies within the search."""
    signal = streams[-1, :200_000]
    spectrum = scipy.fft.fft(signal, scipy.fft.next_fast_len(len(signal) + most_samples))
    powers = np.abs(scipy.fft.ifft(np.abs(spectrum) ** 2)[: most_samples + 1]) ** 2
    first = math.ceil(2 * cell_samples)
    alike = np.flatnonzero(powers[first:] > _LIKE_ITSELF * powers[0])
    return int(first + alike[0]) if len(alike) else None


class EchoSearch:
    """The range-Doppler map of a recording that is lined up, as far as these delays and Doppler shifts."""

    def __init__(self, alignment: Alignment, farthest_samples: int, fastest: float) -> None:
        self.fraction = alignment.fraction
        self._recorded_samples = alignment.count
        guard = farthest_samples + LATENCY_SAMPLES
        longest = max(segment.count for segment in alignment.timeline.segments)
        step = max(min(round(_CYCLES_IN_A_BLOCK / fastest), longest // (2 * _FEWEST_BLOCKS)), 1)
        size = step + 2 * guard
        self.residual = cancelled_run(alignment, MOST_VALUES // size * step)
        streams, left = self.residual[:2]
        layout = PulseLayout.overlapping(size, guard, _occupied_bins(streams, size))
        pulses = Pulses.empty(layout, left.shape[1] // step, len(left), len(streams))
        pulses.add_sent(streams, 0)
        # Single precision needs levels near 1.
        pulses.add_received(left / np.sqrt(mean_power(left).max() + 1e-300), 0)
        nearest_samples = self.fraction + 2 * layout.cell_samples
        self.grid = MapGrid(layout, len(pulses), "none", "hann", nearest_samples, farthest_samples + 1, fastest)
        aim = _FALSE_ALARMS_PER_MAP / max(int(self.grid.tested.sum()), 1)
        self.map = RadarMap(self.grid, pulses, DetectorSettings(aim, _TRAINING_CELLS), None, FitHistory())
