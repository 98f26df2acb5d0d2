"""CP-OFDM: preamble symbols, then data symbols with pilots on fixed subcarriers."""

import functools
from fractions import Fraction

import numpy as np

from linksim.arrays import Complex, Integers, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.ofdm_transforms import OfdmTransforms
from linksim.modem.framing import Framing, known_symbols
from linksim.modem.ofdm_channel_estimation import OfdmChannelEstimator, segments_of
from linksim.modem.settings import ReceiverSettings, WaveformSettings

RESOURCE_BLOCK = 12
"""Subcarriers that share one measured SINR."""

MAX_OCCUPANCY = 0.85  # of the FFT before oversampling, as in NR


def fft_size(waveform: WaveformSettings) -> int:
    """The smallest power of two that leaves NR's guard bands, times the oversampling."""
    return int(2 ** np.ceil(np.log2(waveform.subcarriers / MAX_OCCUPANCY))) * waveform.samples_per_symbol


def all_subcarriers(waveform: WaveformSettings) -> Integers:
    """The occupied subcarriers' indices from the carrier. DC is nulled, because the LO leaks into it."""
    numbers = np.arange(waveform.subcarriers) - waveform.subcarriers // 2
    return numbers + (numbers >= 0)


def sub_bands(waveform: WaveformSettings, ul_count: int, guard: int) -> tuple[Integers, Integers]:
    """The sub-band full duplex (SBFD) split: DL subcarriers at both band edges, and UL ones in the middle."""
    every = all_subcarriers(waveform)
    start = (waveform.subcarriers - ul_count) // 2
    return np.r_[every[: start - guard], every[start + ul_count + guard :]], every[start : start + ul_count]


