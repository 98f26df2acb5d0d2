"""Sentences about what changes along a sweep."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim.formats.words import capitalised
from linksim.noise_budget.causes import CAUSES
from linksim.noise_budget.measurements import disagree
from linksim.prediction.limits import UNEXPLAINED
from linksim.reporting.curves import Curve
from linksim.reporting.papers_formula import is_papers_radio

LINKS = {"dl": "downlink", "ul": "uplink"}
_MAX_LIMITS = 3


class _Quantity(NamedTuple):
    """A headline result, by the `names` that may hold it. A change under the `tolerance` counts as none."""

    names: dict[str, str]
    form: str
    tolerance: float


_QUANTITIES = (
    _Quantity(
        {"echo_snr_db": "the echo's SNR", "predicted_echo_snr_db": "the echo's predicted SNR"}, "{:z.1f} dB", 0.5
    ),
    _Quantity(
        {
            "measured_cell_gain": "the cell's gain",
            "predicted_cell_gain": "the cell's predicted gain",
            "measured_fd_gain_same_traffic": "the gain for the same traffic",
            "predicted_fd_gain_same_traffic": "the predicted gain for the same traffic",
        },
        "{:z.2f}",
        0.03,
    ),
)
_NOISE_RISE = _Quantity({"ul_noise_rise_db": "the uplink's noise rise"}, "{:z.1f} dB", 0.3)
_PREDICTED_NOISE_RISE = _NOISE_RISE._replace(names={"ul_noise_rise_db": "the uplink's predicted noise rise"})
_BER = _Quantity({"ber_dl": "the BER"}, "{:.2g}", 0.0)


def _trend(curve: Curve, quantity: _Quantity) -> Iterator[str]:
    name = next((name for name in quantity.names if curve.has(name)), None)
    if name is None:
        return
    words = capitalised(quantity.names[name])
    known = np.flatnonzero(np.isfinite(curve.values(name))).tolist()
    values = curve.values(name)
    first = known[0]
    last = known[-1]
    lowest = min(known, key=values.__getitem__)
    highest = max(known, key=values.__getitem__)

    def at(index: int) -> str:
        return f"{quantity.form.format(values[index])} at {curve.place(index)}"

    span = values[highest] - values[lowest]
    if len(known) == 1:
        yield f"{words} is {at(first)}."
    elif span <= quantity.tolerance:
        yield f"{words} stays near {quantity.form.format(values[known].mean())}."
    elif isinstance(curve.x[0], str) or span > abs(values[last] - values[first]) + quantity.tolerance:
        yield f"{words} is highest with {at(highest)}, and lowest with {at(lowest)}."
    else:
        yield f"{words} {'grows' if values[last] > values[first] else 'falls'} from {at(first)} to {at(last)}."


def _limit_trend(curve: Curve, direction: str) -> Iterator[str]:
    causes = CAUSES | {UNEXPLAINED: "something that neither the formulas nor the meters explain"}
    limits = {index: point.get(f"{direction}_limit") for index, point in enumerate(curve.points)}
    known = [index for index, limit in limits.items() if limit in causes]
    runs = [list(indices) for _, indices in itertools.groupby(known, limits.__getitem__)]
    if len(runs) == 1:
        yield f"The {LINKS[direction]} is limited by {causes[str(limits[known[0]])]} throughout."
    elif runs:
        parts = [f"by {causes[str(limits[run[0]])]} {_run_in_words(curve, run)}" for run in runs]
        if len(parts) > _MAX_LIMITS:
            parts[1:-1] = ["then by other causes"]
        yield f"The {LINKS[direction]} is limited {', '.join(parts[:-1])}, and {parts[-1]}."


def _run_in_words(curve: Curve, indices: list[int]) -> str:
    if len(indices) == 1:
        return f"at {curve.place(indices[0])}"
    return f"from {curve.place(indices[0])} to {curve.place(indices[-1], with_key=False)}"


def trends(curve: Curve) -> Iterator[str]:
    """How the headline results and the links' limits change along a curve of several points."""
    noise_rise = _NOISE_RISE if curve.has("bits_ul") else _PREDICTED_NOISE_RISE
    for quantity in (*_QUANTITIES, noise_rise if curve.has("rate_ul_bps_hz") else _BER):
        yield from _trend(curve, quantity)
    for direction in reversed(LINKS):
        yield from _limit_trend(curve, direction)


def formula_gap(curve: Curve) -> Iterator[str]:
    """Where the paper's formula first departs from the waveforms, if it does. It says nothing of other radios."""
    for index, point in enumerate(curve.points):
        if not is_papers_radio(*curve.places[index]):
            continue
        rates = {
            link: (point.get(f"rate_{direction}_bps_hz"), point.get(f"measured_rate_{direction}_bps_hz"))
            for direction, link in LINKS.items()
        }
        gaps = [
            f"the {link} {formula:.1f} bit/s/Hz for a simulated {measured:.1f}"
            for link, (formula, measured) in rates.items()
            if disagree(formula, measured)
        ]
        if gaps:
            where = f" first at {curve.place(index)}" if len(curve.places) > 1 else ""
            yield f"The paper's formula departs from the waveforms{where}: it gives {', and '.join(gaps)}."
            yield "The paper's formula knows no delays, no real hardware and no digital canceller."
            return
