"""One drop at one point: the design, its formulas and, unless only rates are asked for, its waveforms."""

import copy

import numpy as np

from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.point_plan import Plan
from linksim.plan.slot_conditions import SlotConditions
from linksim.prediction.avoidance_costs import fallback_avoidance_cost
from linksim.prediction.paper_rates import paper_rates
from linksim.simulation.control.designer import Designer, Goal
from linksim.simulation.control.policies import built_in_policy
from linksim.simulation.job import Job
from linksim.simulation.link_results import (
    DropResults,
    design_details,
    formula_results,
    has_idle_frames,
    link_prediction,
    new_recorder,
    place_results,
    predicted_busy_rate,
    receiver_results,
    sampled_frames_of,
)
from linksim.simulation.network import Network
from linksim.simulation.radar_results import radar_results
from linksim.simulation.schedule import DropRun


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


def _predicted_results(
    plan: Plan, designer: Designer, tuning: Tuning, network: Network | None, job: Job
) -> DropResults:
    results: DropResults = {}
    for link in plan.links:
        # The built-in policy falls back only on clipping. We cannot know why a user's does.
        frames = sampled_frames_of(network, link) if job.policy is None else []
        fallback_cost_bps_hz = fallback_avoidance_cost(designer.predictor, link, frames)
        results |= link_prediction(plan, link, designer, tuning, network, fallback_cost_bps_hz)
    if plan.is_duplex:
        results["predicted_rate_fd_bps_hz"] = sum(results[f"predicted_rate_{link.name}_bps_hz"] for link in plan.links)
    return results | receiver_results(plan, plan.links, designer, tuning, network)


def _predicted_half_duplex(plan: Plan, designer: Designer, tuning: Tuning, network: Network | None) -> DropResults:
    """For the best half duplex, whose first `tuning` this is."""
    predicted_rate = designer.predictor.predicted_rate
    return {
        f"predicted_rate_hd_best_{link.name}_bps_hz": predicted_rate(link, tuning, sampled_frames_of(network, link))
        for link in plan.links
    }


def _link_results(run: DropRun, prefix: str) -> DropResults:
    return {
        name.format(prefix + link.plan.name): value
        for link in run.network.links
        for name, value in run.link_results(link).items()
    }


def _busy_rates(designer: Designer, run: DropRun) -> DropResults:
    network = run.network
    results: DropResults = {}
    for link in network.links:
        name = link.plan.name
        trusts_gain = network.meters[name].trusts_gain
        results[f"measured_rate_busy_{name}_bps_hz"] = link.meter.busy_rate(trusts_gain=trusts_gain)
        results[f"predicted_rate_busy_{name}_bps_hz"] = predicted_busy_rate(
            link.plan, designer, run.first_tuning, network
        )
    return results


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
        run = DropRun(plan, designer, tuning, seeds, new_recorder(plan, active=False), goal)
        run.run_beside(history)
        runs.append(run)
        return run

    same_beams = run_for("same beams")
    best = run_for("best half duplex")
    results = _link_results(same_beams, "hd_")
    best_results = _link_results(best, "")
    for link in plan.links:
        results[f"measured_rate_hd_best_{link.name}_bps_hz"] = best_results[f"measured_rate_{link.name}_bps_hz"]
    results |= _predicted_half_duplex(plan, designer, best.first_tuning, best.network)
    return results | {
        "simulated_hd_s": same_beams.network.now_s,
        "measured_rate_hd_bps_hz": _sum_rate(results, plan, "hd_"),
        "measured_rate_hd_best_bps_hz": _sum_rate(best_results, plan),
    }


def evaluate_drop(
    plan: Plan, realisation: ChannelRealisation, drop: int, job: Job
) -> tuple[DropResults, dict[str, np.ndarray]]:
    """Design, simulate and predict one drop. Returns its results by name, and its details if it is recorded."""
    scenario = plan.scenario
    seeds = Seeds(plan.scenario.seed, drop)
    if plan.is_duplex and scenario.uplink.p0_dbm is not None:
        loss_db = plan.routes[plan.link_under_study.pair].coupling_loss_db(seeds)
        plan = plan.for_slot(scenario.duplex.mode, SlotConditions(uplink_loss_db=loss_db))
    recorder = new_recorder(plan, active=drop == scenario.probes.drop)
    designer = Designer(plan, realisation, seeds, job.design)
    tuning = designer.first_tuning()
    run = None
    results = place_results(plan, seeds) | formula_results(plan, designer, tuning)
    if plan.is_duplex:
        results |= _baseline_results(plan, designer, tuning)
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
    results |= _predicted_results(plan, designer, tuning, None if run is None else run.network, job)
    if run is not None and has_idle_frames(plan):
        results |= _busy_rates(designer, run)
    # A run's prediction follows its links through time, which that of half duplex cannot do without a run of its own.
    changes = plan.links_age or any(event.kind == "power" for event in scenario.events)
    if plan.is_duplex and (run is None or not (scenario.duplex.compare_half or changes)):
        results |= _predicted_half_duplex(plan, designer, designer.first_tuning("best half duplex", tuning), None)

    details = recorder.details()
    if plan.radar is not None:
        sensing, radar_details = radar_results(plan, designer, tuning, None if run is None else run.network)
        results |= sensing
        details |= radar_details
    if recorder.keeps_overview:
        details |= design_details(plan, tuning)
    return results, details
