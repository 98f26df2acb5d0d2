"""Building the radar's plan from the scenario's tables."""

import math

from linksim.channel.targets import Target
from linksim.dsp.signal_band import SignalBand
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan
from linksim.plan.radar_plan import RadarPlan
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import SLOT_TYPES, slot_sequence


def plan_radar(
    scenario: Scenario, node: NodePlan, link: LinkPlan, targets: tuple[Target, ...], band: SignalBand, *, ages: bool
) -> RadarPlan:
    """The radar of a `node` that sends this `link`. If the SI `ages`, it blinds the radar as far as its last path."""
    blind_samples = None
    if "si_channel" in scenario.channels or scenario.events:
        blind_samples = float(node.si_delays_samples.max() if ages else node.si_delays_samples.min())
    has_uplink = scenario.uplink.enabled
    frames = scenario.frames
    if scenario.control.policy == "periodic" and has_uplink:
        # A retune ends the dwell.
        period_samples = link.timing.ticks(scenario.control.period_s)
        frames = min(frames, max(math.ceil(period_samples / link.framing().frame_samples), 1))
    listens = tuple(SLOT_TYPES[letter].mode == scenario.duplex.mode for letter in slot_sequence(scenario))
    return RadarPlan(
        node, link, scenario.sensing, targets, scenario.carrier_hz, band, frames, has_uplink, blind_samples, listens
    )
