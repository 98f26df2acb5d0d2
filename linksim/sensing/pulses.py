"""The radar's data cube: sent and received spectra over slow time (pulses) and fast-time frequency (bins).

A pulse is an OFDM symbol, or a block of any other signal. Delays are in samples, and frequencies in cycles per sample.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES

MAX_VALUES = 2**22
"""The size limit of one chain's data cube: its pulses times their frequency bins."""
_TAPER_CELLS = 12
_MAX_TAPER_SAMPLES = 256
_MIN_SYMBOL_POWER = 1e-4
"""A symbol's power over the mean. The innermost points of 4096-QAM have 7e-4, and empty subcarriers 0."""


@dataclass(frozen=True)
class PulseLayout:
    """The framing of pulses. Pulse m holds the `bins` of an FFT of `size` samples from m `step` + `start` on."""

    size: int
    step: int
    start: int
    bins: range
    taper_samples: int = 0
    """The Tukey taper at each end of a block, against spectral leakage out of the bins."""

    @classmethod
    def blocks(cls, min_step: int, farthest_samples: float, band: tuple[float, float]) -> "PulseLayout":
        """Overlap-save blocks of a signal in this `band`, with guards that cover the farthest echo."""
        low, high = band
        taper_samples = math.ceil(min(_TAPER_CELLS / (high - low), _MAX_TAPER_SAMPLES))
        guard = math.ceil(farthest_samples) + LATENCY_SAMPLES + taper_samples
        size = scipy.fft.next_fast_len(2 * guard + min_step)
        bins = range(max(math.floor(low * size), -(size // 2)), min(math.ceil(high * size), (size - 1) // 2) + 1)
        return cls(size, size - 2 * guard, -guard, bins, taper_samples)

    @property
    def overlaps(self) -> bool:
        """Whether the pulses are blocks with guards, and not OFDM symbols."""
        return self.size > self.step

    @property
    def exact_delays(self) -> range:
        """The delays at which a block's correlation has no edge effects. A path's sinc spreads to both sides."""
        return range(-LATENCY_SAMPLES, -self.start - self.taper_samples - LATENCY_SAMPLES + 1)

    @property
    def max_pulses(self) -> int:
        """The longest coherent processing interval (CPI), in pulses."""
        return MAX_VALUES // len(self.bins)

    @property
    def cell_samples(self) -> float:
        """The delay resolution, 1 / bandwidth."""
        return self.size / len(self.bins)

    @property
    def frequencies(self) -> Real:
        """The bins' frequencies, in cycles per sample."""
        return np.array(self.bins) / self.size

    def times(self, count: int) -> Real:
        """Slow time: the middle sample of each of the first `count` pulses."""
        return self.step * np.arange(count) + self.start + self.size / 2

    def min_pulses(self, streams: int) -> int:
        """The shortest CPI that separates a moving echo from a static channel of this many `streams`."""
        return 8 * streams * len(self.exact_delays) // self.step if self.overlaps else 2 * streams + 2

    def whole_pulses(self, samples: int) -> int:
        """The number of complete pulses within the first `samples`."""
        return max((samples - self.start - self.size) // self.step + 1, 0)


@dataclass(frozen=True, eq=False)
class Pulses:
    """The pulses of one coherent processing interval, each array shaped (pulses, chains or streams, bins).

    The `reference` is the matched filter's template: the sent pulse without its guards.
    """

    layout: PulseLayout
    received: Complex
    sent: Complex
    reference: Complex

    @classmethod
    def empty(cls, layout: PulseLayout, count: int, chains: int, streams: int) -> "Pulses":
        """`count` pulses of zeros, in single precision."""
        sent = np.zeros((count, streams, len(layout.bins)), np.complex64)
        reference = np.zeros(sent.shape, sent.dtype) if layout.overlaps else sent
        return cls(layout, np.zeros((count, chains, len(layout.bins)), np.complex64), sent, reference)

    def __len__(self) -> int:
        return len(self.sent)

    def leading(self, count: int) -> "Pulses":
        """The first `count` pulses."""
        return Pulses(self.layout, self.received[:count], self.sent[:count], self.reference[:count])

    def touched_by(self, first: int, count: int) -> slice:
        """The pulses that hold any of the `count` samples from number `first` on."""
        layout = self.layout
        low = layout.whole_pulses(first)
        return slice(low, max(min((first + count - 1 - layout.start) // layout.step + 1, len(self)), low))

    def _windows(self, samples: Samples, first: int) -> tuple[slice, Complex]:
        """The pulses that a block touches, and its part of each, shaped (pulses, rows, samples)."""
        layout = self.layout
        touched = self.touched_by(first, samples.shape[1])
        if touched.stop == touched.start:
            return touched, np.zeros((0, len(samples), layout.size), np.complex64)
        padded = np.zeros((len(samples), (touched.stop - touched.start - 1) * layout.step + layout.size), np.complex64)
        offset = first - touched.start * layout.step - layout.start
        inside = samples[:, max(-offset, 0) : padded.shape[1] - offset]
        padded[:, max(offset, 0) :][:, : inside.shape[1]] = inside
        return touched, sliding_window_view(padded, layout.size, axis=1)[:, :: layout.step].swapaxes(0, 1)

    @functools.cached_property
    def _taper(self) -> Real:
        indices = np.arange(self.layout.size) + 0.5
        from_ends = np.minimum(np.minimum(indices, indices[::-1]) / self.layout.taper_samples, 1)
        return (np.sin(np.pi / 2 * from_ends) ** 2).astype(np.float32)

    def _spectra(self, windows: Complex) -> Complex:
        if self.layout.taper_samples:
            windows = windows * self._taper
        return scipy.fft.fft(windows, norm="ortho").take(np.array(self.layout.bins), axis=2)

    def add_received(self, samples: Samples, first: int) -> None:
        """Add a block whose first sample has the number `first`. Blocks may be cut anywhere, and may overlap."""
        touched, windows = self._windows(samples, first)
        self.received[touched] += self._spectra(windows)

    def add_sent(self, streams: Samples, first: int) -> None:
        """The same for what was sent."""
        touched, windows = self._windows(streams, first)
        self.sent[touched] += self._spectra(windows)
        if self.layout.overlaps:
            indices = np.arange(self.layout.size) + self.layout.start
            self.reference[touched] += self._spectra(windows * ((indices >= 0) & (indices < self.layout.step)))

    def weighted(self, weights: Real) -> "Pulses":
        """The pulses times sqrt(`weights`), for weighted least squares where their noise differs."""
        if np.all(weights == 1):
            return self
        amplitudes = np.sqrt(weights).astype(np.float32)[:, None, None]
        sent = self.sent * amplitudes
        reference = self.reference * amplitudes if self.layout.overlaps else sent
        return Pulses(self.layout, self.received * amplitudes, sent, reference)

    @functools.cached_property
    def _powers(self) -> Real:
        return (self.sent * self.reference.conj()).real.mean(axis=1)

    @functools.cached_property
    def energies(self) -> Real:
        """Each pulse's matched-filter gain for one stream, sum_k X conj(reference). It is 0 if nothing was sent."""
        return np.maximum(self._powers.sum(axis=1, dtype=float), 0)

    @functools.cached_property
    def spectrum(self) -> Real:
        """The sent power spectrum over the bins, normalised to a sum of 1."""
        powers = np.maximum(self._powers.sum(axis=0, dtype=float), 0)
        return powers / powers.sum()

    def reciprocals(self) -> Complex:
        """The reciprocal filter's `reference`, X / |X|^2, which divides by the symbols (Sturm and Wiesbeck, 2011)."""
        powers = np.abs(self.sent) ** 2
        mean = powers.mean()
        return self.sent * np.divide(mean, powers, np.zeros_like(powers), where=powers > _MIN_SYMBOL_POWER * mean)
