"""Where the models of the SI and of the interferers do not hold."""

from collections.abc import Iterable

from linksim.channel.self_interference import free_space_fails
from linksim.dsp.units import from_db
from linksim.plan.node_plan import NodePlan
from linksim.plan.route_plan import RoutePlan
from linksim.scenario.model import Faults
from linksim.scenario.timing import Timing

_NEGLIGIBLE_OVER_NOISE = 0.1
_NEGLIGIBLE_OVER_SIGNAL = from_db(-40.0)


def _products_alias(node: NodePlan, timing: Timing) -> bool:
    """Whether an LNA's third-order intermodulation (IM3) products alias into the band, and matter.

    Interferers of the power P put theirs (P / IIP3)^2 under themselves, and under the link's own signal.
    """
    lna = node.receive.amplifier
    onsets_dbm = [level_dbm for level_dbm in (lna.iip3_dbm, lna.saturation_dbm) if level_dbm is not None]
    if not onsets_dbm or not node.outside_signals:
        return False
    input_mw = node.layout.rx_array.per_chain * sum(signal.power_mw for signal in node.outside_signals)
    product_ratio = (input_mw / from_db(min(onsets_dbm))) ** 2
    if product_ratio * input_mw < _NEGLIGIBLE_OVER_NOISE * node.noise_mw:
        return False
    edge_hz = timing.occupied_hz / 2
    edges_hz = [edge for signal in node.outside_signals for edge in signal.edges_hz]
    if product_ratio > _NEGLIGIBLE_OVER_SIGNAL:
        edges_hz += [-edge_hz, edge_hz]
    reach_hz = max(2 * max(edges_hz) - min(edges_hz), max(edges_hz) - 2 * min(edges_hz))
    return reach_hz > timing.sample_rate_hz - edge_hz


def channel_faults(routes: Iterable[RoutePlan], nodes: Iterable[NodePlan], timing: Timing) -> Faults:
    """What would give a wrong level of SI or of intermodulation."""
    if any(route.is_free_space_si and free_space_fails(route.settings, route.geometry) for route in routes):  # type: ignore[arg-type]
        yield (
            "si_channel.free_space",
            "it does not hold for antennas so close, or for such strong reflections; move the arrays apart, or give "
            "si_channel.path_loss_db or a file",
        )
    for node in nodes:
        if _products_alias(node, timing):
            yield (
                "waveform.samples_per_symbol",
                f"node {node.name}'s LNA makes third-order products of the interferers beyond the sampled band, which "
                "would fold back as they do not in a real radio; use more",
            )
