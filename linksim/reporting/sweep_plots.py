"""The panels that say something about a sweep."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from linksim.dsp.units import NOTHING_UNDER_DB
from linksim.formats.words import joined
from linksim.reporting.curves import Curve, words_for
from linksim.reporting.earlier_archives import GAIN_STAND_INS, NOISE_RISE_STAND_INS
from linksim.reporting.findings import CLIPPING_THRESHOLD
from linksim.reporting.labels import RATE_WORDS, in_words
from linksim.reporting.papers_formula import formula_holds, is_papers_radio
from linksim.reporting.series import MAX_SERIES, Series, draw_series

_MAX_RATE_PANELS = 4
_NOTABLE_CHANGE_DB = 1.0


class Panel(NamedTuple):
    """One panel of a sweep's figures. `name` is that of its file, and `words` are those of its vertical axis."""

    name: str
    caption: str
    series: list[Series]
    words: str
    title: str = ""

    def draw(self, axes: Axes) -> None:
        """Draw it into these axes."""
        draw_series(axes, self.series, self.words, self.title)


def _along(curves: list[Curve], result: str, beside: dict[str, str] | None = None) -> list[Series]:
    """One series for each curve that has the result. With room to spare, each gets the formulas named in `beside`."""
    having = [curve for curve in curves if curve.has(result)][:MAX_SERIES]
    formulas = [
        Series(curve, name, joined(words_for(curve.fixed), words), True, number)
        for number, curve in enumerate(having)
        for name, words in (beside or {}).items()
        if curve.has(name)
    ]
    if len(having) + len(formulas) > MAX_SERIES:
        formulas = []
    source = "predicted" if result.startswith("predicted") else "simulated"
    lone_name = source if formulas else ""
    return [Series(curve, result, words_for(curve.fixed) or lone_name) for curve in having] + formulas


def _dl_and_ul_panels(
    curves: list[Curve], name: str, caption: str, result: str, words: str, beside: dict[str, str] | None = None
) -> Iterator[Panel]:
    """`result` has {} where the direction goes. Few curves share one panel for both directions."""
    by_direction = {}
    for direction in ("dl", "ul"):
        formulas = {formula.format(direction): text for formula, text in (beside or {}).items()}
        by_direction[direction.upper()] = _along(curves, result.format(direction), formulas)
    if not by_direction["UL"] or len(by_direction["DL"] + by_direction["UL"]) > MAX_SERIES - 2:
        yield from (
            Panel(name, caption, series, f"{direction} {words}" if by_direction["UL"] else words)
            for direction, series in by_direction.items()
            if series
        )
    else:
        named = [
            line._replace(name=joined(direction, line.name), like=None)
            for direction, series in by_direction.items()
            for line in series
        ]
        yield Panel(name, caption, named, words)


def _rate_series(curve: Curve, result: str, words: str, *, simulated: bool) -> Series:
    """Beside simulated rates, all formulas share one colour."""
    if simulated and not result.startswith("measured"):
        return Series(curve, result, words, is_formula=True, like=6)
    return Series(curve, result, words)


def _rate_names(curve: Curve, *, simulated: bool) -> tuple[dict[str, str], str]:
    """The words for each rate that is drawn, and the caption."""
    has_formula = all(is_papers_radio(*place) for place in curve.places)
    caption = "Simulated rates, with 95 % intervals, beside the formulas." if simulated else "Predicted rates."
    if not curve.has("rate_ul_bps_hz"):
        names = {"measured_rate_dl": "simulated", "predicted_rate_dl": "predicted"}
        return names | ({"rate_dl": "paper's formula"} if has_formula else {}), caption
    if simulated:
        names = {f"measured_rate_{direction}": words for direction, words in RATE_WORDS.items()} | {
            "predicted_rate_fd": "FD, predicted"
        }
        return names | ({"rate_fd": "FD, paper's formula"} if has_formula else {}), caption
    if has_formula and all(map(formula_holds, curve.points)):
        names = {f"rate_{direction}": words for direction, words in RATE_WORDS.items()} | {"rate_hd": "HD, same beams"}
        return names, "Rates by the paper's formula, which the prediction bears out."
    return {f"predicted_rate_{direction}": words for direction, words in RATE_WORDS.items()}, caption


