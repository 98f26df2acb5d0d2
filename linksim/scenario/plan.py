"""All that follows from one sweep point's scenario before any channel is drawn: its nodes, links and routes."""

import functools
import math

import numpy as np

from linksim.channel.links import pattern_gains
from linksim.channel.pair_delays import MOST_POINTS, TrueDelays
from linksim.design.link_model import HardwareModel, LinkModel
from linksim.design.tap_delays import choose_delays_s
from linksim.design.tuning import Ends
from linksim.dsp.error_rates import exact_ber
from linksim.dsp.modulations import BITS_PER_SYMBOL
from linksim.dsp.seeds import Seeds
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, thermal_noise_dbm, to_db
from linksim.modem.ofdm import fft_size
from linksim.rf.analog_canceller import drift_per_s, tap_delays_s, tap_error
from linksim.rf.phase_noise import phase_spectrum
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.settings import CancellerSettings
from linksim.rf.transmit_chain import TransmitHardware
from linksim.rf.user_blocks import UserBlocks
from linksim.scenario.files import PointFiles
from linksim.scenario.link_plan import BlockPlan, FramePlan, LinkPlan
from linksim.scenario.model import Scenario
from linksim.scenario.node_plan import NodePlan
from linksim.scenario.route_plan import RoutePlan
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout, NodeLayout, RouteLayout, topology_of

_BOARD_DRAWS = 4


