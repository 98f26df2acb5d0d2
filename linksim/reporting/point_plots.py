"""Figures of one sweep point: its SI at each stage, and the details of its recorded drop."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.dsp.units import NOTHING_UNDER_DB, to_db
from linksim.formats.figures import COLOURS, legend_above, new_figure
from linksim.noise_budget.causes import CAUSES
from linksim.reporting.columns import Point
from linksim.reporting.earlier_archives import merged_stages
from linksim.reporting.labels import RATE_WORDS
from linksim.reporting.value_axes import widened
from linksim.reporting.verdicts import verdict

Arrays = dict[str, np.ndarray]
_STAGES = {
    "si_after_pa_dbm": "PAs",
    "si_after_beams_dbm": "beams",
    "residual_si_dbm": "taps",
    "si_in_ul_band_dbm": "frequency\nisolation",
    "si_after_adc_dbm": "ADC",
    "si_after_digital_dbm": "digital",
}
_WHOLE_BAND_STAGES = 3
"""The first so many are taken over the whole band, and the others in the UL's."""
_MAX_UNDER_FLOOR_DB = 50.0
_SENT_SPECTRA = {"k_tx_shaped": "shaped", "k_tx_pa": "after the PA"}
_SI_SPECTRA = {
    "beams": "after the RX beams",
    "taps": "after the taps",
    "adc": "after the ADC",
    "digital": "after the digital canceller",
}
_RECEIVED_SPECTRA = {f"k_rx_{stage}": words for stage, words in _SI_SPECTRA.items()} | {
    "q_rx_antennas": "at node q",
    "q_rx_adc": "after q's ADC",
}
_TIMELINES = {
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
_COUNTED_TIMELINES = {"Clipped share": 0.01, "Blocks": 1.2}
"""Those that are left out while they stay at zero, with the least height of their axes."""
_LINES = ("-", "--", "-.", ":")
_MAX_STREAMS = 6
_MAX_CAUSES = 6
_MAX_TAPS = 24
_MIN_TAP_GAIN_DB = -160.0
_MIN_TIMELINE_FRAMES = 8


def _stage_names(point: Point) -> dict[str, str]:
    """Each stage's result, by its words."""
    stages = _STAGES | merged_stages(point)
    return {words: name for name, words in stages.items() if point.get(name) is not None}


def _floors(point: Point, stages: int) -> list[tuple[str, float, range]]:
    """Each noise floor with its words, and with the stages whose levels are taken in its band."""
    if point.get("tx_in_ul_band_dbm") is None:
        return [("noise floor", point["noise_floor_dbm"], range(stages))]
    floors = [("floor of the whole band", point["noise_floor_dbm"], range(_WHOLE_BAND_STAGES))]
    if (floor_dbm := point.get("ul_band_noise_floor_dbm")) is not None:
        floors.append(("floor of the UL's sub-band", floor_dbm, range(_WHOLE_BAND_STAGES, stages)))
    return floors


def draw_stages(axes: Axes, point: Point) -> None:
    """Draw the SI's level after each stage, beside the noise floor of its own band."""
    stages = _stage_names(point)
    values, worst = (
        np.array([point.get(name.replace("_dbm", f"_{frame}_dbm"), point[name]) for name in stages.values()], float)
        for frame in ("median", "worst")
    )
    floors = _floors(point, len(stages))
    lowest_floor = min(floor for _, floor, _ in floors)
    bottom = min(max(values.min(), lowest_floor - _MAX_UNDER_FLOOR_DB), lowest_floor) - 15
    axes.bar(list(stages), np.maximum(values - bottom, 0), 0.6, bottom, color=COLOURS[5], label="median frame")
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": "small"}
    for index, value in enumerate(values):
        axes.annotate(f"{value:.1f}" if value > NOTHING_UNDER_DB else "none", (index, bottom), (0, 3), **style)
    axes.plot(range(len(worst)), worst, "_", markersize=16, markeredgewidth=2, color=COLOURS[6], label="worst frame")
    for index, (median, peak) in enumerate(zip(values, worst)):
        if peak > max(median + 1, bottom):
            axes.annotate(f"{peak:.1f}", (index, peak), (0, 4), **style)
    for (words, floor, span), line in zip(floors, ("--", "-.")):
        axes.plot([span.start - 0.5, span.stop - 0.5], [floor, floor], line, color=COLOURS[1], linewidth=1, label=words)
    axes.set(xlabel="After the", ylabel="Self-interference (dBm)")
    axes.set(xlim=(-0.5, len(stages) - 0.5), ylim=(bottom, max(worst.max(), lowest_floor) + 12))
    legend_above(axes)


def draw_rates(axes: Axes, point: Point) -> None:
    """Draw the rates that a point's gain is made from: simulated if there are waveforms, and otherwise predicted."""
    simulated = point.get("measured_rate_dl_bps_hz") is not None
    source = "measured" if simulated else "predicted"
    names = {words: f"{source}_rate_{direction}_bps_hz" for direction, words in RATE_WORDS.items()}
    names = {words: name for words, name in names.items() if point.get(name) is not None}
    values, low, high = (
        np.array([point.get(name + end) for name in names.values()], float) for end in ("", "_ci_low", "_ci_high")
    )
    error_bars = np.maximum(np.nan_to_num([values - low, high - values]), 0)
    axes.bar_label(axes.bar(list(names), values, 0.6, yerr=error_bars, color=COLOURS[5]), fmt="%.1f", padding=2)
    axes.margins(x=0.5 / max(len(names), 1), y=0.12)
    axes.set_ylabel(f"{'Simulated' if simulated else 'Predicted'} rate (bit/s/Hz)")
    for source, words in (("measured", "Gain"), ("predicted", "Predicted gain")):
        if (gain := point.get(name := f"{source}_fd_gain_same_traffic")) is not None:
            remark = ", undecided" if gain and verdict(point, name) == "undecided" else ""
            axes.set_title(f"{words} for the same traffic: {gain:z.2f}{remark}", fontsize="medium")
            break


def causes_figures(point: Point) -> Iterator[Figure]:
    """A figure for each link of what each cause costs it.

    Archives without costs have the rise in the UL's noise that each cause makes.
    """
    has_costs = point.get("dl_cost_thermal_noise_bps_hz") is not None
    for direction in ("ul", "dl") if has_costs else ("ul",):
        name = f"{direction}_cost_{{}}_bps_hz" if has_costs else "noise_rise_{}_db"
        values = {textwrap.fill(words, 20): point.get(name.format(cause)) or 0 for cause, words in CAUSES.items()}
        ranked = sorted((value, words) for words, value in values.items() if value > 0.01)[-_MAX_CAUSES:]
        if len(ranked) > 1:
            figure, (axes,) = new_figure(1, 1, height=1.0 + 0.4 * len(ranked))
            axes.barh([words for _, words in ranked], [value for value, _ in ranked], color=COLOURS[0])
            axes.set_xlabel(
                f"{direction.upper()} rate that it costs (bit/s/Hz)" if has_costs else "Rise in the UL's noise (dB)"
            )
            yield figure


def spectra_figures(details: Arrays) -> Iterator[Figure]:
    """What is sent, and the SI alone. Where that was not recorded, all that is received."""
    si = {f"k_si_{stage}": words for stage, words in _SI_SPECTRA.items() if f"spectra/k_si_{stage}" in details}
    for words, lines in (("Sent", _SENT_SPECTRA), ("SI", si) if si else ("Received", _RECEIVED_SPECTRA)):
        if drawn := {text: details[f"spectra/{name}"] for name, text in lines.items() if f"spectra/{name}" in details}:
            figure, (axes,) = new_figure(1, 1, height=3.8)
            for (text, levels), line in zip(drawn.items(), _LINES):
                axes.plot(details["spectra/frequency_hz"] / 1e6, levels, line, label=text, linewidth=1.1)
            top = max(levels.max() for levels in drawn.values())
            bottom = top - 90
            if words != "Sent" and (floor := details.get("spectra/noise_floor")) is not None:
                axes.plot(
                    details["spectra/frequency_hz"] / 1e6, floor, color=COLOURS[6], label="noise floor", linewidth=0.8
                )
                top = max(top, floor[0])
                bottom = floor[0] - 35
            axes.set_ylim(max(axes.get_ylim()[0], bottom), top + 5)
            axes.set(xlabel="Frequency from the carrier (MHz)", ylabel=f"{words}, strongest chain (dBm/Hz)")
            legend_above(axes)
            yield figure


def constellations_figures(details: Arrays, evms_db: dict[str, np.ndarray]) -> Iterator[Figure]:
    """A figure of each stream's equalised symbols. `evms_db` holds each link's EVM by stream."""
    for direction, colour in zip(("dl", "ul"), COLOURS):
        for number, symbols in enumerate(
            details.get(f"constellations/{direction}_received", np.zeros(0))[:_MAX_STREAMS]
        ):
            figure, (axes,) = new_figure(1, 1, width=2.3, height=2.45, font_points=9)
            limit = max(1.6, float(np.quantile(np.abs(symbols), 0.95)))
            evm_db = evms_db[direction][number]
            axes.plot(symbols.real, symbols.imag, ".", markersize=2.5, color=colour)
            axes.set(xlim=(-limit, limit), ylim=(-limit, limit), xlabel="I", ylabel="Q")
            title = f"{direction.upper()} stream {number}"
            if np.isfinite(evm_db):
                title += f"\nmean EVM {evm_db:.1f} dB"
            axes.set_title(title, fontsize=9)
            yield figure


def taps_figures(details: Arrays) -> Iterator[Figure]:
    """The figure of the analog taps' gains, if there are taps."""
    if "design/tap_weights" not in details:
        return
    rx, tx, weights, delays_s = (
        details[f"design/tap_{name}"] for name in ("rx_chains", "tx_chains", "weights", "delays_s")
    )
    order = np.lexsort((delays_s, tx, rx))[:_MAX_TAPS][::-1]
    gains_db = np.maximum(to_db(np.abs(weights[order]) ** 2), _MIN_TAP_GAIN_DB)
    figure, (axes,) = new_figure(1, 1, height=0.9 + 0.24 * len(order), font_points=9)
    axes.plot(gains_db, range(len(order)), "o")
    labels = [f"TX {tx[tap]} to RX {rx[tap]}, {delays_s[tap] * 1e9:.3g} ns" for tap in order]
    axes.set_yticks(range(len(order)), labels)
    axes.set(xlabel="Tap gain (dB)", xlim=(gains_db.min() - 5, gains_db.max() + 5), ylim=(-0.7, len(order) - 0.3))
    yield figure


def _worth_drawing(details: Arrays, title: str) -> bool:
    traces = [details[f"trace/{name}"] for name in _TIMELINES[title] if f"trace/{name}" in details]
    if title in _COUNTED_TIMELINES:
        return any(np.any(trace > 0) for trace in traces)
    return any(np.any(trace > NOTHING_UNDER_DB) for trace in traces)


def _draw_traces(axes: Axes, details: Arrays, title: str) -> None:
    times_ms = details["trace/time_s"] * 1e3
    for number, (name, text) in enumerate(_TIMELINES[title].items()):
        values = details.get(f"trace/{name}")
        if values is None:
            continue
        if title == "Blocks":
            axes.plot(times_ms, np.where(values > 0, values, np.nan), "xx++"[number], markersize=5, label=text)
        else:
            axes.plot(times_ms, np.where(values > NOTHING_UNDER_DB, values, np.nan), ".", markersize=3, label=text)


def _draw_events(axes: Axes, details: Arrays) -> None:
    events = details.get("events/event", np.array([], str))
    times_ms = details.get("events/time_s", np.zeros(0)) * 1e3
    marks: dict[str, Any] = {
        "retune": ("0.6", "-", np.char.startswith(events, "retune") & (events != "retune done")),
        "fallback": (COLOURS[4], "-.", np.isin(events, ("back-off", "half duplex"))),
        "scripted event": (COLOURS[6], "--", np.isin(events, ("reflector", "power"))),
    }
    for text, (colour, line, chosen) in marks.items():
        if chosen.any():
            style = {"colors": colour, "linestyles": line, "label": text, "linewidth": 0.8}
            axes.vlines(times_ms[chosen], 0, 1, transform=axes.get_xaxis_transform(), **style)


def timeline_figures(details: Arrays) -> Iterator[Figure]:
    """The recorded drop frame by frame, with its retunes and events, if it has enough frames."""
    if len(details.get("trace/time_s", ())) < _MIN_TIMELINE_FRAMES:
        return
    for title in _TIMELINES:
        if not _worth_drawing(details, title):
            continue
        figure, (axes,) = new_figure(1, 1, height=2.8)
        _draw_traces(axes, details, title)
        _draw_events(axes, details)
        axes.set(xlabel="Time (ms)", ylabel=title, xlim=(0, 1.02 * np.nanmax(details["trace/time_s"] * 1e3)))
        if title in _COUNTED_TIMELINES:
            top = max(axes.get_ylim()[1], _COUNTED_TIMELINES[title])
            axes.set_ylim(-0.05 * top, top)
        else:
            axes.set_ylim(widened(*axes.get_ylim(), "dB"))
        legend_above(axes)
        yield figure
