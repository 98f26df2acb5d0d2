"""`linksim sense`: the moving echoes in a recording, behind the best of its cancellers."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from linksim.arrays import Real, Samples
from linksim.cancellation.doppler_response import FitHistory
from linksim.channel.path_loss import SPEED_OF_LIGHT_M_S
from linksim.dsp.power import covariance, mean_power, power_spectrum
from linksim.dsp.units import to_db
from linksim.errors import InputError
from linksim.formats.words import three_figures
from linksim.recordings.alignment.acquisition import centred
from linksim.recordings.alignment.aligner import Alignment
from linksim.recordings.canceller_scores import fit_cancellers, power_db
from linksim.recordings.fitting.model_fit import richest_structure
from linksim.sensing.cfar import TrainingCells
from linksim.sensing.pulses import PulseLayout, Pulses
from linksim.sensing.radar import DetectorSettings, RadarMap
from linksim.sensing.range_doppler import STATIC_CELLS, MapGrid

_FALSE_ALARMS_PER_MAP = 1e-3
_TRAINING_CELLS = 256
_CYCLES_IN_A_BLOCK = 0.2
"""At the highest Doppler shift, whose echo then loses 0.6 dB."""
_FEWEST_BLOCKS = 48
_LENGTH_IN_DELAYS = 12
"""A recording must be so many times as long as its search, or the removal of static clutter takes the echoes too."""
_BLIND_CELLS = 1.5
_HANN_LOSS = 1.5
_SPECTRUM_SAMPLES = 200_000
_SPECTRUM_BINS = 256
_OUTSIDE_BAND = 0.005
"""The share of the sent power that is left out at each end of the band."""
_DRIFT_SAMPLES = 64
_UNSENT = 1e-4
_LIKE_ITSELF = 0.5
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


def _occupied_band(sent: Samples) -> tuple[float, float]:
    frequencies, powers = power_spectrum(centred(sent[:, :_SPECTRUM_SAMPLES]), _SPECTRUM_BINS)
    shares = np.cumsum(powers.sum(axis=0)) / powers.sum()
    low, high = frequencies[np.searchsorted(shares, [_OUTSIDE_BAND, 1 - _OUTSIDE_BAND])]
    return float(low), float(max(high, low + 1 / _SPECTRUM_BINS))


def _repeats_after(streams: Samples, most_samples: int, cell_samples: float) -> int | None:
    """The first delay at which what was sent resembles itself, if it lies within the search."""
    signal = streams[-1, :_SPECTRUM_SAMPLES]
    spectrum = scipy.fft.fft(signal, scipy.fft.next_fast_len(len(signal) + most_samples))
    powers = np.abs(scipy.fft.ifft(np.abs(spectrum) ** 2)[: most_samples + 1]) ** 2
    first = math.ceil(2 * _BLIND_CELLS * cell_samples)
    alike = np.flatnonzero(powers[first:] > _LIKE_ITSELF * powers[0])
    if not len(alike):
        return None
    start = first + int(alike[0])
    return start + int(np.argmax(powers[start : start + first]))


class EchoSearch:
    """The range-Doppler map of a recording that is lined up, up to a delay and a Doppler shift."""

    def __init__(self, alignment: Alignment, farthest_samples: int, fastest: float) -> None:
        self._alignment = alignment
        longest = max(segment.count for segment in alignment.timeline.segments)
        self._asked_samples = farthest_samples
        farthest_samples = min(farthest_samples, longest // _LENGTH_IN_DELAYS // len(alignment.timeline.sent))
        step = max(min(round(_CYCLES_IN_A_BLOCK / fastest), longest // _FEWEST_BLOCKS), 1)
        layout = PulseLayout.blocks(step, farthest_samples + 1, _occupied_band(alignment.timeline.sent))
        self.residual = cancelled_run(alignment, layout.most_pulses * layout.step)
        streams = self.residual.streams
        left = self.residual.left
        self._period = _repeats_after(streams, farthest_samples, layout.cell_samples)
        if self._period is not None:
            farthest_samples = self._period - math.ceil(_BLIND_CELLS * layout.cell_samples)
        pulses = Pulses.empty(layout, left.shape[1] // layout.step, len(left), len(streams))
        pulses.add_sent(streams, 0)
        # Single precision needs levels near 1.
        pulses.add_received(left / np.sqrt(mean_power(left).max() + 1e-300), 0)
        nearest_samples = alignment.fraction + _BLIND_CELLS * layout.cell_samples
        farthest = farthest_samples + alignment.fraction + 0.5
        self.grid = MapGrid(layout, len(pulses), "none", "hann", nearest_samples, farthest, fastest * (1 + 1e-9))
        if not (self.grid.tested.any() and TrainingCells.of(self.grid, _TRAINING_CELLS).count):
            raise InputError(
                f"{left.shape[1]:,} samples resolve delays of {layout.cell_samples:.3g} samples and shifts of "
                f"{self.grid.doppler_cell:.3g} of the sample rate, which leaves nothing to search; record more, send a "
                "wider signal that does not repeat, or search further"
            )
        aim = _FALSE_ALARMS_PER_MAP / int(self.grid.tested.sum())
        self.map = RadarMap(self.grid, pulses, DetectorSettings(aim, _TRAINING_CELLS), None, FitHistory())

    def _coverage(self, sample_rate_hz: float) -> dict[str, float]:
        """What was searched, and the weakest echo that would be found there about half of the time."""
        grid = self.grid
        fraction = self._alignment.fraction
        cells = grid.pulses * grid.layout.step / grid.layout.cell_samples / _HANN_LOSS
        threshold = math.log(grid.tested.sum() / _FALSE_ALARMS_PER_MAP)
        return {
            "least_delay_s": (grid.nearest_samples - fraction) / sample_rate_hz,
            "most_delay_s": math.floor(grid.farthest_samples - fraction) / sample_rate_hz,
            "least_doppler_hz": STATIC_CELLS * grid.doppler_cell * sample_rate_hz,
            "most_doppler_hz": grid.fastest * sample_rate_hz,
            "delay_resolution_s": grid.layout.cell_samples / sample_rate_hz,
            "doppler_resolution_hz": grid.doppler_cell * sample_rate_hz,
            "weakest_echo_db": self._floor_db + float(to_db(threshold / cells)),
        }

    @property
    def _floor_db(self) -> float:
        """The residual in the sent band, against the SI."""
        left = self.residual.left
        frequencies, powers = power_spectrum(left[:, :_SPECTRUM_SAMPLES], _SPECTRUM_BINS)
        band = self.grid.layout.frequencies
        in_band = powers[:, (frequencies >= band[0]) & (frequencies <= band[-1])].sum() / powers.sum()
        return float(to_db(in_band)) - self.residual.cancellation_db

    def _blind_spots(self, coverage: dict[str, float]) -> Iterator[str]:
        yield (
            "It cannot see what stands still, or has a Doppler shift under "
            f"{three_figures(coverage['least_doppler_hz'])} Hz or over {three_figures(coverage['most_doppler_hz'])} Hz."
        )
        yield (
            f"It cannot see echoes within {three_figures(coverage['least_delay_s'] * 1e9)} ns of the SI, or later than "
            f"{three_figures(coverage['most_delay_s'] * 1e9)} ns."
        )
        yield f"It misses most echoes that lie more than {-coverage['weakest_echo_db']:.0f} dB under the SI."
        yield "It gives no directions, since it does not know the antennas."
        if self._period is not None:
            yield f"What was sent repeats after {self._period:,} samples, so a later echo would seem that much earlier."
        elif self.grid.farthest_samples < self._asked_samples - 1:
            yield f"The recording is too short to search {self._asked_samples:,} samples of delay."
        if (used := self.residual.left.shape[1]) < 0.9 * self._alignment.count:
            yield f"The map holds {used:,} samples of the longest unbroken run, and leaves the rest out."

    def report(self, sample_rate_hz: float, carrier_hz: float | None) -> dict[str, Any]:
        """The detections and the limits of the search, under the names that the command reports."""
        detections = []
        for detection in self.map.detections:
            delay_s = float(detection.delay - self._alignment.fraction) / sample_rate_hz
            doppler_hz = float(detection.doppler) * sample_rate_hz
            found = {"delay_s": delay_s, "doppler_hz": doppler_hz, "snr_db": float(to_db(detection.snr))}
            found["range_m"] = delay_s * SPEED_OF_LIGHT_M_S / 2
            if carrier_hz is not None:
                found["speed_m_s"] = doppler_hz * SPEED_OF_LIGHT_M_S / carrier_hz / 2
            detections.append(found)
        coverage = self._coverage(sample_rate_hz)
        return {
            "detections": detections,
            "searched": coverage,
            "canceller": self.residual.canceller,
            "cancellation_db": self.residual.cancellation_db,
            "blind_spots": list(self._blind_spots(coverage)),
        }

    def shown_map(self, sample_rate_hz: float) -> tuple[Real, Real, Real]:
        """The delays in seconds and the Doppler shifts in Hz that were searched, and the map over them in dB."""
        grid = self.grid
        rows = np.argsort(grid.dopplers)
        rows = rows[np.abs(grid.dopplers[rows]) <= grid.fastest]
        columns = np.flatnonzero(grid.delays <= grid.farthest_samples)
        delays, dopplers, snrs = self.map.pooled(rows, columns)
        return (delays - self._alignment.fraction) / sample_rate_hz, dopplers * sample_rate_hz, to_db(snrs)
