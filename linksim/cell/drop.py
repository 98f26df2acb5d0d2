"""One drop of a cell: its users, its schedule, and what each user gets beside TDD."""

import numpy as np

from linksim.arrays import Real
from linksim.cell.layout import CellLayout
from linksim.cell.pairing import cell_schedule, choice_of
from linksim.cell.schedulers import SlotChoice
from linksim.design.objective import LOST_UNDER_BPS_HZ
from linksim.dsp.seeds import Seeds
from linksim.plan.point_plan import Plan
from linksim.simulation.job import Job
from linksim.simulation.link_results import DropResults
from linksim.simulation.timetable.evaluation import Evaluation, evaluate_schedule
from linksim.simulation.timetable.slot_kinds import Schedule, SlotDesigner, User
from linksim.simulation.timetable.user_rates import UserRate


def _geometric_mean(values: Real) -> float:
    return 0.0 if np.any(values == 0) else float(np.exp(np.mean(np.log(values))))


def _by_link(plan: Plan, rates: dict[User, UserRate], source: str) -> dict[str, Real]:
    """Each link's users' predicted or measured rates; or nothing, if none has been measured."""
    values = {user: rate.predicted if source == "predicted" else rate.resolved for user, rate in rates.items()}
    if np.isnan(list(values.values())).all():
        return {}
    return {
        link.name: np.array([value for user, value in values.items() if user.link == link.number])
        for link in plan.links
    }


def _user_results(plan: Plan, evaluation: Evaluation, source: str) -> DropResults:
    own = _by_link(plan, evaluation.rates, source)
    in_tdd = _by_link(plan, evaluation.tdd_rates or {}, source)
    results: DropResults = {}
    for scheme, rates in (("", own), ("tdd_", in_tdd)):
        for name, rates_bps_hz in rates.items():
            results[f"{source}_user_rate_{scheme}{name}_bps_hz"] = rates_bps_hz
            results[f"{source}_user_rate_{scheme}{name}_bps"] = rates_bps_hz * plan.timing.bandwidth_hz
    if own and in_tdd:
        # A user whom nothing reaches at all has no gain, and loses nothing.
        gains = {name: np.divide(own[name], tdd, out=np.ones(len(tdd)), where=tdd != 0) for name, tdd in in_tdd.items()}
        results |= {f"{source}_cell_gain_{name}": _geometric_mean(values) for name, values in gains.items()}
        results[f"{source}_cell_gain"] = _geometric_mean(np.concatenate(list(gains.values())))
    return results


def _layout_results(layout: CellLayout) -> DropResults:
    results = {"coupling_loss_db": np.concatenate([users.coupling_losses_db[:, 0] for users in layout.users])}
    if layout.neighbours is not None:
        results["geometry_sir_db"] = np.concatenate([users.geometry_sir_db for users in layout.users])
    return results


def _schedule_results(designer: SlotDesigner, schedule: Schedule) -> DropResults:
    tdd_kinds = {user: designer.in_tdd(user) for user in designer.users}
    is_lost = [
        kind.rates_bps_hz[user] * kind.link_of(user).repetitions < LOST_UNDER_BPS_HZ * kind.resource_share(user)
        for user, kind in tdd_kinds.items()
    ]
    return {
        "paired_fraction": sum(share for kind, share in schedule.items() if kind.is_pair),
        "uncovered_user_fraction": np.mean(is_lost),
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
    evaluation = evaluate_schedule(designer, schedule, seeds, job)
    results = evaluation.results | _layout_results(layout) | _schedule_results(designer, schedule)
    for source in ("predicted", "measured"):
        results |= _user_results(plan, evaluation, source)
    probes = plan.scenario.probes
    if probes.overview and drop == probes.drop:
        return results, evaluation.details | _map_details(plan, layout, schedule)
    return results, evaluation.details
