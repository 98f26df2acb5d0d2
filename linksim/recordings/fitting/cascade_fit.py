"""A radio whose PA is a polynomial with memory and then a curve.

A hard-driven PA of several stages bends a signal that its earlier stages have filtered and distorted already. One
polynomial of the input follows that badly, which is why a Hammerstein-Wiener canceller can beat it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.memory_polynomial import Structure
from linksim.cancellation.model_selection import lags_around
from linksim.cancellation.wiener_models import WienerModel
from linksim.dsp.polynomial_basis import BasisTerm
from linksim.recordings.fitting.radio_fit import RadioFitter
from linksim.recordings.fitting.radio_model import (
    PA_DELAY_SAMPLES,
    PA_LAGS,
    PA_MEMORY_SAMPLES,
    FittedRadio,
    FrontEnd,
    ideal_pa_output,
)
from linksim.rf.envelope_curve import EnvelopeCurve

_NEAR_LAGS = lags_around(PA_DELAY_SAMPLES, 2, 2, PA_LAGS)
_FILTER = Structure(PA_LAGS, _NEAR_LAGS, _NEAR_LAGS)
_KNOT_QUANTILES = (0.05, 0.2, 0.45, 0.7, 0.87, 0.96, 0.992)
_LEAST_KNOT_SPACING = 0.01
"""Against the largest amplitude. Pauses and steady envelopes would otherwise put several knots in one place."""
_PEAK_MARGIN = 1.06
_RIDGE = 1e-6
_TURNING_RAD = 0.02


class CancellerCurve(NamedTuple):
    """A Wiener canceller of a recording, whose received samples were divided by `scale` for the fit."""

    canceller: WienerModel
    inner: Complex
    """What enters its curve, divided alike."""
    scale: float
    receiver: FrontEnd
    """The receiver that comes nearest to that curve."""
    echo_samples: int
    """How far its linear term reaches behind the main path."""

    def gains_at(self, amplitudes: Real) -> Complex:
        """The gain of its curve, ahead of any rails."""
        curve = self.canceller.curves[0]
        if curve.spline is None:
            return np.ones(len(amplitudes), complex)
        return curve.spline(np.minimum(self.scale * amplitudes, curve.spline.t[-1]))

    @property
    def turns_phase(self) -> bool:
        """Whether the phase of that gain changes with the level."""
        gains = self.gains_at(np.quantile(np.abs(self.inner), _KNOT_QUANTILES))
        return bool(np.abs(np.angle(gains * gains[-1].conj())).max() > _TURNING_RAD)


def _terms(structure: Structure) -> tuple[tuple[BasisTerm, int], ...]:
    places = ((term, lag) for term, lags in structure.lags_by_term.items() for lag in lags)
    return tuple(place for place in places if place != (BasisTerm(), PA_DELAY_SAMPLES))


def _knots(samples: Complex) -> Real:
    amplitudes = np.abs(samples)
    top = _PEAK_MARGIN * amplitudes.max()
    knots = np.r_[0.0, np.quantile(amplitudes, _KNOT_QUANTILES), top]
    return knots[np.diff(knots, prepend=-top) > _LEAST_KNOT_SPACING * top]


def _like_canceller(fitter: RadioFitter, found: CancellerCurve) -> FittedRadio:
    """With as much of the canceller's inner model as a PA's memory can hold, and then its curve."""
    own = found.canceller.structure
    last_lag = np.clip(PA_DELAY_SAMPLES + found.echo_samples, PA_LAGS[-1], PA_MEMORY_SAMPLES)
    structure = replace(
        _FILTER,
        linear_lags=range(last_lag + 1),
        order=own.order,
        even_orders=own.even_orders,
        cross_lags=own.cross_lags,
    )
    front_end = replace(found.receiver, compression=None, saturation=None, smoothness=None)
    terms = _terms(structure)
    model = FittedRadio(terms, np.zeros(len(terms), complex), fitter.peak, np.ones(1, complex), front_end)
    sent = fitter.data.sent
    plain = ideal_pa_output(sent)
    main_path = slice(len(plain) - fitter.main_lag - len(found.inner), len(plain) - fitter.main_lag)
    inner = found.inner - found.inner.mean()
    gain = np.vdot(plain[main_path], inner) / np.vdot(plain[main_path], plain[main_path])
    columns = model.pa_columns(sent)[:, main_path]
    gram = columns.conj() @ columns.T
    projection = columns.conj() @ (inner / gain - plain[main_path])
    model = replace(model, pa_weights=np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal()), projection))
    knots = _knots(model.ahead_of_curve(sent))
    model = replace(model, pa_curve=EnvelopeCurve(knots, found.gains_at(abs(gain) * knots)))
    at_receiver = inner * found.gains_at(np.abs(inner))
    return replace(model, channel=fitter.channel_between(model.amplified(sent), at_receiver))


def _curve_behind_filter(fitter: RadioFitter) -> FittedRadio:
    """The curve is fitted first, since a filter ahead of a straight line cannot be told from the channel."""
    offset = complex(fitter.data.received.mean())
    plain = ideal_pa_output(fitter.data.sent)
    knots = _knots(plain)
    straight = EnvelopeCurve(knots, np.ones(len(knots), complex))
    channel = fitter.channel_between(plain, fitter.data.received - offset)
    model = FittedRadio((), np.zeros(0, complex), fitter.peak, channel, FrontEnd(offset=offset), straight)
    terms = _terms(replace(_FILTER, order=5, cross_lags=1))
    return replace(fitter.refined(model), pa_terms=terms, pa_weights=np.zeros(len(terms), complex))


def fit_cascade(fitter: RadioFitter, found: CancellerCurve | None) -> FittedRadio:
    """The radio that explains the data best. The fit starts from the Wiener canceller that was `found`, if any."""
    has_spline = found is not None and found.canceller.curves[0].spline is not None
    start = _like_canceller(fitter, found) if found is not None and has_spline else _curve_behind_filter(fitter)
    return fitter.refined(fitter.refined(start))
