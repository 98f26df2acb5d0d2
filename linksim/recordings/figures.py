"""The figures of a recording: its range-Doppler map, and its spectra before and after each canceller."""

from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.power import power_spectrum
from linksim.dsp.units import to_db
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
        points = [echo["delay_s"] * 1e6 for echo in found], [echo["doppler_hz"] / 1e3 for echo in found]
        axes.plot(*points, "o", color=COLOURS[1], markerfacecolor="none", markersize=12, label="detection")
    axes.set(xlabel="Delay after the SI (\u00b5s)", ylabel="Doppler shift (kHz)")
    legend_above(axes)
    save_figure(figure, path)


def save_spectra(path: Path, signals: dict[str, Samples], sample_rate_hz: float | None) -> None:
    """Draw the power spectrum of each of the `signals`, and save the figure."""
    figure, (axes,) = new_figure(1, 1, width=6.5)
    bins = int(np.clip(signals["received"].shape[1] // 12, 16, 512))
    for name, samples in signals.items():
        frequencies, power = power_spectrum(samples[:, :1_000_000], bins)
        style: dict[str, Any] = {"color": "0.45", "linestyle": ":"} if name == "noise" else {}
        label = name if name in ("received", "noise") else f"after {name}"
        axes.plot(
            frequencies * (sample_rate_hz or 1e6) / 1e6,
            to_db(power.mean(axis=0) * len(frequencies)),
            label=label,
            **style,
        )
    axes.set(
        xlabel="Frequency (MHz)" if sample_rate_hz else "Frequency (cycles per sample)", ylabel="Power density (dB)"
    )
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    save_figure(figure, path)
