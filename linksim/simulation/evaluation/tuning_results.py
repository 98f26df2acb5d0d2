"""The results of one kind of slot that need no baseline: its rates and their costs, its design and its noise rises."""

from typing import Any

import numpy as np

from linksim.channel.node_pair import NodePair
from linksim.design.tuning import Tuning
from linksim.dsp.units import to_db
from linksim.plan.link_plan import LinkPlan
from linksim.plan.outside_sources import hears_outside
from linksim.plan.point_plan import Plan
from linksim.prediction.avoidance_costs import design_avoidance_cost, fallback_avoidance_cost
from linksim.prediction.paper_rates import narrowband_signal
from linksim.prediction.sampled_frame import SampledFrame
from linksim.prediction.sensitivity import link_noise_rise_db, link_outside_rise_db, link_rises_by_cause_db
from linksim.simulation.configuration import Configuration
from linksim.simulation.slot_kinds import SlotKind

DropResults = dict[str, Any]


def explanation_of(
    kind: SlotKind, link: LinkPlan, frames: list[SampledFrame] | None, *, trusts_fallbacks: bool
) -> DropResults:
    """A link's rates by formula and each cause's cost: over a run's sampled `frames`, or for the fresh tuning."""
    designer = kind.designer
    predictor = designer.predictor
    avoidance_costs = design_avoidance_cost(kind.plan, predictor, link, kind.tuning, designer.unconstrained)
    if trusts_fallbacks and (fallback_cost := fallback_avoidance_cost(predictor, link, frames or [])):
        avoidance_costs["clipping"] = avoidance_costs.get("clipping", 0.0) + fallback_cost
    prediction = predictor.rate_prediction(link, kind.tuning, frames or [])
    results: DropResults = {
        f"rate_{link.name}_bps_hz": designer.paper_rate(link, kind.tuning),
        f"predicted_rate_{link.name}_bps_hz": prediction.predicted,
    }
    for cause in prediction.costs | avoidance_costs:
        results[f"{link.name}_cost_{cause}_bps_hz"] = prediction.costs.get(cause, 0.0) + avoidance_costs.get(cause, 0.0)
    if frames is not None:
        results[f"explained_rate_{link.name}_bps_hz"] = prediction.explained
    return results


def _duplex_results(kind: SlotKind, metered: dict[LinkPlan, list[SampledFrame] | None]) -> DropResults:
    """What the design chose against the SI, and the noise rises that are left."""
    plan = kind.plan
    tuning = kind.tuning
    predictor = kind.designer.predictor
    receiver = plan.nodes[plan.topology.receiver_under_study]
    designs = tuning.designs.values()
    results: DropResults = {
        "infeasible_fraction": any(design.backed_off for design in designs),
        "half_duplex_fraction": tuning.half_duplex,
        "exact_beam_search_fraction": all(design.beam_search_exact for design in designs),
        "all_placements_fraction": all(design.all_placements_tried for design in designs),
    }
    if (band_share := plan.link_under_study.framing().band_share) < 1:
        results["ul_band_noise_floor_dbm"] = to_db(band_share * receiver.noise_mw)
    if not tuning.half_duplex:
        si = narrowband_signal(kind.designer.realisation.at_start, NodePair.self_interference(receiver.name), tuning)
        results["formula_si_dbm"] = to_db(np.sum(np.abs(si) ** 2, axis=1).max())
    for link, frames in metered.items():
        results[f"sent_power_{link.name}_dbm"] = to_db(np.sum(np.abs(tuning.precoders[link.pair]) ** 2))
        results[f"{link.name}_noise_rise_db"] = link_noise_rise_db(plan, predictor, link, tuning, frames)
        if link is plan.link_under_study:
            rises_db = link_rises_by_cause_db(predictor, link, tuning, frames or [])
            results |= {f"noise_rise_{cause}_db": rise_db for cause, rise_db in rises_db.items()}
    return results


def featured_results(kind: SlotKind, configuration: Configuration | None) -> DropResults:
    """A kind's design, and its receivers' noise: as its `configuration` metered that, or without one by formula."""
    plan = kind.plan
    predictor = kind.designer.predictor
    metered = {
        kind.link_of(user): None if configuration is None else configuration.grant_meters[user].sampled_frames()
        for user in kind.users
    }
    results: DropResults = {"noise_floor_dbm": to_db(plan.nodes[plan.topology.receiver_under_study].noise_mw)}
    for link, frames in metered.items():
        fresh = predictor.frozen_prediction(link, SampledFrame(kind.tuning))
        results[f"streams_{link.name}"] = kind.tuning.precoders[link.pair].shape[1]
        results[f"{link.name}_adc_underrange_fraction"] = fresh.is_underrange
        if hears_outside(plan, link):
            results[f"{link.name}_interferer_noise_rise_db"] = link_outside_rise_db(
                predictor, link, kind.tuning, frames
            )
    return results | _duplex_results(kind, metered) if plan.is_duplex else results


def design_details(plan: Plan, tuning: Tuning) -> dict[str, np.ndarray]:
    """A tuning's beams, precoders and taps, by their paths in the archive."""
    design = tuning.designs[plan.downlink.sender]
    arrays = {name: getattr(design, name) for name in ("tx_beams", "rx_beams", "dl_precoder", "ul_precoder")}
    arrays |= {f"{link.name}_precoder": tuning.precoders[link.pair] for link in plan.links}
    if len(design.taps.weights):
        arrays |= {
            f"tap_{name}": getattr(design.taps, name) for name in ("rx_chains", "tx_chains", "weights", "delays_s")
        }
    return {f"design/{name}": np.array(values) for name, values in arrays.items()}
