"""One drop of a single link that follows a slot pattern."""

import numpy as np

from linksim.dsp.seeds import Seeds
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.point_plan import Plan
from linksim.plan.slot_conditions import SlotConditions
from linksim.scenario.patterns import SLOT_TYPES, Mode, letters_of, slot_sequence
from linksim.simulation.job import Job
from linksim.simulation.link_results import DropResults, place_results
from linksim.simulation.timetable.evaluation import evaluate_schedule
from linksim.simulation.timetable.slot_kinds import Schedule, SlotDesigner


class _OneUserEachWay:
    """The link's own two users, whose channels all kinds of slot share."""

    def __init__(self, plan: Plan, realisation: ChannelRealisation, seeds: Seeds) -> None:
        loss_db = plan.routes[plan.link_under_study.pair].coupling_loss_db(seeds)
        self._conditions = SlotConditions(uplink_loss_db=loss_db)
        self._realisation = realisation

    def conditions(self, users: tuple[int, ...], neighbours_mode: Mode) -> SlotConditions:
        return self._conditions

    def realisation(self, users: tuple[int, ...], plan: Plan) -> ChannelRealisation:
        return self._realisation


def _schedule(designer: SlotDesigner) -> Schedule:
    """Each letter has one kind of slot. Pairs come first, since the others may take their beams on."""
    scenario = designer.plan.scenario
    letters = letters_of(scenario)
    slots = slot_sequence(scenario)
    schedule: Schedule = {}
    for letter in letters:
        kind = next(designer.singles(letter)) if SLOT_TYPES[letter].mode == "half" else designer.pair(letter, (0, 0))
        schedule[kind] = slots.count(letter) / len(slots)
    return schedule


def evaluate_pattern_drop(
    plan: Plan, realisation: ChannelRealisation, drop: int, job: Job
) -> tuple[DropResults, dict[str, np.ndarray]]:
    """Design, simulate and predict one drop. Returns its results by name, and its details if it is recorded."""
    seeds = Seeds(plan.scenario.seed, drop)
    designer = SlotDesigner(plan, _OneUserEachWay(plan, realisation, seeds), seeds, job.design)
    schedule = _schedule(designer)
    baseline = {designer.in_tdd(user): 1 / len(designer.users) for user in designer.users}
    results, details, _, _, tdd_rates = evaluate_schedule(designer, schedule, baseline, seeds, job)
    for user, rate in (tdd_rates or {}).items():
        name = plan.links[user.link].name
        results[f"predicted_rate_hd_best_{name}_bps_hz"] = rate.predicted
        if "simulated_hd_s" in results:
            results[f"measured_rate_hd_best_{name}_bps_hz"] = rate.measured
    return results | place_results(plan, seeds), details
