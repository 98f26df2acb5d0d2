"""Gains judged in words: by where their 95 % intervals lie, and by whether both links are there."""

from typing import Literal

from linksim.reporting.columns import Column, Point

Verdict = Literal["gains", "loses", "undecided"]
_ROUNDING = 0.005
"""A limit that prints as 1.00 decides nothing."""
_VERDICT = "Verdict: whether all of the interval lies over 1, or under 1."


def verdict(point: Point, name: str) -> Verdict:
    """On the gain called `name`. It is undecided if its interval spans 1, or if it has none, as after one drop."""
    low = point.get(f"{name}_ci_low")
    high = point.get(f"{name}_ci_high")
    if low is None or high is None:
        return "undecided"
    if low > 1 + _ROUNDING:
        return "gains"
    return "loses" if high < 1 - _ROUNDING else "undecided"


def verdict_column(group: str, name: str) -> Column:
    """The table's column with the verdict on the gain called `name`."""
    return Column(group, "verdict", name, lambda point, gain: verdict(point, gain) if point[gain] else "-", _VERDICT)


def gain_with_interval(point: Point, name: str) -> str:
    """A gain for a sentence, such as "1.20 (1.10 to 1.30)"."""
    if (low := point.get(f"{name}_ci_low")) is None:
        return f"{point[name]:z.2f} (one drop gives no interval)"
    return f"{point[name]:z.2f} ({low:z.2f} to {point[f'{name}_ci_high']:z.2f})"


def sum_rate_gain(point: Point, name: str) -> str:
    """A table's cell. One link with all of the time can nearly double the sum, which is no gain of full duplex."""
    source = "predicted" if point.get("measured_link_lost_dl") is None else "measured"
    lost = [direction.upper() for direction in ("dl", "ul") if point.get(f"{source}_link_lost_{direction}")]
    return f"{' and '.join(lost)} lost" if lost else f"{point[name]:z.2f}"
