"""The figure of a recording's range-Doppler map."""

from pathlib import Path
from typing import Any

from linksim.arrays import Real
from linksim.formats.figures import COLOURS, draw_range_doppler, legend_above, new_figure, save_figure


def save_map(path: Path, delays_s: Real, dopplers_hz: Real, map_db: Real, report: dict[str, Any]) -> None:
    """Draw the map with the `report`'s detections and blind zones, and save the figure."""
    figure, (axes,) = new_figure(1, 1, width=7.0, height=4.0)
    draw_range_doppler(axes, delays_s * 1e6, dopplers_hz / 1e3, map_db)
    searched = report["searched"]
    blind: dict[str, Any] = {"color": "0.6", "alpha": 0.6, "linewidth": 0}
    axes.axhspan(-searched["least_doppler_hz"] / 1e3, searched["least_doppler_hz"] / 1e3, label="blind", **blind)
    axes.axvspan(delays_s[0] * 1e6, searched["least_delay_s"] * 1e6, **blind)
    if found := report["detections"]:
        places = [echo["delay_s"] * 1e6 for echo in found], [echo["doppler_hz"] / 1e3 for echo in found]
        axes.plot(*places, "o", color=COLOURS[1], markerfacecolor="none", markersize=12, label="detection")
    axes.set(xlabel="Delay after the SI (\u00b5s)", ylabel="Doppler shift (kHz)")
    legend_above(axes)
    save_figure(figure, path)
