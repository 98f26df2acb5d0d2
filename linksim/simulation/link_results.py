"""The results of one tuning that need no baseline: its formulas, its place, its predictions and its design."""

from dataclasses import replace
from typing import Any

import numpy as np

from linksim.channel.node_pair import NodePair
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import to_db
from linksim.plan.link_plan import LinkPlan
from linksim.plan.neighbour_noise import hears_outside
from linksim.plan.point_plan import Plan
from linksim.prediction.avoidance_costs import design_avoidance_cost
from linksim.prediction.paper_rates import narrowband_signal, paper_rates
from linksim.prediction.sampled_frame import SampledFrame
from linksim.prediction.sensitivity import link_noise_rise_db, link_outside_rise_db, link_rises_by_cause_db
from linksim.simulation.control.designer import Designer
from linksim.simulation.network import Network
from linksim.simulation.recorder import Recorder

DropResults = dict[str, Any]


def formula_results(plan: Plan, designer: Designer, tuning: Tuning) -> DropResults:
    """What the paper's formulas say of a tuning, and what its design chose."""
    channel_state = designer.realisation.at_start
    downlink = plan.downlink
    receiver = plan.topology.receiver_under_study
    rates = paper_rates(plan, channel_state, tuning)
    precoder = tuning.precoder(downlink.sender)
    designs = tuning.designs.values()
    results: DropResults = {f"rate_{link.name}_bps_hz": rate for link, rate in zip(plan.links, rates)}
    results |= {
        f"streams_{downlink.name}": precoder.shape[1],
        "noise_floor_dbm": to_db(plan.nodes[receiver].noise_mw),
    }
    if not plan.is_duplex:
        return results if plan.exact_ber is None else results | {f"exact_ber_{downlink.name}": plan.exact_ber}
    results |= {
        "rate_fd_bps_hz": sum(rates),
        "infeasible_fraction": any(design.backed_off for design in designs),
        "half_duplex_fraction": tuning.half_duplex,
        "exact_beam_search_fraction": all(design.beam_search_exact for design in designs),
        "all_placements_fraction": all(design.all_placements_tried for design in designs),
    }
    if (band_share := plan.link_under_study.framing().band_share) < 1:
        results["ul_band_noise_floor_dbm"] = to_db(band_share * plan.nodes[receiver].noise_mw)
    for link in plan.links:
        results[f"sent_power_{link.name}_dbm"] = to_db(np.sum(np.abs(tuning.precoder(link.sender)) ** 2))
    if not tuning.half_duplex:
        si = narrowband_signal(channel_state, NodePair.self_interference(receiver), tuning)
        results["formula_si_dbm"] = to_db(np.sum(np.abs(si) ** 2, axis=1).max())
    return results


def place_results(plan: Plan, seeds: Seeds) -> DropResults:
    """The loss and the line of sight of each way that follows from positions."""
    results: DropResults = {}
    for route in plan.routes.values():
        if route.placement is not None:
            name = route.layout.table.removesuffix("_channel")
            large_scale = route.placement.draw(seeds)
            results[f"path_loss_{name}_db"] = large_scale.path_loss_db
            results[f"line_of_sight_{name}_fraction"] = large_scale.line_of_sight
    return results


def sampled_frames_of(network: Network | None, link: LinkPlan) -> list[SampledFrame]:
    """The frames that stand for a link's in a run, or none without a run."""
    return [] if network is None else network.meters[link.name].sampled_frames()


def has_idle_frames(plan: Plan) -> bool:
    """Whether one direction may send while the other has nothing to send."""
    return plan.is_duplex and plan.scenario.traffic.model != "full-buffer"


def predicted_busy_rate(link: LinkPlan, designer: Designer, tuning: Tuning, network: Network | None) -> float:
    """A link's predicted rate over the frames of a run, with the other direction sending in all of them."""
    frames = [replace(frame, silent=frozenset()) for frame in sampled_frames_of(network, link)]
    return designer.predictor.predicted_rate(link, tuning, frames)


def link_prediction(
    plan: Plan,
    link: LinkPlan,
    designer: Designer,
    tuning: Tuning,
    network: Network | None,
    fallback_cost_bps_hz: float = 0.0,
) -> DropResults:
    """A link's predicted rate and each cause's cost: over the frames of a run, or without one for the fresh tuning.

    `fallback_cost_bps_hz` is what a controller gave up to stop the clipping.
    """
    predictor = designer.predictor
    avoidance_costs = design_avoidance_cost(plan, predictor, link, tuning, designer.unconstrained)
    if fallback_cost_bps_hz:
        avoidance_costs["clipping"] = avoidance_costs.get("clipping", 0.0) + fallback_cost_bps_hz
    rate_prediction = predictor.rate_prediction(link, tuning, sampled_frames_of(network, link))
    results: DropResults = {f"predicted_rate_{link.name}_bps_hz": rate_prediction.predicted}
    for cause in rate_prediction.costs | avoidance_costs:
        cost = rate_prediction.costs.get(cause, 0.0) + avoidance_costs.get(cause, 0.0)
        results[f"{link.name}_cost_{cause}_bps_hz"] = cost
    if network is not None:
        results[f"explained_rate_{link.name}_bps_hz"] = rate_prediction.explained
    return results


def receiver_results(
    plan: Plan, links: list[LinkPlan], designer: Designer, tuning: Tuning, network: Network | None
) -> DropResults:
    """The noise rises at the receivers of these `links`: as a run metered them, or without one by formula."""
    predictor = designer.predictor
    results: DropResults = {}
    for link in links:
        metered = None if network is None else sampled_frames_of(network, link)
        fresh = predictor.frozen_prediction(link, SampledFrame(tuning))
        results[f"{link.name}_adc_underrange_fraction"] = fresh.is_underrange
        if hears_outside(plan, link):
            results[f"{link.name}_interferer_noise_rise_db"] = link_outside_rise_db(predictor, link, tuning, metered)
        if plan.is_duplex:
            results[f"{link.name}_noise_rise_db"] = link_noise_rise_db(plan, predictor, link, tuning, metered)
        if plan.is_duplex and link is plan.link_under_study:
            rises_db = link_rises_by_cause_db(predictor, link, tuning, metered or [])
            results |= {f"noise_rise_{cause}_db": rise_db for cause, rise_db in rises_db.items()}
    return results


def new_recorder(plan: Plan, *, active: bool) -> Recorder:
    """A recorder for one run, which keeps nothing unless it is `active`."""
    return Recorder(plan.scenario.probes, plan.topology, plan.timing, plan.scenario.carrier_hz, active=active)


def design_details(plan: Plan, tuning: Tuning) -> dict[str, np.ndarray]:
    """A tuning's beams, precoders and taps, by their paths in the archive."""
    design = tuning.designs[plan.downlink.sender]
    arrays = {name: getattr(design, name) for name in ("tx_beams", "rx_beams", "dl_precoder", "ul_precoder")}
    arrays |= {f"{link.name}_precoder": tuning.precoder(link.sender) for link in plan.links}
    if len(design.taps.weights):
        arrays |= {
            f"tap_{name}": getattr(design.taps, name) for name in ("rx_chains", "tx_chains", "weights", "delays_s")
        }
    return {f"design/{name}": np.array(values) for name, values in arrays.items()}
