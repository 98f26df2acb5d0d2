"""Estimates of the memory that a point needs."""

from linksim.channel.links import path_count
from linksim.channel.scattering import SINUSOIDS
from linksim.channel.settings import LinkChannelSettings
from linksim.scenario.plan import Plan

_BYTES_PER_DROP = 2500


def working_bytes(plan: Plan) -> dict[str, float]:
    """A generous estimate of one worker's memory, by the key that drives each part."""
    nodes, channels = plan.nodes.values(), 0
    chains = sum(node.sends * node.layout.tx_array.chains + node.hears * node.layout.rx_array.chains for node in nodes)
    for route in plan.routes.values():
        paths, table = len(route.delays_s), route.settings
        if route.measured is None:
            paths = (
                path_count(table)
                if isinstance(table, LinkChannelSettings)
                else 2 + paths * (SINUSOIDS if table.doppler_hz else 1)
            )
        channels += (paths * len(route.pair_delays_s) + 2) * route.tx_array.antennas * route.rx_array.antennas
    training = max(node.digital_canceller.training_symbols * node.cancels_digitally for node in nodes)
    return {
        "array.antennas_per_chain": 16 * 4.0 * channels,
        "waveform.symbols_per_frame": 16 * 8.0 * chains * plan.links[0].framing().frame_samples,
        "digital_canceller.training_symbols": 16 * 8.0 * chains * training * plan.timing.oversampling,
    }


def stored_bytes(plan: Plan) -> dict[str, float]:
    scenario, probes = plan.scenario, plan.scenario.probes
    samples = min(probes.samples, (scenario.frames + 1) * plan.links[0].framing().frame_samples)
    latencies = 20_000 * (scenario.traffic.model != "full-buffer")
    stops_early = scenario.stopping.errors or scenario.stopping.relative_width
    return {
        "drops": 2.0
        * (_BYTES_PER_DROP + latencies)
        * (min(scenario.stopping.min_drops, scenario.drops) if stops_early else scenario.drops),
        "probes.samples": 2
        * 16.0
        * len(probes.points)
        * max(scenario.array.tx_chains, scenario.downlink.antennas)
        * samples,
        "probes.overview": 2.0 * probes.overview * (50_000 + 100 * min(scenario.frames, probes.trace_rows)),
    }
