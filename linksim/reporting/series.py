"""One panel of results along a sweep, with intervals, in a style that reads in greyscale."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

from linksim.dsp.units import NOTHING_UNDER_DB
from linksim.formats.figures import COLOURS, legend_above, plain
from linksim.reporting.curves import Curve
from linksim.reporting.labels import axis_label, units_in_words
from linksim.reporting.tables import label
from linksim.reporting.value_axes import scale_for

MAX_SERIES = 6
_LINES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (1, 3)), (0, (3, 3)))
_MARKERS = "os^DPXh*"
_RATIOS = ("ber_", "bler_", "packet_loss_", "exact_ber_", "semi_analytic_ber_")
_MIN_RATIO = 1e-15
_MIN_LOG_SPAN = 10.0
_MIN_LOG_X_RATIO = 50


class Series(NamedTuple):
    """One result along one curve. A formula has no markers, and takes the colour of the series that it is `like`."""

    curve: Curve
    result: str
    name: str
    is_formula: bool = False
    like: int | None = None


def style_of(number: int, like: int | None = None) -> dict[str, Any]:
    """The colour and the dashes of line `number`, which may share the colour of the line `like`."""
    colour = COLOURS[(number if like is None else like) % len(COLOURS)]
    return {"color": colour, "linestyle": _LINES[number % len(_LINES)], "linewidth": 1.1}


def is_ratio(name: str) -> bool:
    """Whether a result is a ratio of counts, which needs a logarithmic axis."""
    return name.startswith(_RATIOS) or name.endswith("clipped_fraction")


def _categorical_x_axis(axes: Axes, curves: list[Curve]) -> list[np.ndarray]:
    names = list(dict.fromkeys(label(value) for curve in curves for value in curve.x))
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 36 else {}
    axes.set_xticks(range(len(names)), [plain(name[:24]) for name in names], **slanted)
    axes.set(xlabel=axis_label(curves[0].x_key)[0], xlim=(-0.5, len(names) - 0.5))
    return [np.array([names.index(label(value)) for value in curve.x]) for curve in curves]


def _numeric_x_axis(axes: Axes, curves: list[Curve]) -> list[np.ndarray]:
    key = curves[0].x_key
    all_values = [value for curve in curves for value in curve.x]
    words, scale = axis_label(key, all_values)
    axes.set_xlabel(words)
    values = np.unique(all_values)
    is_logarithmic = values[0] > 0 and values[-1] >= _MIN_LOG_X_RATIO * values[0] and not key.endswith(("_db", "_dbm"))
    if is_logarithmic:
        axes.set_xscale("log")
    has_room_for_ticks = axes.get_xscale() == "log" or np.all(np.diff(values) > np.ptp(values) / 12)
    if len(values) <= 9 and has_room_for_ticks:
        axes.xaxis.set(major_locator=FixedLocator((values * scale).tolist()), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "\u2212")))
    return [np.array(curve.x) * scale for curve in curves]


def _x_axis(axes: Axes, curves: list[Curve]) -> list[np.ndarray]:
    """Set the axis up, and give each curve's positions on it."""
    has_words = any(isinstance(value, str) for curve in curves for value in curve.x)
    return _categorical_x_axis(axes, curves) if has_words else _numeric_x_axis(axes, curves)


def _zero_level(series: list[Series]) -> tuple[float | None, float]:
    """The height at which a log axis shows ratios of zero, if there are any; and the highest value."""
    shown = [line.curve.values(line.result + end) for line in series for end in ("", "_ci_high")]
    positive = np.concatenate([values[values > _MIN_RATIO] for values in shown] + [np.zeros(0)])
    has_zeros = any(np.any(line.curve.values(line.result) == 0) for line in series if not line.is_formula)
    lowest = 10.0 ** np.floor(np.log10(positive.min(initial=0.1)))
    return lowest / 10 if has_zeros else None, float(positive.max(initial=lowest))


def _mark_zero_row(axes: Axes, level: float, highest: float) -> None:
    first = round(np.log10(level)) + 1
    last = int(np.ceil(np.log10(highest)))
    powers = range(last, first - 1, -(1 + (last - first) // 7))
    axes.set_yticks([level, *(10.0**power for power in powers)], ["0", *(f"$10^{{{power}}}$" for power in powers)])
    axes.set_yticks([], minor=True)
    axes.axhspan(level / 2.5, level * 2.5, color="0.93", zorder=0)
    axes.set_ylim(level / 2.5, max(10.0**last, 2 * highest))


def _draw_line(axes: Axes, line: Series, number: int, x: np.ndarray, scale: float, zero_level: float | None) -> None:
    values, low, high = (scale * line.curve.values(line.result + end) for end in ("", "_ci_low", "_ci_high"))
    style = style_of(number, line.like)
    is_zero = values == 0
    if units_in_words(line.result) == "dBm":
        values = np.where(values > NOTHING_UNDER_DB, values, np.nan)
    if is_ratio(line.result):
        values = np.where(values > _MIN_RATIO, values, np.nan)
        low = np.maximum(low, 3 * zero_level if zero_level else values / 30)
    if line.is_formula:
        axes.plot(x, values, label=plain(line.name), marker="_" if np.isfinite(values).sum() == 1 else "", **style)
        return

    marks: dict[str, Any] = {"marker": _MARKERS[number % len(_MARKERS)], "markersize": 4}
    error_bars = None if np.isnan(high).all() else np.maximum(np.nan_to_num([values - low, high - values]), 0)
    axes.errorbar(x, values, error_bars, elinewidth=0.7, capsize=1.5, **style, **marks)
    axes.plot([], [], label=plain(line.name), **style, **marks)
    if zero_level is not None:
        levels = np.full(is_zero.sum(), zero_level)
        axes.plot(x[is_zero], levels, linestyle="", color=style["color"], markerfacecolor="none", **marks)
        axes.vlines(x[is_zero], zero_level, high[is_zero], style["color"], ":", linewidth=0.6)


def draw_series(axes: Axes, series: list[Series], words: str | None = None, title: str = "") -> None:
    """Draw results with their intervals.

    A ratio is drawn on a logarithmic axis. Where nothing was counted it sits on a row of its own, labelled 0.
    """
    all_values = np.concatenate([line.curve.values(line.result) for line in series])
    y_label, scale = axis_label(series[0].result, all_values.tolist(), words)
    is_logarithmic = is_ratio(series[0].result)
    zero_level, highest = _zero_level(series) if is_logarithmic else (None, 0.0)
    positions = _x_axis(axes, [line.curve for line in series])
    for number, (line, x) in enumerate(zip(series, positions)):
        _draw_line(axes, line, number, x, scale, zero_level)
    if is_logarithmic:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        margin = max(_MIN_LOG_SPAN * low / high, 1) ** 0.5
        axes.set_ylim(low / margin, high * margin)
    else:
        scale_for(axes, series[0].result)
    if zero_level is not None:
        axes.plot([], [], ":", color="0.4", linewidth=0.8, label="none seen: up to the 95 % bound")
        _mark_zero_row(axes, zero_level, highest)
    axes.set_ylabel(plain(y_label))
    legend_above(axes, title=title)
