"""All that follows from one sweep point's scenario before any channel is drawn: its nodes, links and routes."""

import functools

import numpy as np

from linksim.design.hardware import HardwareModel
from linksim.design.signal_band import SignalBand
from linksim.dsp.error_rates import exact_ber
from linksim.dsp.modulations import BITS_PER_SYMBOL
from linksim.dsp.units import from_db, thermal_noise_dbm
from linksim.rf.analog_canceller import tap_delays_s
from linksim.rf.phase_noise import phase_spectrum
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.transmit_chain import TransmitHardware
from linksim.scenario.files import PointFiles
from linksim.scenario.link_plan import BlockPlan, FramePlan, LinkPlan
from linksim.scenario.model import Scenario
from linksim.scenario.node_plan import NodePlan
from linksim.scenario.route_plan import RoutePlan
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout, NodeLayout, RouteLayout, topology_of


class Plan:
    """The parts of one point, put together. Each running object is given only the part that it needs."""

    def __init__(self, scenario: Scenario, files: PointFiles) -> None:
        self.scenario, self.files, self.timing = scenario, files, Timing(scenario.waveform)
        self.topology = topology = topology_of(scenario)
        self.blocks = BlockPlan(scenario.waveform.modulation, scenario.coding)
        self.routes = {(route.sender, route.receiver): self._route(route) for route in topology.routes}
        self.nodes = {node.name: self._node(node) for node in topology.nodes}
        duplex = scenario.duplex
        self.frames = FramePlan.of(
            scenario.waveform,
            scenario.receiver,
            self.blocks,
            [self.route_of(link).delays_s * self.timing.sample_rate_hz for link in topology.links],
            max(node.transmit.memory_samples for node in self.nodes.values() if node.sends),
            has_phase_noise=any(node.phase_spectrum is not None for node in self.nodes.values()),
            sub_band_split=(duplex.ul_subcarriers, duplex.guard_subcarriers)
            if self.is_duplex and duplex.mode == "sub-band"
            else None,
        )
        self.links = [self._link(link) for link in topology.links]

    @property
    def is_duplex(self) -> bool:
        return len(self.topology.links) > 1

    def route_of(self, link: LinkLayout) -> RoutePlan:
        return self.routes[link.route.sender, link.route.receiver]

    def _route(self, route: RouteLayout) -> RoutePlan:
        arrays = self.topology.node(route.sender).tx_array, self.topology.node(route.receiver).rx_array
        settings = getattr(self.scenario, route.table)
        return RoutePlan(route, settings, *arrays, self.scenario.array, self.files.channels.get(route.table))

    def _power_mw(self, link: LinkLayout) -> float:
        own_dbm = getattr(self.scenario, link.table).tx_power_dbm
        return from_db(self.scenario.tx_power_dbm if own_dbm is None else own_dbm)

    def _streams(self, link: LinkLayout) -> int:
        return getattr(self.scenario, link.table).streams or self.topology.most_streams(link)

    def _link(self, link: LinkLayout) -> LinkPlan:
        return LinkPlan(
            link,
            self._streams(link),
            self._power_mw(link),
            self.route_of(link).delays_s * self.timing.sample_rate_hz,
            self.frames,
            self.blocks,
            self.scenario.harq,
            self.scenario.traffic,
            self.timing,
        )

    @property
    def arriving_mw(self) -> float:
        """The first link's mean power at one antenna, before any array gain."""
        link = self.topology.links[0]
        return self._power_mw(link) * self.route_of(link).mean_gain

    def _node(self, node: NodeLayout) -> NodePlan:
        scenario, timing, topology = self.scenario, self.timing, self.topology
        own, under_study = scenario.hardware_of(node.name), node == topology.nodes[0]
        if scenario.ebn0_db is not None:
            bits = BITS_PER_SYMBOL[self.blocks.modulation] * (self.blocks.code_rate or 1)
            noise_mw = self.arriving_mw / (bits * self._streams(topology.links[0]) * from_db(scenario.ebn0_db))
        elif own.lna.noise_figure_db is not None:
            noise_mw = from_db(thermal_noise_dbm(timing.bandwidth_hz, own.lna.noise_figure_db))
        else:
            noise_mw = from_db(own.noise.floor_dbm)
        si_delays_s = np.zeros(1)
        if (si := self.routes.get((node.name, node.name))) is not None:
            reflectors = [each.delay_ns * 1e-9 for each in scenario.events if each.kind == "reflector" and under_study]
            si_delays_s = np.concatenate([si.delays_s, tap_delays_s(own.canceller), reflectors])
        return NodePlan(
            node,
            topology.sends(node.name),
            topology.hears(node.name),
            scenario.array.phase_shifter_bits,
            TransmitHardware(own.dac, own.mixer, own.pa, self.files.amplifiers.get(own.pa.file), timing.oversampling),
            ReceiveHardware(own.lna, own.mixer, own.adc),
            noise_mw,
            own.noise.enabled,
            0.0 if under_study else own.mixer.carrier_offset_hz,
            phase_spectrum(own.mixer, scenario.carrier_hz),
            own.canceller,
            own.digital_canceller,
            si_delays_s * timing.sample_rate_hz,
        )

    @functools.cached_property
    def fades(self) -> bool:
        """Whether drops differ in more than their noise and data."""
        drawn = any(route.fades for route in self.routes.values())
        return drawn or bool(self.scenario.events) or self.scenario.design.knowledge == "estimated"

    @functools.cached_property
    def exact_ber(self) -> float | None:
        """With ideal hardware, if this is an uncoded one-antenna link in white noise or in Rayleigh fading."""
        link = self.links[0]
        channel = self.route_of(link.layout).settings
        if self.is_duplex or self.topology.shape(link.layout.route) != (1, 1) or channel.file:
            return None
        flat = channel.model in ("fixed", "rayleigh") and len(channel.delays_ns) == 1
        rayleigh_taps = channel.model in ("rayleigh", "tdl-a", "tdl-b", "tdl-c")
        fades_by_subcarrier = rayleigh_taps and self.scenario.waveform.type == "ofdm"
        if self.blocks.adaptive or self.blocks.code_rate is not None or not (flat or fades_by_subcarrier):
            return None
        snr = self.arriving_mw / self.nodes[link.receiver].noise_mw
        return exact_ber(self.blocks.modulation, snr, rayleigh=channel.model != "fixed")

    @functools.cached_property
    def hardware(self) -> HardwareModel:
        """The radio as designs and predictions see it."""
        scenario, timing, node = self.scenario, self.timing, self.nodes[self.topology.nodes[0].name]
        modulation = "64qam" if self.blocks.adaptive else scenario.waveform.modulation
        band = SignalBand(
            timing.bandwidth_hz, timing.roll_off, timing.oversampling, modulation, scenario.waveform.type == "ofdm"
        )
        training_s = scenario.digital_canceller.training_symbols / timing.bandwidth_hz
        return HardwareModel(
            band,
            node.transmit,
            node.receive,
            node.phase_spectrum,
            node.digital_cancellation,
            self.links[0].receiver_losses(),
            (self.links[0].framing().band_share, self.links[-1].framing().band_share),
            training_s + scenario.frames * self.links[0].framing().frame_samples / timing.sample_rate_hz,
        )


plan_for = functools.lru_cache(maxsize=256)(Plan)
