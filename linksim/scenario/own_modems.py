"""What cannot go with a convolutional code, or with the user's own constellation."""

from collections.abc import Iterator

from linksim.coding.trellis import catastrophe_of, is_convolutional, trellis_of
from linksim.dsp.modulations import has_own_points, own_points
from linksim.scenario.model import Scenario

_LARGEST_MEAN = 0.03
_SMALLEST_DIVISOR = 0.01
"""Both are amplitudes, against the points' RMS."""


def _code_faults(scenario: Scenario) -> Iterator[tuple[str, str]]:
    trellis = trellis_of(scenario.coding.scheme)
    if scenario.waveform.modulation == "adaptive":
        yield "waveform.modulation", "adaptation knows no thresholds for a convolutional code; choose one modulation"
    elif (rate := trellis.rate_near(scenario.coding.rate)) is None:
        yield "coding.rate", f"this convolutional code has the rate {trellis.rates_in_words}"
    elif catastrophe := catastrophe_of(scenario.coding.scheme, rate):
        yield "coding.scheme" if trellis.is_catastrophic_at(trellis.rate) else "coding.rate", catastrophe


def _point_faults(scenario: Scenario) -> Iterator[tuple[str, str]]:
    points = own_points(scenario.waveform.modulation)
    if abs(sum(points)) > _LARGEST_MEAN * len(points):
        yield (
            "waveform.modulation",
            "the points' mean is not zero, so they send a carrier, which a link's formulas and receivers do not "
            "expect; subtract their mean",
        )
    if scenario.receiver.semi_analytic_ber:
        yield "receiver.semi_analytic_ber", "it knows the decision regions of the built-in modulations only"
    if scenario.targets and scenario.sensing.filter == "reciprocal" and min(map(abs, points)) < _SMALLEST_DIVISOR:
        yield "sensing.filter", "a point of the constellation is zero or nearly so, and cannot be divided by"


def own_modem_faults(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Each key that cannot go with them, and the reason."""
    if is_convolutional(scenario.coding.scheme):
        yield from _code_faults(scenario)
    if has_own_points(scenario.waveform.modulation):
        yield from _point_faults(scenario)