def _rates(curve: Curve) -> Panel:
    simulated = curve.has("measured_rate_dl_bps_hz")
    names, caption = _rate_names(curve, simulated=simulated)
    series = [
        _rate_series(curve, f"{name}_bps_hz", words, simulated=simulated)
        for name, words in names.items()
        if curve.has(f"{name}_bps_hz")
    ]
    by_formula = "Predicted rate" if series[0].result.startswith("predicted") else "Rate by the paper's formula"
    return Panel("rates", caption, series, "Rate" if simulated else by_formula, words_for(curve.fixed))


def _by_source(series: list[Series], words: str) -> str:
    """The `words` of an axis, which say so if no curve on it has waveforms."""
    is_simulated = any(line.curve.has("bits_dl") for line in series)
    return words if is_simulated else f"{words}, predicted"


def _stand_in(curves: list[Curve], name: str, stand_ins: Iterable[tuple[str, str, str]]) -> Iterator[Panel]:
    """The panel of the first of these results that some curve has."""
    for result, caption, words in stand_ins:
        if series := _along(curves, result):
            yield Panel(name, caption, series, words or in_words(result))
            return


def _headline_panels(curves: list[Curve]) -> Iterator[Panel]:
    """The gain and the noise rise."""
    predicted = "predicted_fd_gain_same_traffic"
    if series := _along(curves, "measured_fd_gain_same_traffic", {predicted: "predicted"}) or _along(curves, predicted):
        caption = "The time that half duplex needs for the traffic that full duplex carries in one second."
        yield Panel("gain", caption, series, in_words(series[0].result))
    else:
        yield from _stand_in(curves, "gain", GAIN_STAND_INS)
    if series := _along(curves, "ul_noise_rise_db"):
        caption = "The sensitivity that full duplex costs node k."
        yield Panel("desensitisation", caption, series, _by_source(series, "UL noise rise"))
    else:
        yield from _stand_in(curves, "desensitisation", NOISE_RISE_STAND_INS)


def _cell_panels(curves: list[Curve]) -> Iterator[Panel]:
    simulated = any(curve.has("measured_cell_gain") for curve in curves)
    source = "measured" if simulated else "predicted"
    caption = "A user's rate over its rate in TDD: the geometric mean over users and drops."
    if series := _along(curves, f"{source}_cell_gain", {"predicted_cell_gain": "predicted"} if simulated else None):
        yield Panel("cell-gain", caption, series, _by_source(series, "Cell gain"))
    remark = "" if simulated else ", predicted"
    yield from _dl_and_ul_panels(curves, "cell-gain", caption, f"{source}_cell_gain_{{}}", f"Gain of the users{remark}")
    for end, words in (("", "mean"), ("_p5", "5 %")):
        name = f"{source}_user_rate_{{}}_bps{end}"
        yield from _dl_and_ul_panels(
            curves, "user-rates", "The users' rates.", name, f"Rate of the {words} user{remark}"
        )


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
            yield Panel(name, caption, series, _by_source(series, words))


def _estimate_panels(curves: list[Curve]) -> Iterator[Panel]:
    for estimate, units in (("range", "m"), ("speed", "m_s"), ("angle", "deg")):
        if series := _along(curves, f"{estimate}_error_{units}", {f"{estimate}_bound_{units}": "Cramer-Rao bound"}):
            yield Panel("estimates", "The first target's RMS errors.", series, f"{estimate.capitalize()} error")


def _error_panels(curves: list[Curve]) -> Iterator[Panel]:
    beside = {"exact_ber_{}": "exact", "semi_analytic_ber_{}": "semi-analytic"}
    return _dl_and_ul_panels(curves, "errors", "Bit error ratio, with 95 % intervals.", "ber_{}", "BER", beside)


