"""The functions behind `linksim run` and `rates`."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from linksim.api.results import Results
from linksim.archive.contents import ArchiveContents, Origin
from linksim.campaign.checkpoint.provenance import function_inputs, origin_of, stored_study, with_inputs_found
from linksim.campaign.checkpoint.recovery import Output, default_archive, stored_origin
from linksim.campaign.checkpoint.store import parts_folder
from linksim.campaign.dry_run import estimate_study
from linksim.campaign.executors.selection import check_workers
from linksim.campaign.runner import ShowProgress, run_in_memory, run_study
from linksim.campaign.short_runs import warn_of_times_not_reached, warn_of_too_few_frames
from linksim.design.problem import DesignMethod
from linksim.errors import InputError, LinksimWarning, printable
from linksim.formats.files import PathName, check_writable
from linksim.plan.checks import checked_plans
from linksim.plan.point_plan import Plan
from linksim.reporting.findings import disagreements
from linksim.scenario.cell_drops import with_enough_drops
from linksim.scenario.key_warnings import warn_of_suspect_keys
from linksim.scenario.keys import overridden_keys
from linksim.scenario.printed import stale_defaults
from linksim.scenario.reading import read_study
from linksim.scenario.study import Study
from linksim.simulation.control.policies import Policy
from linksim.simulation.job import Job
from linksim.version import __version__

_ARCHIVE_SUFFIXES = (".h5", ".hdf5")
_KEYS_OF_FUNCTIONS = {"design": "design.method", "policy": "control.policy"}


@contextlib.contextmanager
def progress_bar(name: str, *, shown: bool) -> Iterator[ShowProgress]:
    """A function that shows progress on standard error, if that is a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
    )
    times = progress.TimeElapsedColumn(), progress.TimeRemainingColumn()
    with progress.Progress(
        *columns, *times, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(f"{printable(name)}: drops", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _check_functions_of(path: Path, origin: Origin, job: Job, overridden: set[str]) -> None:
    """An archive does not hold the user's functions, and must not be repeated with the built-in ones unasked."""
    given = function_inputs(job)
    for role, key in _KEYS_OF_FUNCTIONS.items():
        identity = origin.inputs.get(name := f"{role} function")
        if identity is None or (role == "policy" and not job.waveforms):
            continue
        if name not in given and key not in overridden:
            raise InputError(
                f"{path} was made with a {name} of yours, which it does not hold; give it again as `{role}`, "
                f"or choose a built-in one with --set {key}=NAME"
            )
        if name in given and given[name].rpartition(" ")[2] != identity.rpartition(" ")[2]:
            differs = "differs" if origin.version == __version__ else "may differ"
            warnings.warn(f"{path} was made with a {name} of yours, which {differs} from this one", LinksimWarning, 5)


def load_study(scenario: PathName, overrides: Mapping[str, Any], job: Job) -> tuple[Study, Study | None]:
    """The study, and its base: the built-in scenario or the archive whose values are not the user's."""
    path = Path(scenario)
    if path.suffix.lower() in _ARCHIVE_SUFFIXES:
        origin = stored_origin(path)
        _check_functions_of(path, origin, job, overridden_keys(overrides))
        stored = with_inputs_found(stored_study(origin, path), origin, path, overridden_keys(overrides))
        return stored.changed(overrides, Path()), stored
    study = read_study(scenario)
    return with_enough_drops(study.changed(overrides, Path())), study.base


def check_settings(study: Study, base: Study | None, overridden: set[str], plans: list[Plan], job: Job) -> None:
    """Before any work, refuse what formulas alone cannot tell, and warn of mistakes and of idle settings."""
    if not job.waveforms and any(point.targets and point.traffic.model != "full-buffer" for point in study.points):
        raise InputError(
            "a radar sees only while node k has packets to send, and the formulas take every frame for busy; "
            'run the waveforms, or set traffic.model = "full-buffer"'
        )
    warn_of_suspect_keys(study, base, overridden)
    if job.waveforms:
        warn_of_too_few_frames(plans, stale_defaults(study) - overridden)
    elif any(plan.ages or plan.scenario.events for plan in plans):
        message = (
            "formulas describe the start of a drop, without its events and its ageing; run the waveforms for those"
        )
        warnings.warn(message, LinksimWarning, stacklevel=4)


def _results_with_warnings(path: Path | None, contents: ArchiveContents, plans: list[Plan]) -> Results:
    warn_of_times_not_reached(plans, contents)
    results = Results(path, contents)
    if found := disagreements(results):
        warnings.warn(found, LinksimWarning, stacklevel=4)
    return results


def archive_path(
    out: PathName | None,
    name: str,
    study: Study,
    plans: list[Plan],
    job: Job,
    *,
    resume: bool,
    overwrite: bool,
    figure: bool,
) -> Path:
    """Where a study is to be written: at `out`, or after `name` in results/."""
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite replaces it; give only one")
    if out is None:
        first = Path("results") / f"{name}.h5"
        origin = origin_of(study, plans, job)
        out = default_archive(first, origin, study, resume=resume, overwrite=overwrite)
    path = Path(out)
    if path.suffix.lower() not in _ARCHIVE_SUFFIXES:
        raise InputError(f"--out {path}: an archive's name ends in .h5")
    check_writable(path, overwrite=True)
    # The figure beside an archive belongs to it. Any other file of that name is the user's.
    if figure:
        check_writable(path.with_suffix(".png"), overwrite=overwrite or path.exists() or parts_folder(path).exists())
    return path


def dry_run(
    scenario: PathName, overrides: Mapping[str, Any], workers: int | None, *, waveforms: bool
) -> dict[str, Any]:
    """Check a study as a run would, and estimate its time and memory on this machine."""
    check_workers(workers, None)
    study, base = load_study(scenario, overrides, Job(waveforms))
    plans = checked_plans(study)
    check_settings(study, base, overridden_keys(overrides), plans, Job(waveforms))
    stops_early = any(point.stopping.applies(waveforms=waveforms) for point in study.points)
    return estimate_study(plans, Job(waveforms), workers)._asdict() | {"may_stop_early": stops_early}


def _check_users_functions(job: Job, plans: list[Plan]) -> None:
    if job.policy is not None and not any(plan.topology.duplex_nodes for plan in plans):
        raise InputError("a policy retunes against SI, which a one-way link does not have")


def _execute(
    scenario: PathName,
    overrides: Mapping[str, Any] | None,
    job: Job,
    out: PathName | None,
    workers: int | None,
    scheduler: str | None,
    *,
    resume: bool,
    overwrite: bool,
    figure: bool,
    progress: bool,
    save: bool,
) -> Results:
    if not save and (out is not None or resume or overwrite):
        raise InputError("save=False writes no archive, so it cannot go with out, resume or overwrite")
    check_workers(workers, scheduler)
    study, base = load_study(scenario, overrides or {}, job)
    plans = checked_plans(study)
    _check_users_functions(job, plans)
    check_settings(study, base, overridden_keys(overrides or {}), plans, job)
    if not save:
        with progress_bar(study.name, shown=progress) as show_progress:
            contents = run_in_memory(study, plans, job, workers, scheduler, show_progress)
        return _results_with_warnings(None, contents, plans)
    name = study.name if job.waveforms else f"{study.name}-rates"
    path = archive_path(out, name, study, plans, job, resume=resume, overwrite=overwrite, figure=figure)
    with progress_bar(study.name, shown=progress) as show_progress:
        contents = run_study(
            study, plans, job, Output(path, resume, overwrite, figure), workers, scheduler, show_progress
        )
    results = _results_with_warnings(path, contents, plans)
    if figure:
        from linksim.reporting.overview import save_overview

        save_overview(results, path.with_suffix(".png"))
    return results


def run(
    scenario: PathName = "quickstart",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: PathName | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    design: DesignMethod | None = None,
    policy: Policy | None = None,
    figure: bool = True,
    progress: bool = False,
    save: bool = True,
) -> Results:
    """Design the link, run it as waveforms, and write an archive with a figure beside it.

    `scenario` is a built-in name, a TOML file, or an archive whose scenario is run again. `overrides` maps dotted
    keys to values, and a list sweeps its key. `design` and `policy` take the place of `design.method` and
    `control.policy`. Some keys take a Python object of your own. With no `out`, the archive gets a new name under
    results/, and with `save=False` no file is written.
    """
    flags = {"resume": resume, "overwrite": overwrite, "figure": figure, "progress": progress, "save": save}
    return _execute(scenario, overrides, Job(True, design, policy), out, workers, scheduler, **flags)


def rates(
    scenario: PathName,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: PathName | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    design: DesignMethod | None = None,
    figure: bool = True,
    progress: bool = False,
    save: bool = True,
) -> Results:
    """Design the link and give its rates by formula, with no waveforms. The arguments are those of `run`."""
    flags = {"resume": resume, "overwrite": overwrite, "figure": figure, "progress": progress, "save": save}
    return _execute(scenario, overrides, Job(False, design), out, workers, scheduler, **flags)
