"""What cannot go with a scenario's `[[targets]]`."""

from collections.abc import Iterator

from linksim.scenario.model import Scenario
from linksim.scenario.patterns import timetable_key
from linksim.scenario.topology import topology_of


def _operation_faults(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if (key := timetable_key(scenario)) is not None:
        yield key, "a radar's map needs the same beams in every slot, and this gives each kind of slot its own"
    if scenario.uplink.enabled and scenario.duplex.mode != "full":
        yield "duplex.mode", 'with targets, node k must listen to the band that it sends on; set it to "full"'
    if scenario.control.policy != "never":
        yield "control.policy", 'a retune would break the radar\'s map; with targets, set it to "never"'
    if any(event.kind == "power" for event in scenario.events):
        yield "events", "a step in the power would break the radar's map; with targets, leave it out"
    if scenario.design.sensing_share and scenario.topology == "two-way":
        yield "design.sensing_share", 'two nodes that design in turns cannot keep to it; use topology = "base-station"'


def _filter_faults(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if scenario.sensing.filter != "reciprocal" or scenario.waveform.type != "ofdm":
        return
    topology = topology_of(scenario)
    if (scenario.downlink.streams or topology.most_streams(topology.downlink)) > 1:
        yield "sensing.filter", "dividing by one stream's symbols amplifies the others; set downlink.streams = 1"
    if scenario.waveform.modulation == "adaptive":
        yield "sensing.filter", "what it costs depends on the constellation; choose one in waveform.modulation"


def target_faults(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Each key that a radar cannot go with, and the reason."""
    if scenario.targets:
        yield from _operation_faults(scenario)
        yield from _filter_faults(scenario)
