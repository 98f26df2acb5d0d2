"""One drop's channels between antennas, as they change with time."""

import functools
from typing import NamedTuple

from linksim.channel.paths import Channel
from linksim.channel.self_interference import draw_reflector
from linksim.design.tuning import Ends, Snapshot
from linksim.dsp.seeds import Seeds
from linksim.scenario.plan import Plan


class Appearance(NamedTuple):
    """A part of a channel that is there from `time_s` on."""

    time_s: float
    channel: Channel


def draw_key(plan: Plan) -> tuple:
    """Points with equal keys draw the same channels in each drop, and can share them."""
    scenario = plan.scenario
    band = (scenario.carrier_hz, scenario.waveform, plan.files) if plan.files.channels else None
    routes = tuple((route.layout, route.settings) for route in plan.routes.values())
    return scenario.seed, scenario.array, plan.topology.nodes, routes, scenario.events, band


class DrawnAir:
    """The channel from each sender to each receiver that it reaches, with any scripted reflectors."""

    def __init__(self, plan: Plan, drop: int) -> None:
        scenario, seeds, first = plan.scenario, Seeds(plan.scenario.seed, drop), plan.topology.nodes[0].name
        self.parts: dict[Ends, list[Appearance]] = {
            ends: [Appearance(0.0, route.draw(seeds))] for ends, route in plan.routes.items()
        }
        for number, event in enumerate(scenario.events):
            if event.kind == "reflector":
                generator = seeds.generator(f"event {number}")
                reflector = draw_reflector(generator, scenario.array, event.path_loss_db, event.delay_ns * 1e-9)
                self.parts[first, first].append(Appearance(event.time_s, reflector))
        self._codebooks = {
            name: (node.codebook(node.layout.tx_array), node.codebook(node.layout.rx_array))
            for name, node in plan.nodes.items()
            if node.layout.steers
        }

    def at(self, time_s: float) -> Snapshot:
        channels = {}
        for ends, (lasting, *later) in self.parts.items():
            channels[ends] = lasting.channel.at(time_s)
            for part in (part for part in later if part.time_s <= time_s):
                channels[ends] = channels[ends].plus(part.channel).at(0.0)
        return Snapshot(channels, self._codebooks)

    @functools.cached_property
    def at_start(self) -> Snapshot:
        """Kept, with all that designs remember about it, for the other points of a sweep."""
        return self.at(0.0)
