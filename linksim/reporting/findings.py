"""A few plain sentences drawn from a curve's data."""

from collections.abc import Iterator

import numpy as np

from linksim.dsp.units import NOTHING_UNDER_DB
from linksim.formats.words import capitalised
from linksim.noise_budget.causes import CAUSES
from linksim.noise_budget.measurements import disagree
from linksim.prediction.limits import UNEXPLAINED
from linksim.reporting.columns import Point
from linksim.reporting.curves import Curve
from linksim.reporting.earlier_archives import sinr_loss_finding
from linksim.reporting.radar_findings import echo_gap, sensing_findings
from linksim.reporting.tables import keys_in_words
from linksim.reporting.trends import LINKS, formula_gap, trends
from linksim.reporting.verdicts import gain_with_interval, verdict
from linksim.results.study_results import StudyResults
from linksim.scenario.patterns import SLOT_TYPES
from linksim.settings import UNSET

CLIPPING_THRESHOLD = 1e-4
"""The fraction of clipped samples from which clipping is reported."""
_MAX_LISTED = 3
_MAX_GAP_IN_GAIN = 0.1
"""A cell's weak users count fully in its gain, and hardly at all in its links' rates."""


def _gain_clause(point: Point, source: str) -> str:
    """What full duplex does for the same traffic, by the measured or the predicted rates."""
    name = f"{source}_fd_gain_same_traffic"
    gain = gain_with_interval(point, name)
    is_measured = source == "measured"
    factor = f"{'a' if is_measured else 'a predicted'} factor of {gain} for the same traffic"
    if point[name] == 0:
        return "carries nothing" if is_measured else "is predicted to carry nothing"
    return {
        "gains": f"{'gains' if is_measured else 'is predicted to gain'} a factor of {gain} for the same traffic",
        "loses": f"loses to half duplex, with {factor}",
        "undecided": f"is undecided against half duplex, with {factor}",
    }[verdict(point, name)]


def _headline(point: Point, *, with_noise_rise: bool) -> Iterator[str]:
    """The gain in sum rate is never a finding, since it stays high when one link is lost."""
    sources = [
        source for source in ("measured", "predicted") if point.get(f"{source}_fd_gain_same_traffic") is not None
    ]
    clauses = [_gain_clause(point, source) for source in sources[:1]]
    if with_noise_rise and (rise_db := point.get("ul_noise_rise_db")) is not None:
        verb = "is predicted to raise" if point.get("bits_ul") is None else "raises"
        clauses.append(f"{verb} the uplink's noise by {rise_db:z.1f} dB")
    if clauses:
        yield f"Full duplex {', and '.join(clauses)}."
    if fraction := point.get("half_duplex_fraction"):
        yield f"The design falls back to half duplex in {100 * fraction:.3g} % of drops."


def _lost_links(point: Point) -> Iterator[str]:
    """The share of drops that lose each link, if any do: as simulated, or else as predicted."""
    source = "predicted" if point.get("measured_lost_fraction_dl") is None else "measured"
    verb = "is" if source == "measured" else "is predicted to be"
    for direction, link in LINKS.items():
        if share := point.get(f"{source}_lost_fraction_{direction}"):
            yield f"The {link} {verb} lost in {100 * share:.3g} % of drops."


def _cell_headline(point: Point) -> Iterator[str]:
    is_measured = point.get("measured_cell_gain") is not None
    name = f"{'measured' if is_measured else 'predicted'}_cell_gain"
    if point.get(f"{name}_ul") is None:
        return
    gain = gain_with_interval(point, name)
    factor = f"{'a' if is_measured else 'a predicted'} factor of {gain}"
    opening = {
        "gains": f"The cell's users {'gain' if is_measured else 'are predicted to gain'} a factor of {gain} over TDD",
        "loses": f"The cell loses to TDD, with {factor}",
        "undecided": f"The cell is undecided against TDD, with {factor}",
    }[verdict(point, name)]
    yield f"{opening}: {point[f'{name}_dl']:.2f} in the downlink and {point[f'{name}_ul']:.2f} in the uplink."
    if point[name] == 0:
        yield "Some users get no time at all, which makes a geometric mean 0."
    if uncovered := point["uncovered_user_fraction"]:
        yield f"{100 * uncovered:.3g} % of the users are out of coverage even in TDD, and count as 1."
    yield f"The scheduler gives pairs {100 * point['paired_fraction']:.0f} % of the time."


