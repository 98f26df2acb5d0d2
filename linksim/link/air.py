"""Everything between the PAs and the LNAs: beams, channels and analog cancellers, folded chain to chain."""

from typing import NamedTuple

import numpy as np
import simpy

from linksim.arrays import Complex, Samples
from linksim.channel.paths import Channel
from linksim.channel.propagation import ChannelFilter
from linksim.design.tuning import Ends, Tuning
from linksim.link.drawn_air import DrawnAir
from linksim.link.slots import Arrival, Emission, Process, Slot, add
from linksim.scenario.timing import Timing


class _Filter(NamedTuple):
    """A running channel, which is heard from the sample `appears` on."""

    appears: int
    running: ChannelFilter


class Air:
    """The process that waits for each slot's emissions, and passes each listening receiver what reaches it.

    `tap_drifts_per_s` holds the rate at which each node's taps drift.
    """

    def __init__(
        self, clock: simpy.Environment, drawn: DrawnAir, timing: Timing, tap_drifts_per_s: dict[str, complex]
    ) -> None:
        self._drawn, self._timing, self._tap_drifts_per_s = drawn, timing, tap_drifts_per_s
        self.slots, self.emissions = simpy.Store(clock), simpy.Store(clock)
        self.arrivals = {receiver: simpy.Store(clock) for _, receiver in drawn.parts}
        self._channels: dict[Ends, list[_Filter]] = {}
        self._taps: dict[str, _Filter] = {}
        self._next_sample = 0

    def configure(self, tuning: Tuning, routes: list[Ends], shifts_s: dict[Ends, float]) -> None:
        """Set new beams and taps, while nothing is on the air.

        Only `routes` carry anything from now on. `shifts_s` adds to their delays, which stands for timing advance.
        """
        timing, nodes, rate_hz = self._timing, tuning.nodes, self._timing.sample_rate_hz
        self._channels, self._taps = {}, {}
        for sender, receiver in routes:
            rx_beams, tx_beams, taps = nodes[receiver].rx_beams, nodes[sender].tx_beams, nodes[sender].taps
            parts = [(time_s, each.folded(rx_beams, tx_beams)) for time_s, each in self._drawn.parts[sender, receiver]]
            self._channels[sender, receiver] = [
                _Filter(
                    timing.ticks(time_s), ChannelFilter(channel.delayed(shifts_s.get((sender, receiver), 0.0)), rate_hz)
                )
                for time_s, channel in parts
            ]
            if sender == receiver and len(taps.weights):
                drift = np.full(len(taps.weights), self._tap_drifts_per_s[sender])
                paths = Channel(taps.path_gains(*parts[0][1].gains.shape[1:]), taps.delays_s, drift)
                self._taps[sender] = _Filter(0, ChannelFilter(paths, rate_hz, timing.ticks(tuning.designed_s)))

    def impulse_response(self, ends: Ends, sample: int) -> Complex:
        """Between two different nodes, shaped (RX chains, TX chains, lags)."""
        return self._channels[ends][0].running.taps_at(sample)

    def run(self) -> Process:
        while True:
            slot = yield self.slots.get()
            emissions: dict[str, Emission] = {}
            for _ in slot.sending:
                emission = yield self.emissions.get()
                emissions[emission.sender] = emission
            if slot.first > self._next_sample:
                for each in (*(part for parts in self._channels.values() for part in parts), *self._taps.values()):
                    each.running.skip(None, slot.first - self._next_sample)
            self._next_sample = slot.first + slot.count
            for receiver, arrivals in self.arrivals.items():
                arrival = self._arrival(receiver, slot, emissions)
                if receiver in slot.listening:
                    arrivals.put(arrival)

    def _arrival(self, receiver: str, slot: Slot, emissions: dict[str, Emission]) -> Arrival:
        def through(sender: str, filters: list[_Filter]) -> Samples | None:
            samples, total = emissions[sender].samples if sender in emissions else None, None
            for appears, running in filters:
                if receiver not in slot.listening or appears >= slot.first + slot.count:
                    running.skip(samples, slot.count)
                elif (part := running(samples, slot.first, slot.count)) is not None:
                    part[:, : max(appears - slot.first, 0)] = 0
                    total = add(total, part)
            return total

        from_others = before_taps = None
        for (sender, hearer), filters in self._channels.items():
            if hearer == receiver == sender:
                before_taps = through(sender, filters)
            elif hearer == receiver:
                from_others = add(from_others, through(sender, filters))
        own = add(before_taps, through(receiver, [self._taps[receiver]] if receiver in self._taps else []))
        return Arrival(slot, from_others, before_taps, own, emissions.get(receiver))
