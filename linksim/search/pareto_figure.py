"""The figure of a search: the points that were tried, and the front."""

from pathlib import Path
from typing import Any

import numpy as np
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


def save_front(
    path: Path,
    keys: list[str],
    conditions: list[Condition],
    tried: list[tuple[Verdict, dict[str, Any]]],
    front: list[dict[str, Any]],
) -> None:
    """Over the first two keys, or with one key the first condition's result against it."""
    x_name = keys[0]
    y_name = keys[1] if len(keys) > 1 else conditions[0].result
    figure, (axes,) = new_figure(1, 1, width=5.2, height=3.8)
    columns = {name: [point.get(name) for _, point in tried] for name in (x_name, y_name)}
    worded = {name for name, values in columns.items() if any(isinstance(each, str | list) for each in values)}

    def values(points: list[dict[str, Any]], name: str) -> Any:
        given = [point.get(name) for point in points]
        return [plain(label(each)) for each in given] if name in worded else np.array(given, float)

    for words, style in _MARKS.items():
        kinds = ("undecided" if not each.clear else "meets it" if each.met else "fails it" for each, _ in tried)
        if points := [point for kind, (_, point) in zip(kinds, tried) if kind == words]:
            axes.plot(values(points, x_name), values(points, y_name), linestyle="", label=words, **style)
    if front:
        line = "-" if len(keys) == 2 else ""
        ringed: dict[str, Any] = {"marker": "o", "markersize": 12, "markerfacecolor": "none", "color": COLOURS[2]}
        axes.plot(
            values(front, x_name),
            values(front, y_name),
            linestyle=line,
            drawstyle="steps-post",
            label="front",
            **ringed,
        )
    if len(keys) == 1 and not isinstance(conditions[0].target, str):
        axes.axhline(conditions[0].target, color="0.4", linestyle="--", linewidth=1, label="target")
        if y_name.startswith(("ber_", "bler_")) and conditions[0].target > 0:
            axes.set_yscale("symlog", linthresh=conditions[0].target / 100)
    for axis, name in ((axes.xaxis, x_name), (axes.yaxis, y_name)):
        if all(type(each) is int for each in columns[name]):
            axis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(0.08)
    axes.set(xlabel=axis_label(x_name)[0], ylabel=axis_label(y_name)[0])
    legend_above(axes, columns=4, title="Target: " + "\nand ".join(map(str, conditions)))
    save_figure(figure, path)
