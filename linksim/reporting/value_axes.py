"""The scale of an axis of results: wide enough that noise looks like none, and with reference lines for a gain."""

import re

from matplotlib.axes import Axes

from linksim.reporting.labels import units_in_words

_GAIN = re.compile(r"(fd|cell)_gain")
_GAIN_REFERENCES = (1, 2)
"""Half duplex, and twice that."""
_MIN_SPAN_DB = 4.0
_MIN_SPAN_SHARE = 0.25
"""Of the largest value."""


def widened(low: float, high: float, units: str) -> tuple[float, float]:
    """Limits about the same middle that lie far enough apart for these units."""
    is_level = units.startswith("dB")
    min_span = _MIN_SPAN_DB if is_level else _MIN_SPAN_SHARE * max(abs(low), abs(high))
    margin = max(min_span - (high - low), 0) / 2
    return low - margin, high + margin


def scale_for(axes: Axes, result: str, *, along_x: bool = False) -> None:
    """Set the limits of the linear axis on which a result has been drawn."""
    low, high = axes.get_xlim() if along_x else axes.get_ylim()
    if _GAIN.search(result):
        for gain in _GAIN_REFERENCES:
            (axes.axvline if along_x else axes.axhline)(gain, color="0.55", linewidth=0.8, zorder=1)
        low = min(low, 0.92)
        high = max(high, 2.08)
    (axes.set_xlim if along_x else axes.set_ylim)(widened(low, high, units_in_words(result)))
