"""The signals of other cells at one receiver, as Gaussian noise in the waveform of the link that they send."""

from linksim.arrays import Complex, Samples
from linksim.channel.paths import Channel
from linksim.channel.propagation import ChannelFilter
from linksim.dsp.seeds import Seeds, complex_normal
from linksim.modem.framing import Framing
from linksim.simulation.slots import Slot


class NeighbourSource:
    """Gaussian symbols in the band of a `framing`, which reach the RX chains through `gains` after `delay_s`.

    Cells are synchronised, so they arrive with the receiver's own signal, and other subcarriers stay orthogonal.
    """

    def __init__(self, framing: Framing, gains: Complex, delay_s: float, sample_rate_hz: float, seeds: Seeds) -> None:
        self._framing = framing
        self._sources = len(gains)
        self._modulator = framing.modulator(self._sources)
        self._channel = ChannelFilter(Channel.static(gains[None], delay_s), sample_rate_hz)
        self._generator = seeds.generator("symbols")

    def __call__(self, slot: Slot) -> Samples | None:
        """What arrives in one slot."""
        symbols = complex_normal(self._generator, (self._sources, self._framing.symbols_in(slot.count)))
        return self._channel(self._modulator.unframed(symbols, slot.count), slot.first, slot.count)
