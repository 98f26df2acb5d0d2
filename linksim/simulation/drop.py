"""One drop at one point: the design, its formulas and, unless only rates are asked for, its waveforms."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.channel.node_pair import NodePair
from linksim.design.problem import DesignMethod
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import to_db
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.avoidance_costs import design_avoidance_cost, fallback_avoidance_cost
from linksim.prediction.paper_rates import narrowband_signal, paper_rates
from linksim.prediction.sampled_frame import SampledFrame
from linksim.prediction.sensitivity import link_noise_rise_db, link_outside_rise_db, link_rises_by_cause_db
from linksim.simulation.control.designer import Designer, Goal
from linksim.simulation.control.policies import Policy, built_in_policy
from linksim.simulation.recorder import Recorder
from linksim.simulation.schedule import DropRun

DropResults = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """What a study asks for beyond its scenario."""

    waveforms: bool = True
    design: DesignMethod | None = None
    policy: Policy | None = None

    @property
    def functions(self) -> dict[str, Any]:
        """The user's own code, by its role."""
        return {
            role: function
            for role, function in (("design", self.design), ("policy", self.policy))
            if function is not None
        }


def _baseline_results(plan: Plan, designer: Designer, tuning: Tuning) -> DropResults:
    channel_state = designer.realisation.at_start
    known = designer.first_csi
    array = plan.scenario.array
    own_beams = paper_rates(plan, channel_state, designer.same_beams(known, tuning))
    best = float(np.maximum(own_beams, paper_rates(plan, channel_state, designer.narrowband_half_duplex(known))).sum())
    results = {"rate_hd_bps_hz": sum(own_beams), "rate_hd_best_bps_hz": best, "rate_no_si_bps_hz": 2 * best}
    if plan.scenario.design.baselines:
        for name, taps in (("full_canceller", array.tx_chains * array.rx_chains), ("no_canceller", 0)):
            results[f"rate_{name}_bps_hz"] = max(
                sum(paper_rates(plan, channel_state, baseline)) for baseline in designer.baselines(taps)
            )
    return results


def _formula_results(plan: Plan, designer: Designer, tuning: Tuning) -> DropResults:
    channel_state = designer.realisation.at_start
    downlink = plan.downlink
    receiver = plan.link_under_study.receiver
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
    for link in plan.links:
        results[f"sent_power_{link.name}_dbm"] = to_db(np.sum(np.abs(tuning.precoder(link.sender)) ** 2))
    if not tuning.half_duplex:
        si = narrowband_signal(channel_state, NodePair.self_interference(receiver), tuning)
        results["formula_si_dbm"] = to_db(np.sum(np.abs(si) ** 2, axis=1).max())
    return results | _baseline_results(plan, designer, tuning)


def _place_results(plan: Plan, seeds: Seeds) -> DropResults:
    results: DropResults = {}
    for route in plan.routes.values():
        if route.placement is not None:
            name = route.layout.table.removesuffix("_channel")
            large_scale = route.placement.draw(seeds)
            results[f"path_loss_{name}_db"] = large_scale.path_loss_db
            results[f"line_of_sight_{name}_fraction"] = large_scale.line_of_sight
    return results


def _sampled_frames(run: DropRun | None, link: LinkPlan) -> list[SampledFrame]:
    return [] if run is None else run.network.meters[link.name].sampled_frames()


def _link_prediction(
    link: LinkPlan, designer: Designer, tuning: Tuning, run: DropRun | None, avoidance_costs: dict[str, float]
) -> DropResults:
    """Over the sampled frames of `run`, or without one for the fresh tuning."""
    rate_prediction = designer.predictor.rate_prediction(link, tuning, _sampled_frames(run, link))
    fresh = designer.predictor.frozen_prediction(link, SampledFrame(tuning))
    results: DropResults = {
        f"predicted_rate_{link.name}_bps_hz": rate_prediction.predicted,
        f"{link.name}_adc_underrange_fraction": fresh.is_underrange,
    }
    for cause in rate_prediction.costs | avoidance_costs:
        cost = rate_prediction.costs.get(cause, 0.0) + avoidance_costs.get(cause, 0.0)
        results[f"{link.name}_cost_{cause}_bps_hz"] = cost
    if run is not None:
        results[f"explained_rate_{link.name}_bps_hz"] = rate_prediction.explained
    return results


def _predicted_results(plan: Plan, designer: Designer, tuning: Tuning, run: DropRun | None, job: Job) -> DropResults:
    predictor = designer.predictor
    results: DropResults = {}
    for link in plan.links:
        avoidance_costs = design_avoidance_cost(plan, predictor, link, tuning, designer.unconstrained)
        # The built-in policy falls back only on clipping. We cannot know why a user's does.
        if job.policy is None and (
            to_stop_clipping := fallback_avoidance_cost(predictor, link, _sampled_frames(run, link))
        ):
            avoidance_costs["clipping"] = avoidance_costs.get("clipping", 0.0) + to_stop_clipping
        results |= _link_prediction(link, designer, tuning, run, avoidance_costs)
        if plan.nodes[link.receiver].outside_signals:
            metered = None if run is None else _sampled_frames(run, link)
            results[f"{link.name}_interferer_noise_rise_db"] = link_outside_rise_db(predictor, link, tuning, metered)
    if not plan.is_duplex:
        return results
    results["predicted_rate_fd_bps_hz"] = sum(results[f"predicted_rate_{link.name}_bps_hz"] for link in plan.links)
    for link in plan.links:
        metered = None if run is None else _sampled_frames(run, link)
        results[f"{link.name}_noise_rise_db"] = link_noise_rise_db(plan, predictor, link, tuning, metered)
    rises_db = link_rises_by_cause_db(
        predictor, plan.link_under_study, tuning, _sampled_frames(run, plan.link_under_study)
    )
    return results | {f"noise_rise_{cause}_db": rise_db for cause, rise_db in rises_db.items()}


