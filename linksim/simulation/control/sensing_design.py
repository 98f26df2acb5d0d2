"""The tuning of a node that senses: its links' own design, with beams that also serve the radar's sector."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linksim.arrays import Complex
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.design.beams.sector_beams import SectorLighting
from linksim.design.channel_state import ChannelState
from linksim.design.methods.half_duplex import half_duplex_design
from linksim.design.problem import Design, DesignProblem
from linksim.design.taps.routing import route_taps
from linksim.design.tuning import Tuning
from linksim.plan.radar_plan import RadarPlan
from linksim.simulation.control.node_view import NodeView


def _alone_behind(problem: DesignProblem, rx_beams: Complex, tx_beams: Complex) -> Design:
    """With no UL to weigh, the DL has all of its streams and the taps remove the most SI."""
    si = problem.channels.self_interference.effective_channel(rx_beams, tx_beams)
    taps = route_taps(problem, si, np.ones(si.gains.shape[1:])) if si.gains.any() else CancellerTaps.none()
    return replace(half_duplex_design(problem, rx_beams, tx_beams), taps=taps, half_duplex=False)


def sensing_tuning(
    radar: RadarPlan,
    share: float,
    node_view: NodeView,
    channel_state: ChannelState,
    powers_mw: dict[str, float],
    solve: Callable[[ChannelState], Tuning],
) -> Tuning:
    """What `solve` designs, with this `share` for the radar's sector.

    The beams are bent, and the taps and precoders are then designed anew behind them. A retune that keeps the beams
    only has to keep the precoder on the sector.
    """
    tuning = solve(channel_state)
    if radar.has_uplink and not share:
        return tuning
    name = radar.node.name
    layout = radar.node.layout
    lighting = SectorLighting(radar.sector, share, layout.tx_array, layout.rx_array, radar.has_uplink)
    problem = node_view.problem(channel_state, tuning, powers_mw)
    if channel_state.fixed_tunings:
        (kept,) = channel_state.fixed_tunings
        design = tuning.designs[name]
        precoder = lighting.precoder(problem, design, kept.nodes[name].tx_beams * design.tx_beams, kept.precoder(name))
        return node_view.adopt(replace(design, dl_precoder=precoder), tuning)
    rx_beams = lighting.rx_beams(problem, tuning.designs[name])
    tx_beams = lighting.tx_beams(problem, tuning.designs[name], rx_beams)
    if radar.has_uplink:
        behind = solve(channel_state.behind(tuning.with_node(name, rx_beams=rx_beams, tx_beams=tx_beams))).designs[name]
        design = replace(behind, rx_beams=rx_beams * behind.rx_beams, tx_beams=tx_beams * behind.tx_beams)
    else:
        design = _alone_behind(problem, rx_beams, tx_beams)
    precoder = lighting.precoder(problem, design, design.tx_beams, tuning.precoder(name))
    return node_view.adopt(replace(design, dl_precoder=precoder), tuning)
