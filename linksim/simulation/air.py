"""Everything between the PAs and the LNAs: beams, channels and analog cancellers, from chain to chain."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.cancellation.analog_canceller import drift_per_s
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.channel.propagation import ChannelFilter
from linksim.channel.targets import EchoPaths
from linksim.compiled import kernel
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db
from linksim.plan.channel_realisation import ChannelPart, ChannelRealisation
from linksim.plan.node_plan import NodePlan
from linksim.plan.point_plan import Plan
from linksim.simulation.air_noise import equivalent_sources, white_sources
from linksim.simulation.outside_waveforms import OutsideWaveforms
from linksim.simulation.slots import Arrival, Emission, Slot, add

_SLOPE_STEP_SAMPLES = 0.01


class _Filter(NamedTuple):
    """A running channel, which exists from its `first_sample` on."""

    first_sample: int
    running: ChannelFilter


@dataclass
class _Route:
    """All that carries one sender to one receiver."""

    signal: list[_Filter]
    slope: list[_Filter] = field(default_factory=list)
    """The change of `signal` in one sample of the sender's clock, where the two clocks differ."""
    noise: list[_Filter] = field(default_factory=list)
    noise_sources: int = 0
    taps: list[_Filter] = field(default_factory=list)
    tap_noise_mw: Real | None = None
    echoes: EchoPaths | None = None
    power_factor: float = 1.0
    """The sender's power, over that for which the noises were worked out."""

    @property
    def filters(self) -> list[_Filter]:
        return [*self.signal, *self.slope, *self.noise, *self.taps]


def _added_into(own: Samples | None, other: Samples | None) -> Samples | None:
    """The same as `add`, but in the place of an array that nobody else holds."""
    if own is None or other is None:
        return add(own, other)
    own += other
    return own


@kernel
def _add_with_ramp(slope: Samples, middle: float, total: Samples) -> None:
    """total[c, n] += (n - middle) slope[c, n]."""
    for chain in range(len(total)):
        for index in range(total.shape[1]):
            value = slope[chain, index]
            total[chain, index] += complex((index - middle) * value.real, (index - middle) * value.imag)


def _through(filters: list[_Filter], samples: Samples | None, slot: Slot, *, is_listening: bool) -> Samples | None:
    """The sum of the filters' outputs. If nobody is listening, they only move on in time."""
    total = None
    for first_sample, running in filters:
        if not is_listening or first_sample >= slot.first + slot.count:
            running.skip(samples, slot.count)
        elif (part := running(samples, slot.first, slot.count)) is not None:
            part[:, : max(first_sample - slot.first, 0)] = 0
            total = _added_into(part, total)
    return total


def _clock_slope(part: ChannelPart, clock_error: float, sample_rate_hz: float) -> ChannelPart:
    """What a slip of `clock_error` samples adds to a channel's output, as a central difference."""
    gains = part.channel.gains * clock_error / 2 / _SLOPE_STEP_SAMPLES
    step_s = _SLOPE_STEP_SAMPLES / sample_rate_hz
    sooner = replace(part.channel, gains=gains).delayed(-step_s)
    later = replace(part.channel, gains=-gains).delayed(step_s)
    return part._replace(channel=sooner.plus(later))


