"""A noise budget corrected by what the meters saw in one frame. The margins here are our own choices."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.design.budget import FRAME_INSTANTS, Budget, Term
from linksim.design.link_model import LinkModel
from linksim.dsp.power import diagonal, hermitian, powers_of

_DOUBT = 2.0
"""What a formula gives is taken out of a reading this many times, before the rest is blamed on something else."""
_CLEAR_GAP = 1.5
"""A reading takes the formula's place where they differ by more than this factor."""
_MOST_CHANCE_RISE = 4.0
"""Metered SI beyond this many times the predicted is SI that the cancellers missed, and not bad luck."""
_RESOLUTION = 0.1
"""The least share of a reading that is left when formulas are taken out of it."""


class Readings(NamedTuple):
    """What meters saw in each RX chain, which can take the place of formulas. Powers are over the sampled band."""

    clipped_share: Real
    clipping_mw: Real
    rounding_mw: Real
    si_in_band_mw: Real | None = None


def _mean_mw(budget: Budget, covariances: Complex | float) -> Real:
    """Each chain's power, over the band and the frame."""
    powers_mw = powers_of(np.zeros((1, 1, *2 * budget.input_mw.shape[1:])) + covariances)
    return powers_mw[-len(FRAME_INSTANTS) :].mean(axis=(0, 1))


def _scaled(term: Term, ratios: Real) -> Term:
    """`term` with each RX chain's power multiplied by its ratio."""
    scale = np.sqrt(np.outer(ratios, ratios))
    without = {cause: scale * each for cause, each in term.without.items()}
    return term._replace(covariance=scale * term.covariance, without=without)


class _SiMeter(NamedTuple):
    """The SI that was metered behind the last canceller, and two parts of it as the formulas give them."""

    read_mw: Real
    si_mw: Real
    training_mw: Real

    @classmethod
    def of(cls, budget: Budget, read_mw: Real) -> "_SiMeter":
        si_mw = _mean_mw(budget, sum(term.covariance for term in budget.terms if term.rides_on_si))
        unclipped = budget._replace(terms=[term for term in budget.terms if term.cause != "clipping"])
        training_mw = _mean_mw(budget, unclipped.training_noise())
        return cls(read_mw, np.maximum(si_mw, 0), training_mw)


def _with_clipping(link: LinkModel, budget: Budget, readings: Readings, meter: _SiMeter | None) -> Budget:
    """The ADC's meter gives it, for a Gaussian signal. Behind a digital canceller the SI's meter sees it directly."""
    receive, share, clipped = link.receiver.receive, link.band_share * link.adc_error_gain, readings.clipped_share
    clipping_mw = share * receive.metered_clipping(clipped, readings.clipping_mw, budget.input_mw[-1], link.band)
    if meter is not None and link.receiver.digital.order:
        lost_gain_mw = clipped**2 / 4 * _mean_mw(budget, budget.signal @ hermitian(budget.signal))
        least_mw = np.minimum(meter.read_mw - _DOUBT * meter.si_mw - lost_gain_mw, share * readings.clipping_mw)
        # That meter looks through the receiver's window, which misses what clips between two OFDM symbols.
        room_mw = np.maximum(meter.read_mw - meter.si_mw - meter.training_mw, _RESOLUTION * meter.read_mw)
        clipping_mw = np.minimum(np.maximum(clipping_mw, least_mw), room_mw / np.maximum(1 - clipped, 1e-6))
    covariance = diagonal(clipping_mw)[None, None]
    terms = [term._replace(covariance=covariance) if term.cause == "clipping" else term for term in budget.terms]
    return budget._replace(terms=terms)


def _with_si(link: LinkModel, budget: Budget, readings: Readings, meter: _SiMeter) -> Budget:
    """The meter is only believed where the SI stands clear of all else that it sees, and is far from the formulas."""
    read_mw, si_mw, terms = meter.read_mw, meter.si_mw, budget.terms
    rest_mw = _mean_mw(budget, budget.noise()) - si_mw + readings.clipping_mw
    least_mw = np.maximum(read_mw - _DOUBT * rest_mw, 0)
    believed_mw = np.select([read_mw < si_mw / _CLEAR_GAP, least_mw > _CLEAR_GAP * si_mw], [read_mw, least_mw], si_mw)
    # Two oscillators wander apart by chance, while noises are steady. So their phase answers first for a shortfall.
    apart = not link.receiver.transmit.mixer.shared_oscillator
    wanders = [apart and term.rides_on_si and term.cause == "phase_noise" for term in terms]
    wander_mw = _mean_mw(budget, sum(term.covariance for term, wander in zip(terms, wanders) if wander)).clip(0, si_mw)
    spared_mw = np.clip(si_mw - (read_mw - meter.training_mw), 0, wander_mw)
    believed_mw = np.minimum(believed_mw, np.where(spared_mw > 0, si_mw - spared_mw, np.inf))
    ratio = np.minimum((believed_mw + 1e-300) / (si_mw - spared_mw + 1e-300), _MOST_CHANCE_RISE)
    wander_ratio = ratio * (1 - spared_mw / (wander_mw + 1e-300))
    terms = [
        _scaled(term, wander_ratio if wander else ratio) if term.rides_on_si else term
        for term, wander in zip(terms, wanders)
    ]
    if (missed_mw := np.maximum(believed_mw - _MOST_CHANCE_RISE * si_mw, 0)).any():
        terms.append(Term("residual_si", diagonal(missed_mw)[None, None]))
    return budget._replace(terms=terms)


def with_readings(link: LinkModel, budget: Budget, readings: Readings) -> Budget:
    """`budget` with the metered clipping, and with the metered SI where that is far from its own."""
    if readings.si_in_band_mw is None:
        return _with_clipping(link, budget, readings, None)
    meter = _SiMeter.of(budget, readings.si_in_band_mw)
    return _with_si(link, _with_clipping(link, budget, readings, meter), readings, meter)
