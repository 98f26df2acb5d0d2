"""The waveforms of a timetable: one network for each kind of slot, on one clock, with one MAC for each user."""

import itertools
import math
from collections.abc import Generator
from typing import Any

import simpy

from linksim.design.sounding import sounding_steps
from linksim.dsp.seeds import Seeds
from linksim.plan.point_plan import Plan
from linksim.scenario.cells import user_counts
from linksim.simulation.link import Link
from linksim.simulation.mac.link_state import LinkState
from linksim.simulation.network import Network, Turns, run_until_done
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Process
from linksim.simulation.timetable.slot_kinds import SlotKind, User
from linksim.simulation.timetable.turns import Timetable


class TimetableRun:
    """One run of a `timetable`. The kinds that are `featured` get all the meters.

    Slots follow one another without a gap, as timing advance lets them. So a frame rings out in its own network
    while the next slot has begun in another.
    """

    def __init__(
        self, plan: Plan, timetable: Timetable, seeds: Seeds, recorder: Recorder, featured: list[SlotKind]
    ) -> None:
        self._plan = plan
        self._timetable = timetable
        self._featured = featured
        self._clock = simpy.Environment()
        self._slot_samples = plan.downlink.framing().frame_samples
        self._states = {
            User(link.number, number): LinkState(link, seeds.within(f"user {number}").within(link.name))
            for link, count in zip(plan.links, user_counts(plan.scenario))
            for number in range(count)
        }
        slot_numbers = itertools.count()
        self.networks: dict[SlotKind, Network] = {}
        for number, kind in enumerate(timetable.schedule):
            turns = Turns(
                self._clock, {kind.link_of(user).name: self._states[user] for user in kind.users}, slot_numbers
            )
            self.networks[kind] = self._network(kind, seeds.within(f"kind {number}"), recorder, turns)
        self._ringing: dict[Network, simpy.Process] = {}
        self.start_up_s = 0.0

    def _network(self, kind: SlotKind, seeds: Seeds, recorder: Recorder, turns: Turns) -> Network:
        designer = kind.designer
        is_featured = kind in self._featured
        network = Network(kind.plan, designer.realisation, seeds, recorder, turns, full_metering=is_featured)
        is_adaptive = kind.plan.blocks.adaptive
        network.configure(designer.with_expected_sinrs(kind.tuning, designer.first_csi) if is_adaptive else kind.tuning)
        if is_featured:
            network.meter_first_frame()
        return network

    def run(self) -> None:
        """Run the drop."""
        processes = [process for network in self.networks.values() for process in network.processes()]
        run_until_done(self._clock, self._schedule(), processes)

    @property
    def _now(self) -> int:
        return int(self._clock.now)

    @property
    def simulated_s(self) -> float:
        """The time on the clock."""
        return self._now / self._plan.timing.sample_rate_hz

    def _sounding_s(self) -> float:
        """The base station sweeps its beams once, for all users and for its SI, and then each UL user sweeps."""
        plan = self._plan
        design = plan.scenario.design
        if design.knowledge == "perfect":
            return 0.0
        has_pairs = any(kind.is_pair for kind in self.networks)
        routes = list(plan.routes) if has_pairs else [link.pair for link in plan.links]
        steps = sounding_steps(next(iter(self.networks)).designer.realisation.at_start, routes)
        counts = zip(plan.links, user_counts(plan.scenario))
        all_steps = sum(steps[link.sender] * (count if link.layout.is_uplink else 1) for link, count in counts)
        return all_steps * design.sounding_symbols / plan.timing.bandwidth_hz

    def _start_up(self) -> Process:
        """Sound, and train each kind of slot in turn. Traffic begins after that."""
        yield self._clock.timeout(self._plan.timing.ticks(self._sounding_s()))
        for network in self.networks.values():
            yield from network.train()
        self.start_up_s = self.simulated_s
        for state in self._states.values():
            state.start_traffic(self._now)

    def _busy(self, kind: SlotKind) -> list[Link]:
        return [link for link in self.networks[kind].links if link.state.next_work(self._now) <= self._now]

    def _ring_out(self, network: Network | None) -> None:
        if network is not None:
            self._ringing[network] = self._clock.process(network.flush())

    def _data_slot(self, kind: SlotKind) -> Generator[simpy.Event, Any, Network | None]:
        """Returns the slot's network, if its frame ends with the slot and has yet to ring out."""
        network = self.networks[kind]
        if network in self._ringing:
            yield self._ringing.pop(network)
        end = self._now + self._slot_samples
        if kind.tuning.half_duplex:
            end += self._plan.timing.ticks(self._plan.scenario.duplex.guard_s)
        yield from network.send_frames(network.links, self._busy(kind))
        if self._now >= end:
            return network
        self._ring_out(network)
        yield self._clock.timeout(end - self._now)
        return None

    def _idle_slots(self, most: int) -> int:
        """The clock jumps over them. A frame that is still to be decoded may bring work sooner, by its feedback."""
        if any(process.is_alive for process in self._ringing.values()):
            return 1
        wakes = min(link.state.next_work(self._now) for network in self.networks.values() for link in network.links)
        return max(1, math.ceil(min((wakes - self._now) / self._slot_samples, most)))

    def _schedule(self) -> Process:
        timetable = self._timetable
        full_buffer = self._plan.scenario.traffic.model == "full-buffer"
        yield from self._start_up()
        slot_number = 0
        on_air: Network | None = None
        while not timetable.is_over(slot_number, full_buffer=full_buffer):
            kind = timetable.take_turn(slot_number, lambda kind: bool(self._busy(kind)))
            if kind is None or self.networks[kind] is not on_air:
                self._ring_out(on_air)
                on_air = None
            if kind is None:
                slots = self._idle_slots(timetable.least_slots - slot_number)
                yield self._clock.timeout(slots * self._slot_samples)
            else:
                slots = 1
                on_air = yield from self._data_slot(kind)
            slot_number += slots
        self._ring_out(on_air)
        yield self._clock.all_of(self._ringing.values())

    def deliveries(self) -> dict[User, dict[str, Any]]:
        """What each user's MAC has delivered, named with {} where the link's name goes."""
        return {user: state.results(self._now) for user, state in self._states.items()}
