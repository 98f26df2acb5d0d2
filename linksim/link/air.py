"""Everything between the PAs and the LNAs: beams, channels and analog cancellers, folded chain to chain."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import simpy

from linksim.arrays import Complex, Real, Samples
from linksim.channel.paths import Channel
from linksim.channel.propagation import ChannelFilter
from linksim.design.tuning import Ends, Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db
from linksim.link.air_noise import equivalent_sources, white_sources
from linksim.link.drawn_air import DrawnAir
from linksim.link.slots import Arrival, Emission, Process, Slot, add
from linksim.rf.analog_canceller import drift_per_s
from linksim.scenario.plan import Plan

_SLOPE_STEP_SAMPLES = 0.01


class _Filter(NamedTuple):
    """A running channel, which is heard from the sample `appears` on."""

    appears: int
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
    power_factor: float = 1.0
    """The sender's power, over that for which the noises were worked out."""

    @property
    def filters(self) -> list[_Filter]:
        return [*self.signal, *self.slope, *self.noise, *self.taps]


def _through(filters: list[_Filter], samples: Samples | None, slot: Slot, *, heard: bool) -> Samples | None:
    total = None
    for appears, running in filters:
        if not heard or appears >= slot.first + slot.count:
            running.skip(samples, slot.count)
        elif (part := running(samples, slot.first, slot.count)) is not None:
            part[:, : max(appears - slot.first, 0)] = 0
            total = add(total, part)
    return total


