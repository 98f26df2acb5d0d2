"""A configuration: the beams, taps, cancellers and grants that the nodes use in some kinds of slot."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import simpy

from linksim.channel.node_pair import NodePair
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.plan.outside_sources import blocker_filter_for, hears_outside
from linksim.rf.agc import HELD_WINDOWS
from linksim.simulation.air import Air
from linksim.simulation.grant import Grant
from linksim.simulation.grant_meters import GrantMeters
from linksim.simulation.mac.link import Link
from linksim.simulation.meters.tx_quality import signal_quality
from linksim.simulation.perfect_csi import PerfectCsi
from linksim.simulation.receiver import Receiver
from linksim.simulation.receiver_meters import ReceiverMeters
from linksim.simulation.recorder import Recorder
from linksim.simulation.slot_kinds import SlotKind, User
from linksim.simulation.slots import Content, Purpose
from linksim.simulation.transmitter import Transmitter

_QUIET_SYMBOLS = 512  # a covariance from this many costs a combiner about 0.01 dB for each RX chain
TrainingSlot = tuple[int, Purpose, dict[NodePair, Content], tuple[str, ...]]
"""Its samples, its purpose, what is sent, and who listens."""


class Configuration:
    """One entry of the nodes' banks, for the plan and the first tuning of a `kind`, with a grant for each link.

    Nodes go by their names in that plan, so that a user's name stands for whichever user it serves.
    """

    def __init__(
        self,
        kind: SlotKind,
        clock: simpy.Environment,
        transmitters: dict[str, Transmitter],
        receivers: dict[str, Receiver],
        links: dict[User, Link],
        seeds: Seeds,
        recorder: Recorder,
    ) -> None:
        plan = kind.plan
        self.kind = kind
        self.transmitters = transmitters
        self.receivers = receivers
        self._plan = plan
        self.air = Air(kind.designer.realisation, plan, seeds)
        self.changes = 0
        """How often its tuning, its power or the scene has changed."""
        self._tx_quality: dict[str, float] = {}
        self.receiver_meters: dict[str, ReceiverMeters] = {}
        self.grants: dict[User, Grant] = {}
        self.grant_meters: dict[User, GrantMeters] = {}
        self._seeds = seeds
        self._recorder = recorder
        for user, link in links.items():
            link_plan = kind.link_of(user)
            transmitter = transmitters[link_plan.sender]
            receiver = receivers[link_plan.receiver]
            receiver.tells_response = not link_plan.frames.estimates
            csi = PerfectCsi(self.air, link_plan.pair, transmitter, receiver)
            grant = Grant(clock, link_plan, receiver, csi, seeds.within(link_plan.name), recorder, link)
            transmitter.sources[link_plan.pair] = grant.baseband
            self.grants[user] = grant

    def grants_into(self, receiver: str) -> list[Grant]:
        """The grants that the node with this name decodes."""
        return [grant for grant in self.grants.values() if grant.plan.receiver == receiver]

    def attach_meters(self, *, full: bool, semi_analytic: bool) -> None:
        """Put meters at each receiver and each grant. Unless they are `full`, only errors and clipping are metered."""
        plan = self._plan
        self.is_fully_metered = full
        for name, receiver in self.receivers.items():
            grants = self.grants_into(name)
            label = "" if name == plan.topology.receiver_under_study else f"{grants[0].plan.name}_"
            meters = ReceiverMeters(receiver, grants, plan.downlink.framing(), label, self._recorder, full=full)
            self.receiver_meters[name] = meters
            receiver.listener = meters.on_block
        for user, grant in self.grants.items():
            self.grant_meters[user] = GrantMeters(
                grant,
                self.receiver_meters[grant.plan.receiver],
                plan.interferers_of(grant.plan),
                lambda: (self.changes, self.tuning),
                self._seeds.within(grant.plan.name),
                full=full,
                semi_analytic=semi_analytic,
            )
            if full and grant.plan is plan.downlink:
                self._meter_first_frame(grant)

    def _meter_first_frame(self, grant: Grant) -> None:
        hardware = self._plan.nodes[grant.plan.sender].transmit
        self.transmitters[grant.plan.sender].first_frame_observer = lambda *frame: self._tx_quality.update(
            signal_quality(hardware, grant.plan.timing, grant.framing, *frame)
        )

    def meter_results(self) -> dict[str, Any]:
        """What each link's receiver metered under the link's name, and the receiver under study's under no name."""
        results: dict[str, Any] = dict(self._tx_quality)
        by_receiver = {name: meters.results() for name, meters in self.receiver_meters.items()}
        for user, grant in self.grants.items():
            metered = by_receiver[grant.plan.receiver] | self.grant_meters[user].results()
            results |= {f"{grant.plan.name}_{name}": value for name, value in metered.items()}
        return results | by_receiver.get(self._plan.topology.receiver_under_study, {})

    def _precoder_powers_mw(self, sender: str) -> np.ndarray:
        return np.sum(np.abs(self.tuning.precoder(sender)) ** 2, axis=1)

    def tune(self, tuning: Tuning, expected_sinrs_db: dict[str, list[float]]) -> None:
        """Set the beams, taps and precoders, while nothing is on the air. Link adaptation starts at these SINRs."""
        plan = self._plan
        half_duplex = tuning.half_duplex
        grants = list(self.grants.values())
        self.tuning: Tuning = tuning
        self._routes = list(plan.routes)
        self._simultaneous = [grants]
        if half_duplex:
            # Nobody listens while another link's sender is on, so interference need not be computed.
            self._routes = [grant.plan.pair for grant in grants]
            self._simultaneous = [[grant] for grant in grants]
        self.air.configure(tuning, self._routes)
        for name, transmitter in self.transmitters.items():
            transmitter.size_amplifiers(self._precoder_powers_mw(name))
            transmitter.set_powers(self._precoder_powers_mw(name))
            transmitter.feeds_taps = len(tuning.nodes[name].taps.weights) > 0
        for name, receiver in self.receivers.items():
            heard = [grant.plan for grant in self.grants_into(name)] or [plan.downlink]
            receiver.edge_hz = max(link.edge_hz(half_duplex=half_duplex) for link in heard)
            receiver.blocker_filter = blocker_filter_for(plan, name, receiver.edge_hz)
        for grant in grants:
            link = grant.plan
            model = plan.link_model(link, half_duplex=half_duplex)
            time_share = model.time_share * len(plan.links) / len(self.kind.users)
            framing = link.framing(half_duplex=half_duplex)
            grant.configure(framing, tuning.precoders[link.pair], expected_sinrs_db.get(link.name), time_share)
        self.framing = grants[0].framing
        """All grants' frames are as long as this one's."""
        self.forget_training()

    def _whole_steps(self, samples: float) -> int:
        return math.ceil(samples / self.framing.step_samples) * self.framing.step_samples

    @property
    def _lead_in_samples(self) -> int:
        """The start of a training slot that is left unused, while filters fill and earlier signals die away."""
        return self._whole_steps(self.framing.tail_samples + int(self._plan.latest_interference_samples))

    def forget_training(self) -> None:
        """Make every receiver forget its canceller's weights and the interference that it measured."""
        self.changes += 1
        for name, receiver in self.receivers.items():
            receiver.forget_training(self._lead_in_samples, hears_si=NodePair.self_interference(name) in self._routes)
        for grant in self.grants.values():
            grant.forget_training(self._lead_in_samples)

    def scale_power(self, sender: str, factor: float) -> None:
        """Multiply a sender's power by `factor`, from its next slot on."""
        self.tuning = self.tuning.with_power_scaled(sender, factor)
        self.changes += 1
        self.air.scale_power(sender, factor)
        if sender in self.transmitters:
            self.transmitters[sender].set_powers(self._precoder_powers_mw(sender))
        for grant in self.grants.values():
            grant.precoder = self.tuning.precoders[grant.plan.pair]

    def listening(self, grants: Sequence[Grant]) -> tuple[str, ...]:
        """The nodes that listen while these grants are on."""
        return (*dict.fromkeys(grant.plan.receiver for grant in grants), *self._plan.topology.listeners)

    def _quiet_samples(self, name: str) -> int:
        """The length of the slot in which a receiver listens to its interference alone, or 0 if it needs none."""
        node = self._plan.nodes[name]
        with_perfect_csi = [grant for grant in self.grants_into(name) if not grant.plan.frames.estimates]
        if not node.has_quiet_slot or not (node.cancels_digitally or with_perfect_csi):
            return 0
        symbols = node.digital_canceller.training_symbols if node.cancels_digitally else _QUIET_SYMBOLS
        samples = symbols * self._plan.timing.oversampling + self.framing.tail_samples
        samples = max([samples, *(grant.framing.first_symbol_samples for grant in with_perfect_csi)])
        return self._lead_in_samples + self._whole_steps(samples)

    def training_slots(self) -> Iterator[TrainingSlot]:
        """The AGCs settle, and then each receiver that needs one has a quiet slot with only its interference."""
        adcs = [self._plan.nodes[name].receive.adc for name in self.receivers]
        if windows := [adc.agc_window_samples for adc in adcs if adc.agc and adc.bits is not None]:
            count = self._whole_steps(self.framing.tail_samples + (HELD_WINDOWS + 1) * max(windows))
            for grants in self._simultaneous:
                yield count, "settle", {grant.plan.pair: "filler" for grant in grants}, self.listening(grants)
        for name in self.receivers:
            wanted = self.grants_into(name)
            interfering: dict[NodePair, Content] = {
                grant.plan.pair: "filler"
                for grant in self.grants.values()
                if grant not in wanted and NodePair(grant.plan.sender, name) in self._routes
            }
            measures_outside = any(
                hears_outside(self._plan, grant.plan) and not grant.plan.frames.estimates for grant in wanted
            )
            if (interfering or measures_outside) and (count := self._quiet_samples(name)):
                yield count, "train", interfering, (name,)
