"""The signals that a scenario's `[[interferers]]` bring to each node, and what must hold of them."""

import math

from linksim.channel.outside_signals import OutsideSignal
from linksim.channel.settings import InterfererSettings
from linksim.dsp.band_noise import NARROWEST
from linksim.dsp.units import from_db
from linksim.scenario.model import Faults, Scenario
from linksim.scenario.timing import Timing
from linksim.scenario.topology import Topology


def _node_of(interferer: InterfererSettings, topology: Topology) -> str:
    return topology.node_under_study.name if interferer.at is None else interferer.at.strip().lower()


def _signal_of(interferer: InterfererSettings, scenario: Scenario) -> OutsideSignal:
    bandwidth_hz = 0.0
    if interferer.kind == "noise":
        bandwidth_hz = interferer.bandwidth_hz or Timing(scenario.sized_waveform).bandwidth_hz
    power_mw = from_db(interferer.power_dbm + scenario.interferer_boost_db)
    return OutsideSignal(power_mw, math.radians(interferer.azimuth_deg), interferer.offset_hz, bandwidth_hz)


def outside_signals_at(scenario: Scenario, topology: Topology, node: str) -> tuple[OutsideSignal, ...]:
    """The signals of the interferers that the node with this name hears."""
    heard = (interferer for interferer in scenario.interferers if _node_of(interferer, topology) == node)
    return tuple(_signal_of(interferer, scenario) for interferer in heard)


def interferer_faults(scenario: Scenario, topology: Topology) -> Faults:
    """Each interferer that cannot be simulated."""
    rate_hz = Timing(scenario.sized_waveform).sample_rate_hz
    receivers = " or ".join(f'"{link.route.receiver}"' for link in topology.links)
    for number, interferer in enumerate(scenario.interferers, 1):
        signal = _signal_of(interferer, scenario)
        if not topology.has_receiver(node := _node_of(interferer, topology)):
            yield "interferers", f"number {number} is at {node!r}, which is no receiver here; set at = {receivers}"
        if (reach_hz := max(map(abs, signal.edges_hz))) > rate_hz / 2:
            yield (
                "interferers",
                f"number {number} reaches {reach_hz / 1e6:g} MHz from the carrier, and the sampled band only "
                f"{rate_hz / 2e6:g} MHz; raise waveform.samples_per_symbol",
            )
        if 0 < signal.bandwidth_hz < NARROWEST * rate_hz:
            yield (
                "interferers",
                f"number {number} is {signal.bandwidth_hz:g} Hz wide, and noise needs "
                f'{math.ceil(NARROWEST * rate_hz):,} Hz at this sample rate; widen it, or set kind = "tone"',
            )
