"""The network of one run: its nodes, its links and the air between them, on a SimPy clock that counts samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import simpy

from linksim.channel.node_pair import NodePair
from linksim.dsp.seeds import Draw, Seeds
from linksim.plan.link_plan import LinkPlan
from linksim.simulation.configuration import Configuration
from linksim.simulation.grant import Grant
from linksim.simulation.mac.link import Link
from linksim.simulation.node import Node
from linksim.simulation.receiver import Receiver
from linksim.simulation.recorder import Recorder
from linksim.simulation.slot_kinds import SlotKind, User
from linksim.simulation.slots import Content, Process, Purpose, Slot
from linksim.simulation.transmitter import Transmitter


class _Tail(NamedTuple):
    """The frames that are still ringing in one configuration's filters, until the sample `end`."""

    configuration: Configuration
    grants: Sequence[Grant]
    end: int


class Network:
    """A link for each of the `users`, the nodes at their ends, and the configurations in which they work.

    Slots follow one another without a gap, as timing advance lets them. So one configuration's frames may still ring
    out while the next slot has begun in another.
    """

    def __init__(self, users: dict[User, LinkPlan], seeds: Seeds, recorder: Recorder) -> None:
        self.clock = simpy.Environment()
        self._seeds = seeds
        self._recorder = recorder
        self.links = {user: Link(link, self._seeds_of(link, user.number)) for user, link in users.items()}
        self.nodes: dict[str, Node] = {}
        self.configurations: list[Configuration] = []
        self._nodes_of: dict[Configuration, dict[str, Node]] = {}
        self._numbers: dict[Configuration, int] = {}
        self._slots = simpy.Store(self.clock)
        self._data_slots = 0
        self._tail: _Tail | None = None
        self._ringing: dict[Configuration, simpy.Process] = {}

    @property
    def now(self) -> int:
        """The time in samples."""
        return int(self.clock.now)

    def _seeds_of(self, link: LinkPlan, number: int) -> Seeds:
        return self._seeds.numbered(Draw.USER, number).within(link.name)

    def configure(self, kind: SlotKind, users: Sequence[User]) -> Configuration:
        """Add a configuration for these `users` to the banks of their nodes. It has yet to be tuned."""
        plan = kind.plan
        entry = len(self.configurations)
        links = [kind.link_of(user) for user in users]
        user_numbers = {link.layout.user: user.number for user, link in zip(users, links)}
        nodes: dict[str, Node] = {}

        def node_of(role: str) -> Node:
            name = f"{role}{user_numbers.get(role) or ''}"
            if name not in self.nodes:
                self.nodes[name] = Node(self.clock, name, plan.nodes[role], kind.designer.realisation.phase_noise)
            return nodes.setdefault(role, self.nodes[name])

        # A node's noise is keyed by its first link.
        tx_seeds = {link.sender: self._seeds_of(link, user_numbers.get(link.sender, 0)) for link in plan.links[::-1]}
        rx_seeds = {
            link.receiver: self._seeds_of(link, user_numbers.get(link.receiver, 0)) for link in plan.links[::-1]
        }
        rx_seeds |= dict.fromkeys(plan.topology.listeners, self._seeds.within(Draw.RADAR))
        transmitters = {}
        for role in dict.fromkeys(link.sender for link in links):
            node = node_of(role)
            transmitter = Transmitter(plan.nodes[role], node.tx_oscillator, tx_seeds[role], self._recorder)
            transmitters[role] = node.transmitters[entry] = transmitter
        receivers = {}
        for role in dict.fromkeys([*(link.receiver for link in links), *plan.topology.listeners]):
            node = node_of(role)
            receiver = Receiver(plan.nodes[role], node.rx_oscillator, rx_seeds[role], self._recorder)
            receivers[role] = node.receivers[entry] = receiver
        served = {user: self.links[user] for user in users}
        seeds = self._seeds.numbered(Draw.CONFIGURATION, entry)
        configuration = Configuration(kind, self.clock, transmitters, receivers, served, seeds, self._recorder)
        self.configurations.append(configuration)
        self._nodes_of[configuration] = nodes
        self._numbers[configuration] = entry
        return configuration

    def run(self, schedule: Process, *others: Process) -> None:
        """Run the nodes, the air and any `others` until the process `schedule` ends."""
        processes = [self._propagate(), *others]
        for node in self.nodes.values():
            processes += [node.transmit(), node.receive()]
        for process in processes:
            self.clock.process(process)
        self.clock.run(self.clock.process(schedule))
        # A waiting process would keep its samples in memory until the garbage collector came by.
        for process in processes:
            process.close()

    def _propagate(self) -> Process:
        """The air's process, which waits for each slot's emissions and passes each listener what reaches it."""
        while True:
            slot = yield self._slots.get()
            configuration = self.configurations[slot.configuration]
            nodes = self._nodes_of[configuration]
            emissions = {}
            for sender in slot.sending:
                emissions[sender] = yield nodes[sender].emissions.get()
            for receiver, arrival in configuration.air.arrivals(slot, emissions):
                nodes[receiver].arrivals.put(arrival)

    def _new_slot(
        self,
        configuration: Configuration,
        count: int,
        purpose: Purpose,
        contents: dict[NodePair, Content],
        listening: tuple[str, ...],
    ) -> Slot:
        return Slot(
            self.now, count, purpose, self._numbers[configuration], contents, listening, simpy.Store(self.clock)
        )

    def _run_slot(self, slot: Slot) -> Process:
        configuration = self.configurations[slot.configuration]
        self._slots.put(slot)
        for grant in configuration.grants.values():
            if grant.plan.pair not in slot.contents:
                grant.switch_off()
        for sender in slot.sending:
            self._nodes_of[configuration][sender].slots.put(slot)
        for _ in slot.listening:
            yield slot.received.get()

    def train(self, configuration: Configuration) -> Process:
        """Settle a configuration's AGCs, and train its receivers."""
        for training_slot in configuration.training_slots():
            yield from self._run_slot(self._new_slot(configuration, *training_slot))

    def switch_to(self, configuration: Configuration) -> Process:
        """Let another configuration's frames ring out meanwhile, and wait for any of this one's that already do."""
        if self._tail is not None and self._tail.configuration is not configuration:
            self.ring_out()
        if configuration in self._ringing:
            yield self._ringing.pop(configuration)

    def send_frames(
        self, configuration: Configuration, grants: Sequence[Grant], busy: Sequence[Grant], *, with_tail: bool
    ) -> Process:
        """One data slot, which may include the frames' tail. Those `grants` that are not `busy` stay on, but silent."""
        framing = configuration.framing
        contents: dict[NodePair, Content] = {
            grant.plan.pair: "data" if grant in busy else "silence" for grant in grants
        }
        tail = framing.tail_samples if with_tail else 0
        count = framing.frame_samples + tail
        slot = self._new_slot(configuration, count, "data", contents, configuration.listening(grants))
        slot.tail = tail
        slot.number = self._data_slots
        self._data_slots += 1
        self._recorder.trace(slot, "time_s", slot.first / grants[0].plan.timing.sample_rate_hz)
        self._tail = _Tail(configuration, grants, slot.first + framing.frame_samples + framing.tail_samples)
        yield from self._run_slot(slot)

    def _flushing(self, tail: _Tail | None, max_samples: float) -> Process:
        if tail is not None and self.now < tail.end:
            count = int(min(tail.end - self.now, max_samples))
            silence: dict[NodePair, Content] = {grant.plan.pair: "silence" for grant in tail.grants}
            listening = tail.configuration.listening(tail.grants)
            yield from self._run_slot(self._new_slot(tail.configuration, count, "flush", silence, listening))

    def flush(self, max_samples: float = math.inf) -> Process:
        """Let the latest frames ring out, for at most so many samples."""
        return self._flushing(self._tail, max_samples)

    def ring_out(self) -> None:
        """Let the latest frames ring out while the schedule goes on."""
        if self._tail is not None and self.now < self._tail.end:
            self._ringing[self._tail.configuration] = self.clock.process(self._flushing(self._tail, math.inf))
        self._tail = None

    @property
    def is_quiet(self) -> bool:
        """Whether every frame has rung out, and so has been decoded."""
        has_tail = self._tail is not None and self.now < self._tail.end
        return not has_tail and not any(process.is_alive for process in self._ringing.values())

    def fall_quiet(self) -> Process:
        """Wait until every frame has rung out."""
        yield from self.flush()
        while self._ringing:
            yield self._ringing.popitem()[1]
