"""A noise budget calibrated to the covariances that the meters measured in one frame."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.matrices import hermitian, identity, whitener
from linksim.noise_budget.link_model import LinkModel, TrainingNoise
from linksim.noise_budget.terms import FRAME_INSTANTS, OUTSIDE_CAUSES, NoiseBudget, NoiseTerm

_MAX_RELATIVE_GAP = 0.1
_MAX_GAP_BPS_HZ = 0.5
_CONVERTER_CAUSES = ("clipping", "quantisation", "jitter")
_UNMETERED_CAUSES = ("thermal_noise", "inter_node_interference", *OUTSIDE_CAUSES)


def disagree(rate: float | None, other_rate: float | None) -> bool:
    """Whether two rates differ by over 10 % of the larger, and by over 0.5 bit/s/Hz. An undefined one never does."""
    if rate is None or other_rate is None:
        return False
    return abs(rate - other_rate) > max(_MAX_RELATIVE_GAP * max(rate, other_rate), _MAX_GAP_BPS_HZ)


class Measurements(NamedTuple):
    """What the meters saw at a receiver. Covariances are between its RX chains, in band and referred to the LNAs."""

    clipping_mw: float
    """The ADCs' error from clipping, over the sampled band and all chains."""
    rounding_mw: float
    converter_errors: Complex | None = None
    """All that the ADCs added. It is not metered if it is far under the noise."""
    residual: Complex | None = None
    """The residual behind the last canceller, but for other nodes' signals and the thermal noise."""
    max_si_mw: float = 0.0
    """How much of that can be SI: no more than reached the LNAs, and no more than goes when the node stops sending."""


def mean_measurements(measurements: Sequence[Measurements], weights: Sequence[int]) -> Measurements:
    """The weighted mean over frames. Converter errors that were too small to meter count as none."""

    def mean(name: str, *, none_is_zero: bool = False) -> Any:
        figures = [(getattr(frame, name), weight) for frame, weight in zip(measurements, weights)]
        known = [(figure, weight) for figure, weight in figures if figure is not None]
        total_weight = sum(weight for _, weight in (figures if none_is_zero else known))
        return sum(figure * weight for figure, weight in known) / total_weight if known else None

    converter_errors = mean("converter_errors", none_is_zero=True)
    return Measurements(mean("clipping_mw"), mean("rounding_mw"), converter_errors, mean("residual"), mean("max_si_mw"))


def _mean(covariances: Complex) -> Complex:
    """Over the band and the frame."""
    return covariances[-len(FRAME_INSTANTS) :].mean(axis=(0, 1))


def _transformed(term: NoiseTerm, matrix: Complex) -> NoiseTerm:
    without = {cause: matrix @ rest @ hermitian(matrix) for cause, rest in term.without.items()}
    return term._replace(covariance=matrix @ term.covariance @ hermitian(matrix), without=without)


def _matched(
    link: LinkModel,
    terms: list[NoiseTerm],
    metered: Complex,
    is_metered: Callable[[NoiseTerm], bool],
    is_uncertain: Callable[[NoiseTerm], bool],
    also_metered: Complex | float = 0.0,
) -> tuple[list[NoiseTerm], float, Complex]:
    """Match terms to a metered covariance along each generalised eigenvector, since a combiner can null any one.

    Where the meter saw less, the uncertain terms give way first, and then the others in proportion. Returns the
    scaled terms, the mean scale of the certain ones, and the measured excess.
    """
    floor = link.floor_mw * identity(len(metered)).astype(complex)
    uncertain = sum((_mean(term.covariance) for term in terms if is_metered(term) and is_uncertain(term)), 0 * floor)
    certain = sum((_mean(term.covariance) for term in terms if is_metered(term) and not is_uncertain(term)), 0 * floor)
    certain = certain + also_metered
    white = whitener(uncertain + certain + floor)
    ratios, directions = np.linalg.eigh(white @ (metered + floor) @ hermitian(white))
    into_directions = hermitian(directions) @ white
    from_directions = np.linalg.inv(white) @ directions

    def shares_of(covariance: Complex) -> Real:
        return np.maximum(np.diag(into_directions @ covariance @ hermitian(into_directions)).real, 1e-300)

    shortfall = np.maximum(1 - ratios, 0)
    uncertain_shares = shares_of(uncertain)
    certain_shares = shares_of(certain)
    uncertain_loss = np.minimum(shortfall, uncertain_shares)
    certain_loss = np.minimum(shortfall - uncertain_loss, certain_shares)
    uncertain_scaling = from_directions * np.sqrt(1 - uncertain_loss / uncertain_shares) @ into_directions
    certain_scaling = from_directions * np.sqrt(1 - certain_loss / certain_shares) @ into_directions
    scaled = [
        _transformed(term, uncertain_scaling if is_uncertain(term) else certain_scaling) if is_metered(term) else term
        for term in terms
    ]
    excess = from_directions * np.maximum(ratios - 1, 0) @ hermitian(from_directions)
    return scaled, float(1 - certain_loss.sum() / certain_shares.sum()), excess


def _with_excess(term: NoiseTerm, excess: Complex) -> NoiseTerm:
    """The removal of another cause relieves the `excess` of a chain only as far as it relieves the term."""
    term_mw = _mean(term.covariance).diagonal().real
    without = {}
    for cause, rest in term.without.items():
        gains = np.sqrt(np.divide(_mean(rest).diagonal().real, term_mw, out=np.ones(len(excess)), where=term_mw > 0))
        without[cause] = rest + np.outer(gains, gains) * excess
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
        is_uncertain=lambda term: term.cause == "clipping",
    )
    larger = "clipping" if measurements.clipping_mw > measurements.rounding_mw else "quantisation"
    terms = [_with_excess(term, excess) if term.cause == larger else term for term in terms]
    return budget._replace(terms=terms)


def with_metered_si(link: LinkModel, budget: NoiseBudget, measurements: Measurements) -> NoiseBudget:
    """`budget` with the residual behind the cancellers as it was metered.

    An excess is residual SI as far as it can be SI. No term takes the rest, so that it stays unexplained.
    """
    if measurements.residual is None:
        return budget
    radio = link.receiver

    def is_uncertain(term: NoiseTerm) -> bool:
        """Separate oscillators wander apart by chance, and a canceller that models the receiver undoes its errors."""
        if term.cause == "phase_noise":
            return not radio.transmit.mixer.shared_oscillator
        return radio.digital.models_receiver and not term.rides_on_si

    def is_metered(term: NoiseTerm) -> bool:
        return not term.with_signal and term.cause not in _UNMETERED_CAUSES

    # Clipping that the canceller undoes is no noise to its fit.
    certain_terms = [term for term in budget.terms if not (is_metered(term) and is_uncertain(term))]
    terms, scale, excess = _matched(
        link,
        budget.terms,
        measurements.residual,
        is_metered=is_metered,
        is_uncertain=is_uncertain,
        also_metered=_mean(budget._replace(terms=certain_terms).training_noise()),
    )
    if (excess_mw := np.trace(excess).real) > 0 and measurements.max_si_mw > 0:
        terms.append(NoiseTerm("residual_si", min(measurements.max_si_mw / excess_mw, 1.0) * excess[None, None]))
    training = TrainingNoise(budget.training.of_noise, scale * budget.training.of_wanted_signal)
    return budget._replace(terms=terms, training=training)
