"""A noise budget brought into line with what the meters saw in one frame."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.matrices import hermitian, identity, whitener
from linksim.noise_budget.link_model import LinkModel, TrainingNoise
from linksim.noise_budget.terms import FRAME_INSTANTS, OUTSIDE_CAUSES, NoiseBudget, NoiseTerm

MOST_RELATIVE_GAP = 0.1
MOST_GAP_BPS_HZ = 0.5
_CONVERTER_CAUSES = ("clipping", "quantisation", "jitter")
_UNMETERED_CAUSES = ("thermal_noise", "inter_node_interference", *OUTSIDE_CAUSES)


def disagree(rate: float | None, other_rate: float | None) -> bool:
    """Whether two rates differ by over 10 % of the larger, and by over 0.5 bit/s/Hz. An undefined one never does."""
    if rate is None or other_rate is None:
        return False
    return abs(rate - other_rate) > max(MOST_RELATIVE_GAP * max(rate, other_rate), MOST_GAP_BPS_HZ)


class Measurements(NamedTuple):
    """What the meters saw at a receiver. Covariances are between its RX chains, in band and referred to the LNAs."""

    clipping_mw: float
    """The ADCs' error from clipping, over the sampled band and all chains."""
    rounding_mw: float
    converter_errors: Complex | None = None
    """All that the ADCs added. It is not metered if it is far under the noise."""
    residual: Complex | None = None
    """All that the last canceller left, but for other nodes' signals and the thermal noise."""
    most_si_mw: float = 0.0
    """How much of that can be SI: no more than reached the LNAs, and no more than goes when the node stops sending."""


def mean_measurements(measurements: Sequence[Measurements], weights: Sequence[int]) -> Measurements:
    """The weighted mean over frames. Converter errors that were too small to meter count as none."""

    def mean(name: str, *, none_is_zero: bool = False) -> Any:
        figures = [(getattr(frame, name), weight) for frame, weight in zip(measurements, weights)]
        known = [(figure, weight) for figure, weight in figures if figure is not None]
        total_weight = sum(weight for _, weight in (figures if none_is_zero else known))
        return sum(figure * weight for figure, weight in known) / total_weight if known else None

    converter_errors = mean("converter_errors", none_is_zero=True)
    return Measurements(
        mean("clipping_mw"), mean("rounding_mw"), converter_errors, mean("residual"), mean("most_si_mw")
    )


class _Match(NamedTuple):
    """Terms scaled down to a measurement, the mean share of a sure term that is left, and the measured excess."""

    terms: list[NoiseTerm]
    kept_share: float
    excess: Complex


def _mean(covariances: Complex) -> Complex:
    """Over the band and the frame."""
    return covariances[-len(FRAME_INSTANTS) :].mean(axis=(0, 1))


def _transformed(term: NoiseTerm, matrix: Complex) -> NoiseTerm:
    without = {cause: matrix @ left @ hermitian(matrix) for cause, left in term.without.items()}
    return term._replace(covariance=matrix @ term.covariance @ hermitian(matrix), without=without)


