"""The samples that interferers and other cells bring to one node's RX chains."""

from collections.abc import Callable

from linksim.arrays import Complex, Samples
from linksim.channel.outside_signals import OutsideSignal
from linksim.channel.paths import Channel
from linksim.channel.propagation import ChannelFilter
from linksim.design.channel_state import ChannelState
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Draw, Seeds, complex_normal
from linksim.modem.framing import Framing
from linksim.plan.outside_sources import outside_sources
from linksim.plan.point_plan import Plan
from linksim.simulation.slots import Slot, add

_Source = Callable[[Slot], Samples | None]


def _stationary(signal: OutsideSignal, gains: Complex, sample_rate_hz: float, key: int) -> _Source:
    return lambda slot: gains @ signal.samples(sample_rate_hz, key, slot.first, slot.count)


def _synchronous(framing: Framing, channel: Channel, sample_rate_hz: float, seeds: Seeds) -> _Source:
    """Gaussian symbols that arrive in step with the receiver's own, so that other subcarriers stay orthogonal."""
    signals = channel.gains.shape[2]
    modulator = framing.modulator(signals)
    channel_filter = ChannelFilter(channel, sample_rate_hz)
    generator = seeds.generator(Draw.NEIGHBOUR_SYMBOLS)

    def arriving(slot: Slot) -> Samples | None:
        symbols = complex_normal(generator, (signals, framing.symbols_in(slot.count)))
        return channel_filter(modulator.unframed(symbols, slot.count), slot.first, slot.count)

    return arriving


class OutsideWaveforms:
    """The sum of a node's `outside_sources`. Other cells' symbols arrive after `delay_s`, as its own link's do."""

    def __init__(
        self, plan: Plan, receiver: str, tuning: Tuning, channel_state: ChannelState, delay_s: float, seeds: Seeds
    ) -> None:
        rate_hz = plan.timing.sample_rate_hz
        self._sources: list[_Source] = []
        for number, (_, waveform, gains) in enumerate(outside_sources(plan, receiver, tuning, channel_state)):
            if isinstance(waveform, OutsideSignal):
                key = seeds.within(Draw.OUTSIDE_AT.format(receiver)).key(Draw.INTERFERER.format(number))
                self._sources.append(_stationary(waveform, gains, rate_hz, key))
            else:
                framing = waveform.framing(half_duplex=tuning.half_duplex)
                own_seeds = seeds.within(Draw.NEIGHBOURS_AT.format(number, receiver))
                self._sources.append(_synchronous(framing, Channel.static(gains[None], delay_s), rate_hz, own_seeds))

    def __call__(self, slot: Slot) -> Samples | None:
        """What arrives in one slot, or None if the node hears nobody."""
        total = None
        for source in self._sources:
            total = add(total, source(slot))
        return total