class Air:
    """The effective channels of one configuration, as running filters from each sender to each receiver."""

    def __init__(self, realisation: ChannelRealisation, plan: Plan, seeds: Seeds) -> None:
        self._realisation = realisation
        self._plan = plan
        self._timing = plan.timing
        self._nodes = plan.nodes
        self._seeds = seeds
        self._wanted = {link.pair for link in plan.links}
        self._routes: dict[NodePair, _Route] = {}
        self._outside: dict[str, OutsideWaveforms] = {}
        self._next_sample = 0

    def configure(self, tuning: Tuning, routes: list[NodePair]) -> None:
        """Set new beams and taps, while nothing is on the air. Only `routes` carry anything from now on."""
        shifts_s = self._plan.shifts_s(half_duplex=tuning.half_duplex)
        self._routes = {pair: self._route(pair, tuning, shifts_s.get(pair, 0.0)) for pair in routes}
        arrivals_s = {
            link.receiver: self._plan.route_of(link.layout).delays_s.min() + shifts_s.get(link.pair, 0.0)
            for link in self._plan.links
        }
        state = self._realisation.at_start
        self._outside = {
            name: OutsideWaveforms(self._plan, name, tuning, state, arrivals_s.get(name, 0.0), self._seeds)
            for name in {pair.receiver for pair in routes}
        }

    def _parts(self, pair: NodePair, tuning: Tuning, *, by_antenna: bool = False) -> list[ChannelPart]:
        """Clutter is a part of its own, so that the short parts keep their short filters."""
        parts = self._realisation.effective_parts(pair, tuning, by_antenna=by_antenna)
        clutter = self._realisation.at_start.effective_clutter(pair, tuning, by_antenna=by_antenna)
        return parts if clutter is None else [*parts, ChannelPart(0.0, clutter)]

    def _route(self, pair: NodePair, tuning: Tuning, shift_s: float) -> _Route:
        sender = self._nodes[pair.sender]
        receiver = self._nodes[pair.receiver]
        parts = self._parts(pair, tuning)
        route = _Route(self._filters(parts, shift_s))

        if clock_error := sender.clock_error - receiver.clock_error:
            slopes = [_clock_slope(part, clock_error, self._timing.sample_rate_hz) for part in parts]
            route.slope = self._filters(slopes, shift_s)
        if sender.transmit.antenna_noise_ratio and (sources := self._antenna_noise_sources(pair, tuning)):
            route.noise = self._filters(sources, shift_s)
            route.noise_sources = sources[0].channel.gains.shape[2]
        if pair.is_self_interference and len(tuning.nodes[pair.sender].taps.weights):
            route.taps = [self._tap_filter(sender, tuning)]
            route.tap_noise_mw = self._tap_noise_mw(sender, tuning)
        if (echoes := self._realisation.target_echoes(pair, tuning)) is not None:
            route.echoes = EchoPaths(echoes, self._timing.sample_rate_hz)
        return route

    def _filters(self, parts: list[ChannelPart], shift_s: float) -> list[_Filter]:
        return [
            _Filter(self._timing.ticks(time_s), ChannelFilter(channel.delayed(shift_s), self._timing.sample_rate_hz))
            for time_s, channel in parts
        ]

    def _sample_powers_mw(self, sender: str, tuning: Tuning) -> Real:
        """The power in one sample of each TX chain of a white noise that is as strong as the signal in its band."""
        return np.sum(np.abs(tuning.precoder(sender)) ** 2, axis=1) * self._timing.oversampling

    def _antenna_noise_sources(self, pair: NodePair, tuning: Tuning) -> list[ChannelPart]:
        """The channels from the few white sources that stand for the noise of every antenna's PA."""
        sender = self._nodes[pair.sender]
        per_chain = sender.layout.tx_array.per_chain
        chain_noise_mw = sender.transmit.antenna_noise_ratio * self._sample_powers_mw(pair.sender, tuning)
        antenna_noise_mw = np.repeat(chain_noise_mw / per_chain, per_chain)
        by_antenna = self._parts(pair, tuning, by_antenna=True)
        floor_mw = self._nodes[pair.receiver].noise_mw * self._timing.oversampling
        return equivalent_sources(by_antenna, antenna_noise_mw, floor_mw, self._timing.sample_rate_hz)

    def _tap_filter(self, node: NodePlan, tuning: Tuning) -> _Filter:
        """The analog canceller as a channel, whose taps drift from the time at which they were set."""
        taps = tuning.nodes[node.name].taps
        gains = taps.path_gains(node.layout.rx_array.chains, node.layout.tx_array.chains)
        paths = Channel(gains, taps.delays_s, np.full(len(gains), drift_per_s(node.canceller)))
        return _Filter(0, ChannelFilter(paths, self._timing.sample_rate_hz, self._timing.ticks(tuning.designed_s)))

    def _tap_noise_mw(self, node: NodePlan, tuning: Tuning) -> Real | None:
        """What the taps add to one sample of each RX chain."""
        if node.canceller.noise_dbc is None:
            return None
        tap_powers = tuning.nodes[node.name].taps.pair_powers(node.layout.rx_array.chains, node.layout.tx_array.chains)
        return from_db(node.canceller.noise_dbc) * tap_powers @ self._sample_powers_mw(node.name, tuning)

    def scale_power(self, sender: str, factor: float) -> None:
        """Let the noises that go with a sender's signal follow a change in its power."""
        for pair, route in self._routes.items():
            if pair.sender == sender:
                route.power_factor *= factor

    def impulse_response(self, pair: NodePair, sample: int) -> Complex:
        """The impulse response between two different nodes, shaped (RX chains, TX chains, lags)."""
        return self._routes[pair].signal[0].running.taps_at(sample)

    def arrivals(self, slot: Slot, emissions: dict[str, Emission]) -> Iterator[tuple[str, Arrival]]:
        """Each node that listens in a slot, with what reaches it. The other nodes' filters only move on in time."""
        if slot.first > self._next_sample:
            self._skip_idle_time(slot.first - self._next_sample)
        self._next_sample = slot.first + slot.count
        for receiver in dict.fromkeys(pair.receiver for pair in self._routes):
            arrival = self._arrival(receiver, slot, emissions)
            if receiver in slot.listening:
                yield receiver, arrival

    def _skip_idle_time(self, samples: int) -> None:
        for route in self._routes.values():
            for _, running in route.filters:
                running.skip(None, samples)
            if route.echoes is not None:
                route.echoes.skip(samples)

    def _noise(self, powers_mw: Real, purpose: Draw, pair: NodePair, slot: Slot) -> Samples:
        key = self._seeds.key(purpose.format(pair.sender, pair.receiver))
        return white_sources(powers_mw * self._routes[pair].power_factor, key, slot.first, slot.count)

    def _radiated(self, pair: NodePair, emission: Emission | None, slot: Slot) -> Samples | None:
        route = self._routes[pair]
        is_listening = pair.receiver in slot.listening
        samples = None if emission is None else emission.samples
        total = _through(route.signal, samples, slot, is_listening=is_listening)
        slope = _through(route.slope, samples, slot, is_listening=is_listening)
        if slope is not None and total is not None:
            # A receiver finds its timing anew for each frame, so the clocks are level in the middle of each slot.
            _add_with_ramp(slope, slot.frame_count / 2, total)
        if route.echoes is not None and samples is None:
            route.echoes.skip(slot.count)
        elif route.echoes is not None and samples is not None:
            total = _added_into(total, route.echoes(samples, slot.first))
        if route.noise:
            unit_mw = np.ones(route.noise_sources)
            sources = None if emission is None else self._noise(unit_mw, Draw.ANTENNA_NOISE, pair, slot)
            total = _added_into(total, _through(route.noise, sources, slot, is_listening=is_listening))
        return total

    def _behind_taps(self, pair: NodePair, si: Samples | None, emission: Emission | None, slot: Slot) -> Samples | None:
        """`si` with what the analog canceller adds to it."""
        route = self._routes[pair]
        picked_off = None if emission is None else emission.picked_off
        residual = _added_into(_through(route.taps, picked_off, slot, is_listening=pair.receiver in slot.listening), si)
        if emission is not None and route.tap_noise_mw is not None:
            residual = _added_into(self._noise(route.tap_noise_mw, Draw.TAP_NOISE, pair, slot), residual)
        return residual

    def _arrival(self, receiver: str, slot: Slot, emissions: dict[str, Emission]) -> Arrival:
        wanted = None
        interference = None
        si_before_taps = None
        si_after_taps = None
        for pair in self._routes:
            if pair.receiver != receiver:
                continue
            emission = emissions.get(pair.sender)
            radiated = self._radiated(pair, emission, slot)
            if pair.is_self_interference:
                si_before_taps = radiated
                si_after_taps = self._behind_taps(pair, radiated, emission, slot)
            elif pair in self._wanted:
                wanted = add(wanted, radiated)
            else:
                interference = add(interference, radiated)
        outside = self._outside[receiver](slot) if receiver in slot.listening else None
        unwanted = add(interference, outside)
        from_others = add(unwanted, wanted)
        if unwanted is not None and wanted is None:
            # The receiver adds its noise to the sum in place, so that must not be the interference itself.
            from_others = unwanted.copy()
        return Arrival(slot, from_others, interference, si_before_taps, si_after_taps, emissions.get(receiver), outside)
