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
from linksim.plan.channel_realisation import DrawnAir
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.avoidance_costs import design_concession, fallback_concession
from linksim.prediction.paper_rates import narrowband_signal, paper_rates
from linksim.prediction.sampled_frame import Moment
from linksim.prediction.sensitivity import link_noise_rise_db, link_rises_by_cause_db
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
        return {role: each for role, each in (("design", self.design), ("policy", self.policy)) if each is not None}


def _baseline_results(plan: Plan, designer: Designer, tuning: Tuning) -> DropResults:
    air, known, array = designer.drawn.at_start, designer.first_known, plan.scenario.array
    own_beams = paper_rates(plan, air, designer.same_beams(known, tuning))
    best = float(np.maximum(own_beams, paper_rates(plan, air, designer.narrowband_half_duplex(known))).sum())
    results = {"rate_hd_bps_hz": sum(own_beams), "rate_hd_best_bps_hz": best, "rate_no_si_bps_hz": 2 * best}
    if plan.scenario.design.baselines:
        for name, taps in (("full_canceller", array.tx_chains * array.rx_chains), ("no_canceller", 0)):
            results[f"rate_{name}_bps_hz"] = max(sum(paper_rates(plan, air, each)) for each in designer.baselines(taps))
    return results


def _formula_results(plan: Plan, designer: Designer, tuning: Tuning) -> DropResults:
    air, downlink, receiver = designer.drawn.at_start, plan.downlink, plan.link_under_study.receiver
    rates, precoder, designs = (
        paper_rates(plan, air, tuning),
        tuning.precoder(downlink.sender),
        tuning.designs.values(),
    )
    results: DropResults = {f"rate_{link.name}_bps_hz": rate for link, rate in zip(plan.links, rates)}
    results |= {
        f"streams_{downlink.name}": precoder.shape[1],
        "noise_floor_dbm": to_db(plan.nodes[receiver].noise_mw),
    }
    if not plan.is_duplex:
        return results if plan.exact_ber is None else results | {f"exact_ber_{downlink.name}": plan.exact_ber}
    results |= {
        "rate_fd_bps_hz": sum(rates),
        f"sent_power_{downlink.name}_dbm": to_db(np.sum(np.abs(precoder) ** 2)),
        "infeasible_fraction": any(design.backed_off for design in designs),
        "half_duplex_fraction": tuning.half_duplex,
        "exact_beam_search_fraction": all(design.beam_search_exact for design in designs),
        "all_placements_fraction": all(design.all_placements_tried for design in designs),
    }
    if not tuning.half_duplex:
        si = narrowband_signal(air, NodePair.self_interference(receiver), tuning)
        results["formula_si_dbm"] = to_db(np.sum(np.abs(si) ** 2, axis=1).max())
    return results | _baseline_results(plan, designer, tuning)


def _moments(run: DropRun | None, link: LinkPlan) -> list[Moment]:
    return [] if run is None else run.network.watches[link.name].moments()


def _link_prediction(
    link: LinkPlan, designer: Designer, tuning: Tuning, run: DropRun | None, concessions: dict[str, float]
) -> DropResults:
    """Over the moments of `run`, or without one for the fresh tuning."""
    outlook = designer.forecaster.outlook(link, tuning, _moments(run, link))
    fresh = designer.forecaster.frozen_prediction(link, Moment(tuning))
    results: DropResults = {
        f"predicted_rate_{link.name}_bps_hz": outlook.predicted,
        f"{link.name}_adc_underrange_fraction": fresh.is_underrange,
    }
    for cause in outlook.costs | concessions:
        results[f"{link.name}_cost_{cause}_bps_hz"] = outlook.costs.get(cause, 0.0) + concessions.get(cause, 0.0)
    if run is not None:
        results[f"explained_rate_{link.name}_bps_hz"] = outlook.explained
    return results


def _predicted_results(plan: Plan, designer: Designer, tuning: Tuning, run: DropRun | None, job: Job) -> DropResults:
    forecaster = designer.forecaster
    results: DropResults = {}
    for link in plan.links:
        concessions = design_concession(plan, forecaster, link, tuning, designer.unrestrained)
        # The built-in policy falls back only on clipping. We cannot know why a user's does.
        if job.policy is None and (to_stop_clipping := fallback_concession(forecaster, link, _moments(run, link))):
            concessions["clipping"] = concessions.get("clipping", 0.0) + to_stop_clipping
        results |= _link_prediction(link, designer, tuning, run, concessions)
    if not plan.is_duplex:
        return results
    results["predicted_rate_fd_bps_hz"] = sum(results[f"predicted_rate_{link.name}_bps_hz"] for link in plan.links)
    for link in plan.links:
        metered = None if run is None else _moments(run, link)
        results[f"{link.name}_noise_rise_db"] = link_noise_rise_db(plan, forecaster, link, tuning, metered)
    rises_db = link_rises_by_cause_db(forecaster, plan.link_under_study, tuning, _moments(run, plan.link_under_study))
    return results | {f"noise_rise_{cause}_db": rise_db for cause, rise_db in rises_db.items()}


def _predicted_half_duplex(plan: Plan, designer: Designer, tuning: Tuning, run: DropRun | None) -> DropResults:
    """For the best half duplex, whose first `tuning` this is."""
    predicted_rate = designer.forecaster.predicted_rate
    return {
        f"predicted_rate_hd_best_{link.name}_bps_hz": predicted_rate(link, tuning, _moments(run, link))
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


def _half_duplex_results(plan: Plan, designer: Designer, seeds: Seeds, rival: DropRun) -> DropResults:
    """The runs that `rival` is compared with. A run that would repeat an earlier one is not made again."""
    runs = [rival] if rival.first_tuning.half_duplex and not rival.retunes else []

    def run_for(goal: Goal) -> DropRun:
        designer.restart()
        tuning, history = designer.first_tuning(goal, rival.first_tuning), rival.history if plan.links_age else []
        if goal == "best half duplex" and plan.scenario.duplex.mode == "half" and rival.first_tuning.same_as(tuning):
            return rival
        for earlier in runs:
            if not history and earlier.first_tuning.same_as(tuning):
                return earlier
        run = DropRun(plan, designer, tuning, seeds, _recorder(plan, active=False), goal)
        run.run_beside(history)
        runs.append(run)
        return run

    same_beams, best = run_for("same beams"), run_for("best half duplex")
    results, best_results = _link_results(same_beams, "hd_"), _link_results(best, "")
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


def evaluate_drop(plan: Plan, drawn: DrawnAir, drop: int, job: Job) -> tuple[DropResults, dict[str, np.ndarray]]:
    """Its results by name, and its details if it is the drop that is recorded."""
    scenario, seeds = plan.scenario, Seeds(plan.scenario.seed, drop)
    recorder, designer = _recorder(plan, active=drop == scenario.probes.drop), Designer(plan, drawn, seeds, job.design)
    tuning, run = designer.first_tuning(), None
    results = _formula_results(plan, designer, tuning)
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
