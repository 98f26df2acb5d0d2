"""One drop of a cell: its users, its schedule, and what each user gets beside TDD."""

import numpy as np

from linksim.arrays import Real
from linksim.cell.coverage import coverages_at, expected_coverages, tdd_schedule
from linksim.cell.gain import geometric_mean, user_gains
from linksim.cell.layout import CellLayout
from linksim.cell.pairing import cell_schedule, choice_of
from linksim.cell.schedulers import SlotChoice
from linksim.dsp.seeds import Seeds
from linksim.plan.point_plan import Plan
from linksim.simulation.job import Job
from linksim.simulation.link_results import DropResults
from linksim.simulation.timetable.evaluation import Evaluation, evaluate_schedule
from linksim.simulation.timetable.slot_kinds import Schedule, SlotDesigner, User
from linksim.simulation.timetable.user_rates import UserRate


def _by_link(designer: SlotDesigner, values: Real) -> dict[str, Real]:
    """Each link's users' values, from those of all users."""
    links = np.array([user.link for user in designer.users])
    return {link.name: values[links == link.number] for link in designer.plan.links}


def _rates_of(rates: dict[User, UserRate] | None, source: str) -> Real | None:
    """Each user's predicted or measured rate; or None, if none has been measured."""
    values = np.array([getattr(rate, source) for rate in (rates or {}).values()])
    # An unbiased measurement of a lost link may lie a little under zero.
    return None if np.isnan(values).all() else np.maximum(values, 0)


def _user_rate_results(designer: SlotDesigner, stem: str, rates: Real | None) -> DropResults:
    results: DropResults = {}
    for name, rates_bps_hz in ({} if rates is None else _by_link(designer, rates)).items():
        results[f"{stem}_{name}_bps_hz"] = rates_bps_hz
        results[f"{stem}_{name}_bps"] = rates_bps_hz * designer.plan.timing.bandwidth_hz
    return results


def _time_shares(designer: SlotDesigner, schedule: Schedule) -> Real:
    """The share of the time in which each user is served."""
    return np.array([sum(share for kind, share in schedule.items() if user in kind.users) for user in designer.users])


def _gains(designer: SlotDesigner, schedule: Schedule, baseline: Schedule, rates: Real, tdd_rates: Real) -> Real:
    """A user counts no further than the scheduler took it to be in coverage, since it got its time by that."""
    alone_rates = tdd_rates / _time_shares(designer, baseline)
    expected = expected_coverages(designer)
    coverages = np.where(expected > 0, np.minimum(expected, coverages_at(designer, alone_rates)), 0.0)
    return user_gains(rates, _time_shares(designer, schedule), alone_rates, coverages)


def _user_results(
    designer: SlotDesigner, schedule: Schedule, baseline: Schedule, evaluation: Evaluation, source: str
) -> DropResults:
    rates = _rates_of(evaluation.rates, source)
    tdd_rates = _rates_of(evaluation.tdd_rates, source)
    results = _user_rate_results(designer, f"{source}_user_rate", rates)
    results |= _user_rate_results(designer, f"{source}_user_rate_tdd", tdd_rates)
    busy_rates = _rates_of(evaluation.busy_rates, source)
    if busy_rates is not None and tdd_rates is not None:
        gains = _gains(designer, schedule, baseline, busy_rates, tdd_rates)
        results[f"{source}_cell_gain"] = geometric_mean(gains)
        for name, own in _by_link(designer, gains).items():
            results[f"{source}_cell_gain_{name}"] = geometric_mean(own)
    return results


def _layout_results(layout: CellLayout) -> DropResults:
    results = {"coupling_loss_db": np.concatenate([users.coupling_losses_db[:, 0] for users in layout.users])}
    if layout.neighbours is not None:
        results["geometry_sir_db"] = np.concatenate([users.geometry_sir_db for users in layout.users])
    return results


def _schedule_results(designer: SlotDesigner, schedule: Schedule) -> DropResults:
    return {
        "paired_fraction": sum(share for kind, share in schedule.items() if kind.is_pair),
        "uncovered_user_fraction": np.mean(expected_coverages(designer) == 0),
        "slot_kinds": len(schedule),
        "cell_designs": designer.designs,
    }


def _map_details(plan: Plan, layout: CellLayout, schedule: Schedule) -> dict[str, np.ndarray]:
    """A slot that serves nobody in one direction has the user -1 there."""
    arrays: dict[str, np.ndarray] = {"site_positions_m": layout.sites.positions_m}
    for link, users in zip(plan.links, layout.users):
        arrays[f"{link.name}_positions_m"] = users.positions_m
    if layout.neighbours is not None and plan.is_duplex:
        arrays["neighbour_positions_m"] = layout.neighbours.users.positions_m
    choices = list(map(choice_of, schedule))
    for name, values in zip(SlotChoice._fields, zip(*choices)):
        arrays[f"slot_{name}"] = np.array([-1 if value is None else value for value in values])
    arrays["slot_share"] = np.array(list(schedule.values()))
    return {f"cell/{name}": values for name, values in arrays.items()}


def evaluate_cell_drop(plan: Plan, drop: int, job: Job) -> tuple[DropResults, dict[str, np.ndarray]]:
    """Draw, schedule, simulate and predict one drop. Returns its results by name, and its details if it is recorded."""
    seeds = Seeds(plan.scenario.seed, drop)
    layout = CellLayout(plan, seeds)
    designer = SlotDesigner(plan, layout, seeds, job.design)
    schedule = cell_schedule(designer, layout)
    baseline = tdd_schedule(designer)
    evaluation = evaluate_schedule(designer, schedule, baseline, seeds, job)
    results = evaluation.results | _layout_results(layout) | _schedule_results(designer, schedule)
    for source in ("predicted", "measured"):
        results |= _user_results(designer, schedule, baseline, evaluation, source)
    probes = plan.scenario.probes
    if probes.overview and drop == probes.drop:
        return results, evaluation.details | _map_details(plan, layout, schedule)
    return results, evaluation.details