class Plan:
    """The parts of one point, put together. Each running object is given only the part that it needs."""

    def __init__(self, scenario: Scenario, files: PointFiles) -> None:
        self.scenario, self.files, self.timing = scenario, files, Timing(scenario.waveform)
        self.topology = topology = topology_of(scenario)
        self.blocks = BlockPlan(scenario.waveform.modulation, scenario.coding)
        self.routes = {(route.sender, route.receiver): self._route(route) for route in topology.routes}
        self.nodes = {node.name: self._node(node) for node in topology.nodes}
        self._advances_s = self._timing_advances_s()
        self.frames = self._frame_plan()
        self.links = [self._link(number, link) for number, link in enumerate(topology.links)]
        self._models: dict[tuple[str, bool], LinkModel] = {}

    @property
    def _middle_link(self) -> LinkLayout | None:
        """The link on the middle sub-band, if there are sub-bands."""
        links = self.topology.links if self.scenario.duplex.mode == "sub-band" else ()
        return next((link for link in links if link.in_middle_sub_band), None)

    def _timing_advances_s(self) -> dict[Ends, float]:
        """Sub-bands stay apart only if their symbols arrive together, so the middle one's sender starts early."""
        if (link := self._middle_link) is None:
            return {}
        sender, receiver, waveform = link.route.sender, link.route.receiver, self.scenario.waveform
        advance_s = self.route_of(link).delays_s.min() - self.routes[receiver, receiver].delays_s.min()
        symbol_s = (
            fft_size(waveform) + round(waveform.prefix_fraction * fft_size(waveform))
        ) / self.timing.sample_rate_hz
        shifts_s = {(sender, receiver): -advance_s}
        for ends, route in self.routes.items():
            if ends[0] == sender and ends not in shifts_s:
                # Interference cannot come before its cause here. Whole symbols later it does the same harm.
                shifts_s[ends] = symbol_s * max(math.ceil((advance_s - route.delays_s.min()) / symbol_s), 0) - advance_s
        return shifts_s

    def shifts_s(self, *, half_duplex: bool) -> dict[Ends, float]:
        """What timing advance adds to the delay of each route."""
        return {} if half_duplex else self._advances_s

    @property
    def latest_interference_samples(self) -> float:
        routes = (self.routes[route.sender, route.receiver] for route in self.topology.interference)
        latest_s = max((route.delays_s.max() + self._advances_s.get(route.ends, 0.0) for route in routes), default=0.0)
        return max(
            latest_s * self.timing.sample_rate_hz, *(node.si_delays_samples.max() for node in self.nodes.values())
        )

    def _frame_plan(self) -> FramePlan:
        scenario, rate_hz, middle = self.scenario, self.timing.sample_rate_hz, self._middle_link
        delays = [self.route_of(link).delays_s * rate_hz for link in self.topology.links]
        split = own_echoes = None
        if middle is not None:
            route, si_delays = self.route_of(middle), self.nodes[middle.route.receiver].si_delays_samples
            delays.append((route.delays_s + self._advances_s[route.ends]) * rate_hz)
            split = scenario.duplex.ul_subcarriers, scenario.duplex.guard_subcarriers
            own_echoes = max(float(delays[-1].min()), 0.0), float(si_delays.max())
        return FramePlan.of(
            scenario.waveform,
            scenario.receiver,
            self.blocks,
            delays,
            max(node.transmit.memory_samples for node in self.nodes.values() if node.sends),
            largest_offset_hz=max(
                self.carrier_offset_hz(link) + self.route_of(link).settings.doppler_hz for link in self.topology.links
            ),
            has_phase_noise=any(node.phase_spectrum is not None for node in self.nodes.values()),
            sub_band_split=split,
            own_echoes=own_echoes,
        )

    @property
    def is_duplex(self) -> bool:
        return len(self.topology.links) > 1

    def route_of(self, link: LinkLayout) -> RoutePlan:
        return self.routes[link.route.sender, link.route.receiver]

    def _route(self, route: RouteLayout) -> RoutePlan:
        arrays = self.topology.node(route.sender).tx_array, self.topology.node(route.receiver).rx_array
        settings = getattr(self.scenario, route.table)
        return RoutePlan(
            route, settings, *arrays, self.scenario.array, self.files.channels.get(route.table), self.true_delays
        )

    @property
    def true_delays(self) -> TrueDelays | None:
        rates_hz = self.scenario.carrier_hz, self.timing.occupied_hz, self.timing.sample_rate_hz
        return TrueDelays(*rates_hz) if self.scenario.array.true_delays else None

    @property
    def band(self) -> SignalBand:
        timing, waveform = self.timing, self.scenario.waveform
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
        own_dbm = getattr(self.scenario, link.table).tx_power_dbm
        return from_db(self.scenario.tx_power_dbm if own_dbm is None else own_dbm)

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
        si_delays_s, canceller = np.zeros(1), own.canceller
        offset_hz = 0.0 if under_study else own.mixer.carrier_offset_hz
        if (si := self.routes.get((node.name, node.name))) is not None:
            canceller = self._with_chosen_delays(canceller, si)
            reflectors = [each.delay_ns * 1e-9 for each in scenario.events if each.kind == "reflector" and under_study]
            si_delays_s = np.concatenate([si.delays_s, tap_delays_s(canceller), reflectors])
        objects, sent_mw = (
            self.files.objects,
            [self._power_mw(link) for link in topology.links if link.route.sender == node.name],
        )
        blocks = UserBlocks.of({**dict(own.blocks), "pa": "none" if own.pa.file else own.pa.model}, objects)
        backoff_db = own.pa.backoff_db
        if own.pa.saturation_dbm is not None:
            backoff_db = own.pa.saturation_dbm - float(to_db(sum(sent_mw) / node.tx_array.chains))
        return NodePlan(
            node,
            topology.sends(node.name),
            topology.hears(node.name),
            scenario.array.phase_shifter_bits,
            TransmitHardware(
                own.dac if scenario.waveform.type == "ofdm" else own.dac.model_copy(update={"papr_limit_db": None}),
                own.mixer,
                own.pa,
                self.files.amplifiers.get(own.pa.file),
                timing.oversampling,
                blocks,
                sum(sent_mw),
                None if own.pa.predistortion == "none" else (self.band, backoff_db),
            ),
            ReceiveHardware(own.lna, own.mixer, own.adc, blocks, timing.sample_rate_hz),
            noise_mw,
            own.noise.enabled,
            offset_hz,
            offset_hz / scenario.carrier_hz * own.mixer.offsets_sample_clock,
            phase_spectrum(own.mixer, scenario.carrier_hz),
            canceller,
            own.digital_canceller,
            objects.get(own.digital_canceller.model),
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
        if self.is_duplex or self.topology.shape(link.layout.route) != (1, 1) or self.files.channels:
            return None
        flat = channel.model in ("fixed", "rayleigh") and len(channel.delays_ns) == 1
        rayleigh_taps = channel.model in ("rayleigh", "tdl-a", "tdl-b", "tdl-c")
        fades_by_subcarrier = rayleigh_taps and self.scenario.waveform.type == "ofdm"
        if self.blocks.adaptive or self.blocks.code_rate is not None or not (flat or fades_by_subcarrier):
            return None
        route = self.route_of(link.layout)
        direct_gain, scattered_gain = pattern_gains(route.tx_array, route.rx_array)
        antenna_gain = direct_gain if channel.model == "fixed" else scattered_gain
        snr = antenna_gain**2 * self.arriving_mw / self.nodes[link.receiver].noise_mw
        return exact_ber(self.blocks.modulation, snr, rayleigh=channel.model != "fixed")

    @functools.cached_property
    def links_age(self) -> bool:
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
        """How far the carriers at its two ends lie apart."""
        return abs(self.nodes[link.route.sender].offset_hz - self.nodes[link.route.receiver].offset_hz)

    def clock_slip_s(self, link: LinkPlan) -> float:
        """How far the sample clocks at its ends move apart in one frame."""
        drift = abs(self.nodes[link.sender].clock_error - self.nodes[link.receiver].clock_error)
        return drift * link.framing().frame_samples / self.timing.sample_rate_hz

    def link_model(self, link: LinkPlan, *, half_duplex: bool) -> LinkModel:
        """A link and its two radios, as designs and predictions see them."""
        if (link.name, half_duplex) not in self._models:
            timing, framing = self.timing, link.framing(half_duplex=half_duplex)
            run_s = self.scenario.frames * link.framing().frame_samples / timing.sample_rate_hz
            sender, receiver = (
                self.nodes[name].model(run_s, timing.bandwidth_hz) for name in (link.sender, link.receiver)
            )
            modem = link.receiver_model(half_duplex=half_duplex)
            # On a subcarrier the mean slip is only a phase, which is part of its gain. What counts is that in the data.
            before_data = modem.preamble_s * timing.sample_rate_hz / framing.frame_samples * self.band.multicarrier
            self._models[link.name, half_duplex] = LinkModel(
                self.band,
                sender,
                receiver,
                modem,
                framing.band_share,
                1 / len(self.links) if half_duplex else 1.0,
                self.clock_slip_s(link) * (1 - before_data),
            )
        return self._models[link.name, half_duplex]

    def hardware_model(self, outgoing: LinkPlan, incoming: LinkPlan) -> HardwareModel:
        full, half = (
            [self.link_model(link, half_duplex=each) for link in (outgoing, incoming)] for each in (False, True)
        )
        return HardwareModel(full[0], full[1], (half[0], half[1]))


plan_for = functools.lru_cache(maxsize=256)(Plan)
