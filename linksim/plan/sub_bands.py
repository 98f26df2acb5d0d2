"""Sub-band FD: the split of the band, and the UL's timing advance, which keeps the sub-bands orthogonal."""

import math
from dataclasses import dataclass, field

from linksim.channel.node_pair import NodePair
from linksim.modem.ofdm import fft_size
from linksim.plan.node_plan import NodePlan
from linksim.plan.route_plan import RoutePlan
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import subcarriers_of
from linksim.scenario.timing import Timing
from linksim.scenario.topology import Topology


@dataclass(frozen=True)
class SubBands:
    """The link with the number `uplink` has the middle sub-band, with a guard band on each side."""

    uplink: int
    ul_subcarriers: int
    guard_subcarriers: int
    si_span_samples: tuple[float, float]
    """The first and the last delay of the SI at its receiver."""
    ul_delays_samples: tuple[float, ...]
    """With the timing advance."""
    shifts_s: dict[NodePair, float] = field(compare=False)
    """What the timing advance adds to the delay of each route from its sender."""


def plan_sub_bands(
    scenario: Scenario, topology: Topology, routes: dict[NodePair, RoutePlan], receiver: NodePlan
) -> SubBands:
    """The UL starts early, so that its first path reaches the `receiver` together with the SI's first."""
    waveform = scenario.sized_waveform
    rate_hz = Timing(waveform).sample_rate_hz
    symbol_s = (fft_size(waveform) + round(waveform.prefix_fraction * fft_size(waveform))) / rate_hz
    link = topology.link_under_study
    uplink = link.route.pair
    advance_s = routes[uplink].delays_s.min() - routes[NodePair.self_interference(receiver.name)].delays_s.min()
    shifts_s = {uplink: -advance_s}
    for pair, route in routes.items():
        if pair.sender == uplink.sender and pair != uplink:
            # Interference cannot come before its cause here. Whole symbols later it does the same harm.
            symbols_too_early = math.ceil((advance_s - route.delays_s.min()) / symbol_s)
            shifts_s[pair] = symbol_s * max(symbols_too_early, 0) - advance_s
    delays = (routes[uplink].delays_s - advance_s) * rate_hz
    si_span_samples = max(float(delays.min()), 0.0), float(receiver.si_delays_samples.max())
    subcarriers = subcarriers_of(scenario, link, "sub-band")
    guard = scenario.duplex.guard_subcarriers + (link.sub_band_subcarriers - subcarriers) // 2
    return SubBands(topology.links.index(link), subcarriers, guard, si_span_samples, tuple(delays.tolist()), shifts_s)