def _rates(point: Point) -> Iterator[str]:
    """From the same source as the gain."""
    for source, opening in (("measured", "The waveforms deliver"), ("predicted", "The predicted rates are")):
        down, up, half = (point.get(f"{source}_rate_{direction}_bps_hz") for direction in ("dl", "ul", "hd_best"))
        if down is not None and up is not None:
            beside = "" if half is None else f", where the best half duplex has {half:.1f} in all"
            yield f"{opening} {down:.1f} bit/s/Hz down and {up:.1f} up{beside}."
            return


def _frequency_isolation(point: Point) -> Iterator[str]:
    if (level_dbm := point.get("si_in_ul_band_dbm")) is not None and level_dbm > NOTHING_UNDER_DB:
        isolation_db = point["residual_si_dbm"] - level_dbm
        yield (
            f"Frequency isolation lowers the SI by {isolation_db:z.1f} dB, to {level_dbm:.1f} dBm "
            f"in the uplink's sub-band, whose noise floor is {point['ul_band_noise_floor_dbm']:.1f} dBm."
        )


def _limits(point: Point) -> Iterator[str]:
    limits = {link: point.get(f"{direction}_limit") for direction, link in reversed(LINKS.items())}
    if named := [f"the {link} is limited by {CAUSES[cause]}" for link, cause in limits.items() if cause in CAUSES]:
        yield f"{capitalised(', and '.join(named))}."
    for link in (link for link, cause in limits.items() if cause == UNEXPLAINED):
        yield f"Neither the formulas nor the meters explain the {link}'s rate."


def disagreements(results: StudyResults) -> str:
    """A sentence on the points whose waveforms are far from their prediction, or nothing."""
    found = []
    for number, point in enumerate(results.points):
        keys = keys_in_words(point, results.axes)
        where = f" at point {number} ({keys})" if keys else ""
        gain, predicted_gain = (point.get(f"{kind}_cell_gain") for kind in ("measured", "predicted"))
        if gain and predicted_gain and abs(gain / predicted_gain - 1) > _MAX_GAP_IN_GAIN:
            found.append(f"the cell{where} gains {gain:.2f} for a predicted {predicted_gain:.2f}")
        if point.get("sensing_limit") == UNEXPLAINED:
            snrs_db = echo_gap(point)
            found.append(f"the echo{where} has an SNR of {snrs_db}")
        for direction in LINKS:
            measured, predicted = (point.get(f"{kind}_rate_{direction}_bps_hz") for kind in ("measured", "predicted"))
            if disagree(measured, predicted):
                found.append(
                    f"the {direction.upper()}{where} gives {measured:.1f} bit/s/Hz for a predicted {predicted:.1f}"
                )
    if len(found) > _MAX_LISTED:
        found[_MAX_LISTED:] = [f"and {len(found) - _MAX_LISTED} more"]
    return f"the waveforms and the prediction differ: {'; '.join(found)}" if found else ""


def _clipping(curve: Curve) -> Iterator[str]:
    if not curve.has("adc_clipped_fraction"):
        return
    meters = {"adc_clipped_fraction": ""}
    if curve.has("rate_ul_bps_hz"):
        meters["dl_adc_clipped_fraction"] = " at the downlink's receiver"
    found = {name: np.flatnonzero(curve.values(name) >= CLIPPING_THRESHOLD).tolist() for name in meters}
    if not any(found.values()) and curve.has("rate_ul_bps_hz"):
        where = " at every point" if len(curve.places) > 1 else ""
        yield f"The ADCs clip under {100 * CLIPPING_THRESHOLD:g} % of their samples{where}."
    for name, clipping in found.items():
        if clipping:
            percents = 100 * curve.values(name)
            first = clipping[0]
            worst = max(clipping, key=percents.__getitem__)
            later = "" if worst == first else f", and reaches {percents[worst]:.2g} % at {curve.place(worst)}"
            yield (
                f"Clipping{meters[name]} begins at {curve.place(first)} with {percents[first]:.2g} % of samples{later}."
            )


