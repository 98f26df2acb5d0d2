"""Figures of one sweep point: its SI ledger, and the details of its recorded drop."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.channel.antennas import AntennaArray
from linksim.design.explanation import CAUSES
from linksim.dsp.units import to_db
from linksim.formats.figures import COLOURS, new_figure
from linksim.reporting.tables import Point

Arrays = dict[str, np.ndarray]
_STAGES = {
    "si_after_pa_dbm": "PAs",
    "si_after_beams_dbm": "beams",
    "residual_si_dbm": "taps",
    "si_after_adc_dbm": "ADC",
    "si_after_digital_dbm": "digital",
}
_SPECTRA = {
    "k_tx_shaped": "shaped",
    "k_tx_pa": "after the PA",
    "k_rx_beams": "after the RX beams",
    "k_rx_taps": "after the taps",
    "k_rx_adc": "after the ADC",
    "k_rx_digital": "after the digital canceller",
    "q_rx_antennas": "at node q",
    "q_rx_adc": "after q's ADC",
}
_MOST_STREAMS = _MOST_CAUSES = 6
_LOWEST_DBM = -160.0


def _draw_stages(axes: Axes, point: Point) -> None:
    def level(name: str, frame: str) -> float:
        return max(point.get(name.replace("_dbm", f"_{frame}_dbm")) or point[name], _LOWEST_DBM)

    stages = {stage: name for name, stage in _STAGES.items() if point.get(name) is not None}
    values, worst = ([level(name, frame) for name in stages.values()] for frame in ("median", "worst"))
    floor = point["noise_floor_dbm"]
    bottom = min(*values, floor) - 15
    axes.bar(list(stages), np.subtract(values, bottom), 0.6, bottom, color=COLOURS[5], label="median frame")
    for index, value in enumerate(values):
        axes.annotate(
            f"{value:.1f}", (index, value), (0, -11), textcoords="offset points", ha="center", fontsize="small"
        )
    if spiky := [index for index, (usual, peak) in enumerate(zip(values, worst)) if peak > usual + 1]:
        axes.plot(
            spiky, np.take(worst, spiky), "_", markersize=22, markeredgewidth=2, color=COLOURS[6], label="worst frame"
        )
    axes.axhline(floor, color=COLOURS[1], linestyle="--", linewidth=1, label="noise floor")
    axes.set(xlabel="After the", ylabel="Self-interference (dBm)", ylim=(bottom, max(worst) + 8))
    axes.legend(fontsize="small", frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1)


def _draw_causes(axes: Axes, point: Point) -> None:
    """Archives without costs have the rise in the noise that each cause makes."""
    has_costs = point.get("ul_cost_thermal_noise_bps_hz") is not None
    name = "ul_cost_{}_bps_hz" if has_costs else "noise_rise_{}_db"
    values = {words: point.get(name.format(cause)) for cause, words in CAUSES.items()}
    ranked = sorted((max(value, 0), words) for words, value in values.items() if value is not None)[-_MOST_CAUSES:]
    axes.barh([words for _, words in ranked], [value for value, _ in ranked], color=COLOURS[0])
    axes.set(
        xlabel="UL rate gained without it (bit/s/Hz)" if has_costs else "Rise in the UL's noise (dB)", xlim=(0, None)
    )


def ledger_figure(point: Point) -> Figure | None:
    if point.get("residual_si_dbm") is None:
        return None
    figure, (stages, causes) = new_figure(1, 2)
    _draw_stages(stages, point)
    _draw_causes(causes, point)
    return figure


def spectra_figure(details: Arrays) -> Figure | None:
    if "spectra/frequency_hz" not in details:
        return None
    figure, (axes,) = new_figure(1, 1, width=8.8, height=3.8)
    for name, text in _SPECTRA.items():
        if f"spectra/{name}" in details:
            axes.plot(details["spectra/frequency_hz"] / 1e6, details[f"spectra/{name}"], label=text, linewidth=1.2)
    last = details["spectra/k_rx_adc" if "spectra/k_rx_adc" in details else "spectra/q_rx_adc"]
    axes.set_ylim(bottom=max(axes.get_ylim()[0], float(last.min()) - 30))
    axes.set(xlabel="Frequency from the carrier (MHz)", ylabel="Strongest chain (dBm/Hz)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return figure


def constellations_figure(details: Arrays) -> Figure | None:
    streams = [
        (f"{way.upper()} stream {number}", colour, symbols)
        for way, colour in zip(("dl", "ul"), COLOURS)
        for number, symbols in enumerate(details.get(f"constellations/{way}_received", np.zeros(0))[:_MOST_STREAMS])
    ]
    if not streams:
        return None
    figure, panels = new_figure(
        1, len(streams), width=2.2 if len(streams) > 1 else 3, height=2.4 if len(streams) > 1 else 3
    )
    for axes, (title, colour, symbols) in zip(panels, streams):
        reach = max(1.6, float(np.quantile(np.abs(symbols), 0.95)))
        axes.plot(symbols.real, symbols.imag, ".", markersize=2.5, color=colour)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="I")
        axes.set_title(title, fontsize="medium")
    panels[0].set_ylabel("Q")
    return figure


def beams_figure(details: Arrays, rows: int, sides: tuple[str, ...]) -> Figure | None:
    if "design/tx_beams" not in details or all(details[f"design/{side}_beams"].shape[1] == 1 for side in sides):
        return None
    figure, panels = new_figure(1, len(sides))
    azimuths_deg = np.linspace(-90, 90, 1441)
    for axes, side in zip(panels, sides):
        beams = details[f"design/{side}_beams"]
        array = AntennaArray(1, beams.shape[1], rows)
        elevations = np.arcsin(np.linspace(-1, 1, 2 * rows + 1)) if rows > 1 else [0.0]
        gains = np.max(
            [np.abs(array.steering(np.radians(azimuths_deg), each).conj() @ beams.T) ** 2 for each in elevations],
            axis=0,
        )
        axes.plot(azimuths_deg, to_db(gains), linewidth=1, label=[f"chain {chain}" for chain in range(len(beams))])
        peak_db = float(to_db(beams.shape[1]))
        axes.set(
            xlabel="Azimuth (degrees)",
            ylabel=f"{side.upper()} gain (dB)",
            ylim=(peak_db - 30, peak_db + 9),
            xticks=range(-90, 91, 30),
        )
        axes.legend(fontsize="x-small", frameon=False, ncols=4, loc="upper center", columnspacing=0.8)
    return figure


def taps_figure(details: Arrays) -> Figure | None:
    if "design/tap_weights" not in details:
        return None
    figure, (routing, delays) = new_figure(1, 2)
    rx, tx = details["design/tap_rx_chains"], details["design/tap_tx_chains"]
    counts = np.zeros((len(details["design/rx_beams"]), len(details["design/tx_beams"])), int)
    np.add.at(counts, (rx, tx), 1)
    routing.grid(False)
    routing.pcolormesh(
        np.arange(counts.shape[1] + 1) - 0.5,
        np.arange(len(counts) + 1) - 0.5,
        counts > 0,
        cmap="Blues",
        vmin=0,
        vmax=3,
        edgecolors="0.8",
    )
    for row, column in np.argwhere(counts):
        routing.text(column, row, str(counts[row, column]), ha="center", va="center")
        own = (rx == row) & (tx == column)
        gains_db = to_db(np.abs(details["design/tap_weights"][own]) ** 2)
        delays.plot(details["design/tap_delays_s"][own] * 1e9, gains_db, "o", label=f"TX {column} to RX {row}")
    routing.set(
        xlabel="TX chain", ylabel="RX chain", xticks=range(counts.shape[1]), yticks=range(len(counts)), aspect="equal"
    )
    routing.set_title("Taps on each chain pair", fontsize="medium")
    delays.set(xlabel="Tap delay (ns)", ylabel="Tap gain (dB)")
    delays.legend(fontsize="x-small", frameon=False, ncols=1 + np.count_nonzero(counts) // 9)
    return figure


def timeline_figure(details: Arrays) -> Figure | None:
    if len(details.get("trace/time_s", ())) < 8:
        return None
    rows = {
        "SI (dBm)": {"residual_si_dbm": "at the LNA", "si_after_digital_dbm": "after digital"},
        "Clipped share": {"adc_clipped_fraction": "ADC"},
        "SINR (dB)": {"sinr_dl_db": "DL stream 0", "sinr_ul_db": "UL stream 0"},
        "Blocks": {
            "lost_blocks_dl": "DL lost",
            "lost_blocks_ul": "UL lost",
            "retransmissions_dl": "DL repeats",
            "retransmissions_ul": "UL repeats",
        },
    }
    rows = {title: lines for title, lines in rows.items() if any(f"trace/{name}" in details for name in lines)}
    figure, panels = new_figure(len(rows), 1, width=8.8, height=1.5, sharex=True)
    times_ms, events = details["trace/time_s"] * 1e3, details.get("events/event", np.array([], str))
    event_ms = details.get("events/time_s", np.zeros(0)) * 1e3
    marks: dict[str, Any] = {
        "retune": ("0.6", "-", np.char.startswith(events, "retune") & (events != "retune done")),
        "fallback": (COLOURS[4], "-.", np.isin(events, ("back-off", "half duplex"))),
        "scripted event": (COLOURS[6], "--", np.isin(events, ("reflector", "power"))),
    }
    for axes, (title, lines) in zip(panels, rows.items()):
        for (name, text), marker in zip(lines.items(), "xx++" if title == "Blocks" else "...."):
            if (values := details.get(f"trace/{name}")) is not None:
                values = np.where(values > 0, values, np.nan) if title == "Blocks" else values
                axes.plot(times_ms, values, marker, markersize=5 if title == "Blocks" else 3, label=text)
        for text, (colour, line, chosen) in marks.items():
            if chosen.any():
                style = {
                    "colors": colour,
                    "linestyles": line,
                    "label": text if axes is panels[1] else "",
                    "linewidth": 0.8,
                }
                axes.vlines(event_ms[chosen], 0, 1, transform=axes.get_xaxis_transform(), **style)
        axes.set_ylabel(title)
        if title in ("Clipped share", "Blocks"):
            top = max(axes.get_ylim()[1], 0.01 if title != "Blocks" else 1.2)
            axes.set_ylim(-0.05 * top, top)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    panels[-1].set(xlabel="Time (ms)")
    return figure
