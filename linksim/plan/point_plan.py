"""All that follows from one sweep point's scenario before any channel is drawn: its nodes, links and routes."""

import functools
from dataclasses import replace
from typing import Literal

from linksim.channel.measured import Band
from linksim.channel.node_pair import NodePair
from linksim.channel.targets import Target
from linksim.dsp.modulations import bits_per_symbol_of
from linksim.dsp.seeds import Seeds
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db
from linksim.plan.exact_ber import exact_link_ber
from linksim.plan.frame_plan import plan_frames
from linksim.plan.link_models import LinkModels
from linksim.plan.link_plan import BlockPlan, LinkPlan
from linksim.plan.link_powers import band_power_mw, link_power_mw
from linksim.plan.node_plan import NodePlan
from linksim.plan.node_setup import plan_node, transmit_hardware
from linksim.plan.point_files import PointFiles
from linksim.plan.radar_plan import RadarPlan
from linksim.plan.radar_setup import plan_radar
from linksim.plan.route_plan import RoutePlan
from linksim.plan.slot_conditions import SlotConditions
from linksim.plan.sub_bands import plan_sub_bands
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import Mode, in_mode, modes_of, pattern_of
from linksim.scenario.places import placement_of
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout, NodeLayout, RouteLayout, Topology, streams_of, topology_of


