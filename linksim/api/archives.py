"""The functions behind `linksim show`, `report`, `plot` and `export`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from linksim.api.results import Results
from linksim.archive.hdf5 import read_archive
from linksim.campaign.checkpoint.recovery import read_unfinished
from linksim.campaign.checkpoint.store import parts_folder
from linksim.errors import InputError, LinksimWarning
from linksim.formats.files import PathName, free_name


def show(archive: PathName) -> Results:
    """Open an archive, or what a run in progress has so far."""
    path = Path(archive)
    if (contents := read_unfinished(path)) is not None:
        message = f"{path} is not finished; these are the drops that it has so far"
        if path.exists():
            message += f". The file itself is an earlier run, which deleting {parts_folder(path)} brings back"
        warnings.warn(message, LinksimWarning, 2)
        return Results(path, contents, finished=False)
    contents = read_archive(path, whole=False)
    if contents.failures:
        warnings.warn(f"{path} is not finished: {'; '.join(contents.failures[:3])}", LinksimWarning, 2)
        return Results(path, read_archive(path), finished=False)
    return Results(path, contents)


def report(
    *archives: PathName,
    out: PathName | None = None,
    figures: PathName | None = None,
    point: int | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one self-contained HTML page that compares the archives, and return its path.

    `figures` is a folder for each figure as PDF, SVG and PNG. `point` chooses the sweep point that is shown in detail;
    without it, that is each curve's last. With no `out`, the page gets a new name beside the first archive.
    """
    from linksim.reporting.page import write_report

    if not archives:
        raise InputError("name at least one archive to report on")
    studies = [show(archive) for archive in archives]
    if out is None:
        beside = Path(archives[0]).with_suffix(".html")
        out = beside if overwrite else free_name(beside)
    path = Path(out)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {path}: a report's name ends in .html")
    write_report(studies, path, None if figures is None else Path(figures), point, overwrite=overwrite)
    return path


def plot(
    *archives: PathName | Results,
    y: str | Sequence[str],
    x: str | None = None,
    by: str | None = None,
    out: PathName | None = None,
    distribution: bool = False,
    width_inches: float = 3.5,
    overwrite: bool = False,
) -> Any:
    """Draw results of one or more archives as `Results.plot` does, and return the axes.

    `out` ends in .pdf, .svg or .png. The usual width is that of one column of an IEEE paper.
    """
    from linksim.formats.figures import check_figure_path, save_figure
    from linksim.reporting.chosen_plot import plot_results

    if not archives:
        raise InputError("name at least one archive to plot")
    if out is not None:
        check_figure_path(Path(out), overwrite=overwrite)
    studies = [archive if isinstance(archive, Results) else show(archive) for archive in archives]
    every: list[Any] = plot_results(studies, y, x, by, distribution=distribution, width_inches=width_inches)
    if out is not None:
        save_figure(every[0].figure, Path(out), dots_per_inch=400)
    return every[0] if len(every) == 1 else every


def export(
    archive: PathName, out: PathName, *, probes: Sequence[str] = (), point: int | None = None, overwrite: bool = False
) -> Path:
    """Write the results as .csv or .mat, or the `probes` (all, if none is named) of one `point` as .sigmf-meta."""
    from linksim.reporting.exports import write_export

    write_export(show(archive), Path(out), [probes] if isinstance(probes, str) else probes, point, overwrite=overwrite)
    return Path(out)
