"""The report: one HTML page that needs no network and runs no script."""

import base64
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from linksim.formats.figures import FORMATS, render, save_figure
from linksim.formats.files import check_writable, write_bytes
from linksim.reporting import point_plots
from linksim.reporting.curves import Curve, curves_of
from linksim.reporting.findings import disagreements, findings
from linksim.reporting.overview import sweep_figures
from linksim.reporting.results import Results
from linksim.reporting.sweep_plots import MOST_CURVES
from linksim.reporting.tables import label, tables
from linksim.version import __version__

_MOST_FEATURED = 4


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure

    @property
    def address(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(render(self.figure, "svg")).decode()


def _point_pictures(results: Results, number: int, prefix: str) -> Iterator[Picture]:
    details, drop = results.details(number), f"drop {results.setting('probes.drop', number)}"
    sides = ("tx", "rx") if results.setting("uplink.enabled", number) else ("tx",)
    for name, caption, figure in (
        (
            "ledger",
            "The SI ledger at the worst chain, and the causes that cost the uplink most. Means over drops.",
            point_plots.ledger_figure(results.points[number]),
        ),
        ("timeline", f"The link over time in {drop}.", point_plots.timeline_figure(details)),
        ("spectra", f"Spectra along the chain in {drop}.", point_plots.spectra_figure(details)),
        ("constellations", f"Equalised symbols in {drop}.", point_plots.constellations_figure(details)),
        (
            "beams",
            f"Node k's analog beams in {drop}.",
            point_plots.beams_figure(details, results.setting("array.rows", number), sides),
        ),
        ("taps", f"The analog canceller's routing and weights in {drop}.", point_plots.taps_figure(details)),
    ):
        if figure is not None:
            yield Picture(f"{prefix}-{name}", caption, figure)


def _sections(
    studies: Sequence[Results], curves: list[Curve], point: int | None
) -> Iterator[tuple[str, list[Picture]]]:
    x_keys = list(dict.fromkeys(curve.x_key for curve in curves))
    for x_key in x_keys:
        suffix = f"-{x_key}" if len(x_keys) > 1 else ""
        figures = sweep_figures([curve for curve in curves if curve.x_key == x_key])
        yield f"Against {x_key}", [Picture(name + suffix, caption, figure) for name, caption, figure in figures]
    featured = [(curve.results, curve.numbers[-1]) for curve in curves[:_MOST_FEATURED]]
    for results, number in featured if point is None else [(results, point) for results in studies]:
        source = f"archive-{studies.index(results) + 1}-" if len(studies) > 1 else ""
        pictures = list(_point_pictures(results, number, f"{source}point-{number}"))
        keys = [results.name] * (len(studies) > 1) + [
            f"{key} = {label(results.points[number][key])}" for key in results.axes
        ]
        if pictures:
            yield f"Point {number} in detail" + (f": {', '.join(keys)}" if keys else ""), pictures


def write_report(
    studies: Sequence[Results], path: Path, figures: Path | None, point: int | None, *, overwrite: bool
) -> None:
    check_writable(path, overwrite=overwrite)
    curves = curves_of(studies)
    sections = list(_sections(studies, curves, point))
    files = {
        figures / f"{picture.name}.{kind}": picture.figure
        for _, pictures in sections
        for picture in pictures
        for kind in FORMATS
        if figures is not None
    }
    for file in files:
        check_writable(file, overwrite=overwrite)
    source = (resources.files(__package__) / "page.html").read_text("utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(source)
        .render(
            title=" / ".join(dict.fromkeys(results.title for results in studies)),
            version=__version__,
            findings=[(curve.name, findings(curve)) for curve in curves[:MOST_CURVES]],
            disagreements=[found for results in studies if (found := disagreements(results))],
            curves_left_out=max(len(curves) - MOST_CURVES, 0),
            sections=sections,
            studies=[(results, tables(list(results.axes), results.points)) for results in studies],
        )
    )
    write_bytes(path, page.encode())
    for file, figure in files.items():
        save_figure(figure, file)
