"""The single carrier: a preamble, then data with pilots among it, all in root-raised-cosine pulses."""

import functools

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.fir import Interpolator, correlate_decimated
from linksim.dsp.pulse import shaping_pulse
from linksim.modem.equaliser import MAX_AUTOMATIC_TAPS
from linksim.modem.framing import Framing, known_symbols
from linksim.modem.settings import ReceiverSettings, WaveformSettings


class SingleCarrier(Framing):
    """A single-carrier frame, x(t) = sum_k s[k] p(t - k T), received over delays of up to `delay_samples`.

    A channel that is not `dispersive` needs a one-tap equaliser. Each `sender` has a distinct preamble and pilots.
    """

    def __init__(
        self,
        waveform: WaveformSettings,
        receiver: ReceiverSettings,
        data_symbols: int,
        *,
        pilots: bool,
        delay_samples: int,
        search_offset: float,
        dispersive: bool,
        sender: int = 0,
    ) -> None:
        self.receiver = receiver
        self.data_symbols = data_symbols
        self.delay_samples = delay_samples
        self.sender = sender
        self.search_offset = search_offset
        step = waveform.samples_per_symbol
        self.step_samples = step
        self.pulse = shaping_pulse(waveform.roll_off, waveform.span_symbols, step)
        self.preamble_symbols = receiver.preamble_symbols if receiver.knowledge == "estimated" else 0
        spacing = receiver.pilot_spacing
        self.pilot_count = -(-data_symbols // (spacing - 1)) if pilots else 0
        self.payload_symbols = data_symbols + self.pilot_count
        # Pilots sit in the middle of their runs of data, so that none of it is far from one.
        self.pilot_places = np.minimum(np.arange(self.pilot_count) * spacing + spacing // 2, self.payload_symbols - 1)
        self.data_places = np.delete(np.arange(self.payload_symbols), self.pilot_places)
        known = np.arange(self.preamble_symbols)
        self.places = np.r_[known, len(known) + np.argsort(np.r_[self.pilot_places, self.data_places])]
        """Each frame symbol's index into the preamble followed by the pilots and the data."""
        self.frame_samples = (self.preamble_symbols + self.payload_symbols) * step
        self.sinr_edges = np.array([0, data_symbols])
        max_taps = receiver.equaliser_taps or (MAX_AUTOMATIC_TAPS if dispersive else 1)
        self.margin_symbols = max_taps // 2
        self.lead_samples = self.margin_symbols * step + LATENCY_SAMPLES + 1
        span = 2 * LATENCY_SAMPLES + 2 + delay_samples + len(self.pulse)
        self.tail_samples = (self.margin_symbols + -(-span // step)) * step

    def modulator(self, chains: int) -> "PulseShaper":
        """A pulse shaper for `chains` TX chains, with zero filter state."""
        return PulseShaper(self, chains)

    def symbols_in(self, count: int) -> int:
        """The number of whole symbols in `count` samples."""
        return count // self.step_samples

    def in_band(self, samples: Samples) -> Samples:
        """The matched filter's output at the symbol rate."""
        count = (samples.shape[1] - len(self.pulse)) // self.step_samples + 1
        if count < 1:
            return samples
        return correlate_decimated(samples, self.pulse / np.sqrt(self.step_samples), self.step_samples, 0, count)


class PulseShaper:
    """The single carrier's modulator. Its filter state carries over from slot to slot."""

    def __init__(self, framing: SingleCarrier, chains: int) -> None:
        self._framing = framing
        step = framing.step_samples
        self._interpolator = Interpolator(framing.pulse * np.sqrt(step), step, chains)

    def frame(self, precoder: Complex, data: Complex, tail: int = 0) -> Samples:
        """One frame's samples, with its preamble and pilots, and `tail` samples in which its pulses ring out."""
        framing = self._framing
        if framing.pilot_count:
            data = np.concatenate([*training_symbols(framing, len(data)), data], axis=1).take(framing.places, axis=1)
        return self._interpolator(precoder * data if precoder.size == 1 else precoder @ data, framing.symbols_in(tail))

    def unframed(self, symbols: Complex, count: int) -> Samples:
        """`count` samples of precoded `symbols`, with no preamble or pilots."""
        return self._interpolator(symbols)[:, :count]


@functools.lru_cache(maxsize=32)
def training_symbols(framing: SingleCarrier, streams: int) -> list[Complex]:
    """The preamble and the pilots."""
    symbols = known_symbols(streams, framing.preamble_symbols + framing.pilot_count, framing.sender)
    return np.split(symbols, [framing.preamble_symbols], axis=1)
