"""What cannot go with a convolutional code, or with a custom constellation."""

from linksim.coding.trellis import catastrophe_of, is_convolutional, trellis_of
from linksim.dsp.modulations import has_own_points, own_points
from linksim.scenario.model import Faults, Scenario

_MAX_MEAN = 0.03
"""The amplitude of a constellation's mean, against its RMS. Such a carrier is 30 dB down."""


def _code_faults(scenario: Scenario) -> Faults:
    trellis = trellis_of(scenario.coding.scheme)
    if scenario.waveform.modulation == "adaptive":
        yield "waveform.modulation", "adaptation knows no thresholds for a convolutional code; choose one modulation"
    elif (rate := trellis.rate_near(scenario.coding.rate)) is None:
        yield "coding.rate", f"this convolutional code has the rate {trellis.rates_in_words}"
    elif catastrophe := catastrophe_of(scenario.coding.scheme, rate):
        yield "coding.scheme" if trellis.is_catastrophic_at(trellis.rate) else "coding.rate", catastrophe


def _point_faults(scenario: Scenario) -> Faults:
    points = own_points(scenario.waveform.modulation)
    if abs(sum(points)) > _MAX_MEAN * len(points):
        yield (
            "waveform.modulation",
            "the points' mean is not zero, so they send a carrier, which a link's formulas and receivers do not "
            "expect; subtract their mean",
        )
    if scenario.receiver.semi_analytic_ber:
        yield "receiver.semi_analytic_ber", "it knows the decision regions of the built-in modulations only"


def modem_faults(scenario: Scenario) -> Faults:
    """Each key that cannot go with the scenario's code or its constellation."""
    if is_convolutional(scenario.coding.scheme):
        yield from _code_faults(scenario)
    if has_own_points(scenario.waveform.modulation):
        yield from _point_faults(scenario)
