"""Taking stored work in again: to resume a run, or to look at one that has not finished."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

from linksim.archive.contents import Contents, Origin
from linksim.archive.hdf5 import read_archive, write_archive
from linksim.campaign.drop import Job
from linksim.campaign.progress import Progress
from linksim.campaign.provenance import differences, point_identities, stored_study
from linksim.campaign.store import UnitStore, parts_folder
from linksim.campaign.summary import as_batch, assemble
from linksim.errors import InputError, LinksimWarning
from linksim.formats.files import free_name, numbered_names
from linksim.scenario.files import PointFiles
from linksim.scenario.plan import Plan
from linksim.scenario.study import Study


@dataclass(frozen=True)
class Output:
    """Where a run's archive goes, and what is to happen to earlier work there."""

    path: Path
    resume: bool = False
    overwrite: bool = False


def is_taken(path: Path) -> bool:
    return any(os.path.lexists(each) for each in (path, parts_folder(path), path.with_suffix(".png")))


def stored_origin(path: Path) -> Origin:
    store = UnitStore(path)
    return store.read_manifest()[0] if store.is_started else read_archive(path, whole=False).origin


def default_archive(first: Path, origin: Origin, study: Study, *, resume: bool, overwrite: bool) -> Path:
    """A new name after `first`. To resume or overwrite, the latest of those names that holds this very study."""
    taken = list(numbered_names(first, is_taken))[::-1]

    def holds_it(path: Path, *, exactly: bool) -> bool:
        try:
            return not differences(stored_origin(path), origin, study, path, exactly=exactly)
        except InputError:
            return False

    for exactly in (True, False) if resume else (True,) if overwrite else ():
        if found := next((path for path in taken if holds_it(path, exactly=exactly)), None):
            return found
    # With nothing to resume, the latest run's refusal says what differs.
    return taken[0] if resume and taken else free_name(first, is_taken)


def _take_in(store: UnitStore, progress: Progress, *, extends_archive: bool) -> None:
    for batch in store.batches():
        progress.add(batch)
    if extends_archive and store.archive.exists():
        contents = read_archive(store.archive)
        identities = point_identities(stored_study(contents.origin, store.archive), contents.origin)
        progress.add(store.renumbered(as_batch(contents), identities))


def read_unfinished(path: Path) -> Contents | None:
    """What a run that is going on, or was stopped, has so far. None if there is no such run."""
    if not UnitStore(path).is_started:
        return None
    origin, extends_archive = UnitStore(path).read_manifest()
    study = stored_study(origin, path)
    # The scenario's files are not read again, so a channel from one is taken to fade, which widens intervals.
    plans = [Plan(scenario, PointFiles()) for scenario in study.points]
    store, progress = UnitStore(path, point_identities(study, origin)), Progress(plans, Job(origin.command == "run"))
    _take_in(store, progress, extends_archive=extends_archive)
    return assemble(origin, study, plans, progress.batches, progress.counted) if store.is_started else None


def _keep_what_is_left_out(store: UnitStore, earlier: Origin, study: Study, progress: Progress) -> None:
    """A smaller sweep, or fewer drops, must not cost the user finished work."""
    path, stored = store.archive, stored_study(earlier, store.archive)
    if (stored.resolved, stored.axes, stored.variants) == (study.resolved, study.axes, study.variants):
        return
    contents, kept = read_unfinished(path) or read_archive(path), dict(zip(store.identities, progress.counted))
    had = zip(point_identities(stored, earlier), contents.summary["drops_run"].values.reshape(-1).tolist())
    if left_out := sum(max(drops - kept.get(identity, 0), 0) for identity, drops in had):
        copy = free_name(path.with_stem(f"{path.stem}-before-resume"), is_taken)
        write_archive(copy, contents)
        warnings.warn(f"this run leaves out {left_out:,} finished drops; {copy} keeps them", LinksimWarning, 5)


def recover(store: UnitStore, output: Output, origin: Origin, study: Study, progress: Progress) -> bool:
    """Take in earlier work. Returns whether some of it is in the archive."""
    path = output.path
    if not (output.resume and (store.is_started or path.exists())):
        if not output.overwrite and (store.is_started or path.exists()):
            state = "is an unfinished run" if store.is_started else "exists already"
            raise InputError(
                f"{path} {state}; pass --resume to go on with it, --overwrite to replace it, or another --out"
            )
        store.clear()
        return False
    earlier = stored_origin(path)
    if found := differences(earlier, origin, study, path):
        raise InputError(
            f"cannot resume {path}, which is a different run: {'; '.join(found)}. Only the sweep, the drops, the "
            "stopping rules and the title may change; choose another --out"
        )
    extends_archive = store.read_manifest()[1] if store.is_started else True
    if not store.is_started:
        store.clear()
    _take_in(store, progress, extends_archive=extends_archive)
    _keep_what_is_left_out(store, earlier, study, progress)
    return extends_archive
