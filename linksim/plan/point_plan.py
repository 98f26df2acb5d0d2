"""All that follows from one sweep point's scenario before any channel is drawn: its nodes, links and routes."""

import functools
import math
from dataclasses import replace
from typing import Literal

import numpy as np

from linksim.arrays import Real
from linksim.cancellation.analog_canceller import drift_per_s, tap_delays_s, tap_error
from linksim.cancellation.settings import CancellerSettings
from linksim.channel.links import pattern_gains
from linksim.channel.node_pair import NodePair
from linksim.channel.pair_delays import MOST_POINTS, TrueDelays
from linksim.channel.targets import Target
from linksim.design.taps.delays import choose_delays_s
from linksim.dsp.error_rates import exact_ber, has_exact_ber
from linksim.dsp.modulations import bits_per_symbol_of
from linksim.dsp.seeds import Seeds
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, thermal_noise_dbm, to_db
from linksim.modem.ofdm import fft_size
from linksim.noise_budget.link_model import LinkModel
from linksim.plan.link_plan import BlockPlan, FramePlan, LinkPlan
from linksim.plan.link_powers import band_power_mw, controlled_power_mw, full_power_mw
from linksim.plan.node_plan import NodePlan
from linksim.plan.point_files import PointFiles
from linksim.plan.radar_plan import RadarPlan
from linksim.plan.route_plan import RoutePlan
from linksim.plan.slot_conditions import SlotConditions
from linksim.rf.phase_noise import phase_spectrum
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.transmit_hardware import TransmitHardware, sized_by_compression
from linksim.rf.user_blocks import UserBlocks
from linksim.scenario.interferers import outside_signals_at
from linksim.scenario.model import NodeSettings, Scenario
from linksim.scenario.patterns import (
    SLOT_TYPES,
    Mode,
    in_mode,
    modes_of,
    pattern_of,
    slot_sequence,
    sub_band_split,
    subcarriers_of,
)
from linksim.scenario.places import placement_of
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout, NodeLayout, RouteLayout, Topology, topology_of

_BOARD_DRAWS = 4


