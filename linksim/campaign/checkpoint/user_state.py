"""Users' code that cannot be digested, or whose results depend on the drops before. Neither can be resumed."""

import contextlib
import warnings
from collections.abc import Iterator

import cloudpickle
import numpy as np

from linksim.archive.contents import Origin
from linksim.campaign.progress import Progress
from linksim.campaign.work_units import CHANGED_USER_STATE, WorkUnit, run_unit
from linksim.errors import InputError, LinksimWarning
from linksim.plan.point_plan import Plan
from linksim.results.batch import Batch
from linksim.scenario.study import Study
from linksim.simulation.job import Job
from linksim.user_code.identity import remember_identity, why_undigested


def undigested(origin: Origin) -> str:
    """In words, the objects whose state could not be digested. It is empty if there are none."""
    return ", ".join(filter(None, map(why_undigested, origin.inputs.values())))


def warn_of_undigested(origin: Origin) -> None:
    """Warn that a run cannot be resumed, if the state of some object could not be digested."""
    if objects := undigested(origin):
        warnings.warn(f"this run cannot be resumed: the state of {objects} cannot be digested", LinksimWarning, 5)


@contextlib.contextmanager
def keeping_identities(study: Study, job: Job, origin: Origin) -> Iterator[None]:
    """Note each object's identity after a run, so that the same program can resume with objects that it changed."""
    try:
        yield
    finally:
        functions = {f"{role} function": function for role, function in job.functions.items()}
        for name, code in (study.objects | functions).items():
            if name in origin.inputs:
                remember_identity(code, origin.inputs[name])


def _same_results(first: Batch, second: Batch) -> bool:
    names = (first.columns.keys() | second.columns.keys()) - {CHANGED_USER_STATE}
    return all(
        name in first.columns
        and name in second.columns
        and np.array_equal(first.columns[name], second.columns[name], equal_nan=True)
        for name in names
    )


def _is_repeatable(plan: Plan, job: Job) -> bool:
    """Whether a drop gives the same twice in a row. A copy of the user's code runs, so that theirs stays as it is."""
    unit = WorkUnit([(0, 0)], {0: (plan.scenario, plan.files.with_new_tag())}, job)
    copy = cloudpickle.loads(cloudpickle.dumps(unit))
    return _same_results(run_unit(copy), run_unit(copy))


def check_drops_are_independent(progress: Progress) -> None:
    """A counter or a cache does no harm. A random generator of the code's own would start again, and repeat drops."""
    plans = progress.plans
    job = progress.job
    points = {
        tuple(plans[point].files.objects): point
        for batch in progress.batches
        if CHANGED_USER_STATE in batch.sizes
        for point in batch.points[batch.sizes[CHANGED_USER_STATE] > 0].tolist()
    }
    for names, point in points.items():
        if (names or job.functions) and not _is_repeatable(plans[point], job):
            suspects = " or ".join([*names, *(f"the {role} function" for role in job.functions)])
            raise InputError(
                f"cannot resume: {suspects} carries state, such as a random generator, from one drop to the next, so "
                "the result would not be that of an undisturbed run. Keep a block's state in an object, which each "
                "drop copies, and draw a channel from the generator that it is given; then choose another --out"
            )