def pilot_places(subcarriers: int, spacing: int) -> Integers:
    """The indices of the phase-tracking pilots among `subcarriers` subcarriers."""
    return np.arange(min(spacing, subcarriers) // 2, subcarriers, spacing)


class Ofdm(Framing):
    """One link's CP-OFDM resource grid. The FFT window starts a quarter of the prefix early, for early arrivals.

    Each `sender` has a distinct preamble and pilots. `si_span_samples` are the first and last delay of SI on other
    subcarriers, which stays orthogonal to these only while all its delays lie within the prefix.
    """

    def __init__(
        self,
        waveform: WaveformSettings,
        receiver: ReceiverSettings,
        subcarriers: Integers,
        data_ofdm_symbols: int,
        *,
        pilots: bool,
        delay_samples: int,
        search_offset: float,
        sender: int = 0,
        si_span_samples: tuple[float, float] | None = None,
    ) -> None:
        self._sender = sender
        self.subcarriers = subcarriers
        self.delay_samples = delay_samples
        self.search_offset = search_offset
        self.size = fft_size(waveform)
        self.prefix_samples = round(waveform.prefix_fraction * self.size)
        self.window_advance = self.prefix_samples * 3 // 4
        self.step_samples = self.size + self.prefix_samples
        self._transforms = OfdmTransforms(self.size, self.prefix_samples, subcarriers)
        early_cycles = subcarriers * (self.prefix_samples - self.window_advance) / self.size
        self._window_gains = np.sqrt(len(subcarriers)) / self.size * np.exp(2j * np.pi * early_cycles)
        self.preamble_symbols = receiver.preamble_ofdm_symbols if receiver.knowledge == "estimated" else 0
        self.pilot_places = pilot_places(len(subcarriers), receiver.pilot_spacing) if pilots else np.zeros(0, int)
        self.data_places = np.delete(np.arange(len(subcarriers)), self.pilot_places)
        self.data_ofdm_symbols = data_ofdm_symbols
        self.data_symbols = data_ofdm_symbols * len(self.data_places)
        self.frame_samples = (self.preamble_symbols + data_ofdm_symbols) * self.step_samples
        self.lead_samples = 0
        self.tail_samples = 2 * LATENCY_SAMPLES + delay_samples + 1
        self.metered_tail_samples = self.tail_samples
        self.timings = (
            self._timings_around(*si_span_samples) if si_span_samples else (0, LATENCY_SAMPLES + delay_samples)
        )
        """The earliest and the latest timing that a receiver may choose."""
        self.first_symbol_samples = self.timings[1] + self.window_advance + self.size
        self.band_share = len(subcarriers) / waveform.subcarriers
        columns = len(self.data_places)
        self.sinr_edges = np.append(np.arange(0, max(columns - RESOURCE_BLOCK // 2, 1), RESOURCE_BLOCK), columns)
        self.training = functools.cache(self._training)
        self.estimator = functools.cache(self._estimator)

    def _timings_around(self, first: float, last: float) -> tuple[int, int]:
        latest = LATENCY_SAMPLES + min(
            int(first) + self.prefix_samples - self.window_advance, self.delay_samples + LATENCY_SAMPLES
        )
        earliest = min(LATENCY_SAMPLES + int(np.ceil(last)) - self.window_advance, latest)
        # A fractional delay's sinc tails spread to both sides.
        margin = min(LATENCY_SAMPLES, (latest - earliest) // 2)
        return max(earliest + margin, 0), max(latest - margin, 0)

    def _training(self, streams: int) -> Complex:
        """The preamble symbols and one more, from which the pilots are taken."""
        shape = (streams, self.preamble_symbols + 1, len(self.subcarriers))
        # A preamble that repeated from one symbol to another could not tell many streams apart.
        return known_symbols(streams, shape[1] * shape[2], self._sender, repeats=False).reshape(shape)

    def _estimator(self, streams: int) -> OfdmChannelEstimator:
        return OfdmChannelEstimator(self.training(streams)[:, :-1], self.subcarriers, self.prefix_samples / self.size)

    def estimate_segments(self, streams: int) -> list[slice]:
        """The segments of subcarriers on which the channel is estimated separately."""
        return segments_of(self.subcarriers, self.prefix_samples / self.size, self.preamble_symbols, streams)

    def to_samples(self, grid: Complex) -> Samples:
        """The samples of values shaped (chains, OFDM symbols, subcarriers), with the same mean power."""
        return self._transforms.to_samples(grid, len(self.subcarriers) ** -0.5)

    def to_grid(
        self, samples: Samples, timing: int, count: int, normalised_cfo: Fraction | float = 0.0, first: int = 0
    ) -> Complex:
        """The values of `count` OFDM symbols that arrive `timing` samples into `samples`, with the CFO taken out."""
        return self._transforms.to_grid(
            samples, timing + self.window_advance, count, self._window_gains, normalised_cfo, first
        )

    def modulator(self, chains: int) -> "Ofdm":
        """The framing itself, since the OFDM modulator has no state."""
        return self

    def frame(self, precoder: Complex, data: Complex, tail: int = 0) -> Samples:
        """One frame's samples, with its preamble and pilots, and `tail` zeros."""
        grid = data.reshape(len(data), self.data_ofdm_symbols, -1)
        if len(self.pilot_places):
            known = self.training(len(data)).reshape(len(data), -1)
            places = self._grid_places
            grid = np.concatenate([known, data], axis=1).take(places, axis=1)
        precoded = precoder * grid if precoder.size == 1 else precoder @ grid.reshape(len(grid), -1)
        samples = self.to_samples(precoded.reshape(len(precoder), -1, len(self.subcarriers)))
        return np.concatenate([samples, np.zeros((len(samples), tail), complex)], axis=1) if tail else samples

    @functools.cached_property
    def _grid_places(self) -> Integers:
        """The resource element mapping: each element's index into the training symbols followed by the data."""
        width = len(self.subcarriers)
        preamble = self.preamble_symbols
        places = np.arange(width) + width * np.minimum(np.arange(preamble + self.data_ofdm_symbols), preamble)[:, None]
        data = np.arange(self.data_symbols).reshape(self.data_ofdm_symbols, -1)
        places[preamble:, self.data_places] = (preamble + 1) * width + data
        return places

    def unframed(self, symbols: Complex, count: int) -> Samples:
        """`count` samples of precoded `symbols`, with no preamble or pilots."""
        return self.to_samples(symbols.reshape(len(symbols), -1, len(self.subcarriers)))[:, :count]

    def symbols_in(self, count: int) -> int:
        """The number of values that fill `count` samples with whole OFDM symbols."""
        return -(-count // self.step_samples) * len(self.subcarriers)

    def in_band(self, samples: Samples, timing: int = LATENCY_SAMPLES, normalised_cfo: float = 0.0) -> Samples:
        """The subcarriers' values in all whole OFDM symbols at this `timing`, end to end."""
        count = (samples.shape[1] - timing - self.window_advance - self.size) // self.step_samples + 1
        if count < 1:
            return np.zeros((len(samples), 0), complex)
        return self.to_grid(samples, timing, count, normalised_cfo).reshape(len(samples), -1)