class Plan:
    """The parts of one point, put together. Each running object is given only the part that it needs.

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
        self._advances_s = self._timing_advances_s()
        self.frames = self._frame_plan()
        self.links = [self._link(number, link) for number, link in enumerate(topology.links)]
        self.downlink = self.links[topology.links.index(topology.downlink)]
        self.link_under_study = self.links[topology.links.index(topology.link_under_study)]
        self._models: dict[tuple[str, bool], LinkModel] = {}
        self._link_slots = {(scenario.duplex.mode, 1.0): self}
        self.targets = tuple(Target.of(target, scenario.carrier_hz) for target in scenario.placed_targets)

    def for_slot(self, mode: Mode, conditions: SlotConditions) -> "Plan":
        """The plan of one kind of slot, in one drop of this point."""
        return Plan(in_mode(self.scenario, mode), self.files, conditions, self, self.topology)

    def for_link_slot(self, seeds: Seeds, mode: Mode, used_share: float) -> "Plan":
        """The same for a single link. Its drops share that plan, unless power control follows their shadowing."""
        if self.scenario.uplink.p0_dbm is not None:
            loss_db = self.routes[self.link_under_study.pair].coupling_loss_db(seeds)
            return self.for_slot(mode, SlotConditions(used_share, uplink_loss_db=loss_db))
        if (mode, used_share) not in self._link_slots:
            self._link_slots[mode, used_share] = self.for_slot(mode, SlotConditions(used_share))
        return self._link_slots[mode, used_share]

    @property
    def _middle_link(self) -> LinkLayout | None:
        """The link on the middle sub-band, if there are sub-bands."""
        links = self.topology.links if self.scenario.duplex.mode == "sub-band" else ()
        return next((link for link in links if link.is_uplink), None)

    def _timing_advances_s(self) -> dict[NodePair, float]:
        """Sub-bands stay apart only if their symbols arrive together, so the middle one's sender starts early."""
        if (link := self._middle_link) is None:
            return {}
        sender = link.route.sender
        receiver = link.route.receiver
        waveform = self.scenario.sized_waveform
        advance_s = (
            self.route_of(link).delays_s.min() - self.routes[NodePair.self_interference(receiver)].delays_s.min()
        )
        prefix_samples = round(waveform.prefix_fraction * fft_size(waveform))
        symbol_s = (fft_size(waveform) + prefix_samples) / self.timing.sample_rate_hz
        shifts_s = {link.route.pair: -advance_s}
        for pair, route in self.routes.items():
            if pair.sender == sender and pair not in shifts_s:
                # Interference cannot come before its cause here. Whole symbols later it does the same harm.
                symbols_too_early = math.ceil((advance_s - route.delays_s.min()) / symbol_s)
                shifts_s[pair] = symbol_s * max(symbols_too_early, 0) - advance_s
        return shifts_s

    def shifts_s(self, *, half_duplex: bool) -> dict[NodePair, float]:
        """What timing advance adds to the delay of each route."""
        return {} if half_duplex else self._advances_s

    @property
    def latest_interference_samples(self) -> float:
        """The delay of the last path by which any interference arrives."""
        routes = (self.routes[route.pair] for route in self.topology.interference)
        latest_s = max(
            (route.delays_s.max() + self._advances_s.get(route.layout.pair, 0.0) for route in routes), default=0.0
        )
        own = (max(node.si_delays_samples.max(), node.last_echo_samples or 0.0) for node in self.nodes.values())
        return max(latest_s * self.timing.sample_rate_hz, *own)

    def _frame_plan(self) -> FramePlan:
        scenario = self.scenario
        rate_hz = self.timing.sample_rate_hz
        middle = self._middle_link
        delays = [self.route_of(link).delays_s * rate_hz for link in self.topology.links]
        split = None
        si_span_samples = None
        if middle is not None:
            route = self.route_of(middle)
            si_delays = self.nodes[middle.route.receiver].si_delays_samples
            delays.append((route.delays_s + self._advances_s[route.layout.pair]) * rate_hz)
            split = sub_band_split(scenario, middle)
            si_span_samples = max(float(delays[-1].min()), 0.0), float(si_delays.max())
        return FramePlan.of(
            scenario.sized_waveform,
            scenario.receiver,
            self.blocks,
            delays,
            max(node.transmit.memory_samples for node in self.nodes.values() if node.has_transmitter),
            largest_offset_hz=max(
                self.carrier_offset_hz(link) + self.route_of(link).settings.doppler_hz for link in self.topology.links
            ),
            has_phase_noise=any(node.phase_spectrum is not None for node in self.nodes.values()),
            sub_band_split=split,
            si_span_samples=si_span_samples,
            narrowest_subcarriers=min(
                subcarriers_of(scenario, link, mode) for link in self.topology.links for mode in modes_of(scenario)
            ),
            used_share=self.conditions.used_share,
        )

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
        scenario = self.scenario
        if not self.targets or self.duplexing == "half duplex":
            return None
        node = self.nodes[self.downlink.sender]
        blind_samples = None
        if "si_channel" in scenario.channels or scenario.events:
            blind_samples = float(node.si_delays_samples.max() if self.ages else node.si_delays_samples.min())
        frames = scenario.frames
        if scenario.control.policy == "periodic" and self.topology.duplex_nodes:
            period_samples = self.timing.ticks(scenario.control.period_s)
            frames = min(frames, max(math.ceil(period_samples / self.downlink.framing().frame_samples), 1))
        return RadarPlan(
            node,
            self.downlink,
            scenario.sensing,
            self.targets,
            scenario.carrier_hz,
            self.band,
            frames,
            self.is_duplex,
            blind_samples,
            tuple(SLOT_TYPES[letter].mode == scenario.duplex.mode for letter in slot_sequence(scenario)),
        )

    def links_from(self, sender: str) -> list[LinkPlan]:
        """The links that the node with this name sends."""
        return [link for link in self.links if link.sender == sender]

    def route_of(self, link: LinkLayout) -> RoutePlan:
        """The route that carries a link."""
        return self.routes[link.route.pair]

    def _route(self, route: RouteLayout) -> RoutePlan:
        own = self.conditions.routes.get(route.table)
        if own is None and self._point is not None:
            return self._point.routes[route.pair]
        return RoutePlan(
            route if own is None else replace(route, stream=own.stream),
            getattr(self.scenario, route.table),
            self.topology.node(route.sender).tx_array,
            self.topology.node(route.receiver).rx_array,
            self.scenario.array,
            self.files.channels.get(route.table),
            self.true_delays,
            placement_of(self.scenario, self.topology, route) if own is None else own.placement,
        )

    @property
    def true_delays(self) -> TrueDelays | None:
        """The rates that true time delays across the arrays need, or None if those are off."""
        rates_hz = self.scenario.carrier_hz, self.timing.occupied_hz, self.timing.sample_rate_hz
        return TrueDelays(*rates_hz) if self.scenario.array.true_delays else None

    @property
    def band(self) -> SignalBand:
        """The waveform's band. An adaptive modulation counts as 64-QAM."""
        timing = self.timing
        waveform = self.scenario.waveform
        modulation = "64qam" if self.blocks.adaptive else waveform.modulation
        return SignalBand(
            timing.bandwidth_hz, timing.roll_off, timing.oversampling, modulation, waveform.type == "ofdm"
        )

    def _with_chosen_delays(self, canceller: CancellerSettings, si: RoutePlan) -> CancellerSettings:
        if not (canceller.choose_delays and canceller.taps) or len(si.pair_delays_s) > MOST_POINTS:
            return canceller
        # A board is laid out before any of the study's own drops is known.
        draws = [si.draw(Seeds(0, drop, "board/")).at(0.0) for drop in range(_BOARD_DRAWS)]
        chains = si.rx_array.chains, si.tx_array.chains
        delays_s = choose_delays_s(draws, chains, canceller.taps, tap_error(canceller), self.band)
        return canceller.model_copy(update={"delays_ns": tuple((delays_s * 1e9).tolist())})

    def _power_mw(self, link: LinkLayout) -> float:
        if (loss_db := self.conditions.uplink_loss_db) is None:
            return band_power_mw(self.scenario, link)
        return float(controlled_power_mw(self.scenario, link, np.array(loss_db)))

    def _streams(self, link: LinkLayout) -> int:
        return getattr(self.scenario, link.table).streams or self.topology.most_streams(link)

    def _link(self, number: int, link: LinkLayout) -> LinkPlan:
        return LinkPlan(
            link,
            number,
            self._streams(link),
            self._power_mw(link),
            self.route_of(link).delays_s * self.timing.sample_rate_hz,
            self.frames,
            self.blocks,
            self.scenario.harq,
            self.scenario.traffic,
            self.timing,
            self.scenario.uplink.repetitions if link.is_uplink else 1,
        )

    @property
    def arriving_mw(self) -> float:
        """The DL's mean power at one antenna, before any array gain."""
        link = self.topology.downlink
        return self._power_mw(link) * self.route_of(link).mean_gain

    def _noise_mw(self, hardware: NodeSettings) -> float:
        """An RX chain's floor after the matched filter: from Eb/N0, from a noise figure, or as it is given."""
        if self.scenario.ebn0_db is not None:
            bits_per_symbol = bits_per_symbol_of(self.blocks.modulation) * (self.blocks.code_rate or 1)
            streams = self._streams(self.topology.downlink)
            return self.arriving_mw / (bits_per_symbol * streams * from_db(self.scenario.ebn0_db))
        if hardware.lna.noise_figure_db is not None:
            return from_db(thermal_noise_dbm(self.timing.bandwidth_hz, hardware.lna.noise_figure_db))
        return from_db(hardware.noise.floor_dbm)

    def _si_delays_s(self, node: NodeLayout, canceller: CancellerSettings) -> Real:
        """Of the SI channel, the taps and any scripted reflectors."""
        si = self.routes.get(NodePair.self_interference(node.name))
        if si is None:
            return np.zeros(1)
        events = self.scenario.events if node == self.topology.node_under_study else ()
        reflectors_s = [event.delay_ns * 1e-9 for event in events if event.kind == "reflector"]
        return np.concatenate([si.delays_s, tap_delays_s(canceller), reflectors_s])

    def _transmit_hardware(self, node: NodeLayout, hardware: NodeSettings, blocks: UserBlocks) -> TransmitHardware:
        pa = hardware.pa
        fitted_pa = self.files.amplifiers.get(pa.file)
        pa = sized_by_compression(pa, fitted_pa, node.tx_array.per_chain)
        # Node k's PAs serve every kind of slot, so they are sized for the whole band's power.
        sent_mw = sum(
            self._power_mw(link) if link.is_uplink else full_power_mw(self.scenario, link)
            for link in self.topology.links
            if link.route.sender == node.name
        )
        backoff_db = pa.backoff_db
        if pa.saturation_dbm is not None:
            backoff_db = pa.saturation_dbm - float(to_db(sent_mw / node.tx_array.chains))
        dac = hardware.dac
        if self.scenario.waveform.type != "ofdm":
            dac = dac.model_copy(update={"papr_limit_db": None})
        predistortion = None if pa.predistortion == "none" else (self.band, backoff_db)
        return TransmitHardware(
            dac, hardware.mixer, pa, fitted_pa, self.timing.oversampling, blocks, sent_mw, predistortion
        )

    def _node(self, node: NodeLayout) -> NodePlan:
        scenario = self.scenario
        hardware = scenario.hardware_of(node.name)
        pa_model = "none" if hardware.pa.file else hardware.pa.model
        blocks = UserBlocks.of({**dict(hardware.blocks), "pa": pa_model}, self.files.objects)
        if self._point is not None:
            # Slots share their radios, and power control alone changes one.
            radio = self._point.nodes[node.name]
            is_controlled = scenario.uplink.p0_dbm is not None and any(
                link.is_uplink and link.route.sender == node.name for link in self.topology.links
            )
            return replace(radio, transmit=self._transmit_hardware(node, hardware, blocks)) if is_controlled else radio
        cfo_hz = 0.0 if node == self.topology.node_under_study else hardware.mixer.carrier_offset_hz
        canceller = hardware.canceller
        last_echo_samples = None
        if (si := self.routes.get(NodePair.self_interference(node.name))) is not None:
            canceller = self._with_chosen_delays(canceller, si)
            if si.last_echo_s is not None:
                last_echo_samples = si.last_echo_s * self.timing.sample_rate_hz
        return NodePlan(
            layout=node,
            has_transmitter=self.topology.has_transmitter(node.name),
            has_receiver=self.topology.has_receiver(node.name),
            phase_shifter_bits=scenario.array.phase_shifter_bits,
            transmit=self._transmit_hardware(node, hardware, blocks),
            receive=ReceiveHardware(hardware.lna, hardware.mixer, hardware.adc, blocks, self.timing.sample_rate_hz),
            noise_mw=self._noise_mw(hardware),
            adds_noise=hardware.noise.enabled,
            cfo_hz=cfo_hz,
            clock_error=cfo_hz / scenario.carrier_hz if hardware.mixer.offsets_sample_clock else 0.0,
            phase_spectrum=phase_spectrum(hardware.mixer, scenario.carrier_hz),
            canceller=canceller,
            digital_canceller=hardware.digital_canceller,
            users_canceller=self.files.objects.get(hardware.digital_canceller.model),
            si_delays_samples=self._si_delays_s(node, canceller) * self.timing.sample_rate_hz,
            last_echo_samples=last_echo_samples,
            outside_signals=outside_signals_at(scenario, self.topology, node.name),
        )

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
        """The BER with ideal hardware, if this is an uncoded one-antenna link in white noise or in Rayleigh fading."""
        link = self.downlink
        channel = self.route_of(link.layout).settings
        if self.is_duplex or self.topology.shape(link.layout.route) != (1, 1) or self.files.channels:
            return None
        if self.scenario.interferers or self.scenario.is_cell:
            return None
        flat = channel.model in ("fixed", "rayleigh") and len(channel.delays_ns) == 1
        rayleigh_taps = channel.model in ("rayleigh", "tdl-a", "tdl-b", "tdl-c")
        fades_by_subcarrier = rayleigh_taps and self.scenario.waveform.type == "ofdm"
        if self.blocks.adaptive or self.blocks.code_rate is not None or not (flat or fades_by_subcarrier):
            return None
        if not has_exact_ber(self.blocks.modulation):
            return None
        route = self.route_of(link.layout)
        if (placement := route.placement) is not None and (
            placement.is_random or channel.model != "fixed" or route.tx_array.facing_deg is not None
        ):
            return None
        direct_gain, scattered_gain = pattern_gains(route.tx_array, route.rx_array)
        antenna_gain = direct_gain if channel.model == "fixed" else scattered_gain
        snr = antenna_gain**2 * self.arriving_mw / self.nodes[link.receiver].noise_mw
        return exact_ber(self.blocks.modulation, snr, rayleigh=channel.model != "fixed")

    @functools.cached_property
    def links_age(self) -> bool:
        """Whether any link's channel changes with time."""
        return any(self.route_of(link).moves for link in self.topology.links)

    @functools.cached_property
    def ages(self) -> bool:
        """Whether any channel or tap changes with time."""
        drifts = any(
            node.full_duplex and node.canceller.taps and drift_per_s(node.canceller) for node in self.nodes.values()
        )
        reflects = any(event.kind == "reflector" for event in self.scenario.events)
        return drifts or reflects or any(route.moves for route in self.routes.values())

    def interferers_of(self, link: LinkPlan) -> list[str]:
        """The other senders that reach its receiver in full duplex, which may include that node itself."""
        return [route.sender for route in self.topology.interference if route.receiver == link.receiver]

    def carrier_offset_hz(self, link: LinkLayout) -> float:
        """How far the carriers of a link's two nodes lie apart."""
        return abs(self.nodes[link.route.sender].cfo_hz - self.nodes[link.route.receiver].cfo_hz)

    def clock_slip_s(self, link: LinkPlan) -> float:
        """How far the sample clocks of a link's two nodes move apart in one frame."""
        drift = abs(self.nodes[link.sender].clock_error - self.nodes[link.receiver].clock_error)
        return drift * link.framing().frame_samples / self.timing.sample_rate_hz

    def link_model(self, link: LinkPlan, *, half_duplex: bool) -> LinkModel:
        """A link and its two radios, as designs and predictions see them."""
        if (link.name, half_duplex) not in self._models:
            timing = self.timing
            framing = link.framing(half_duplex=half_duplex)
            run_s = self.scenario.frames * link.framing().frame_samples / timing.sample_rate_hz
            sender, receiver = (
                self.nodes[name].model(run_s, timing.bandwidth_hz) for name in (link.sender, link.receiver)
            )
            modem = link.modem_model(half_duplex=half_duplex)
            # On a subcarrier the mean slip is only a phase, which is part of its gain. What counts is that in the data.
            preamble_share = modem.preamble_s * timing.sample_rate_hz / framing.frame_samples
            counted_share = 1 - preamble_share if self.band.multicarrier else 1
            self._models[link.name, half_duplex] = LinkModel(
                self.band,
                sender,
                receiver,
                modem,
                framing.band_share,
                1 / len(self.links) if half_duplex else 1.0,
                self.clock_slip_s(link) * counted_share,
            )
        return self._models[link.name, half_duplex]


plan_for = functools.lru_cache(maxsize=256)(Plan)
