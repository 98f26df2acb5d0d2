"""Building the radar's plan from the scenario's tables."""

import math

import numpy as np

from linksim.channel.targets import Target
from linksim.dsp.signal_band import SignalBand
from linksim.plan.frame_plan import slot_samples
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan
from linksim.plan.radar_plan import Gating, RadarPlan
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import SLOT_TYPES, slot_sequence


def _gating(scenario: Scenario, link: LinkPlan) -> Gating:
    lengths = slot_samples(scenario, link.framing()) / link.framing().frame_samples
    listens = [SLOT_TYPES[letter].mode == scenario.duplex.mode for letter in slot_sequence(scenario)]
    starts = (np.cumsum(lengths) - lengths)[listens]
    return Gating(starts - starts[0], float(lengths.sum()))


def plan_radar(
    scenario: Scenario, node: NodePlan, link: LinkPlan, targets: tuple[Target, ...], band: SignalBand, *, ages: bool
) -> RadarPlan:
    """The radar of a `node` that sends this `link`. If the SI `ages`, it blinds the radar as far as its last path."""
    blind_samples = None
    if "si_channel" in scenario.channels or scenario.events:
        blind_samples = float(node.si_delays_samples.max() if ages else node.si_delays_samples.min())
    has_uplink = scenario.uplink.enabled
    gating = _gating(scenario, link)
    periods = math.ceil(scenario.frames / len(slot_sequence(scenario)))
    frames = {"frames": math.ceil((periods - 1) * gating.period + gating.starts[-1]) + 1}
    if scenario.control.policy == "periodic" and has_uplink:
        # A retune ends the dwell.
        period_samples = link.timing.ticks(scenario.control.period_s)
        frames["control.period_s"] = max(math.ceil(period_samples / link.framing().frame_samples), 1)
    key = min(frames, key=frames.__getitem__)
    radio = node, link, scenario.sensing, targets, scenario.carrier_hz, band
    return RadarPlan(*radio, frames[key], key, has_uplink, blind_samples, gating)
