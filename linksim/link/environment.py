"""One drop's channels between antennas, as they change with time."""

import functools
from typing import NamedTuple

import numpy as np

from linksim.channel.antennas import AntennaArray, dft_codebook
from linksim.channel.links import draw_link
from linksim.channel.paths import Channel
from linksim.channel.self_interference import draw_reflector, draw_self_interference, node_arrays
from linksim.design.problem import Channels
from linksim.dsp.seeds import Seeds
from linksim.scenario.plan import Plan


class Reflector(NamedTuple):
    time_s: float
    channel: Channel


def environment_key(plan: Plan) -> tuple:
    """Points with equal keys draw the same channels in each drop, and can share them."""
    scenario = plan.scenario
    band = (scenario.carrier_hz, scenario.waveform, plan.files) if plan.files.channels else None
    far_ends = scenario.downlink.antennas, scenario.uplink.antennas
    return scenario.seed, scenario.array, far_ends, tuple(scenario.channels.items()), scenario.events, band


class Environment:
    def __init__(self, plan: Plan, drop: int) -> None:
        self._plan, self._seeds = plan, Seeds(plan.scenario.seed, drop)
        scenario, array = plan.scenario, plan.scenario.array
        self.downlink, self.uplink, self.self_interference = map(self._draw, ("dl_channel", "ul_channel", "si_channel"))
        self.inter_node = self._draw("inter_node_channel") if "inter_node_channel" in scenario.channels else None
        self.reflectors = [
            Reflector(
                event.time_s,
                draw_reflector(
                    self._seeds.generator(f"event {number}"), array, event.path_loss_db, event.delay_ns * 1e-9
                ),
            )
            for number, event in enumerate(scenario.events)
            if event.kind == "reflector"
        ]

    def _draw(self, table: str) -> Channel:
        scenario = self._plan.scenario
        settings, generator = getattr(scenario, table), self._seeds.generator(table)
        if table not in scenario.channels:
            return Channel.static(np.zeros((1, *scenario.channel_shape(table))))
        if settings.file:
            return self._plan.files.channels[table].draw(self._seeds.drop, settings.delay_ns * 1e-9)
        if table == "si_channel":
            return draw_self_interference(generator, settings, scenario.array)
        k_sends, k_hears = node_arrays(scenario.array)
        node_q, node_m = AntennaArray(scenario.downlink.antennas), AntennaArray(scenario.uplink.antennas)
        near, far = {"dl_channel": (k_sends, node_q), "ul_channel": (k_hears, node_m)}.get(table, (node_m, node_q))
        return draw_link(generator, settings, near, far, inbound=table == "ul_channel")

    def at(self, time_s: float) -> Channels:
        """The channels frozen at one moment, as a design takes them."""
        array, self_interference = self._plan.scenario.array, self.self_interference.at(time_s)
        for reflector in self.reflectors:
            if reflector.time_s <= time_s:
                self_interference = self_interference.plus(reflector.channel).at(0.0)
        return Channels(
            self.downlink.at(time_s),
            self.uplink.at(time_s),
            self_interference,
            None if self.inter_node is None else self.inter_node.at(time_s),
            dft_codebook(array.antennas_per_chain, array.rows, array.phase_shifter_bits),
            dft_codebook(array.rx_per_chain, array.rows, array.phase_shifter_bits),
        )

    @functools.cached_property
    def at_start(self) -> Channels:
        """Kept, with all that designs remember about it, for the other points of a sweep."""
        return self.at(0.0)
