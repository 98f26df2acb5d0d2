"""Estimates of the memory that a point needs."""

from linksim.channel.clutter import ECHOES
from linksim.channel.links import path_count
from linksim.channel.scattering import SINUSOIDS
from linksim.channel.settings import LinkChannelSettings
from linksim.plan.point_plan import Plan
from linksim.plan.route_plan import RoutePlan
from linksim.scenario.key_rules import frame_length_key

_BYTES_PER_SAMPLE = 16
_BYTES_PER_DROP = 2500
_LATENCY_BYTES_PER_DROP = 20_000


def _path_count(route: RoutePlan) -> int:
    if route.measured is not None:
        return len(route.delays_s)
    if isinstance(route.settings, LinkChannelSettings):
        return path_count(route.settings)
    return 2 + len(route.delays_s) * (SINUSOIDS if route.settings.doppler_hz else 1)


def _channel_gains(route: RoutePlan) -> int:
    matrices = _path_count(route) * len(route.pair_delays_s) + 2
    if route.last_echo_s is not None:
        matrices += ECHOES
    return matrices * route.tx_array.antennas * route.rx_array.antennas


def working_bytes(plan: Plan) -> dict[str, float]:
    """A generous estimate of one worker's memory, by the key that drives each part."""
    nodes = plan.nodes.values()
    gains = sum(map(_channel_gains, plan.routes.values()))
    tx_chains = sum(node.layout.tx_array.chains for node in nodes if node.has_transmitter)
    rx_chains = sum(node.layout.rx_array.chains for node in nodes if node.has_receiver)
    # Each chain's samples exist in about eight copies at once.
    bytes_per_instant = 8.0 * _BYTES_PER_SAMPLE * (tx_chains + rx_chains)
    training = max((node.digital_canceller.training_symbols for node in nodes if node.cancels_digitally), default=0)
    return {
        "array.antennas_per_chain": 4.0 * _BYTES_PER_SAMPLE * gains,
        frame_length_key(plan.scenario.waveform): bytes_per_instant * plan.downlink.framing().frame_samples,
        "digital_canceller.training_symbols": bytes_per_instant * training * plan.timing.oversampling,
    }


def stored_bytes(plan: Plan) -> dict[str, float]:
    """The memory of one point's results, by the key that drives each part. They are held twice while being written."""
    scenario = plan.scenario
    probes = scenario.probes
    drops = scenario.drops
    if scenario.stopping.errors or scenario.stopping.relative_width:
        drops = min(scenario.stopping.min_drops, drops)
    drop_bytes = _BYTES_PER_DROP
    if scenario.traffic.model != "full-buffer":
        drop_bytes += _LATENCY_BYTES_PER_DROP

    probe_samples = min(probes.samples, (scenario.frames + 1) * plan.downlink.framing().frame_samples)
    probe_chains = len(probes.points) * max(scenario.array.tx_chains, scenario.downlink.antennas)
    overview_bytes = 50_000 + 100 * min(scenario.frames, probes.trace_rows) if probes.overview else 0
    return {
        "drops": 2.0 * drop_bytes * drops,
        "probes.samples": 2.0 * _BYTES_PER_SAMPLE * probe_chains * probe_samples,
        "probes.overview": 2.0 * overview_bytes,
    }
