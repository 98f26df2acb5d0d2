"""Loading stored work: to resume a run, or to look at one that has not finished."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

from linksim.archive.contents import ArchiveContents, Origin
from linksim.archive.hdf5 import read_archive, write_archive
from linksim.campaign.checkpoint.earlier_releases import is_same_study, unlisted_identities
from linksim.campaign.checkpoint.provenance import point_identities, resume_conflicts, stored_study, users_code
from linksim.campaign.checkpoint.store import Manifest, UnitStore, parts_folder
from linksim.campaign.checkpoint.user_state import check_drops_are_independent, undigested
from linksim.campaign.progress import Progress
from linksim.errors import InputError, LinksimWarning
from linksim.formats.files import free_name, numbered_names
from linksim.plan.point_files import PointFiles
from linksim.plan.point_plan import Plan
from linksim.results.releases import summariser_of
from linksim.results.summary import as_batch
from linksim.scenario.study import Study
from linksim.simulation.job import Job


@dataclass(frozen=True)
class Output:
    """Where a run's archive goes, and what is to happen to earlier work there."""

    path: Path
    resume: bool = False
    overwrite: bool = False
    has_figure: bool = False
    """Whether a figure is drawn beside the archive afterwards."""


def is_taken(path: Path) -> bool:
    """Whether an archive's name is in use by a file, an unfinished run or a figure."""
    return any(os.path.lexists(place) for place in (path, parts_folder(path), path.with_suffix(".png")))


def stored_origin(path: Path) -> Origin:
    """What made the unfinished run, or else the archive, at `path`."""
    store = UnitStore(path)
    return store.read_manifest().origin if store.is_started else read_archive(path, whole=False).origin


def default_archive(first: Path, origin: Origin, study: Study, *, resume: bool, overwrite: bool) -> Path:
    """A new name after `first`. To resume or overwrite, the latest of those names that holds this very study."""
    taken = list(numbered_names(first, is_taken))[::-1]

    def holds_study(path: Path, *, exactly: bool) -> bool:
        try:
            earlier = stored_origin(path)
            if exactly:
                return (resume or earlier.version == origin.version) and is_same_study(earlier, origin, study, path)
            return earlier.version == origin.version and not resume_conflicts(earlier, origin, study, path)
        except InputError:
            return False

    if resume or overwrite:
        for path in taken:
            if holds_study(path, exactly=True):
                return path
    if resume and taken:
        # With nothing to resume, the latest run's refusal says what differs.
        return next((path for path in taken if holds_study(path, exactly=False)), taken[0])
    return free_name(first, is_taken)


def _load_archived_drops(store: UnitStore, progress: Progress) -> None:
    if store.archive.exists():
        contents = read_archive(store.archive)
        identities = point_identities(stored_study(contents.origin, store.archive), contents.origin)
        progress.add(store.renumbered(as_batch(contents, progress.summariser.catalogue), identities))


def _stored_progress(path: Path, manifest: Manifest) -> tuple[Study, Progress]:
    """The stored run as it stands, by its own scenario and by the rules of its own release."""
    origin = manifest.origin
    study = stored_study(origin, path)
    # The scenario's files are not read again, so a channel from one is taken to fade, which widens intervals.
    plans = [Plan(scenario, PointFiles()) for scenario in study.points]
    progress = Progress(plans, Job(origin.command == "run"), summariser_of(origin.version))
    identities = unlisted_identities(origin, study) if manifest.identities is None else manifest.identities
    for batch in UnitStore(path, identities).batches():
        progress.add(batch)
    if manifest.extends_archive:
        _load_archived_drops(UnitStore(path, point_identities(study, origin)), progress)
    return study, progress


def read_unfinished(path: Path) -> ArchiveContents | None:
    """What a run that is going on, or was stopped, has so far. None if there is no such run."""
    if not (store := UnitStore(path)).is_started:
        return None
    manifest = store.read_manifest()
    study, progress = _stored_progress(path, manifest)
    return progress.assemble(manifest.origin, study) if store.is_started else None


def _begun_by_another_release(output: Output, origin: Origin, study: Study) -> Origin | None:
    """What made the stored work, if it is to be resumed and is another release's run of this very study."""
    path = output.path
    if not (output.resume and (UnitStore(path).is_started or path.exists())):
        return None
    earlier = stored_origin(path)
    return earlier if earlier.version != origin.version and is_same_study(earlier, origin, study, path) else None


