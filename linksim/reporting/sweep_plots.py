"""The panels that say something about a sweep."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim.arrays import Real
from linksim.formats.words import joined
from linksim.reporting.curves import Curve, words_for
from linksim.reporting.findings import CLIPPING_BEGINS
from linksim.reporting.labels import in_words
from linksim.reporting.series import MOST_SERIES, Series

_MOST_RATE_PANELS = 4
_NOTABLE_CHANGE_DB = 1.0


class Panel(NamedTuple):
    """One panel of a sweep's figures. `name` is that of its file, and `words` are those of its vertical axis."""

    name: str
    caption: str
    series: list[Series]
    words: str
    title: str = ""


def _along(curves: list[Curve], result: str, beside: dict[str, str] | None = None) -> list[Series]:
    """One series for each curve that has the result. With room to spare, each gets the formulas named in `beside`."""
    having = [curve for curve in curves if curve.has(result)][:MOST_SERIES]
    formulas = [
        Series(curve, name, joined(words_for(curve.fixed), words), True, number)
        for number, curve in enumerate(having)
        for name, words in (beside or {}).items()
        if curve.has(name)
    ]
    if len(having) + len(formulas) > MOST_SERIES:
        formulas = []
    lone_name = "simulated" if formulas else ""
    return [Series(curve, result, words_for(curve.fixed) or lone_name) for curve in having] + formulas


def _both_ways(
    curves: list[Curve], name: str, caption: str, result: str, words: str, beside: dict[str, str] | None = None
) -> Iterator[Panel]:
    """`result` has {} where the direction goes. Few curves share one panel for both directions."""
    by_way = {}
    for way in ("dl", "ul"):
        formulas = {formula.format(way): text for formula, text in (beside or {}).items()}
        by_way[way.upper()] = _along(curves, result.format(way), formulas)
    if not by_way["UL"] or len(by_way["DL"] + by_way["UL"]) > MOST_SERIES - 2:
        yield from (
            Panel(name, caption, series, f"{way} {words}" if by_way["UL"] else words)
            for way, series in by_way.items()
            if series
        )
    else:
        named = [
            line._replace(name=joined(way, line.name), like=None) for way, series in by_way.items() for line in series
        ]
        yield Panel(name, caption, named, words)


def _rate_series(curve: Curve, result: str, words: str, *, simulated: bool) -> Series:
    """Beside simulated rates, all formulas share one colour."""
    if simulated and not result.startswith("measured"):
        return Series(curve, result, words, is_formula=True, like=6)
    return Series(curve, result, words)


def _rates(curve: Curve) -> Panel:
    if not curve.has("rate_ul_bps_hz"):
        names = {"measured_rate_dl": "simulated", "predicted_rate_dl": "predicted", "rate_dl": "formula"}
    elif curve.has("measured_rate_dl_bps_hz"):
        names = {f"measured_rate_{way}": way.upper() for way in ("fd", "dl", "ul")} | {
            "measured_rate_hd_best": "best HD"
        }
        names |= {"predicted_rate_fd": "FD, predicted", "rate_fd": "FD, paper's formula"}
    else:
        names = {f"rate_{way}": way.upper() for way in ("fd", "dl", "ul")} | {
            "rate_hd": "HD, same beams",
            "rate_hd_best": "best HD",
        }
    simulated = curve.has("measured_rate_dl_bps_hz")
    series = [
        _rate_series(curve, f"{name}_bps_hz", words, simulated=simulated)
        for name, words in names.items()
        if curve.has(f"{name}_bps_hz")
    ]
    caption = (
        "Simulated rates, with 95 % intervals, beside the formulas. The paper's takes the radio for ideal."
        if simulated
        else "Rates by the paper's formula."
    )
    return Panel("rates", caption, series, "Rate", words_for(curve.fixed))


def _headline_panels(curves: list[Curve]) -> Iterator[Panel]:
    """The gain and the noise rise. Archives of earlier releases have only the sum's gain and the loss of SINR."""
    predicted = "predicted_fd_gain_same_traffic"
    if series := _along(curves, "measured_fd_gain_same_traffic", {predicted: "predicted"}) or _along(curves, predicted):
        caption = "The time that half duplex needs for the traffic that full duplex carries in one second."
        yield Panel("gain", caption, series, in_words(series[0].result))
    elif series := _along(curves, "measured_fd_gain_best") or _along(curves, "fd_gain_best"):
        yield Panel(
            "gain", "The sum rate over that of half duplex with a design of its own.", series, "FD over the best HD"
        )
    if series := _along(curves, "ul_noise_rise_db"):
        yield Panel("desensitisation", "The sensitivity that full duplex costs node k.", series, "UL noise rise")
    elif series := _along(curves, "ul_desensitisation_db"):
        yield Panel("desensitisation", "How far node k's own sending lowers the uplink's SINR.", series, "UL SINR loss")


def _cell_panels(curves: list[Curve]) -> Iterator[Panel]:
    simulated = any(curve.has("measured_cell_gain") for curve in curves)
    source = "measured" if simulated else "predicted"
    caption = "A user's rate over its rate in TDD: the geometric mean over users and drops."
    if series := _along(curves, f"{source}_cell_gain", {"predicted_cell_gain": "predicted"} if simulated else None):
        yield Panel("cell-gain", caption, series, "Cell gain")
    yield from _both_ways(curves, "cell-gain", caption, f"{source}_cell_gain_{{}}", "Gain of the users")
    for end, words in (("", "mean"), ("_p5", "5 %")):
        name = f"{source}_user_rate_{{}}_bps{end}"
        yield from _both_ways(curves, "user-rates", "The users' rates.", name, f"Rate of the {words} user")


