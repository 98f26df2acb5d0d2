"""The nodes of one drop, their links and the air between them, on a SimPy clock that counts samples."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import simpy

from linksim.channel.node_pair import NodePair
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.neighbour_noise import hears_outside, outer_neighbours_hz
from linksim.plan.point_plan import Plan
from linksim.plan.radar_plan import RadarPlan
from linksim.rf.agc import HELD_WINDOWS
from linksim.simulation.air import Air
from linksim.simulation.link import Link
from linksim.simulation.listener_meters import ListenerMeters
from linksim.simulation.mac.link_state import LinkState
from linksim.simulation.meters.tx_quality import signal_quality
from linksim.simulation.node import Node
from linksim.simulation.perfect_csi import PerfectCsi
from linksim.simulation.receiver_meters import ReceiverMeters
from linksim.simulation.recorder import Recorder
from linksim.simulation.running_radar import RunningRadar
from linksim.simulation.slots import Content, Process, Purpose, Slot

_QUIET_SYMBOLS = 512  # a covariance from this many costs a combiner about 0.01 dB for each RX chain


class Turns(NamedTuple):
    """What a network shares with the others that take turns with it: the clock, and the links that it carries."""

    clock: simpy.Environment
    states: dict[str, LinkState]
    """By the link's name."""
    slot_numbers: Iterator[int]


def run_until_done(clock: simpy.Environment, schedule: Process, others: list[Process]) -> None:
    """Run every process until `schedule` ends."""
    for process in others:
        clock.process(process)
    clock.run(clock.process(schedule))
    # A waiting process would keep its samples in memory until the garbage collector came by.
    for process in others:
        process.close()


