"""Estimates of the memory that a point needs."""

import math

from linksim.channel.clutter import ECHOES
from linksim.channel.links import path_count
from linksim.channel.scattering import SINUSOIDS
from linksim.channel.settings import LinkChannelSettings
from linksim.plan.point_plan import Plan
from linksim.plan.radar_plan import RadarPlan
from linksim.plan.route_plan import RoutePlan
from linksim.scenario.cells import (
    MAX_DESIGNS_PER_USER,
    max_cached_pairs,
    tries_every_pair,
    user_counts,
    uses_every_pair,
)
from linksim.scenario.key_rules import frame_length_key
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import letters_of
from linksim.scenario.topology import topology_of

_BYTES_PER_SAMPLE = 16
_KEPT_OF_A_FRAME = 0.6
_KEPT_OF_CHANNELS = 0.4
_BYTES_PER_USER = 150
_BYTES_PER_MAP = 600_000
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


def _schedule_bytes(scenario: Scenario, channel_bytes: float, frame_bytes: float) -> dict[str, float]:
    """Each design that is held keeps its channels, and each kind of slot that runs a part of its latest frame."""
    letters = len(letters_of(scenario))
    if not scenario.is_cell:
        return {"duplex.pattern": (letters - 1) * _KEPT_OF_A_FRAME * frame_bytes}
    counts = user_counts(scenario)
    users = sum(counts)
    pairs = letters * math.prod(counts) if tries_every_pair(scenario) else MAX_DESIGNS_PER_USER * users
    held_pairs = min(pairs, max_cached_pairs(scenario))
    kinds = letters * users
    key = f"cell.{topology_of(scenario).links[counts.index(max(counts))].name}_users"
    if uses_every_pair(scenario) and held_pairs > kinds:
        kinds = held_pairs + (letters - 1) * users
        key = "cell.scheduler"
    return {key: (users + held_pairs) * _KEPT_OF_CHANNELS * channel_bytes + kinds * _KEPT_OF_A_FRAME * frame_bytes}


def _radar_bytes(radar: RadarPlan) -> float:
    """The pulses and the map are in single precision, and exist in a few copies at once."""
    grid = radar.grid
    chains = radar.node.layout.rx_array.chains
    streams = radar.link.streams
    pulse_values = grid.pulses * len(grid.layout.bins) * (4 * chains + 6 * streams)
    map_values = len(grid.dopplers) * len(grid.delays) * (3 * chains * streams + 6)
    return _BYTES_PER_SAMPLE / 2 * (pulse_values + map_values)


def working_bytes(plan: Plan) -> dict[str, float]:
    """A generous estimate of one worker's memory, by the key that drives each part."""
    nodes = plan.nodes.values()
    gains = sum(map(_channel_gains, plan.routes.values()))
    tx_chains = sum(node.layout.tx_array.chains for node in nodes if node.has_transmitter)
    rx_chains = sum(node.layout.rx_array.chains for node in nodes if node.has_receiver)
    # Each chain's samples exist in about eight copies at once.
    bytes_per_instant = 8.0 * _BYTES_PER_SAMPLE * (tx_chains + rx_chains)
    training = max((node.digital_canceller.training_symbols for node in nodes if node.cancels_digitally), default=0)
    channel_bytes = 4.0 * _BYTES_PER_SAMPLE * gains
    frame_bytes = bytes_per_instant * plan.downlink.framing().frame_samples
    parts = {
        "array.antennas_per_chain": channel_bytes,
        frame_length_key(plan.scenario.waveform): frame_bytes,
        "digital_canceller.training_symbols": bytes_per_instant * training * plan.timing.oversampling,
    }
    if plan.radar is not None:
        parts["frames"] = _radar_bytes(plan.radar)
    return parts | _schedule_bytes(plan.scenario, channel_bytes, frame_bytes)


def stored_bytes(plan: Plan) -> dict[str, float]:
    """The memory of one point's results, by the key that drives each part. They are held twice while being written."""
    scenario = plan.scenario
    probes = scenario.probes
    drops = scenario.drops
    if scenario.stopping.applies(waveforms=True):
        drops = min(scenario.stopping.min_drops, drops)
    drop_bytes = _BYTES_PER_DROP
    if scenario.is_cell:
        drop_bytes += _BYTES_PER_USER * sum(user_counts(scenario))
    if scenario.traffic.model != "full-buffer":
        drop_bytes += _LATENCY_BYTES_PER_DROP

    probe_samples = min(probes.samples, (scenario.frames + 1) * plan.downlink.framing().frame_samples)
    probe_chains = len(probes.points) * max(scenario.array.tx_chains, scenario.downlink.antennas)
    overview_bytes = 50_000 + 100 * min(scenario.frames, probes.trace_rows) if probes.overview else 0
    if probes.overview and plan.radar is not None:
        overview_bytes += _BYTES_PER_MAP
    return {
        "drops": 2.0 * drop_bytes * drops,
        "probes.samples": 2.0 * _BYTES_PER_SAMPLE * probe_chains * probe_samples,
        "probes.overview": 2.0 * overview_bytes,
    }