def _errors(point: Point) -> Iterator[str]:
    if point.get("ber_dl") is None or point.get("rate_ul_bps_hz") is not None:
        return
    theory = "" if point.get("exact_ber_dl") is None else f"; theory gives {point['exact_ber_dl']:.2e}"
    if point["ber_dl"]:
        interval = f"{point['ber_dl_ci_low']:.2e} to {point['ber_dl_ci_high']:.2e}"
        yield f"The BER is {point['ber_dl']:.2e}, with a 95 % interval of {interval}{theory}."
    else:
        bound = f"{point['ber_dl_ci_high']:.1e}"
        yield f"No errors were seen in {point['bits_dl']:,.0f} bits: the BER is under {bound}{theory}."


def _agreement(curve: Curve) -> Iterator[str]:
    exact, low, high = (curve.values(name) for name in ("exact_ber_dl", "ber_dl_ci_low", "ber_dl_ci_high"))
    if (compared := int(np.sum(np.isfinite(exact + high)))) > 1:
        inside = int(np.sum((low <= exact) & (exact <= high)))
        yield f"Theory lies inside the interval at {inside} of {compared} points; by chance, 1 in 20 lies outside."


def _is_half_duplex(curve: Curve) -> bool:
    """At its last point."""
    pattern, mode = (curve.results.setting(f"duplex.{key}", curve.numbers[-1]) for key in ("pattern", "mode"))
    return mode == "half" if pattern == UNSET else all(SLOT_TYPES[letter].mode == "half" for letter in pattern)


def _design_caveats(curve: Curve) -> Iterator[str]:
    point = curve.points[-1]
    if curve.results.setting("design.method", curve.numbers[-1]) == "paper" and point.get("half_duplex_fraction") == 0:
        if point["exact_beam_search_fraction"] < 1:
            yield "The beams are not proven to be OP2's optimum."
        if point["all_placements_fraction"] < 1:
            yield "Not every placement of the taps was tried."


def _latency(point: Point) -> Iterator[str]:
    if point.get("latency_mean_ul_s") and point.get("latency_mean_hd_ul_s"):
        full, half = (1e6 * point[f"latency_mean_{direction}_s"] for direction in ("ul", "hd_ul"))
        yield f"Uplink packets take {full:,.0f} microseconds on average, against {half:,.0f} in half duplex."


def _at_last_point(curve: Curve) -> Iterator[str]:
    """What the trends of a sweep have said is left out."""
    point = curve.points[-1]
    is_swept = len(curve.places) > 1
    yield from sensing_findings(point)
    if point.get("coupling_loss_db") is not None:
        yield from _cell_headline(point)
    else:
        if not _is_half_duplex(curve):
            yield from _headline(point, with_noise_rise=not is_swept)
        yield from _lost_links(point)
        yield from _rates(point)
        yield from _frequency_isolation(point)
    yield from _errors(point)
    if not is_swept:
        yield from _limits(point)
    yield from sinr_loss_finding(point)
    yield from _design_caveats(curve)
    yield from _latency(point)


def findings(curve: Curve) -> list[str]:
    """Sentences about what changes along a curve, and about its last point."""
    at_last = list(_at_last_point(curve))
    if at_last:
        at_last[0] = f"At {curve.place(-1)} {at_last[0][0].lower()}{at_last[0][1:]}"
    remarks = [*_agreement(curve), *_clipping(curve), *formula_gap(curve)]
    return [*trends(curve), *remarks, *at_last] if len(curve.places) > 1 else [*at_last, *remarks]


def findings_by_curve(curves: list[Curve]) -> list[tuple[str, list[str]]]:
    """Each curve's name and its findings. What holds along every one of several curves is said once, at the end."""
    found = [findings(curve) for curve in curves]
    shared = []
    if len(curves) > 1:
        along = (sentence for sentence in found[0] if sentence not in _at_last_point(curves[0]))
        shared = [
            sentence for sentence in along if not sentence.startswith("At ") and all(sentence in own for own in found)
        ]
    by_curve = [
        (curve.name, [sentence for sentence in own if sentence not in shared]) for curve, own in zip(curves, found)
    ]
    return [*by_curve, ("each of them", shared)] if shared else by_curve