class Network:
    """A plan's parts, wired together to run slots. Only the ADCs are metered without `full_metering`."""

    def __init__(
        self,
        plan: Plan,
        realisation: ChannelRealisation,
        seeds: Seeds,
        recorder: Recorder,
        turns: Turns | None = None,
        *,
        full_metering: bool,
    ) -> None:
        self._plan = plan
        self._runs_alone = turns is None
        if turns is None:
            states = {link.name: LinkState(link, seeds.within(link.name)) for link in plan.links}
            turns = Turns(simpy.Environment(), states, itertools.count())
        self.timing = plan.timing
        self.recorder = recorder
        self.clock = turns.clock
        self._routes = list(plan.routes)
        self._shifts_s = plan.shifts_s
        self._full_metering = full_metering
        self._latest_arrival = int(plan.latest_interference_samples)
        self._air = Air(self.clock, realisation, plan, seeds)
        self.nodes = {
            name: Node(self.clock, node, plan.timing.sample_rate_hz, realisation.phase_noise, recorder)
            for name, node in plan.nodes.items()
        }
        carried = [link for link in plan.links if link.name in turns.states]
        self.links = [self._connect(link, seeds.within(link.name), turns.states[link.name]) for link in carried]
        self._listeners: dict[str, ListenerMeters] = {}
        for name in plan.topology.listeners:
            self.nodes[name].build_receiver(seeds.within("radar").key("rx noise"))
            self._listeners[name] = ListenerMeters(self.nodes[name], plan.downlink.framing(), recorder)
        self.radar: RunningRadar | None = None
        self.meters = {
            link.plan.name: ReceiverMeters(
                link,
                self.nodes[link.plan.receiver],
                "" if link.plan is plan.link_under_study and not self._listeners else f"{link.plan.name}_",
                plan.interferers_of(link.plan),
                lambda: (self.changes, self.tuning),
                seeds.within(link.plan.name),
                recorder,
                full_metering=full_metering,
            )
            for link in self.links
        }
        recorder.floor_mw_per_hz = plan.nodes[plan.topology.receiver_under_study].noise_mw / plan.timing.bandwidth_hz
        self._slot_numbers = turns.slot_numbers
        self._tail_end = 0
        self.changes = 0
        self._unflushed: list[Link] = []
        self._quality: dict[str, float] = {}

    def _connect(self, link: LinkPlan, seeds: Seeds, state: LinkState) -> Link:
        node = self.nodes[link.receiver].plan
        chains = node.layout.rx_array.chains
        transmitter = self.nodes[link.sender].build_transmitter(seeds.key("tx noise"))
        receiver = self.nodes[link.receiver].build_receiver(seeds.key("rx noise"))
        perfect_csi = PerfectCsi(self._air, link.pair, transmitter, receiver)
        receiver.tells_response = not link.frames.estimates
        running = Link(self.clock, link, chains, node.noise_mw, perfect_csi, seeds, self.recorder, state)
        radar = self._plan.radar
        if node.subtracts_wanted_signal or (radar is not None and radar.node is node and radar.subtracts_uplink):
            running.decoded_listener = receiver.on_decoded
        return running

    def processes(self) -> list[Process]:
        """Those of the air, and of each link's transmitter and receiver."""
        air = self._air
        processes = [air.run()]
        for link in self.links:
            sender = self.nodes[link.plan.sender]
            receiver = self.nodes[link.plan.receiver]
            processes.append(sender.transmitter.run(link.baseband, air.emissions))
            processes.append(
                receiver.receiver.run(air.arrivals[link.plan.receiver], self.meters[link.plan.name].on_block)
            )
        for name, meters in self._listeners.items():
            processes.append(self.nodes[name].receiver.run(air.arrivals[name], meters.on_block))
        return processes

    def meter_first_frame(self) -> None:
        """Have the quality of the DL's first frame metered, if this network carries the DL."""
        link = self.links[0]
        sender = self.nodes[link.plan.sender]
        if not link.plan.layout.is_uplink:
            sender.transmitter.first_frame_observer = lambda *frame: self._quality.update(
                signal_quality(sender.plan.transmit, self.timing, link.framing, *frame)
            )

    def meter_results(self) -> dict[str, Any]:
        """What each link's receiver metered under the link's name, and that of the link under study under no name."""
        results: dict[str, Any] = dict(self._quality)
        metered = {name: meters.results() for name, meters in self.meters.items()}
        for name, link_results in metered.items():
            results |= {f"{name}_{key}": value for key, value in link_results.items()}
        if (listener := self._listeners.get(self._plan.topology.receiver_under_study)) is not None:
            return results | listener.results()
        return results | metered.get(self._plan.link_under_study.name, {})

    @property
    def now(self) -> int:
        """The time in samples."""
        return int(self.clock.now)

    @property
    def now_s(self) -> float:
        """The time in seconds."""
        return self.now / self.timing.sample_rate_hz

    def link_into(self, receiver: str) -> Link:
        """The link that the node with this name receives."""
        return next(link for link in self.links if link.plan.receiver == receiver)

    def _live_routes(self) -> list[NodePair]:
        """In half duplex nobody listens while another link's sender is on, so interference need not be computed."""
        if self.tuning.half_duplex:
            return [link.plan.pair for link in self.links]
        return self._routes

    def configure(self, tuning: Tuning) -> None:
        """Set every node's beams, taps and precoder, while nothing is on the air."""
        self.tuning: Tuning = tuning
        self._air.configure(tuning, self._live_routes(), self._shifts_s(half_duplex=tuning.half_duplex))
        time_share = 1 / len(self._plan.links) if tuning.half_duplex else 1.0
        for link in self.links:
            precoder = tuning.precoder(link.plan.sender)
            transmitter = self.nodes[link.plan.sender].transmitter
            chain_powers_mw = np.sum(np.abs(precoder) ** 2, axis=1)
            transmitter.size_amplifiers(chain_powers_mw)
            transmitter.set_powers(chain_powers_mw)
            transmitter.feeds_taps = len(tuning.nodes[link.plan.sender].taps.weights) > 0
            receiver = self.nodes[link.plan.receiver].receiver
            receiver.edge_hz = link.plan.edge_hz(half_duplex=tuning.half_duplex)
            receiver.neighbours_hz = outer_neighbours_hz(self._plan, link.plan, half_duplex=tuning.half_duplex)
            link.configure(precoder, tuning.expected_sinrs_db.get(link.plan.name), time_share)
        for name in self._listeners:
            self.nodes[name].receiver.edge_hz = self._plan.downlink.edge_hz(half_duplex=False)
        if self._plan.radar is not None and not tuning.half_duplex:
            self._start_radar(self._plan.radar, tuning)
        framing = self.links[0].framing
        self.frame_samples = framing.frame_samples
        self.tail_samples = framing.tail_samples
        self.forget_training()

    def _start_radar(self, radar: RadarPlan, tuning: Tuning) -> None:
        name = radar.node.name
        self.radar = RunningRadar(radar, tuning.nodes[name])
        self.nodes[name].receiver.radar = self.radar
        if radar.has_uplink:
            self.link_into(name).serves_a_radar = True
            self.radar.quiet_listener = self.link_into(name).measure_interference

    @property
    def _lead_in_samples(self) -> int:
        """The start of a training slot that is left unused, while filters fill and earlier signals die away."""
        return self._whole_steps(self.tail_samples + self._latest_arrival)

    def forget_training(self) -> None:
        """Make every receiver forget its canceller's weights and the interference that it measured."""
        self.changes += 1
        for name in self._listening(self.links):
            self.nodes[name].receiver.forget_training(self._lead_in_samples, half_duplex=self.tuning.half_duplex)
        for link in self.links:
            link.forget_training(self._lead_in_samples)

    def scale_power(self, sender: str, factor: float) -> None:
        """Multiply a sender's power by `factor`, from its next slot on."""
        precoder = self.tuning.precoder(sender) * np.sqrt(factor)
        self.tuning = self.tuning.with_node(sender, precoder=precoder)
        self.changes += 1
        self.nodes[sender].transmitter.set_powers(np.sum(np.abs(precoder) ** 2, axis=1))
        self._air.scale_power(sender, factor)
        next(link for link in self.links if link.plan.sender == sender).precoder = precoder

    def _run_slot(self, slot: Slot) -> Process:
        self._air.slots.put(slot)
        for link in self.links:
            if link.plan.sender in slot.sending:
                self.nodes[link.plan.sender].transmitter.slots.put(slot)
            else:
                link.switch_off()
        for receiver in slot.listening:
            yield self.nodes[receiver].receiver.done.get()

    def _listening(self, links: list[Link]) -> tuple[str, ...]:
        """The nodes that listen while these links send."""
        return (*(link.plan.receiver for link in links), *self._listeners)

    def _slot_of(self, links: list[Link], count: int, purpose: Purpose, content: Content) -> Slot:
        sending = {link.plan.sender: content for link in links}
        return Slot(self.now, count, purpose, sending, self._listening(links))

    def send_frames(self, links: list[Link], busy: list[Link]) -> Process:
        """One data slot. Those of `links` that are not `busy` stay on, and send nothing."""
        # In half duplex a flush follows each frame. One slot for both is quicker, where no meter tells them apart.
        includes_flush = self.tuning.half_duplex and self._runs_alone and not self._full_metering
        tail = self.tail_samples if includes_flush else 0
        slot = self._slot_of(links, self.frame_samples + tail, "data", "silence")
        slot.sending |= {link.plan.sender: "data" for link in busy}
        slot.tail = tail
        slot.number = next(self._slot_numbers)
        self.recorder.trace(slot, "time_s", self.now_s)
        self._unflushed = links
        self._tail_end = slot.first + slot.frame_count + self.tail_samples
        yield from self._run_slot(slot)

    @property
    def has_tail(self) -> bool:
        """Whether the latest frame is still ringing in the filters."""
        return self.now < self._tail_end

    def flush(self, most_samples: float = math.inf) -> Process:
        """Let the latest frame ring out, for at most so many samples."""
        if self.has_tail:
            count = int(min(self._tail_end - self.now, most_samples))
            yield from self._run_slot(self._slot_of(self._unflushed, count, "flush", "silence"))

    def _whole_steps(self, samples: float) -> int:
        step = self.links[0].framing.step_samples
        return math.ceil(samples / step) * step

    def _settle_gains(self) -> Process:
        adcs = [self.nodes[name].plan.receive.adc for name in self._listening(self.links)]
        windows = [adc.agc_window_samples for adc in adcs if adc.agc and adc.bits is not None]
        if not windows:
            return
        count = self._whole_steps(self.tail_samples + (HELD_WINDOWS + 1) * max(windows))
        groups = [[link] for link in self.links] if self.tuning.half_duplex else [self.links]
        for links in groups:
            yield from self._run_slot(self._slot_of(links, count, "settle", "filler"))

    def _training_samples(self, receiver: str, link: Link | None) -> int:
        """The length of the slot in which a receiver listens to its interference alone, or 0 if it needs none."""
        node = self.nodes[receiver].plan
        has_perfect_csi = link is not None and not link.plan.frames.estimates
        if not node.has_quiet_slot or not (node.cancels_digitally or has_perfect_csi):
            return 0
        symbols = node.digital_canceller.training_symbols if node.cancels_digitally else _QUIET_SYMBOLS
        samples = symbols * self.timing.oversampling + self.tail_samples
        if link is not None and has_perfect_csi:
            samples = max(samples, link.framing.first_symbol_samples)
        return self._lead_in_samples + self._whole_steps(samples)

    def train(self) -> Process:
        """Let the AGCs settle, then give each receiver that needs one a slot with only its interference."""
        yield from self._settle_gains()
        for link in self.links:
            receiver = link.plan.receiver
            interferers: dict[str, Content] = {
                pair.sender: "filler"
                for pair in self._live_routes()
                if pair.receiver == receiver and pair.sender != link.plan.sender
            }
            count = self._training_samples(receiver, link)
            measures_outside = hears_outside(self._plan, link.plan) and not link.plan.frames.estimates
            if (interferers or measures_outside) and count:
                yield from self._run_slot(Slot(self.now, count, "train", interferers, (receiver,)))
        for name in self._listeners:
            if count := self._training_samples(name, None):
                yield from self._run_slot(Slot(self.now, count, "train", {name: "filler"}, (name,)))