def _predicted_half_duplex(plan: Plan, designer: Designer, tuning: Tuning, run: DropRun | None) -> DropResults:
    """For the best half duplex, whose first `tuning` this is."""
    predicted_rate = designer.predictor.predicted_rate
    return {
        f"predicted_rate_hd_best_{link.name}_bps_hz": predicted_rate(link, tuning, _sampled_frames(run, link))
        for link in plan.links
    }


def _link_results(run: DropRun, prefix: str) -> DropResults:
    return {
        name.format(prefix + link.plan.name): value
        for link in run.network.links
        for name, value in run.link_results(link).items()
    }


def _sum_rate(results: DropResults, plan: Plan, prefix: str = "") -> float:
    return sum(results[f"measured_rate_{prefix}{link.name}_bps_hz"] for link in plan.links)


def _half_duplex_results(plan: Plan, designer: Designer, seeds: Seeds, full_duplex_reference: DropRun) -> DropResults:
    """The runs that the reference is compared with. A run that would repeat an earlier one is not made again."""
    runs = []
    if full_duplex_reference.first_tuning.half_duplex and not full_duplex_reference.retunes:
        runs.append(full_duplex_reference)

    def run_for(goal: Goal) -> DropRun:
        designer.restart()
        tuning = designer.first_tuning(goal, full_duplex_reference.first_tuning)
        history = full_duplex_reference.history if plan.links_age else []
        if (
            goal == "best half duplex"
            and plan.scenario.duplex.mode == "half"
            and full_duplex_reference.first_tuning.same_as(tuning)
        ):
            return full_duplex_reference
        for earlier in runs:
            if not history and earlier.first_tuning.same_as(tuning):
                return earlier
        run = DropRun(plan, designer, tuning, seeds, _recorder(plan, active=False), goal)
        run.run_beside(history)
        runs.append(run)
        return run

    same_beams = run_for("same beams")
    best = run_for("best half duplex")
    results = _link_results(same_beams, "hd_")
    best_results = _link_results(best, "")
    for link in plan.links:
        results[f"measured_rate_hd_best_{link.name}_bps_hz"] = best_results[f"measured_rate_{link.name}_bps_hz"]
    results |= _predicted_half_duplex(plan, designer, best.first_tuning, best)
    return results | {
        "simulated_hd_s": same_beams.network.now_s,
        "measured_rate_hd_bps_hz": _sum_rate(results, plan, "hd_"),
        "measured_rate_hd_best_bps_hz": _sum_rate(best_results, plan),
    }


def _recorder(plan: Plan, *, active: bool) -> Recorder:
    return Recorder(plan.scenario.probes, plan.topology, plan.timing, plan.scenario.carrier_hz, active=active)


def _design_details(plan: Plan, tuning: Tuning) -> dict[str, np.ndarray]:
    design = tuning.designs[plan.downlink.sender]
    arrays = {name: getattr(design, name) for name in ("tx_beams", "rx_beams", "dl_precoder", "ul_precoder")}
    arrays |= {f"{link.name}_precoder": tuning.precoder(link.sender) for link in plan.links}
    if len(design.taps.weights):
        arrays |= {
            f"tap_{name}": getattr(design.taps, name) for name in ("rx_chains", "tx_chains", "weights", "delays_s")
        }
    return {f"design/{name}": np.array(values) for name, values in arrays.items()}


def evaluate_drop(
    plan: Plan, realisation: ChannelRealisation, drop: int, job: Job
) -> tuple[DropResults, dict[str, np.ndarray]]:
    """Design, simulate and predict one drop. Returns its results by name, and its details if it is recorded."""
    scenario = plan.scenario
    seeds = Seeds(plan.scenario.seed, drop)
    recorder = _recorder(plan, active=drop == scenario.probes.drop)
    designer = Designer(plan, realisation, seeds, job.design)
    tuning = designer.first_tuning()
    run = None
    results = _place_results(plan, seeds) | _formula_results(plan, designer, tuning)
    if job.waveforms:
        run = DropRun(plan, designer, tuning, seeds, recorder, "as asked")
        # A user's policy may keep state, so each node of each drop gets its own copy.
        run.run(lambda: copy.deepcopy(job.policy) or built_in_policy(scenario.control))
        results |= _link_results(run, "") | run.network_results()
        if plan.is_duplex:
            results["measured_rate_fd_bps_hz"] = _sum_rate(results, plan)
        if plan.is_duplex and scenario.duplex.compare_half:
            results |= _half_duplex_results(plan, designer, seeds, run)
    designer.restart()
    results |= _predicted_results(plan, designer, tuning, run, job)
    # A run's prediction follows its links through time, which that of half duplex cannot do without a run of its own.
    changes = plan.links_age or any(event.kind == "power" for event in scenario.events)
    if plan.is_duplex and (run is None or not (scenario.duplex.compare_half or changes)):
        results |= _predicted_half_duplex(plan, designer, designer.first_tuning("best half duplex", tuning), None)

    details = recorder.details()
    if recorder.keeps_overview:
        details |= _design_details(plan, tuning)
    return results, details
