"""One drop's channels between antennas, as they change with time."""

import functools
import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.channel.self_interference import draw_reflector
from linksim.channel.settings import ArraySettings
from linksim.channel.targets import Target, TargetEchoes, draw_echoes
from linksim.design.channel_state import ChannelState
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Draw, Seeds
from linksim.plan.node_plan import NodePlan
from linksim.plan.point_plan import Plan
from linksim.rf.phase_noise import PhaseNoise, PhaseSpectrum
from linksim.scenario.topology import NodeLayout


class ChannelPart(NamedTuple):
    """A group of paths that exists from `time_s` on, such as a scripted reflector."""

    time_s: float
    channel: Channel


def _spreads(node: NodePlan) -> tuple[float, float]:
    """The standard deviations of its PAs' gains in dB, and of their phases in degrees."""
    pa = node.transmit.pa
    if not pa.per_antenna:
        return 0.0, 0.0
    return pa.gain_spread_db, pa.phase_spread_deg


def _unequal_gains(generator: np.random.Generator, count: int, spread_db: float, spread_deg: float) -> Complex:
    """Log-normal gains exp(s x - s^2 + j p y) for standard normal x and y, with s in nepers. Their mean power is 1."""
    nepers = spread_db * math.log(10) / 20
    draws = generator.standard_normal((2, count))
    return np.exp(nepers * draws[0] - nepers**2 + 1j * math.radians(spread_deg) * draws[1])


def _antenna_gains(node: NodePlan, seeds: Seeds) -> Complex | float:
    """The gain of each antenna's PA against their mean power gain."""
    if not any(spreads := _spreads(node)):
        return 1.0
    return _unequal_gains(seeds.generator(Draw.PA_GAINS.format(node.name)), node.layout.tx_array.antennas, *spreads)


class _ShifterErrors(NamedTuple):
    """The true gain of each of a node's phase shifters, over the gain that it is set to."""

    tx: Complex
    rx: Complex


def _shifter_errors(node: NodeLayout, array: ArraySettings, seeds: Seeds) -> _ShifterErrors:
    spreads = (array.calibration_error_db, array.calibration_error_deg) if node.has_analog_beams else (0.0, 0.0)
    return _ShifterErrors(
        _unequal_gains(seeds.generator(Draw.TX_SHIFTERS.format(node.name)), node.tx_array.antennas, *spreads),
        _unequal_gains(seeds.generator(Draw.RX_SHIFTERS.format(node.name)), node.rx_array.antennas, *spreads),
    )


def draw_key(plan: Plan) -> tuple:
    """All that a point's channels depend on. Points with equal keys share each drop's channels."""
    scenario = plan.scenario
    band = (scenario.carrier_hz, scenario.waveform, plan.files) if plan.files.channels else None
    routes = tuple((route.layout, route.settings, route.placement) for route in plan.routes.values())
    radios = tuple((_spreads(node), node.coupler_gains()) for node in plan.nodes.values())
    scene = scenario.events, plan.targets
    return scenario.seed, scenario.array, plan.topology.nodes, routes, scene, band, plan.true_delays, radios