def _matched(
    link: LinkModel,
    terms: list[NoiseTerm],
    metered: Complex,
    is_metered: Callable[[NoiseTerm], bool],
    is_unsure: Callable[[NoiseTerm], bool],
    also_metered: Complex | float = 0.0,
) -> _Match:
    """Compares a meter with the terms that it sees, direction by direction, since a combiner can null one of them.

    Where the meter saw less, the unsure terms give way first, and then the others in proportion.
    """
    floor = link.band_share * link.receiver.noise_mw * identity(len(metered)).astype(complex)
    unsure = sum((_mean(term.covariance) for term in terms if is_metered(term) and is_unsure(term)), 0 * floor)
    sure = sum((_mean(term.covariance) for term in terms if is_metered(term) and not is_unsure(term)), 0 * floor)
    sure = sure + also_metered
    white = whitener(unsure + sure + floor)
    ratios, directions = np.linalg.eigh(white @ (metered + floor) @ hermitian(white))
    into_directions = hermitian(directions) @ white
    from_directions = np.linalg.inv(white) @ directions

    def shares_of(covariance: Complex) -> Real:
        return np.maximum(np.diag(into_directions @ covariance @ hermitian(into_directions)).real, 1e-300)

    shortfall = np.maximum(1 - ratios, 0)
    unsure_shares = shares_of(unsure)
    sure_shares = shares_of(sure)
    unsure_loss = np.minimum(shortfall, unsure_shares)
    sure_loss = np.minimum(shortfall - unsure_loss, sure_shares)
    unsure_scaling = from_directions * np.sqrt(1 - unsure_loss / unsure_shares) @ into_directions
    sure_scaling = from_directions * np.sqrt(1 - sure_loss / sure_shares) @ into_directions
    scaled = [
        _transformed(term, unsure_scaling if is_unsure(term) else sure_scaling) if is_metered(term) else term
        for term in terms
    ]
    excess = from_directions * np.maximum(ratios - 1, 0) @ hermitian(from_directions)
    return _Match(scaled, float(1 - sure_loss.sum() / sure_shares.sum()), excess)


def _with_excess(term: NoiseTerm, excess: Complex) -> NoiseTerm:
    """The removal of another cause relieves the `excess` of a chain only as far as it relieves the term."""
    term_mw = _mean(term.covariance).diagonal().real
    without = {}
    for cause, left in term.without.items():
        kept = np.sqrt(np.divide(_mean(left).diagonal().real, term_mw, out=np.ones(len(excess)), where=term_mw > 0))
        without[cause] = left + np.outer(kept, kept) * excess
    return term._replace(covariance=term.covariance + excess, without=without)


def with_metered_converters(link: LinkModel, budget: NoiseBudget, measurements: Measurements) -> NoiseBudget:
    """`budget` with the ADCs' errors as they were metered, since the formulas take every signal for Gaussian."""
    terms = [term for term in budget.terms if term.cause != "clipping" or measurements.clipping_mw]
    if measurements.converter_errors is None:
        return budget._replace(terms=terms)
    terms, _, excess = _matched(
        link,
        terms,
        measurements.converter_errors,
        is_metered=lambda term: term.cause in _CONVERTER_CAUSES,
        is_unsure=lambda term: term.cause == "clipping",
    )
    larger = "clipping" if measurements.clipping_mw > measurements.rounding_mw else "quantisation"
    terms = [_with_excess(term, excess) if term.cause == larger else term for term in terms]
    return budget._replace(terms=terms)


def with_metered_si(link: LinkModel, budget: NoiseBudget, measurements: Measurements) -> NoiseBudget:
    """`budget` with what the cancellers left as it was metered.

    An excess is residual SI as far as it can be SI. No term takes the rest, so that it stays unexplained.
    """
    if measurements.residual is None:
        return budget
    radio = link.receiver

    def is_unsure(term: NoiseTerm) -> bool:
        """Separate oscillators wander apart by chance, and a canceller that models the receiver undoes its errors."""
        if term.cause == "phase_noise":
            return not radio.transmit.mixer.shared_oscillator
        return radio.digital.models_receiver and not term.rides_on_si

    def is_metered(term: NoiseTerm) -> bool:
        return not term.with_signal and term.cause not in _UNMETERED_CAUSES

    # Clipping that the canceller undoes is no noise to its fit.
    sure_terms = [term for term in budget.terms if not (is_metered(term) and is_unsure(term))]
    terms, kept_share, excess = _matched(
        link,
        budget.terms,
        measurements.residual,
        is_metered=is_metered,
        is_unsure=is_unsure,
        also_metered=_mean(budget._replace(terms=sure_terms).training_noise()),
    )
    if (excess_mw := np.trace(excess).real) > 0 and measurements.most_si_mw > 0:
        terms.append(NoiseTerm("residual_si", min(measurements.most_si_mw / excess_mw, 1.0) * excess[None, None]))
    training = TrainingNoise(budget.training.of_noise, kept_share * budget.training.of_wanted_signal)
    return budget._replace(terms=terms, training=training)
