"""One drop of a cell: its users, its schedule, and what each user gets beside TDD."""

import numpy as np

from linksim.arrays import Real
from linksim.cell.coverage import coverages_at, expected_coverages, tdd_schedule
from linksim.cell.gain import geometric_mean, user_gains
from linksim.cell.layout import CellLayout
from linksim.cell.pairing import cell_schedule, choice_of
from linksim.cell.schedulers import SlotChoice
from linksim.cell.slot_designer import SlotDesigner
from linksim.design.problem import DesignMethod
from linksim.dsp.seeds import Seeds
from linksim.plan.point_plan import Plan
from linksim.process_tuning import collect_young_garbage
from linksim.scenario.patterns import pattern_of
from linksim.simulation.evaluation.drop import Comparison
from linksim.simulation.evaluation.evaluator import Evaluation, UserRate
from linksim.simulation.evaluation.tuning_results import DropResults
from linksim.simulation.slot_kinds import Schedule, Shares


def _by_link(designer: SlotDesigner, values: Real) -> dict[str, Real]:
    """Each link's users' values, from those of all users."""
    links = np.array([user.link for user in designer.users])
    return {link.name: values[links == link.number] for link in designer.plan.links}


def _rates_of(rates: list[UserRate], source: str) -> Real | None:
    """Each user's predicted or measured rate; or None, if none has been measured."""
    values = np.array([getattr(rate, source) for rate in rates])
    # An unbiased measurement of a lost link may lie a little under zero.
    return None if np.isnan(values).all() else np.maximum(values, 0)


def _user_rate_results(designer: SlotDesigner, stem: str, rates: Real | None) -> DropResults:
    results: DropResults = {}
    for name, rates_bps_hz in ({} if rates is None else _by_link(designer, rates)).items():
        results[f"{stem}_{name}_bps_hz"] = rates_bps_hz
        results[f"{stem}_{name}_bps"] = rates_bps_hz * designer.plan.timing.bandwidth_hz
    return results


def _time_shares(designer: SlotDesigner, schedule: Shares) -> Real:
    """The share of the time in which each user is served."""
    return np.array([sum(share for kind, share in schedule.items() if user in kind.users) for user in designer.users])


def _gains(designer: SlotDesigner, schedule: Shares, baseline: Shares, rates: Real, tdd_rates: Real) -> Real:
    """A user's coverage is capped at the scheduler's expectation, by which it got its time."""
    alone_rates = tdd_rates / _time_shares(designer, baseline)
    expected = expected_coverages(designer)
    coverages = np.where(expected > 0, np.minimum(expected, coverages_at(designer, alone_rates)), 0.0)
    return user_gains(rates, _time_shares(designer, schedule), alone_rates, coverages)


def _user_results(designer: SlotDesigner, study: Evaluation, tdd: Evaluation) -> DropResults:
    """Each user's rates and the cell gains, which leave out the slots in which a user's partner was idle."""
    users = designer.users
    by_user = list(map(study.rate, users)), list(map(tdd.rate, users)), [study.rate(user, busy=True) for user in users]
    results: DropResults = {}
    for source in UserRate._fields:
        rates, tdd_rates, busy_rates = (_rates_of(rates, source) for rates in by_user)
        results |= _user_rate_results(designer, f"{source}_user_rate", rates)
        results |= _user_rate_results(designer, f"{source}_user_rate_tdd", tdd_rates)
        if busy_rates is not None and tdd_rates is not None:
            gains = _gains(designer, study.schedule.shares, tdd.schedule.shares, busy_rates, tdd_rates)
            results[f"{source}_cell_gain"] = geometric_mean(gains)
            for name, link_gains in _by_link(designer, gains).items():
                results[f"{source}_cell_gain_{name}"] = geometric_mean(link_gains)
    return results


def _drop_results(designer: SlotDesigner, layout: CellLayout, schedule: Shares) -> DropResults:
    return {
        "coupling_loss_db": np.concatenate([users.coupling_losses_db[:, 0] for users in layout.users]),
        "geometry_sir_db": np.concatenate([users.geometry_sir_db for users in layout.users]),
        "paired_fraction": sum(share for kind, share in schedule.items() if kind.is_pair),
        "uncovered_user_fraction": np.mean(expected_coverages(designer) == 0),
        "slot_kinds": len(schedule),
        "cell_designs": designer.designs,
    }


def _map_details(layout: CellLayout, schedule: Shares) -> dict[str, np.ndarray]:
    """A slot that serves nobody in one direction has the user -1 there."""
    arrays: dict[str, np.ndarray] = {"site_positions_m": layout.sites.positions_m}
    for link, users in zip(layout.links, layout.users):
        arrays[f"{link.name}_positions_m"] = users.positions_m
    if len(layout.links) > 1 and len(layout.neighbours.users.positions_m):
        arrays["neighbour_positions_m"] = layout.neighbours.users.positions_m
    choices = list(map(choice_of, schedule))
    for name, values in zip(SlotChoice._fields, zip(*choices)):
        arrays[f"slot_{name}"] = np.array([-1 if value is None else value for value in values])
    arrays["slot_share"] = np.array(list(schedule.values()))
    return {f"cell/{name}": values for name, values in arrays.items()}


class Cell:
    """The deployment with many users each way. Its schedule has the scenario's `frames` for each kind of slot."""

    def __init__(self, plan: Plan, seeds: Seeds, custom: DesignMethod | None) -> None:
        self.plan = plan
        self.seeds = seeds
        self._layout = CellLayout(plan, seeds)
        self._designer = SlotDesigner(plan, self._layout, seeds, custom)
        shares = cell_schedule(self._designer, self._layout)
        self.schedule = Schedule(shares, pattern_of(plan.scenario), len(shares))

    def compare(self, study: Evaluation) -> Comparison:
        """Each user beside TDD, which sounds a user's ageing channel again whenever the study does."""
        designer = self._designer
        shares = self.schedule.shares
        tdd = Evaluation(self.plan, Schedule(tdd_schedule(designer), "", len(designer.users)))
        results = _drop_results(designer, self._layout, shares)
        if study.run is not None:
            # The study's configurations go before the baseline's are built.
            collect_young_garbage()
            tdd.simulate_beside(study.run, self.seeds)
        if tdd.run is not None and self.plan.is_duplex:
            results |= tdd.baseline_results()
            rates = (tdd.link_rate(link.number).measured for link in self.plan.links)
            results["measured_rate_hd_best_bps_hz"] = sum(rates)
        return Comparison(results | _user_results(designer, study, tdd), _map_details(self._layout, shares))
