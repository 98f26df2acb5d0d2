"""One drop's schedule and its TDD baseline: their runs, and the results that a link and a cell have in common."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from linksim.dsp.seeds import Seeds
from linksim.process_tuning import collect_young_garbage
from linksim.scenario.patterns import pattern_of
from linksim.simulation.job import Job
from linksim.simulation.link_results import (
    DropResults,
    design_details,
    formula_results,
    has_idle_frames,
    new_recorder,
    receiver_results,
)
from linksim.simulation.timetable.outcomes import Outcomes, outcomes_of
from linksim.simulation.timetable.rounds import ScheduleRun
from linksim.simulation.timetable.slot_kinds import Schedule, SlotDesigner, SlotKind, User
from linksim.simulation.timetable.user_rates import ScheduleRates, UserRate

_OF_THE_DESIGN_ALONE = ("rate_", "half_duplex_fraction")
"""Results of one tuning that would mislead for a schedule."""


class Evaluation(NamedTuple):
    """A drop's results by name, its details if it is recorded, and each user's rates."""

    results: DropResults
    details: dict[str, np.ndarray]
    rates: dict[User, UserRate]
    busy_rates: dict[User, UserRate]
    """Those with the other direction never idle, from which gains are made."""
    tdd_rates: dict[User, UserRate] | None
    """None if they cannot be compared: only a run of its own could follow TDD through channels that age."""


def _featured(schedule: Schedule, links: int) -> list[SlotKind]:
    """The pair with the most time; or without any, each link's kind with the most. The meters describe these."""
    ranked = sorted(schedule, key=lambda kind: (not kind.is_pair, -schedule[kind]))
    leaders = (
        next((kind for kind in ranked if any(user.link == link for user in kind.users)), None) for link in range(links)
    )
    return [kind for kind in dict.fromkeys(leaders) if kind is not None]


def _featured_results(kind: SlotKind, run: ScheduleRun | None) -> DropResults:
    links = [kind.link_of(user) for user in kind.users]
    idle = tuple(f"_{link.name}" for link in kind.plan.links if link not in links)
    results = {
        name: value
        for name, value in formula_results(kind.plan, kind.designer, kind.tuning).items()
        if not name.startswith(_OF_THE_DESIGN_ALONE) and not name.removesuffix("_dbm").endswith(idle)
    }
    network = None if run is None else run.networks[kind]
    return results | receiver_results(kind.plan, links, kind.designer, kind.tuning, network)


def _weighted_results(designer: SlotDesigner, rates: ScheduleRates) -> DropResults:
    """All that is in bit/s/Hz adds up over the kinds of slot and over the users."""
    totals: Counter[str] = Counter()
    for user in designer.users:
        name = designer.plan.links[user.link].name
        totals.update({f"rate_{name}_bps_hz": 0, f"predicted_rate_{name}_bps_hz": 0})
        totals.update({f"resource_fraction_{name}": rates.resource_share(user)})
        for kind, weight in rates.weights(user).items():
            own = rates.outcomes[kind, user].explanation
            totals.update({result: weight * value for result, value in own.items()})
    return dict(totals)


def _run_results(designer: SlotDesigner, run: ScheduleRun, rates: dict[User, UserRate], prefix: str) -> DropResults:
    results: DropResults = {}
    for link in designer.plan.links:
        own = run.link_results(link.number)
        own["measured_rate_{}_bps_hz"] = sum(rate.measured for user, rate in rates.items() if user.link == link.number)
        results |= {name.format(prefix + link.name): value for name, value in own.items()}
    return results


def _busy_results(designer: SlotDesigner, busy_rates: dict[User, UserRate]) -> DropResults:
    return {
        f"{source}_rate_busy_{link.name}_bps_hz": sum(
            getattr(rate, source) for user, rate in busy_rates.items() if user.link == link.number
        )
        for source in UserRate._fields
        for link in designer.plan.links
    }


def _sum_rates(designer: SlotDesigner, results: DropResults) -> DropResults:
    names = {f"{source}rate_fd_bps_hz": f"{source}rate_{{}}_bps_hz" for source in ("", "predicted_", "measured_")}
    names["measured_rate_hd_best_bps_hz"] = "measured_rate_hd_{}_bps_hz"
    parts = {total: [part.format(link.name) for link in designer.plan.links] for total, part in names.items()}
    return {total: sum(results[name] for name in own) for total, own in parts.items() if own[0] in results}


def _fresh_outcomes(schedule: Schedule, *, explained: bool) -> Outcomes:
    return {key: own for kind in schedule for key, own in outcomes_of(kind, None, explained=explained).items()}


def _baseline(
    designer: SlotDesigner, schedule: Schedule, seeds: Seeds, job: Job
) -> tuple[DropResults, dict[User, UserRate] | None]:
    plan = designer.plan
    run = None
    if job.waveforms and (plan.scenario.is_cell or plan.scenario.duplex.compare_half):
        run = ScheduleRun(plan, [])
        run.run(schedule, "", seeds, new_recorder(plan, active=False), explained=False)
    elif job.waveforms and plan.links_age:
        return {}, None
    outcomes = _fresh_outcomes(schedule, explained=False) if run is None else run.outcomes
    schedule_rates = ScheduleRates(plan, schedule, "", outcomes, run)
    rates = {user: schedule_rates.of(user) for user in designer.users}
    if run is None or not plan.is_duplex:
        return {}, rates
    return _run_results(designer, run, rates, "hd_") | {"simulated_hd_s": run.simulated_s}, rates


def evaluate_schedule(
    designer: SlotDesigner, schedule: Schedule, baseline: Schedule, seeds: Seeds, job: Job
) -> Evaluation:
    """Predict a schedule and its `baseline` in TDD, and simulate both if the `job` asks for waveforms."""
    plan = designer.plan
    pattern = pattern_of(plan.scenario)
    results, tdd_rates = _baseline(designer, baseline, seeds, job)
    recorder = new_recorder(plan, active=seeds.drop == plan.scenario.probes.drop)
    featured = _featured(schedule, len(plan.links))
    run = None
    if job.waveforms:
        # The baseline's networks go before the schedule's are built.
        collect_young_garbage()
        run = ScheduleRun(plan, featured)
        run.run(schedule, pattern, seeds, recorder, explained=True)
    outcomes = _fresh_outcomes(schedule, explained=True) if run is None else run.outcomes
    schedule_rates = ScheduleRates(plan, schedule, pattern, outcomes, run)
    rates = {user: schedule_rates.of(user) for user in designer.users}
    for kind in reversed(featured):
        results |= _featured_results(kind, run)
    results |= _weighted_results(designer, schedule_rates)
    if run is not None:
        results |= _run_results(designer, run, rates, "") | run.meter_results()
    busy_rates = rates
    if run is not None and has_idle_frames(plan):
        busy_rates = {user: schedule_rates.of(user, busy=True) for user in designer.users}
        results |= _busy_results(designer, busy_rates)
    if plan.is_duplex:
        results |= _sum_rates(designer, results)
    details = recorder.details()
    if recorder.keeps_overview:
        details |= design_details(featured[0].plan, featured[0].tuning)
    return Evaluation(results, details, rates, busy_rates, tdd_rates)
