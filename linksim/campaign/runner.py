"""Running a study to its archive, and going on after an interruption."""

import contextlib
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path

from linksim.archive.contents import Contents, Origin
from linksim.archive.hdf5 import read_archive, write_archive
from linksim.campaign.drop import Job
from linksim.campaign.progress import Progress
from linksim.campaign.store import UnitStore
from linksim.campaign.summary import as_batch, assemble
from linksim.campaign.units import Batch, Unit
from linksim.campaign.workers import Workers, start_workers
from linksim.errors import InputError
from linksim.scenario.files import PointFiles
from linksim.scenario.plan import Plan
from linksim.scenario.study import Study, study_from_toml
from linksim.version import __version__

_MOST_DEATHS = 5
ShowProgress = Callable[[int, int], None]
"""Is told the pairs of point and drop that are done, and the most that there will be."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. Its message says how to go on."""


@dataclass(frozen=True)
class Output:
    path: Path
    resume: bool = False
    overwrite: bool = False


def stored_study(origin: Origin, path: Path) -> Study:
    return study_from_toml(origin.scenario, origin.name, f"the scenario in {path}", Path())


def _origin(study: Study, plans: list[Plan], job: Job) -> Origin:
    inputs = {name: digest for plan in plans for name, digest in plan.files.digests}
    for role, function in (("design", job.design), ("policy", job.policy)):
        if function is not None:
            inputs[f"{role} function"] = getattr(function, "__qualname__", type(function).__qualname__)
    return Origin(study.name, "run" if job.waveforms else "rates", study.to_toml(), inputs, __version__)


def _check_same_run(earlier: Origin, origin: Origin, study: Study, path: Path) -> None:
    stored = stored_study(earlier, path)
    differences = stored.differences(study)
    if study.resolved.get("drops", 0) >= stored.resolved.get("drops", 1):
        differences.pop("drops", None)
    for what in ("command", "version"):
        if getattr(earlier, what) != getattr(origin, what):
            differences[f"linksim's {what}"] = getattr(earlier, what), getattr(origin, what)
    for name in sorted(earlier.inputs.keys() | origin.inputs.keys()):
        if earlier.inputs.get(name) != origin.inputs.get(name):
            differences[name] = earlier.inputs.get(name, "none")[:40], origin.inputs.get(name, "none")[:40]
    if differences:
        listing = "; ".join(f"{key} was {old[:80]} and is now {new[:80]}" for key, (old, new) in differences.items())
        raise InputError(
            f"cannot resume {path}, which is a different run: {listing}. Only drops may grow; choose another --out"
        )


def _recover(store: UnitStore, output: Output, origin: Origin, study: Study, progress: Progress) -> bool:
    """Take in earlier work. Returns whether some of it is in the archive."""
    path = output.path
    if not output.resume:
        if not output.overwrite and (store.is_started or path.exists()):
            state = "is an unfinished run" if store.is_started else "exists already"
            raise InputError(
                f"{path} {state}; pass --resume to go on with it, --overwrite to replace it, or another --out"
            )
        store.clear()
        return False
    extends_archive = path.exists()
    if store.is_started:
        earlier, extends_archive = store.read_manifest()
        _check_same_run(earlier, origin, study, path)
        for batch in store.batches():
            progress.add(batch)
    else:
        store.clear()
    if extends_archive and path.exists():
        contents = read_archive(path)
        _check_same_run(contents.origin, origin, study, path)
        progress.add(as_batch(contents))
    return extends_archive


def _work(progress: Progress, workers: Workers, store: UnitStore, show: ShowProgress) -> None:
    running: dict[Future[Batch], tuple[Unit, int]] = {}
    while not progress.finished:
        while len(running) < (capacity := workers.capacity()) and (unit := progress.next_unit(capacity)):
            running[workers.submit(unit)] = unit, 0
        for future in wait(running, timeout=2, return_when=FIRST_COMPLETED).done:
            unit, deaths = running.pop(future)
            try:
                batch = future.result()
            except workers.deaths as error:
                if deaths + 1 == _MOST_DEATHS:
                    raise InputError(
                        f"workers died {_MOST_DEATHS} times on the same unit, perhaps for lack of memory; use fewer"
                    ) from error
                running[workers.submit(unit)] = unit, deaths + 1
            else:
                store.save(batch)
                progress.add(batch)
        done = sum(progress.counted)
        show(done, done + progress.pairs_left)


def run_study(
    study: Study,
    plans: list[Plan],
    job: Job,
    output: Output,
    workers: int | None,
    scheduler: str | None,
    show: ShowProgress,
) -> Contents:
    store, progress, origin = UnitStore(output.path), Progress(plans, job), _origin(study, plans, job)
    how_to_go_on = f"Finished work is kept; repeat the command with --resume --out {output.path} to go on"
    with store.locked():
        extends_archive = _recover(store, output, origin, study, progress)
        try:
            with contextlib.closing(start_workers(workers, scheduler, progress.pairs_left)) as pool:
                store.start(origin, extends_archive=extends_archive)
                _work(progress, pool, store, show)
            contents = assemble(origin, study, plans, progress.batches, progress.counted)
            write_archive(output.path, contents)
        except KeyboardInterrupt:
            raise Interrupted(how_to_go_on) from None
        except Exception as error:
            if not progress.batches:
                store.clear()
            elif isinstance(error, InputError):
                raise InputError(f"{error}. {how_to_go_on}") from error
            raise
        store.clear()
    return contents


def read_unfinished(path: Path) -> Contents | None:
    """What a run that is going on, or was stopped, has so far. None if there is no such run."""
    store = UnitStore(path)
    if not store.is_started:
        return None
    origin, extends_archive = store.read_manifest()
    study = stored_study(origin, path)
    # The scenario's files are not read again, so a channel from one is taken to fade, which widens intervals.
    plans = [Plan(scenario, PointFiles()) for scenario in study.points]
    progress = Progress(plans, Job(waveforms=origin.command == "run"))
    for batch in store.batches():
        progress.add(batch)
    if not store.is_started:
        return None
    if extends_archive and path.exists():
        progress.add(as_batch(read_archive(path)))
    return assemble(origin, study, plans, progress.batches, progress.counted)