class Plan:
    """One point's routes, nodes, frames and links. Each running object is given only those that it needs.

    The plan of one kind of slot, which `for_slot` makes, also has that slot's `conditions` and the `point`'s own plan.
    A `topology` takes the place of the scenario's.
    """

    def __init__(
        self,
        scenario: Scenario,
        files: PointFiles,
        conditions: SlotConditions | None = None,
        point: "Plan | None" = None,
        topology: Topology | None = None,
    ) -> None:
        if point is None:
            scenario = in_mode(scenario, modes_of(scenario)[0])
        self.scenario = scenario
        self.conditions = conditions or SlotConditions()
        self._point = point
        self.files = files
        self.timing = Timing(scenario.sized_waveform)
        topology = topology or topology_of(scenario)
        self.topology = topology
        self.blocks = BlockPlan(scenario.waveform.modulation, scenario.coding)
        self.routes = {route.pair: self._route(route) for route in topology.routes}
        self.nodes = {node.name: self._node(node) for node in topology.nodes}
        sub_bands = None
        if scenario.duplex.mode == "sub-band":
            sub_bands = plan_sub_bands(scenario, topology, self.routes, self.nodes[topology.node_under_study.name])
        self._shifts_s = sub_bands.shifts_s if sub_bands else {}
        block_symbols = self.blocks.fixed.symbols if self.blocks.fixed else 1
        self.frames = plan_frames(
            scenario, topology.links, self.routes, self.nodes, block_symbols, sub_bands, self.conditions.used_share
        )
        self.links = [self._link(number, link) for number, link in enumerate(topology.links)]
        self.downlink = self.links[topology.links.index(topology.downlink)]
        self.link_under_study = self.links[topology.links.index(topology.link_under_study)]
        self.link_model = LinkModels(self.links, self.nodes, self.band, scenario.frames).of
        self._link_slots = {(scenario.duplex.mode, 1.0): self}
        self.targets = tuple(Target.of(target, scenario.carrier_hz) for target in scenario.placed_targets)

    def for_slot(self, mode: Mode, conditions: SlotConditions) -> "Plan":
        """The plan of one kind of slot, in one drop of this point."""
        return Plan(in_mode(self.scenario, mode), self.files, conditions, self, self.topology)

    def for_link_slot(self, seeds: Seeds, mode: Mode, used_share: float) -> "Plan":
        """The same for a single link. Its drops share that plan, unless power control follows their shadowing."""
        if self.topology.link_under_study.power_control is not None:
            loss_db = self.routes[self.link_under_study.pair].coupling_loss_db(seeds)
            return self.for_slot(mode, SlotConditions(used_share, uplink_loss_db=loss_db))
        if (mode, used_share) not in self._link_slots:
            self._link_slots[mode, used_share] = self.for_slot(mode, SlotConditions(used_share))
        return self._link_slots[mode, used_share]

    def shifts_s(self, *, half_duplex: bool) -> dict[NodePair, float]:
        """What timing advance adds to the delay of each route."""
        return {} if half_duplex else self._shifts_s

    @property
    def latest_interference_samples(self) -> float:
        """The delay of the last path by which any interference arrives."""
        pairs = (route.pair for route in self.topology.interference)
        latest_s = max(
            (self.routes[pair].delays_s.max() + self._shifts_s.get(pair, 0.0) for pair in pairs), default=0.0
        )
        si = (max(node.si_delays_samples.max(), node.last_echo_samples or 0.0) for node in self.nodes.values())
        return max(latest_s * self.timing.sample_rate_hz, *si)

    @property
    def is_duplex(self) -> bool:
        """Whether there is an UL beside the DL."""
        return len(self.topology.links) > 1

    @functools.cached_property
    def duplexing(self) -> Literal["half duplex", "full duplex", "either"]:
        """What its slots ask of a design. Only a lone link that senses nothing and keeps no pattern may choose."""
        scenario = self.scenario
        if self.is_duplex and scenario.duplex.mode == "half":
            return "half duplex"
        is_bound = scenario.targets or scenario.is_cell or pattern_of(scenario) or not self.is_duplex
        return "full duplex" if is_bound else "either"

    @functools.cached_property
    def radar(self) -> RadarPlan | None:
        """Node k's radar, if there are targets and it listens while it sends."""
        if not self.targets or self.duplexing == "half duplex":
            return None
        node = self.nodes[self.downlink.sender]
        return plan_radar(self.scenario, node, self.downlink, self.targets, self.band, ages=self.ages)

    def links_from(self, sender: str) -> list[LinkPlan]:
        """The links that the node with this name sends."""
        return [link for link in self.links if link.sender == sender]

    def route_of(self, link: LinkLayout) -> RoutePlan:
        """The route that carries a link."""
        return self.routes[link.route.pair]

    def _route(self, route: RouteLayout) -> RoutePlan:
        to_user = self.conditions.routes.get(route.table)
        if to_user is None and self._point is not None:
            return self._point.routes[route.pair]
        return RoutePlan(
            route if to_user is None else replace(route, stream=to_user.stream),
            getattr(self.scenario, route.table),
            self.topology.node(route.sender).tx_array,
            self.topology.node(route.receiver).rx_array,
            self.scenario.array,
            self.files.channels.get(route.table),
            self.true_delays,
            placement_of(self.scenario, self.topology, route) if to_user is None else to_user.placement,
        )

    @property
    def true_delays(self) -> Band | None:
        """The rates that true time delays across the arrays need, or None if those are off."""
        rates_hz = self.scenario.carrier_hz, self.timing.occupied_hz, self.timing.sample_rate_hz
        return Band(*rates_hz) if self.scenario.array.true_delays else None

    @functools.cached_property
    def band(self) -> SignalBand:
        """The waveform's band. An adaptive modulation counts as 64-QAM."""
        timing = self.timing
        waveform = self.scenario.waveform
        modulation = "64qam" if self.blocks.adaptive else waveform.modulation
        return SignalBand(
            timing.bandwidth_hz, timing.roll_off, timing.oversampling, modulation, waveform.type == "ofdm"
        )

    def _link(self, number: int, link: LinkLayout) -> LinkPlan:
        return LinkPlan(
            link,
            number,
            streams_of(self.scenario, self.topology, link),
            link_power_mw(self.scenario, link, self.conditions.uplink_loss_db),
            self.route_of(link).delays_s * self.timing.sample_rate_hz,
            self.frames,
            self.blocks,
            self.scenario.harq,
            self.scenario.traffic,
            self.timing,
        )

    def _ebn0_noise_mw(self) -> float | None:
        """N = P G / (bits per symbol x code rate x streams x Eb/N0), for the DL's mean power P G at one antenna."""
        scenario = self.scenario
        if scenario.ebn0_db is None:
            return None
        link = self.topology.downlink
        arriving_mw = band_power_mw(scenario, link) * self.route_of(link).mean_gain
        bits_per_symbol = bits_per_symbol_of(self.blocks.modulation) * (self.blocks.code_rate or 1)
        return arriving_mw / (bits_per_symbol * streams_of(scenario, self.topology, link) * from_db(scenario.ebn0_db))

    def _node(self, node: NodeLayout) -> NodePlan:
        """Slots share their point's radios, and power control alone changes one."""
        inputs = self.scenario, self.topology, node, self.files, self.band
        if self._point is None:
            return plan_node(*inputs, self.routes.get(NodePair.self_interference(node.name)), self._ebn0_noise_mw())
        radio = self._point.nodes[node.name]
        if any(link.power_control and link.route.sender == node.name for link in self.topology.links):
            return replace(radio, transmit=transmit_hardware(*inputs, self.conditions.uplink_loss_db))
        return radio

    @functools.cached_property
    def fades(self) -> bool:
        """Whether drops differ in more than their noise and data."""
        drawn = self.scenario.is_cell or any(route.fades for route in self.routes.values())
        # A tone's phase, or narrow noise, can hold for a whole drop.
        signals = (signal for node in self.nodes.values() for signal in node.outside_signals)
        meets_slow_signal = any(signal.bandwidth_hz < self.timing.bandwidth_hz for signal in signals)
        array = self.scenario.array
        is_miscalibrated = bool(array.calibration_error_deg or array.calibration_error_db)
        is_estimated = self.scenario.design.knowledge == "estimated"
        has_scene = bool(self.scenario.events or self.scenario.targets)
        return drawn or meets_slow_signal or is_miscalibrated or is_estimated or has_scene

    @functools.cached_property
    def exact_ber(self) -> float | None:
        """The closed-form BER, if this is a lone link on a built-in channel, and simple enough to have one."""
        if self.is_duplex or self.scenario.is_cell or self.scenario.interferers or self.files.channels:
            return None
        link = self.downlink
        return exact_link_ber(link, self.routes[link.pair], self.nodes[link.receiver].noise_mw)

    @functools.cached_property
    def links_age(self) -> bool:
        """Whether any link's channel changes with time."""
        return any(self.route_of(link).is_time_varying for link in self.topology.links)

    @functools.cached_property
    def ages(self) -> bool:
        """Whether any channel or tap changes with time."""
        drifts = any(node.has_drifting_taps for node in self.nodes.values())
        reflects = any(event.kind == "reflector" for event in self.scenario.events)
        return drifts or reflects or any(route.is_time_varying for route in self.routes.values())

    def interferers_of(self, link: LinkPlan) -> list[str]:
        """The other senders that reach its receiver in full duplex, which may include that node itself."""
        return [route.sender for route in self.topology.interference if route.receiver == link.receiver]


plan_for = functools.lru_cache(maxsize=256)(Plan)