def _warn_of_code_known_by_name(earlier: Origin, origin: Origin, path: Path) -> None:
    if code := ", ".join(users_code(origin)):
        warnings.warn(
            f"linksim {earlier.version} made {path}, so only the name of your code ({code}) could be compared",
            LinksimWarning,
            6,
        )


def archive_of_another_release(output: Output, origin: Origin, study: Study) -> ArchiveContents | None:
    """The archive of this very study, if it is to be resumed and another release wrote it. It may lack drops."""
    earlier = _begun_by_another_release(output, origin, study)
    if earlier is None or UnitStore(output.path).is_started:
        return None
    _warn_of_code_known_by_name(earlier, origin, output.path)
    return read_archive(output.path)


def finished_by_another_release(output: Output, origin: Origin, study: Study) -> ArchiveContents | None:
    """The results of this very study, if it is to be resumed and another release has left nothing of it to run."""
    path = output.path
    store = UnitStore(path)
    if (earlier := _begun_by_another_release(output, origin, study)) is None:
        return None
    manifest = store.read_manifest() if store.is_started else Manifest(earlier, True, None)
    stored, progress = _stored_progress(path, manifest)
    if not progress.finished:
        return None
    _warn_of_code_known_by_name(earlier, origin, path)
    if not store.is_started:
        return read_archive(path)
    contents = progress.assemble(manifest.origin, stored)
    write_archive(path, contents)
    store.clear()
    return contents


def _back_up_unused_drops(store: UnitStore, earlier: Origin, origin: Origin, progress: Progress) -> None:
    """A smaller sweep, fewer drops or a changed object must not cost the user finished work."""
    if (earlier.scenario, earlier.inputs) == (origin.scenario, origin.inputs):
        return
    path = store.archive
    contents = read_unfinished(path) or read_archive(path)
    used = dict.fromkeys(store.identities, 0)
    for identity, drops in zip(store.identities, progress.counted):
        used[identity] = max(used[identity], drops)
    identities = point_identities(stored_study(earlier, path), earlier)
    had = zip(identities, contents.summary["drops_run"].values.reshape(-1).tolist())
    if unused := sum(max(drops - used.get(identity, 0), 0) for identity, drops in had):
        copy = free_name(path.with_stem(f"{path.stem}-before-resume"), is_taken)
        write_archive(copy, contents)
        warnings.warn(f"this run leaves out {unused:,} finished drops; {copy} keeps them", LinksimWarning, 5)


def _check_same_run(earlier: Origin, origin: Origin, study: Study, path: Path) -> None:
    if earlier.version != origin.version:
        raise InputError(
            f"cannot resume {path}: linksim's version was {earlier.version} and is now {origin.version}, and their "
            "drops must not mix. It can still be shown and exported; to run this study, choose another --out"
        )
    if objects := undigested(origin):
        raise InputError(
            f"cannot resume {path}: the state of {objects} cannot be digested, so it may have changed; "
            "choose another --out"
        )
    if found := resume_conflicts(earlier, origin, study, path):
        raise InputError(
            f"cannot resume {path}, which is a different run: {'; '.join(found)}. Only the sweep, the drops, the "
            "stopping rules and the title may change; choose another --out"
        )


def recover(store: UnitStore, output: Output, origin: Origin, study: Study, progress: Progress) -> bool:
    """Load earlier work. Returns whether some of it is in the archive."""
    path = output.path
    has_earlier_work = store.is_started or path.exists()
    if not (output.resume and has_earlier_work):
        if has_earlier_work and not output.overwrite:
            state = "is an unfinished run" if store.is_started else "exists already"
            raise InputError(
                f"{path} {state}; pass --resume to go on with it, --overwrite to replace it, or another --out"
            )
        store.clear()
        return False
    earlier = stored_origin(path)
    _check_same_run(earlier, origin, study, path)
    if store.is_started:
        extends_archive = store.read_manifest().extends_archive
    else:
        extends_archive = True
        store.clear()
    for batch in store.batches():
        progress.add(batch)
    if extends_archive:
        _load_archived_drops(store, progress)
    if earlier.scenario != origin.scenario or not progress.finished:
        check_drops_are_independent(progress)
    _back_up_unused_drops(store, earlier, origin, progress)
    return extends_archive
