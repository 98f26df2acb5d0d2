"""Figures of a radar: its map with the true targets, its blind zone, and what costs its echo most."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.arrays import Real
from linksim.formats.figures import COLOURS, draw_range_doppler, legend_above, new_figure
from linksim.noise_budget.causes import SENSING_CAUSES
from linksim.reporting.columns import Point
from linksim.reporting.point_plots import Arrays

_BLIND_LEVELS_DB = (3, 10, 20)
_MIN_SHOWN_COST_DB = 0.05
_MAX_CAUSES = 8
_VIEW_MARGIN = 1.5
_MIN_VIEWED_BINS = 32


def _axis_limits(along_map: Real, of_interest: Real) -> tuple[float, float]:
    """The part of one of the map's axes that holds the places of interest. No target outside the map stretches it."""
    half_step = (along_map[-1] - along_map[0]) / max(len(along_map) - 1, 1) / 2
    extent = max(_VIEW_MARGIN * np.abs(of_interest).max(), 2 * _MIN_VIEWED_BINS * half_step)
    return max(along_map[0] - half_step, -extent), min(along_map[-1] + half_step, extent)


def _draw_targets(axes: Axes, details: Arrays, number_colour: str) -> None:
    places = details["radar/target_range_m"], details["radar/target_speed_m_s"]
    limits = {
        "xlim": _axis_limits(details["radar/range_m"], places[0]),
        "ylim": _axis_limits(details["radar/speed_m_s"], places[1]),
    }
    axes.plot(*places, "o", color=COLOURS[1], markerfacecolor="none", markersize=13, label="true target")
    for number, place in enumerate(zip(*places), 1):
        axes.annotate(str(number), place, (8, 6), textcoords="offset points", color=number_colour, fontsize="small")
    axes.set(xlabel="Range (m)", ylabel="Speed towards node k (m/s)", **limits)


def draw_map(axes: Axes, details: Arrays) -> None:
    """Draw the range-Doppler map, with the true targets and the detections."""
    draw_range_doppler(axes, details["radar/range_m"], details["radar/speed_m_s"], details["radar/map_db"])
    _draw_targets(axes, details, "white")
    if "radar/detection_range_m" in details:
        places = details["radar/detection_range_m"], details["radar/detection_speed_m_s"]
        axes.plot(*places, "+", color=COLOURS[3], markersize=6, label="detection", scalex=False, scaley=False)
    legend_above(axes)


def draw_blind_zone(axes: Axes, details: Arrays) -> None:
    """Draw where the digital canceller and the removal of static clutter take an echo's peak."""
    levels_db = [*_BLIND_LEVELS_DB, 1000]
    shades: Any = ["0.85", "0.6", "0.25"]
    axes.contourf(
        details["radar/range_m"], details["radar/speed_m_s"], details["radar/blind_zone_db"], levels_db, colors=shades
    )
    _draw_targets(axes, details, "black")
    for level_db, shade in zip(_BLIND_LEVELS_DB, shades):
        axes.plot([], [], "s", color=shade, markersize=9, label=f"over {level_db} dB")
    legend_above(axes, columns=2)


def cost_figures(point: Point) -> Iterator[Figure]:
    """The figure of what the first target's echo would gain without each cause, if any costs it anything."""
    costs_db = {words: point.get(f"sensing_cost_{cause}_db") or 0.0 for cause, words in SENSING_CAUSES.items()}
    shown = sorted((words for words in costs_db if costs_db[words] >= _MIN_SHOWN_COST_DB), key=costs_db.__getitem__)
    if shown := shown[-_MAX_CAUSES:]:
        figure, (axes,) = new_figure(1, 1, height=1.0 + 0.3 * len(shown))
        axes.barh(shown, [costs_db[words] for words in shown], 0.6)
        axes.set(xlabel="SNR gained without it (dB)", xlim=(0, max(1.05 * costs_db[shown[-1]], 1.0)))
        yield figure
