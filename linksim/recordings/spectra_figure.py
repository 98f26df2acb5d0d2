"""The figure of a recording's spectra before and after each canceller."""

from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.power import power_spectrum
from linksim.dsp.units import to_db
from linksim.formats.figures import new_figure, save_figure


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
