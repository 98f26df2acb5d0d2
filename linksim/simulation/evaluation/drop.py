"""One drop at one point: its schedule by formula and, unless only rates are asked for, by waveforms."""

import copy
from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np

from linksim.dsp.seeds import Seeds
from linksim.plan.point_plan import Plan
from linksim.simulation.control.policies import Policy, TriggeredPolicy, periodic_policy
from linksim.simulation.evaluation.evaluator import Evaluation
from linksim.simulation.evaluation.radar_results import radar_results
from linksim.simulation.evaluation.tuning_results import DropResults, design_details, featured_results
from linksim.simulation.job import Job
from linksim.simulation.recorder import Recorder
from linksim.simulation.run import RunOptions
from linksim.simulation.slot_kinds import Schedule, SlotKind, User

Details = dict[str, np.ndarray]


class Comparison(NamedTuple):
    """What a deployment adds to a drop's results, and to its details if those are kept."""

    results: DropResults
    details: Details


class Deployment(Protocol):
    """One drop of a single link or of a cell: its users, their schedule, and its baselines."""

    plan: Plan
    seeds: Seeds
    schedule: Schedule

    def compare(self, study: Evaluation) -> Comparison:
        """Evaluate the baselines of a `study`, which is the evaluation of its schedule."""


def has_idle_frames(plan: Plan) -> bool:
    """Whether one direction may send while the other has nothing to send."""
    return plan.is_duplex and plan.scenario.traffic.model != "full-buffer"


def _study_options(plan: Plan, schedule: Schedule, job: Job) -> RunOptions:
    control = plan.scenario.control

    def new_policy(kind: SlotKind, node: str) -> Policy | None:
        """A user's policy may keep state, so each controller gets its own copy. TDD slots have no SI to trigger on."""
        if job.policy is not None:
            return copy.deepcopy(job.policy)
        if control.policy == "triggered" and kind.is_pair:
            link = next(link for link in kind.plan.links if link.receiver == node)
            return TriggeredPolicy(control, kind.designer.sinrs_db(link, kind.tuning, kind.designer.first_csi)[0])
        return periodic_policy(control) if control.policy == "periodic" else None

    return RunOptions(schedule.featured, new_policy, semi_analytic_ber=plan.scenario.receiver.semi_analytic_ber)


def _rate_results(study: Evaluation) -> DropResults:
    """All that is in bit/s/Hz adds up over the kinds of slot and over the users."""
    totals: Counter[str] = Counter()
    for link in study.plan.links:
        totals.update({f"rate_{link.name}_bps_hz": 0, f"predicted_rate_{link.name}_bps_hz": 0})
        for user in (User(link.number, number) for number in range(link.layout.users)):
            totals.update({f"resource_fraction_{link.name}": study.resource_share(user)})
            for part in study.explanation(user):
                totals.update(part)
        if study.run is not None and has_idle_frames(study.plan):
            for source, rate in study.link_rate(link.number, busy=True)._asdict().items():
                totals.update({f"{source}_rate_busy_{link.name}_bps_hz": rate})
    return dict(totals) | study.run_results()


def _sum_rates(results: DropResults, plan: Plan) -> DropResults:
    """Each sum of the links' rates whose parts are there. A one-way link has none."""
    parts = {f"{source}rate_fd_bps_hz": f"{source}rate_{{}}_bps_hz" for source in ("", "predicted_", "measured_")}
    parts |= {f"measured_rate_{scheme}_bps_hz": f"measured_rate_{scheme}_{{}}_bps_hz" for scheme in ("hd", "hd_best")}
    return {
        total: sum(results[part.format(link.name)] for link in plan.links)
        for total, part in parts.items()
        if plan.is_duplex and part.format(plan.downlink.name) in results
    }


def evaluate_drop(deployment: Deployment, job: Job) -> tuple[DropResults, Details]:
    """Predict and simulate one drop. Returns its results by name, and its details if it is recorded."""
    plan = deployment.plan
    schedule = deployment.schedule
    featured = schedule.featured
    recorder = Recorder(plan, active=deployment.seeds.drop == plan.scenario.probes.drop)
    # We cannot know why a user's policy falls back.
    study = Evaluation(plan, schedule, explained=True, trusts_fallbacks=job.policy is None)
    results: DropResults = {}
    if job.waveforms:
        study.simulate(deployment.seeds, recorder, _study_options(plan, schedule, job))
    if (run := study.run) is not None:
        results |= {**run.counts, **run.meter_results()}
    for kind in reversed(featured):
        results |= featured_results(kind, None if run is None else run.featured[kind])
    results |= _rate_results(study)
    sensing, radar_details = radar_results(study, keeps_map=recorder.keeps_overview)
    comparison = deployment.compare(study)
    results |= sensing | comparison.results
    details = recorder.details() | radar_details
    if recorder.keeps_overview:
        details |= design_details(featured[0].plan, featured[0].tuning) | comparison.details
    return results | _sum_rates(results, plan), details