class ChannelRealisation:
    """The channel from each sender to each receiver that it reaches, with any scripted reflectors and clutter."""

    def __init__(self, plan: Plan, drop: int) -> None:
        scenario = plan.scenario
        seeds = Seeds(scenario.seed, drop)
        self._seeds = seeds
        self._phase_noises: dict[str, tuple[tuple[PhaseSpectrum, float], PhaseNoise]] = {}
        self.parts: dict[NodePair, list[ChannelPart]] = {
            pair: [ChannelPart(0.0, route.draw(seeds))] for pair, route in plan.routes.items()
        }
        for number, event in enumerate(scenario.events):
            if event.kind == "reflector":
                generator = seeds.generator(Draw.EVENT.format(number))
                reflector = draw_reflector(generator, scenario.array, event.path_loss_db, event.delay_ns * 1e-9)
                si = NodePair.self_interference(plan.topology.node_under_study.name)
                self.parts[si].append(ChannelPart(event.time_s, reflector))
        self._couplers = {
            pair: plan.nodes[pair.sender].coupler_gains().tx * plan.nodes[pair.receiver].coupler_gains().rx
            for pair in self.parts
        }
        self._shifters: dict[str, _ShifterErrors] = {}
        if scenario.array.calibration_error_deg or scenario.array.calibration_error_db:
            self._shifters = {node.name: _shifter_errors(node, scenario.array, seeds) for node in plan.topology.nodes}
        self._clutter: dict[NodePair, Channel] = {}
        for pair, parts in self.parts.items():
            gains = self._couplers[pair] * _antenna_gains(plan.nodes[pair.sender], seeds) * self._shifter_gains(pair)
            if np.any(gains != 1):
                parts[:] = [ChannelPart(time_s, channel.scaled(gains)) for time_s, channel in parts]
            if plan.routes[pair].last_echo_s is not None:
                self._clutter[pair] = plan.routes[pair].draw_clutter(seeds).scaled(gains)
        sensing = plan.nodes[plan.topology.node_under_study.name]
        self._echoes = {}
        if plan.targets:
            self._echoes[NodePair.self_interference(sensing.name)] = self._draw_echoes(sensing, plan.targets)
        self._codebooks = {
            name: (node.codebook(node.layout.tx_array), node.codebook(node.layout.rx_array))
            for name, node in plan.nodes.items()
            if node.layout.has_analog_beams
        }

    def _draw_echoes(self, node: NodePlan, targets: tuple[Target, ...]) -> TargetEchoes:
        echoes = draw_echoes(self._seeds, targets, node.layout.tx_array, node.layout.rx_array)
        echoes = echoes.scaled(node.coupler_gains().tx * _antenna_gains(node, self._seeds), node.coupler_gains().rx)
        return echoes.scaled(*self._shifters[node.name]) if self._shifters else echoes

    def target_echoes(self, pair: NodePair, *tunings: Tuning) -> TargetEchoes | None:
        """The targets' echoes between a route's chains, behind the beams of each tuning in turn; if it has any."""
        if pair not in self._echoes:
            return None
        echoes = self._echoes[pair]
        for beams in (tuning.nodes[pair.sender] for tuning in tunings):
            assert beams.rx_beams is not None
            assert beams.tx_beams is not None
            echoes = echoes.behind(beams.rx_beams, beams.tx_beams)
        return echoes

    @property
    def has_calibration_errors(self) -> bool:
        """Whether the phase shifters have gain or phase errors."""
        return bool(self._shifters)

    def _shifter_gains(self, pair: NodePair) -> Complex | float:
        """What the shifters' errors multiply each antenna pair's channel by."""
        return np.outer(self._shifters[pair.receiver].rx, self._shifters[pair.sender].tx) if self._shifters else 1.0

    def as_calibrated(self, channel_state: ChannelState) -> ChannelState:
        """Channels between antennas as a design takes them to be: without the phase shifters' errors."""

        def without_errors() -> ChannelState:
            return channel_state.mapped(lambda pair, channel: channel.scaled(1 / self._shifter_gains(pair)))

        return channel_state.cached("as calibrated", without_errors) if self._shifters else channel_state

    def phase_noise(self, oscillator: str, spectrum: PhaseSpectrum, sample_rate_hz: float) -> PhaseNoise:
        """The phase noise of the named oscillator. A drop's runs share it, with its cached samples."""
        kind, noise = self._phase_noises.get(oscillator, (None, None))
        if noise is None or kind != (spectrum, sample_rate_hz):
            noise = PhaseNoise(spectrum, sample_rate_hz, self._seeds.within(oscillator))
            self._phase_noises[oscillator] = (spectrum, sample_rate_hz), noise
        return noise

    def effective_parts(self, pair: NodePair, tuning: Tuning, *, by_antenna: bool = False) -> list[ChannelPart]:
        """Each part of a channel as `ChannelState.effective_channel` gives it, and still changing with time."""
        return [
            ChannelPart(time_s, tuning.effective_channel(pair, channel, self._couplers[pair], by_antenna=by_antenna))
            for time_s, channel in self.parts[pair]
        ]

    def at(self, time_s: float) -> ChannelState:
        """The channels as they are at this time."""
        channels = {}
        for pair, (permanent, *later) in self.parts.items():
            channels[pair] = permanent.channel.at(time_s)
            for part in later:
                if part.time_s <= time_s:
                    channels[pair] = channels[pair].plus(part.channel).at(0.0)
        clutter = ChannelState(self._clutter, self._codebooks, self._couplers) if self._clutter else None
        rx_errors = {name: errors.rx for name, errors in self._shifters.items()}
        return ChannelState(channels, self._codebooks, self._couplers, clutter, rx_errors)

    @functools.cached_property
    def at_start(self) -> ChannelState:
        """The channels at time zero. They are kept, with all that designs cache there, for a sweep's other points."""
        return self.at(0.0)
