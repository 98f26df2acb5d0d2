"""The figures of a sweep: the one that a run saves, and those of the report."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.formats.figures import new_figure, plain, save_figure
from linksim.reporting import sweep_plots
from linksim.reporting.curves import Curve, curves_of
from linksim.reporting.results import Results
from linksim.reporting.sweep_plots import MOST_CURVES

Panel = Callable[[Axes], None]
_RATE_PANELS_IN_OVERVIEW = 4


def _figure(panels: list[Panel], *, same_y: int = 0) -> Figure:
    """Two panels to a row. The first `same_y` share their vertical scale."""
    columns = min(len(panels), 2)
    figure, every = new_figure(math.ceil(len(panels) / columns), columns, width=4.8 if columns > 1 else 6.0, height=3.6)
    for axes, draw in zip(every, panels):
        draw(axes)
    for axes in every[len(panels) :]:
        axes.remove()
    top = max((axes.get_ylim()[1] for axes in every[:same_y]), default=0)
    for axes in every[:same_y]:
        axes.set_ylim(-0.02 * top, 1.15 * top)
    return figure


def _having(curves: list[Curve], name: str) -> list[Curve]:
    return [curve for curve in curves if curve.has(name)][:MOST_CURVES]


def _rate_panels(curves: list[Curve]) -> list[Panel]:
    return [partial(sweep_plots.plot_rates, curve=curve) for curve in curves]


def save_overview(results: Results, path: Path) -> None:
    curves = curves_of([results])
    panels = rates = _rate_panels(curves) if len(curves) <= _RATE_PANELS_IN_OVERVIEW else []
    if not panels or (len(curves) > 1 and not _having(curves, "rate_ul_bps_hz")):
        panels, rates = [partial(sweep_plots.plot_sum_rates, curves=curves[:MOST_CURVES])], []
    if measured := _having(curves, "ber_dl"):
        panels = [*panels, partial(sweep_plots.plot_error_ratios, curves=measured)]
    if two_way := _having(curves, "residual_si_dbm"):
        panels.append(partial(sweep_plots.plot_clipping, curves=two_way))
        panels += [partial(sweep_plots.plot_residual_si, curves=two_way)] * (len(panels) % 2)
    figure = _figure(panels, same_y=len(rates))
    shown = f" (the first {MOST_CURVES} of {len(curves)} curves)" if len(curves) > MOST_CURVES else ""
    figure.suptitle(plain(results.title[:100]) + shown)
    save_figure(figure, path)


def sweep_figures(curves: list[Curve]) -> Iterator[tuple[str, str, Figure]]:
    """Each figure's file name and caption, for curves that share their x."""
    shown = _having(curves, "rate_dl_bps_hz")
    if shown:
        yield (
            "rates",
            "Rates by formula and as measured. Bars are 95 % intervals.",
            _figure(_rate_panels(shown), same_y=len(shown)),
        )
    if len(shown) > 1:
        caption = "All curves together: measured rates, or the formula where no waveforms were run."
        yield "sum-rates", caption, _figure([partial(sweep_plots.plot_sum_rates, curves=shown)])
    if measured := _having(curves, "ber_dl"):
        panels: list[Panel] = [
            partial(sweep_plots.plot_error_ratios, curves=measured, kind=kind) for kind in ("ber", "bler")
        ]
        yield "errors", "Bit and block error ratios, with 95 % intervals.", _figure(panels)
        panels = [
            partial(
                sweep_plots.plot_directions,
                curves=measured,
                name="goodput_{}_bps",
                scale=1e-6,
                y_label="Goodput (Mbit/s)",
            )
        ]
        if queued := _having(curves, "latency_mean_dl_s"):
            panels.append(
                partial(
                    sweep_plots.plot_directions,
                    curves=queued,
                    name="latency_mean_{}_s",
                    scale=1e3,
                    y_label="Mean latency (ms)",
                )
            )
        yield "goodput", "What arrived whole, over all simulated time.", _figure(panels)
    if two_way := _having(curves, "residual_si_dbm"):
        panels = [partial(plot, curves=two_way) for plot in (sweep_plots.plot_clipping, sweep_plots.plot_residual_si)]
        yield "saturation", "Saturation of node k's ADCs, and the SI that causes it.", _figure(panels)
