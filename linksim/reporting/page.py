"""The report: one HTML page that needs no network and runs no script."""

import base64
import itertools
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from linksim.formats.figures import FORMATS, new_figure, render, save_figure
from linksim.formats.files import check_writable, write_bytes
from linksim.formats.words import counted, joined
from linksim.reporting import cell_plots, place_plots, point_plots, radar_plots
from linksim.reporting.curves import Curve, curves_of
from linksim.reporting.findings import disagreements, findings_by_curve
from linksim.reporting.radio_drawing import radio_of
from linksim.reporting.series import MAX_SERIES
from linksim.reporting.sweep_plots import sweep_panels
from linksim.reporting.table_layout import TableLayout, laid_out
from linksim.reporting.tables import groups_of, keys_in_words
from linksim.results.study_results import StudyResults
from linksim.version import __version__

_MAX_FEATURED = 2
_TABLE_WIDTHS = {"wide": 110, "narrow": 42}
"""In characters. The second fits 400 pixels."""


class Picture(NamedTuple):
    """Figures under one caption. Each is one panel, so that they can stack on a narrow screen."""

    name: str
    caption: str
    figures: list[Figure]

    @property
    def data_urls(self) -> list[str]:
        """Each figure as a data URL, to be embedded in the page."""
        images = [render(figure, "svg") for figure in self.figures]
        # Laying a figure out takes most of the time, and holds for its other formats too.
        for figure in self.figures:
            figure.set_layout_engine("none")
        return ["data:image/svg+xml;base64," + base64.b64encode(image).decode() for image in images]


def _runs_over_time(results: StudyResults, number: int) -> bool:
    """Whether anything makes one frame of a link differ from the next."""
    keys = [f"{table}_channel.doppler_hz" for table in ("dl", "ul", "si")] + ["events", "harq.retries"]
    keys += [f"nodes.k.canceller.{name}" for name in ("gain_drift_db_per_s", "phase_drift_deg_per_s")]
    changes = any(results.setting(key, number) for key in keys)
    return changes or results.setting("nodes.k.digital_canceller.tracking_symbols", number) != "none"


def _stream_evms_db(results: StudyResults, number: int, drop: int) -> dict[str, np.ndarray]:
    """Each link's EVM by stream, in one drop of one point."""
    evms_db = {}
    for direction in ("dl", "ul"):
        values = results.drops.get(f"evm_{direction}_db")
        if values is not None:
            by_drop = values.reshape(len(results.points), *values.shape[-2:])[number]
            evms_db[direction] = by_drop[min(drop, len(by_drop) - 1)]
    return evms_db


def _point_pictures(results: StudyResults, number: int, prefix: str, *, alone: bool) -> Iterator[Picture]:
    """A point that is `alone` has no sweep to show its rates."""
    point = results.points[number]
    details = results.details(number)
    drop = results.setting("probes.drop", number)
    geometry = place_plots.geometry_of(results, number)
    evms_db = _stream_evms_db(results, number, drop)
    timeline = point_plots.timeline_figures(details if _runs_over_time(results, number) else {})

    def drawn(result: str, draw: Callable[..., None], *data: Any, **inches: Any) -> Iterator[Figure]:
        """One panel, if the point or its recorded drop has this `result`."""
        if point.get(result) is not None or result in details:
            figure, (axes,) = new_figure(1, 1, **inches)
            draw(axes, *data)
            yield figure

    radar_map = drawn("radar/map_db", radar_plots.draw_map, details, width=5.2, height=3.8)
    user_rates = drawn("coupling_loss_db", cell_plots.draw_user_rates, results, number, height=3.8)
    cell_map = drawn("cell/site_positions_m", cell_plots.draw_map, details, height=4.6)
    rates = drawn("rate_ul_bps_hz", point_plots.draw_rates, point)
    for name, caption, figures in (
        ("timeline", f"The link over time in drop {drop}.", timeline),
        ("radar", f"The radar's range-Doppler map in drop {drop}.", radar_map),
        (
            "blind-zone",
            "The blind zone: what the digital canceller and the removal of static clutter take of an echo's peak.",
            drawn("radar/blind_zone_db", radar_plots.draw_blind_zone, details, height=3.8),
        ),
        ("echo-causes", "What costs the first target's echo. Means over drops.", radar_plots.cost_figures(point)),
        ("users", "The users' rates over all drops, beside TDD's.", user_rates),
        ("map", f"The cell in drop {drop}. The wider a pair's line, the more time it has.", cell_map),
        ("place", "The place from above, with mean path losses.", place_plots.place_figures(geometry, point)),
        ("rates", "Rates, with 95 % intervals.", rates if alone else ()),
        (
            "ledger",
            "The SI at the worst chain after each stage. Mean powers over drops.",
            drawn("residual_si_dbm", point_plots.draw_stages, point),
        ),
        (
            "causes",
            "What each link would gain without each cause, by formula. Means over drops.",
            point_plots.causes_figures(point),
        ),
        ("spectra", f"Spectra along the chain in drop {drop}.", point_plots.spectra_figures(details)),
        (
            "constellations",
            f"Equalised symbols in drop {drop}. The EVM is the mean over all of its slots.",
            point_plots.constellations_figures(details, evms_db),
        ),
        (
            "beams",
            f"Node k's analog beams in drop {drop}.",
            place_plots.beams_figures(geometry, details),
        ),
        ("taps", f"The analog canceller's taps in drop {drop}.", point_plots.taps_figures(details)),
    ):
        if panels := list(figures):
            yield Picture(f"{prefix}-{name}", caption, panels)