def _rate_panels(curves: list[Curve]) -> Iterator[Panel]:
    """A panel for each of a few curves, or else one with all their sum rates."""
    rate = "rate_fd_bps_hz" if any(curve.has("rate_fd_bps_hz") for curve in curves) else "rate_dl_bps_hz"
    if len(curves) <= _MAX_RATE_PANELS:
        yield from map(_rates, curves)
    elif series := _along(curves, f"measured_{rate}") or _along(curves, f"predicted_{rate}"):
        yield Panel("sum-rates", "The rates of all links together.", series, _by_source(series, "Sum rate"))


def _saturation_panels(curves: list[Curve]) -> Iterator[Panel]:
    clips = any(np.any(curve.values("adc_clipped_fraction") >= CLIPPING_THRESHOLD / 100) for curve in curves)
    if clips and (series := _along(curves, "adc_clipped_fraction")):
        yield Panel("saturation", "How often the ADCs clip.", series, "Share of ADC samples clipped")
    elif series := _along(curves, "adc_headroom_db"):
        caption = "Nothing clips. This is the ADCs' full scale over their mean input."
        yield Panel("saturation", caption, series, "ADC headroom")
    has_formula = all(is_papers_radio(*place) for curve in curves for place in curve.places)
    series = _along(curves, "residual_si_dbm", {"formula_si_dbm": "paper's formula"} if has_formula else None)
    if any(np.any(line.curve.values("residual_si_dbm") > NOTHING_UNDER_DB) for line in series):
        caption = "The SI's mean power at node k's worst LNA, behind the taps. Points without any are left out."
        yield Panel("residual-si", caption, series, "SI at the LNA")


def _transmitter_panels(curves: list[Curve]) -> Iterator[Panel]:
    """Those of its figures that change along a curve. The tables have all of them."""
    for result, words in (("tx_aclr_db", "ACLR"), ("tx_evm_db", "TX EVM"), ("papr_db", "PAPR")):
        series = _along(curves, result)
        levels_db = [line.curve.values(result) for line in series]
        if any(np.nanmax(each) - np.nanmin(each) > _NOTABLE_CHANGE_DB for each in levels_db):
            yield Panel("transmitter", "The quality of what node k's strongest chain sends.", series, words)


def _traffic_panels(curves: list[Curve]) -> Iterator[Panel]:
    def values(result: str) -> list[float]:
        names = [result.format(direction) for direction in ("dl", "ul")]
        return [value for curve in curves for name in names for value in curve.values(name)]

    if any(0 < bler < 1 for bler in values("bler_{}")):
        yield from _dl_and_ul_panels(
            curves, "block-errors", "Block error ratio, with 95 % intervals.", "bler_{}", "BLER"
        )
    if any(goodput > 0 for goodput in values("goodput_{}_bps")):
        caption = "What arrived whole, over all simulated time."
        yield from _dl_and_ul_panels(curves, "goodput", caption, "goodput_{}_bps", "Goodput")
    caption = "From a packet's arrival to its decoding."
    yield from _dl_and_ul_panels(curves, "latency", caption, "latency_mean_{}_s", "Mean latency")


def sweep_panels(curves: list[Curve]) -> Iterator[Panel]:
    """The panels for curves that share their x, the most telling first."""
    curves = [curve for curve in curves if curve.has("rate_dl_bps_hz")]
    gains = [*_cell_panels(curves), *_headline_panels(curves)]
    rates = _rate_panels(curves)
    errors = _error_panels(curves)
    yield from _radar_panels(curves)
    yield from (*gains, *rates, *errors) if gains else (*errors, *rates)
    yield from _saturation_panels(curves)
    yield from _transmitter_panels(curves)
    yield from _traffic_panels(curves)
    yield from _estimate_panels(curves)
