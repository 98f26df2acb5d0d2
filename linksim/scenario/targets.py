"""What cannot go with a scenario's `[[targets]]`."""

from collections.abc import Iterator

from linksim.scenario.model import Scenario
from linksim.scenario.topology import topology_of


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
        if scenario.design.sensing_share and scenario.topology == "two-way":
            yield (
                "design.sensing_share",
                'two nodes that design in turns cannot keep to it; use topology = "base-station"',
            )
        yield from _filter_faults(scenario)
