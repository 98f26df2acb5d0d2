"""A gain judged in words, by where its 95 % interval lies."""

from typing import Literal

from linksim.reporting.columns import Point

Verdict = Literal["gains", "loses", "undecided"]
_ROUNDING = 1e-9
"""A scheme against itself has a gain of 1, whatever its last digits are."""


def verdict(point: Point, name: str) -> Verdict:
    """On the gain called `name`. It is undecided if its interval spans 1, or if it has none, as after one drop."""
    low = point.get(f"{name}_ci_low")
    high = point.get(f"{name}_ci_high")
    if low is None or high is None:
        return "undecided"
    if low > 1 + _ROUNDING:
        return "gains"
    return "loses" if high < 1 - _ROUNDING else "undecided"