def _sweep_pictures(curves: list[Curve], suffix: str) -> Iterator[Picture]:
    for (name, caption), panels in itertools.groupby(sweep_panels(curves), lambda panel: panel[:2]):
        figures = []
        for panel in panels:
            figure, (axes,) = new_figure(1, 1, height=3.3 + 0.15 * len(panel.series))
            panel.draw(axes)
            figures.append(figure)
        yield Picture(name + suffix, caption, figures)


def _featured(
    studies: Sequence[StudyResults], curves: list[Curve], point: int | None
) -> list[tuple[StudyResults, int]]:
    if point is None:
        per_study = max(_MAX_FEATURED // len(studies), 1)
        featured = []
        for results in studies:
            last_places = [curve.places[-1] for curve in curves if curve.results is results]
            featured += last_places[:per_study]
        return featured
    for results in studies:
        results.details(point)
    return [(results, point) for results in studies]


def _place_in_words(results: StudyResults, number: int, *, named: bool) -> str:
    return joined(results.name if named else "", keys_in_words(results.points[number], results.axes))


def _sections(
    studies: Sequence[StudyResults], curves: list[Curve], point: int | None
) -> Iterator[tuple[str, list[Picture]]]:
    swept = [curve for curve in curves if len(curve.places) > 1]
    x_keys = list(dict.fromkeys(curve.x_key for curve in swept))
    details = []
    for results, number in _featured(studies, curves, point):
        source = f"archive-{studies.index(results) + 1}-" if len(studies) > 1 else ""
        pictures = list(_point_pictures(results, number, f"{source}point-{number}", alone=len(results.points) == 1))
        place = _place_in_words(results, number, named=len(studies) > 1)
        subtitle = f": {place}" if place else ""
        if pictures and pictures[0].name.endswith("timeline"):
            yield f"Over time{subtitle}", [pictures.pop(0)]
        if pictures:
            details.append((f"Point {number} in detail{subtitle}", pictures))
    for x_key in x_keys:
        along_key = [curve for curve in swept if curve.x_key == x_key]
        suffix = f"-{x_key}" if len(x_keys) > 1 else ""
        yield f"Against {x_key}", list(_sweep_pictures(along_key, suffix))
    yield from details


def _drops_in_words(results: StudyResults) -> str:
    fewest = int(np.min(results.summary["drops_run"]))
    most = int(np.max(results.summary["drops_run"]))
    words = f"{counted(most, 'drop')} for each point"
    return words if fewest == most else f"{fewest:,} to {words}"


def _table_layouts(results: StudyResults) -> dict[str, TableLayout]:
    """By the class that shows each on its kind of screen."""
    return {screen: laid_out(list(results.axes), results.points, width) for screen, width in _TABLE_WIDTHS.items()}


def _figure_files(sections: list[tuple[str, list[Picture]]], folder: Path) -> dict[Path, Figure]:
    files: dict[Path, Figure] = {}
    for _, pictures in sections:
        for picture in pictures:
            for number, figure in enumerate(picture.figures, 1):
                name = picture.name if number == 1 else f"{picture.name}-{number}"
                files |= {folder / f"{name}.{suffix}": figure for suffix in FORMATS}
    return files


def _page(
    studies: Sequence[StudyResults], curves: list[Curve], sections: list[tuple[str, list[Picture]]], point: int | None
) -> str:
    source = (resources.files(__package__) / "page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
    first = _featured(studies, curves, point)[0]
    return template.render(
        title=" / ".join(dict.fromkeys(results.title for results in studies)),
        version=__version__,
        groups_of=groups_of,
        findings=findings_by_curve(curves[:MAX_SERIES]),
        disagreements=list(filter(None, map(disagreements, studies))),
        curves_left_out=max(len(curves) - MAX_SERIES, 0),
        sections=sections,
        radio=radio_of(*first),
        radio_place=_place_in_words(*first, named=len(studies) > 1),
        studies=[(results, _drops_in_words(results), _table_layouts(results)) for results in studies],
    )


def write_report(
    studies: Sequence[StudyResults], path: Path, figures: Path | None, point: int | None, *, overwrite: bool
) -> None:
    """Write the page to `path`, and each of its figures to the folder `figures`. `point` is shown in detail."""
    check_writable(path, overwrite=overwrite)
    curves = curves_of(studies)
    sections = list(_sections(studies, curves, point))
    files = {} if figures is None else _figure_files(sections, figures)
    for file in files:
        check_writable(file, overwrite=overwrite)
    write_bytes(path, _page(studies, curves, sections, point).encode())
    for file, figure in files.items():
        save_figure(figure, file)
