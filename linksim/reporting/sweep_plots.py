"""Panels that show results along a sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from linksim.formats.figures import COLOURS, plain
from linksim.reporting.curves import Curve

MOST_CURVES = len(COLOURS)
_WAYS = {"dl": ("-", "o"), "ul": ("--", "s")}


def _positions(curve: Curve) -> np.ndarray:
    x = curve.x
    return np.array([plain(value) for value in x] if isinstance(x[0], str) else x)


def _finish(axes: Axes, curve: Curve, y_label: str, keys: list[Line2D]) -> None:
    x = curve.x
    if not isinstance(x[0], str) and x[0] > 0 and x[-1] >= 50 * x[0] and not curve.x_key.endswith(("_db", "_dbm")):
        axes.set_xscale("log")
    axes.set(xlabel=curve.x_label, ylabel=y_label)
    if keys:
        axes.legend(handles=keys, fontsize="small", frameon=False)


def _key(text: str, colour: str = "0.3", line: Any = "", marker: str = "") -> Line2D:
    return Line2D([], [], label=plain(text), color=colour, linestyle=line, marker=marker, markersize=5)


def _curve_keys(curves: list[Curve]) -> list[Line2D]:
    return [_key(curve.name, colour, "-") for curve, colour in zip(curves, COLOURS) if curve.name]


def _with_interval(
    axes: Axes, curve: Curve, name: str, scale: float = 1.0, *, positive: bool = False, **style: Any
) -> None:
    values = curve.values(name)
    if positive:
        values[values <= 0] = np.nan
    reach = np.nan_to_num([values - curve.values(f"{name}_ci_low"), curve.values(f"{name}_ci_high") - values])
    style = {"markersize": 4, "elinewidth": 0.8} | style
    axes.errorbar(_positions(curve), scale * values, scale * np.maximum(reach, 0), **style)


def plot_rates(axes: Axes, curve: Curve) -> None:
    """Formula against measurement, for one curve."""
    keys, measured = [], curve.has("measured_rate_dl_bps_hz")
    lone: dict[str, Any] = {"marker": "_", "markersize": 14} if len(curve.numbers) == 1 else {}
    for way, colour in zip(("fd", "dl", "hd", "ul"), (COLOURS[6], COLOURS[0], COLOURS[2], COLOURS[1])):
        if not curve.has(name := f"rate_{way}_bps_hz"):
            continue
        keys.append(_key(way.upper(), colour, "-"))
        # FD equals the DL once the UL is lost, so its marker is a ring that stays visible around the DL's.
        ringed: dict[str, Any] = {"markersize": 8, "markerfacecolor": "none"} if way == "fd" else {}
        if measured:
            axes.plot(_positions(curve), curve.values(name), color=colour, **lone)
            _with_interval(axes, curve, f"measured_{name}", color=colour, linestyle="", marker="o", **ringed)
            axes.plot(_positions(curve), curve.values(f"predicted_{name}"), color=colour, linestyle=":")
        else:
            _with_interval(axes, curve, name, color=colour, marker=".")
    if measured:
        keys += [
            _key("paper's formula", "0.55", "-"),
            _key("predicted", "0.55", ":"),
            _key("measured", "0.55", marker="o"),
        ]
    elif curve.has("rate_hd_best_bps_hz"):
        axes.plot(_positions(curve), curve.values("rate_hd_best_bps_hz"), color=COLOURS[2], linestyle="--")
        keys.append(_key("HD, best beams", COLOURS[2], "--"))
    axes.set_title(plain(curve.name), fontsize="medium")
    _finish(axes, curve, "Rate (bit/s/Hz)", [])
    axes.legend(handles=keys, fontsize="small", frameon=False, ncols=2 if len(keys) > 5 else 1)


def plot_sum_rates(axes: Axes, curves: list[Curve]) -> None:
    """All curves together: measured where there are waveforms, else by formula."""
    for curve, colour in zip(curves, COLOURS):
        prefix = "measured_" if curve.has("measured_rate_dl_bps_hz") else ""
        way = "fd" if curve.has("rate_fd_bps_hz") else "dl"
        _with_interval(axes, curve, f"{prefix}rate_{way}_bps_hz", color=colour, marker="o" if prefix else "")
    _finish(axes, curves[0], "Sum rate (bit/s/Hz)", _curve_keys(curves))


def plot_error_ratios(axes: Axes, curves: list[Curve], kind: str = "ber") -> None:
    """Where no errors were seen, a triangle marks the upper bound."""
    ways = [way for way in _WAYS if any(curve.has(f"{kind}_{way}") for curve in curves)]
    keys, bounded = _curve_keys(curves), False
    for curve, colour in zip(curves, COLOURS):
        with_theory = kind == "ber" and curve.has("exact_ber_dl")
        for way in ways:
            name, (line, marker) = f"{kind}_{way}", _WAYS[way]
            _with_interval(
                axes, curve, name, positive=True, color=colour, linestyle="" if with_theory else line, marker=marker
            )
            clean = curve.values(name) == 0
            bounded |= bool(clean.any())
            bounds = curve.values(f"{name}_ci_high")[clean]
            axes.plot(_positions(curve)[clean], bounds, color=colour, linestyle="", marker="v", markerfacecolor="none")
        if with_theory:
            exact = curve.values("exact_ber_dl")
            axes.plot(_positions(curve), np.where(exact > 1e-12, exact, np.nan), color=colour, linewidth=1)
    if kind == "ber" and any(curve.has("exact_ber_dl") for curve in curves):
        keys += [_key("exact", line="-"), _key("measured", marker="o")]
    elif len(ways) > 1:
        keys += [_key(way.upper(), "0.3", *_WAYS[way]) for way in ways]
    if bounded:
        keys.append(_key("no errors: upper bound", marker="v"))
        keys[-1].set_markerfacecolor("none")
    axes.set_yscale("log")
    _finish(axes, curves[0], kind.upper(), keys)


def plot_clipping(axes: Axes, curves: list[Curve]) -> None:
    for curve, colour in zip(curves, COLOURS):
        axes.plot(_positions(curve), curve.values("adc_clipped_fraction"), color=colour, linewidth=1)
        _with_interval(axes, curve, "adc_clipped_fraction", positive=True, color=colour, linestyle="", marker="o")
    axes.set_yscale("symlog", linthresh=1e-6, linscale=0.6)
    axes.set_ylim(-3e-7, 1.5)
    _finish(axes, curves[0], "Share of ADC samples clipped", _curve_keys(curves))


def plot_residual_si(axes: Axes, curves: list[Curve]) -> None:
    for curve, colour in zip(curves, COLOURS):
        _with_interval(axes, curve, "residual_si_dbm", color=colour, marker="o")
        axes.plot(_positions(curve), curve.values("formula_si_dbm"), color=colour, linestyle=":")
    keys = [*_curve_keys(curves), _key("measured", line="-", marker="o"), _key("paper's formula", line=":")]
    _finish(axes, curves[0], "SI at the worst RX chain (dBm)", keys)


def plot_directions(axes: Axes, curves: list[Curve], name: str, scale: float, y_label: str) -> None:
    """`name` has {} where the direction goes."""
    ways = [way for way in _WAYS if any(curve.has(name.format(way)) for curve in curves)]
    for curve, colour in zip(curves, COLOURS):
        for way in ways:
            _with_interval(
                axes, curve, name.format(way), scale, color=colour, linestyle=_WAYS[way][0], marker=_WAYS[way][1]
            )
    axes.set_ylim(bottom=0)
    _finish(axes, curves[0], y_label, _curve_keys(curves) + [_key(way.upper(), "0.3", *_WAYS[way]) for way in ways])