def _radar_panels(curves: list[Curve]) -> Iterator[Panel]:
    for name, caption, result, words, formulas in (
        ("detection", "How often the first target is detected.", "detection_ratio", "Detection ratio", {}),
        (
            "echo",
            "Its peak over the map's noise.",
            "echo_snr_db",
            "Echo SNR",
            {"radar_equation_snr_db": "radar equation"},
        ),
    ):
        predicted = f"predicted_{result}"
        if series := _along(curves, result, {predicted: "predicted"} | formulas) or _along(curves, predicted, formulas):
            yield Panel(name, caption, series, words)


def _estimate_panels(curves: list[Curve]) -> Iterator[Panel]:
    for estimate, units in (("range", "m"), ("speed", "m_s"), ("angle", "deg")):
        if series := _along(curves, f"{estimate}_error_{units}", {f"{estimate}_bound_{units}": "Cramer-Rao bound"}):
            yield Panel("estimates", "The first target's RMS errors.", series, f"{estimate.capitalize()} error")


def _error_panels(curves: list[Curve]) -> Iterator[Panel]:
    beside = {"exact_ber_{}": "exact", "semi_analytic_ber_{}": "semi-analytic"}
    return _both_ways(curves, "errors", "Bit error ratio, with 95 % intervals.", "ber_{}", "BER", beside)


def _rate_panels(curves: list[Curve], *, is_duplex: bool) -> Iterator[Panel]:
    """A panel for each of a few curves, or else one with all their sum rates."""
    rate = "rate_fd_bps_hz" if is_duplex else "rate_dl_bps_hz"
    if len(curves) <= _MOST_RATE_PANELS:
        yield from map(_rates, curves)
    elif series := _along(curves, f"measured_{rate}") or _along(curves, rate):
        yield Panel("sum-rates", "Simulated rates, or the formula's where no waveforms were run.", series, "Sum rate")


def _saturation_panels(curves: list[Curve], *, is_duplex: bool) -> Iterator[Panel]:
    clips = any(np.any(curve.values("adc_clipped_fraction") >= CLIPPING_BEGINS / 100) for curve in curves)
    if clips and (series := _along(curves, "adc_clipped_fraction")):
        yield Panel("saturation", "How often the ADCs clip.", series, "Share of ADC samples clipped")
    elif is_duplex and (series := _along(curves, "adc_headroom_db")):
        caption = "Nothing clips. This is the ADCs' full scale over their mean input."
        yield Panel("saturation", caption, series, "ADC headroom")
    if series := _along(curves, "residual_si_dbm", {"formula_si_dbm": "paper's formula"}):
        yield Panel("residual-si", "The SI at node k's worst LNA, behind the taps.", series, "SI at the LNA")


def _transmitter_panels(curves: list[Curve]) -> Iterator[Panel]:
    """Those of its figures that change along a curve. The tables have all of them."""
    for result, words in (("tx_aclr_db", "ACLR"), ("tx_evm_db", "TX EVM"), ("papr_db", "PAPR")):
        series = _along(curves, result)
        levels_db = [line.curve.values(result) for line in series]
        if any(np.nanmax(own) - np.nanmin(own) > _NOTABLE_CHANGE_DB for own in levels_db):
            yield Panel("transmitter", "The quality of what node k's strongest chain sends.", series, words)


def _traffic_panels(curves: list[Curve]) -> Iterator[Panel]:
    def values(result: str) -> Real:
        return np.array(
            [value for curve in curves for way in ("dl", "ul") for value in curve.values(result.format(way))]
        )

    blers = values("bler_{}")
    if np.any((blers > 0) & (blers < 1)):
        yield from _both_ways(curves, "block-errors", "Block error ratio, with 95 % intervals.", "bler_{}", "BLER")
    if np.any(values("goodput_{}_bps") > 0):
        caption = "What arrived whole, over all simulated time."
        yield from _both_ways(curves, "goodput", caption, "goodput_{}_bps", "Goodput")
    caption = "From a packet's arrival to its decoding."
    yield from _both_ways(curves, "latency", caption, "latency_mean_{}_s", "Mean latency")


def sweep_panels(curves: list[Curve]) -> Iterator[Panel]:
    """The panels for curves that share their x, the most telling first."""
    curves = [curve for curve in curves if curve.has("rate_dl_bps_hz")]
    is_duplex = any(curve.has("rate_ul_bps_hz") for curve in curves)
    yield from _radar_panels(curves)
    if not is_duplex:
        yield from _error_panels(curves)
    yield from _cell_panels(curves)
    yield from _headline_panels(curves)
    yield from _rate_panels(curves, is_duplex=is_duplex)
    if is_duplex:
        yield from _error_panels(curves)
    yield from _saturation_panels(curves, is_duplex=is_duplex)
    yield from _transmitter_panels(curves)
    yield from _traffic_panels(curves)
    yield from _estimate_panels(curves)
