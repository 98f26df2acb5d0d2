"""Running a study to its archive."""

import contextlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from linksim.archive.contents import ArchiveContents
from linksim.archive.hdf5 import write_archive
from linksim.campaign.checkpoint.locking import locked
from linksim.campaign.checkpoint.provenance import origin_of, point_identities
from linksim.campaign.checkpoint.recovery import Output, finished_by_another_release, recover
from linksim.campaign.checkpoint.store import UnitStore
from linksim.campaign.checkpoint.user_state import keeping_identities, warn_of_undigested
from linksim.campaign.executors.selection import Workers, start_workers
from linksim.campaign.progress import Progress
from linksim.campaign.work_units import WorkUnit
from linksim.errors import InputError
from linksim.plan.point_plan import Plan
from linksim.results.batch import Batch, Failure
from linksim.scenario.study import Study
from linksim.simulation.job import Job

_MAX_SHARED_ATTEMPTS = 2
_MAX_ISOLATED_ATTEMPTS = 3
_MAX_FAILURES_NAMED = 5
SaveBatch = Callable[[Batch], None]
ShowProgress = Callable[[int, int], None]
"""Is given the pairs of point and drop that are done, and the most that there will be."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. Its message says how to go on."""


class _Dispatcher:
    """The units in flight, each with the number of workers that have died under it.

    One death ends all units on local cores. So those that keep dying are run pair by pair, with nothing beside them.
    """

    def __init__(self, progress: Progress, workers: Workers, save: SaveBatch) -> None:
        self._progress = progress
        self._workers = workers
        self._save = save
        self._running: dict[Future[Batch], tuple[WorkUnit, int]] = {}
        self._isolated: deque[tuple[WorkUnit, int]] = deque()

    def _submit(self, unit: WorkUnit, crashes: int) -> None:
        self._running[self._workers.submit(unit)] = unit, crashes

    def fill(self) -> None:
        """Start an isolated unit alone, or else as many new units as the workers can take."""
        capacity = self._workers.capacity()
        while self._isolated and not self._running:
            unit, crashes = self._isolated.popleft()
            if self._progress.needs(*unit.pairs[0]):
                self._submit(unit, crashes)
        if self._isolated or any(crashes >= _MAX_SHARED_ATTEMPTS for _, crashes in self._running.values()):
            return
        while len(self._running) < capacity and (new_unit := self._progress.next_unit(capacity)):
            self._submit(new_unit, crashes=0)

    def _retry(self, unit: WorkUnit, crashes: int) -> None:
        if crashes < _MAX_SHARED_ATTEMPTS:
            self._submit(unit, crashes)
        elif crashes < _MAX_SHARED_ATTEMPTS + _MAX_ISOLATED_ATTEMPTS:
            self._isolated.extend((unit._replace(pairs=[pair]), crashes) for pair in unit.pairs)
        else:
            self._progress.fail(Failure(*unit.pairs[0], "its worker died each time, perhaps for lack of memory"))

    def collect(self) -> None:
        """Wait a little for units to end, and take their results in."""
        for future in wait(self._running, timeout=2, return_when=FIRST_COMPLETED).done:
            unit, crashes = self._running.pop(future)
            batch = self._workers.result(future)
            if batch is None:
                self._retry(unit, crashes + 1)
            else:
                self._save(batch)
                self._progress.add(batch)


def run_to_completion(progress: Progress, workers: Workers, save: SaveBatch, show: ShowProgress) -> None:
    """Run units until every point is finished, or has failed."""
    dispatcher = _Dispatcher(progress, workers, save)
    while not progress.finished:
        dispatcher.fill()
        dispatcher.collect()
        done = sum(progress.counted)
        show(done, done + progress.pairs_left)


def describe_failures(study: Study, failures: list[Failure]) -> list[str]:
    """Each failure in words, with its point's swept values."""

    def where(point: int) -> str:
        return f"point {point} ({study.point_label(point)})" if study.sweep else "the run"

    return [f"{where(failure.point)} failed in drop {failure.drop}: {failure.message}" for failure in failures]


def failure_error(study: Study, failures: list[Failure], advice: str) -> InputError:
    """The error that names the first few failures, and ends in `advice`."""
    descriptions = describe_failures(study, failures[:_MAX_FAILURES_NAMED])
    if len(failures) > _MAX_FAILURES_NAMED:
        descriptions.append(f"and {len(failures) - _MAX_FAILURES_NAMED} more points")
    error = InputError("; ".join(descriptions) + advice)
    if failures[0].traceback:
        error.add_note(failures[0].traceback)
    return error


def run_in_memory(
    study: Study, plans: list[Plan], job: Job, workers: int | None, scheduler: str | None, show: ShowProgress
) -> ArchiveContents:
    """Run a study without writing any file."""
    progress = Progress(plans, job)
    origin = origin_of(study, plans, job)
    pool = start_workers(workers, scheduler, plans, job, progress.pairs_left)
    with contextlib.closing(pool), keeping_identities(study, job, origin):
        run_to_completion(progress, pool, lambda _: None, show)
    if progress.failures:
        raise failure_error(study, progress.failures, "")
    return progress.assemble(origin, study)


def run_study(
    study: Study,
    plans: list[Plan],
    job: Job,
    output: Output,
    workers: int | None,
    scheduler: str | None,
    show: ShowProgress,
    strategy: Callable[[Progress, Workers, SaveBatch, ShowProgress], None] = run_to_completion,
) -> ArchiveContents:
    """Run a study with checkpoints, and write its archive.

    If some points fail, the archive is written with the others before the error is raised. A `strategy` may run only
    some of the drops, as a search does.
    """
    progress = Progress(plans, job)
    origin = origin_of(study, plans, job)
    store = UnitStore(output.path, point_identities(study, origin))
    resume_advice = f"Finished work is kept; repeat the command with --resume --out {output.path} to go on"
    with locked(output.path), keeping_identities(study, job, origin):
        if strategy is run_to_completion and (finished := finished_by_another_release(output, origin, study)):
            return finished
        extends_archive = recover(store, output, origin, study, progress)
        warn_of_undigested(origin)
        try:
            with contextlib.closing(start_workers(workers, scheduler, plans, job, progress.pairs_left)) as pool:
                store.start(origin, extends_archive=extends_archive)
                strategy(progress, pool, store.save, show)
            if any(progress.counted):
                contents = progress.assemble(origin, study, describe_failures(study, progress.failures))
                if output.has_figure:
                    # A kill must not leave the earlier figure beside the new archive.
                    output.path.with_suffix(".png").unlink(missing_ok=True)
                write_archive(output.path, contents)
        except KeyboardInterrupt:
            raise Interrupted(resume_advice) from None
        except Exception as error:
            if not progress.batches:
                store.clear()
            if isinstance(error, InputError) and (progress.batches or scheduler):
                raise InputError(f"{error}. {resume_advice}") from error
            raise
        store.clear()
    if progress.failures:
        advice = f". {output.path} holds all other work; to go on, leave out what fails and pass --resume"
        raise failure_error(study, progress.failures, advice if any(progress.counted) else "")
    return contents
