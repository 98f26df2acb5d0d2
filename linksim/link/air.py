"""Everything between the PAs and the LNAs: beams, channels and the analog canceller, folded chain to chain."""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from linksim.arrays import Samples
from linksim.channel.paths import Channel
from linksim.channel.propagation import ChannelFilter
from linksim.design.problem import Design
from linksim.link.environment import Environment
from linksim.link.slots import Arrival, Emission, Slot
from linksim.rf.analog_canceller import drift_per_s
from linksim.scenario.plan import Direction, Plan

Process = Generator[simpy.Event, Any, None]


def add(first: Samples | None, second: Samples | None) -> Samples | None:
    return second if first is None else first if second is None else first + second


class Air:
    """Waits for each slot's emissions, and passes each listening receiver what reaches it."""

    def __init__(self, clock: simpy.Environment, plan: Plan, environment: Environment) -> None:
        self._plan, self._environment = plan, environment
        self.slots, self.emissions = simpy.Store(clock), simpy.Store(clock)
        self.arrivals = {direction: simpy.Store(clock) for direction in plan.directions}
        self.links: dict[Direction, ChannelFilter] = {}
        self._si: list[tuple[int, ChannelFilter]] = []
        self._taps: ChannelFilter | None = None
        self._inter_node: ChannelFilter | None = None
        self._next_sample = 0

    def configure(self, design: Design, now: int) -> None:
        """Set new beams and taps, while nothing is on the air."""
        environment, timing, taps = self._environment, self._plan.timing, design.taps
        rate_hz, beams = timing.sample_rate_hz, (design.rx_beams, design.tx_beams)
        self.links = {"dl": ChannelFilter(environment.downlink.folded(None, design.tx_beams), rate_hz)}
        self._si, self._taps, self._inter_node = [], None, None
        if "ul" not in self._plan.directions:
            return
        self.links["ul"] = ChannelFilter(environment.uplink.folded(design.rx_beams), rate_hz)
        if design.half_duplex:
            return
        for time_s, channel in ((0.0, environment.self_interference), *environment.reflectors):
            self._si.append((timing.ticks(time_s), ChannelFilter(channel.folded(*beams), rate_hz)))
        if len(taps.weights):
            drift = np.full(len(taps.weights), drift_per_s(self._plan.scenario.canceller))
            paths = Channel(taps.path_gains(len(design.rx_beams), len(design.tx_beams)), taps.delays_s, drift)
            self._taps = ChannelFilter(paths, rate_hz, origin=now)
        if environment.inter_node is not None:
            self._inter_node = ChannelFilter(environment.inter_node, rate_hz)

    def run(self) -> Process:
        while True:
            slot = yield self.slots.get()
            emissions: dict[Direction, Emission] = {}
            for _ in slot.sending:
                emission = yield self.emissions.get()
                emissions[emission.direction] = emission
            if slot.first > self._next_sample:
                for path in (*self.links.values(), self._taps, self._inter_node, *(path for _, path in self._si)):
                    if path is not None:
                        path.skip(None, slot.first - self._next_sample)
            self._next_sample = slot.first + slot.count
            for direction in self.links:
                arrival = self._arrival(direction, slot, emissions)
                if direction in slot.listening:
                    self.arrivals[direction].put(arrival)

    def _arrival(self, direction: Direction, slot: Slot, emissions: dict[Direction, Emission]) -> Arrival:
        def through(path: ChannelFilter | None, sender: Direction, heard: bool = True) -> Samples | None:
            if path is None:
                return None
            samples = emissions[sender].samples if sender in emissions else None
            if heard and direction in slot.listening:
                return path(samples, slot.first, slot.count)
            path.skip(samples, slot.count)
            return None

        wanted = through(self.links[direction], direction)
        if direction == "dl":
            return Arrival(slot, wanted, None, through(self._inter_node, "ul"), None)
        before_taps = None
        for appears, path in self._si:
            part = through(path, "dl", heard=appears < slot.first + slot.count)
            if part is not None and appears > slot.first:
                part[:, : appears - slot.first] = 0
            before_taps = add(before_taps, part)
        return Arrival(slot, wanted, before_taps, add(before_taps, through(self._taps, "dl")), emissions.get("dl"))