class Air:
    """The process that waits for each slot's emissions, and passes each listening receiver what reaches it."""

    def __init__(self, clock: simpy.Environment, drawn: DrawnAir, plan: Plan, seeds: Seeds) -> None:
        self._drawn, self._timing, self._nodes, self._seeds = drawn, plan.timing, plan.nodes, seeds
        self._wanted = {(link.sender, link.receiver) for link in plan.links}
        self.slots, self.emissions = simpy.Store(clock), simpy.Store(clock)
        self.arrivals = {receiver: simpy.Store(clock) for _, receiver in drawn.parts}
        self._routes: dict[Ends, _Route] = {}
        self._next_sample = 0

    def configure(self, tuning: Tuning, routes: list[Ends], shifts_s: dict[Ends, float]) -> None:
        """Set new beams and taps, while nothing is on the air.

        Only `routes` carry anything from now on. `shifts_s` adds to their delays, which stands for timing advance.
        """
        self._routes = {ends: self._route(ends, tuning, shifts_s.get(ends, 0.0)) for ends in routes}

    def _route(self, ends: Ends, tuning: Tuning, shift_s: float) -> _Route:
        timing, rate_hz, (sender, receiver) = (
            self._timing,
            self._timing.sample_rate_hz,
            map(self._nodes.__getitem__, ends),
        )
        times_s, parts = zip(*self._drawn.folded(ends, tuning))

        def running(channels: list[Channel]) -> list[_Filter]:
            return [
                _Filter(timing.ticks(at_s), ChannelFilter(each.delayed(shift_s), rate_hz))
                for at_s, each in zip(times_s, channels)
            ]

        route, taps = _Route(running(list(parts))), tuning.nodes[sender.name].taps
        sample_powers_mw = np.sum(np.abs(tuning.precoder(sender.name)) ** 2, axis=1) * timing.oversampling
        if drift := sender.clock_error - receiver.clock_error:
            sooner, later = (
                [
                    replace(each, gains=each.gains * sign * drift / 2 / _SLOPE_STEP_SAMPLES).delayed(
                        -sign * _SLOPE_STEP_SAMPLES / rate_hz
                    )
                    for each in parts
                ]
                for sign in (1, -1)
            )
            route.slope = running([first.plus(second) for first, second in zip(sooner, later)])
        if ratio := sender.transmit.antenna_noise_ratio:
            per_chain = sender.layout.tx_array.per_chain
            by_antenna = [each for _, each in self._drawn.folded(ends, tuning, by_antenna=True)]
            noise_mw = np.repeat(ratio * sample_powers_mw / per_chain, per_chain)
            sources = equivalent_sources(by_antenna, noise_mw, receiver.noise_mw * timing.oversampling, rate_hz)
            route.noise, route.noise_sources = running(sources), sources[0].gains.shape[2]
        if sender is receiver and len(taps.weights):
            gains = taps.path_gains(*parts[0].gains.shape[1:])
            paths = Channel(gains, taps.delays_s, np.full(len(gains), drift_per_s(sender.canceller)))
            route.taps = [_Filter(0, ChannelFilter(paths, rate_hz, timing.ticks(tuning.designed_s)))]
            if sender.canceller.noise_dbc is not None:
                route.tap_noise_mw = (
                    from_db(sender.canceller.noise_dbc) * taps.pair_powers(*gains.shape[1:]) @ sample_powers_mw
                )
        return route

    def scale_power(self, sender: str, factor: float) -> None:
        for ends, route in self._routes.items():
            route.power_factor *= factor if ends[0] == sender else 1

    def impulse_response(self, ends: Ends, sample: int) -> Complex:
        """Between two different nodes, shaped (RX chains, TX chains, lags)."""
        return self._routes[ends].signal[0].running.taps_at(sample)

    def run(self) -> Process:
        while True:
            slot = yield self.slots.get()
            emissions: dict[str, Emission] = {}
            for _ in slot.sending:
                emission = yield self.emissions.get()
                emissions[emission.sender] = emission
            if slot.first > self._next_sample:
                for each in (each for route in self._routes.values() for each in route.filters):
                    each.running.skip(None, slot.first - self._next_sample)
            self._next_sample = slot.first + slot.count
            for receiver, arrivals in self.arrivals.items():
                arrival = self._arrival(receiver, slot, emissions)
                if receiver in slot.listening:
                    arrivals.put(arrival)

    def _noise(self, powers_mw: Real, kind: str, ends: Ends, slot: Slot) -> Samples:
        key = self._seeds.key(f"{kind} noise from {ends[0]} at {ends[1]}")
        return white_sources(powers_mw * self._routes[ends].power_factor, key, slot.first, slot.count)

    def _radiated(self, ends: Ends, emission: Emission | None, slot: Slot) -> Samples | None:
        route, heard, samples = (
            self._routes[ends],
            ends[1] in slot.listening,
            None if emission is None else emission.samples,
        )
        total = _through(route.signal, samples, slot, heard=heard)
        if (slope := _through(route.slope, samples, slot, heard=heard)) is not None:
            # A receiver finds its timing anew for each frame, so the clocks are level in the middle of each slot.
            total = add(total, slope * (np.arange(slot.count) - slot.frame_count / 2))
        if route.noise:
            sources = None if emission is None else self._noise(np.ones(route.noise_sources), "antenna", ends, slot)
            total = add(total, _through(route.noise, sources, slot, heard=heard))
        return total

    def _arrival(self, receiver: str, slot: Slot, emissions: dict[str, Emission]) -> Arrival:
        wanted = interference = before_taps = own = None
        for ends, route in self._routes.items():
            emission = emissions.get(ends[0])
            if ends == (receiver, receiver):
                before_taps = self._radiated(ends, emission, slot)
                own = add(
                    before_taps,
                    _through(
                        route.taps,
                        None if emission is None else emission.picked_off,
                        slot,
                        heard=receiver in slot.listening,
                    ),
                )
                if emission is not None and route.tap_noise_mw is not None:
                    own = add(own, self._noise(route.tap_noise_mw, "tap", ends, slot))
            elif ends[1] == receiver and ends in self._wanted:
                wanted = self._radiated(ends, emission, slot)
            elif ends[1] == receiver:
                interference = add(interference, self._radiated(ends, emission, slot))
        # The receiver adds its noise to the sum in place, so that must not be the interference itself.
        from_others = wanted if interference is None else interference + (0 if wanted is None else wanted)
        return Arrival(slot, from_others, interference, before_taps, own, emissions.get(receiver))
