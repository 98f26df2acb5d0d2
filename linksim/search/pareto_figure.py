"""The figure of a search: the points that were tried, and the front."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from linksim.formats.figures import COLOURS, legend_above, new_figure, plain, save_figure
from linksim.reporting.labels import axis_label
from linksim.reporting.tables import label
from linksim.search.conditions import Condition, Verdict

_MARKS: dict[str, dict[str, Any]] = {
    "meets it": {"marker": "o", "color": COLOURS[0]},
    "fails it": {"marker": "x", "color": COLOURS[1]},
    "undecided": {"marker": "s", "color": COLOURS[6], "markerfacecolor": "none"},
}


def _verdict_in_words(verdict: Verdict) -> str:
    if not verdict.clear:
        return "undecided"
    return "meets it" if verdict.met else "fails it"


def _are_words(values: list[Any]) -> bool:
    return any(isinstance(value, str | list) for value in values)


def _positions(points: list[dict[str, Any]], name: str, all_values: list[Any]) -> Any:
    """The points' values of a key or result, as words if any of `all_values` is not a number."""
    values = [point.get(name) for point in points]
    if _are_words(all_values):
        return [plain(label(value)) for value in values]
    return np.array(values, float)


def _draw_target(axes: Axes, condition: Condition) -> None:
    if isinstance(condition.target, str):
        return
    axes.axhline(condition.target, color="0.4", linestyle="--", linewidth=1, label="target")
    if condition.result.startswith(("ber_", "bler_")) and condition.target > 0:
        axes.set_yscale("symlog", linthresh=condition.target / 100)


def save_front(
    path: Path,
    values_by_key: dict[str, list[Any]],
    conditions: list[Condition],
    tried: list[tuple[Verdict, dict[str, Any]]],
    front: list[dict[str, Any]],
) -> None:
    """Draw a search over its first two keys, or with one key the first condition's result against it."""
    keys = list(values_by_key)
    names = keys[0], keys[1] if len(keys) > 1 else conditions[0].result
    columns = {name: [point.get(name) for _, point in tried] for name in names}
    figure, (axes,) = new_figure(1, 1, width=5.2, height=3.8)
    for axis, key in zip((axes.xaxis, axes.yaxis), keys):
        if _are_words(columns[key]):
            # Words and lists keep the order in which they were given, not that in which they were tried.
            axis.update_units([plain(label(value)) for value in values_by_key[key]])

    def draw(points: list[dict[str, Any]], **style: Any) -> None:
        if points:
            x, y = (_positions(points, name, columns[name]) for name in names)
            axes.plot(x, y, **style)

    for words, style in _MARKS.items():
        points = [point for verdict, point in tried if _verdict_in_words(verdict) == words]
        draw(points, linestyle="", label=words, **style)
    ringed = {"marker": "o", "markersize": 12, "markerfacecolor": "none", "color": COLOURS[2]}
    draw(front, linestyle="-" if len(keys) == 2 else "", drawstyle="steps-post", label="front", **ringed)
    if len(keys) == 1:
        _draw_target(axes, conditions[0])

    for axis, name in zip((axes.xaxis, axes.yaxis), names):
        if all(type(value) is int for value in columns[name]):
            axis.set_major_locator(MaxNLocator(integer=True))
    if any(isinstance(value, list) for value in columns[keys[0]]):
        axes.tick_params("x", labelrotation=20)
    axes.margins(0.08)
    axes.set(xlabel=axis_label(names[0])[0], ylabel=axis_label(names[1])[0])
    legend_above(axes, columns=4, title="Target: " + "\nand ".join(map(str, conditions)))
    save_figure(figure, path)
