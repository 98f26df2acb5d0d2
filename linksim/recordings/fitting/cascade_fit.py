"""A radio whose PA is a cascade: a memory polynomial, and then a static AM/AM and AM/PM curve.

A hard-driven PA of several stages compresses a signal that its earlier stages have filtered and distorted already. One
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
_MIN_KNOT_SPACING = 0.01
"""Relative to the largest amplitude. Pauses and constant envelopes would otherwise make knots coincide."""
PEAK_MARGIN = 1.06  # a model holds up to 0.5 dB over the largest recorded amplitude
_RIDGE = 1e-6
_MIN_AM_PM_RAD = 0.02


class CancellerCurve(NamedTuple):
    """A Wiener canceller of a recording, whose received samples were divided by `scale` for the fit."""

    canceller: WienerModel
    inner: Complex
    """The input of its static nonlinearity, at the same scale."""
    scale: float
    receiver: FrontEnd
    """The receiver that comes nearest to that curve."""
    echo_samples: int
    """The memory of its linear term after the main path."""

    def gains_at(self, amplitudes: Real) -> Complex:
        """The complex gain of its static nonlinearity, before any clipping."""
        curve = self.canceller.curves[0]
        if curve.spline is None:
            return np.ones(len(amplitudes), complex)
        return curve.spline(np.minimum(self.scale * amplitudes, curve.spline.t[-1]))

    @property
    def has_am_pm(self) -> bool:
        """Whether that gain has AM/PM conversion."""
        gains = self.gains_at(np.quantile(np.abs(self.inner), _KNOT_QUANTILES))
        return bool(np.abs(np.angle(gains * gains[-1].conj())).max() > _MIN_AM_PM_RAD)


def _terms(structure: Structure) -> tuple[tuple[BasisTerm, int], ...]:
    term_lags = ((term, lag) for term, lags in structure.lags_by_term.items() for lag in lags)
    return tuple(term_lag for term_lag in term_lags if term_lag != (BasisTerm(), PA_DELAY_SAMPLES))


def _knots(samples: Complex) -> Real:
    amplitudes = np.abs(samples)
    top = PEAK_MARGIN * amplitudes.max()
    knots = np.r_[0.0, np.quantile(amplitudes, _KNOT_QUANTILES), top]
    return knots[np.diff(knots, prepend=-top) > _MIN_KNOT_SPACING * top]


def _init_from_canceller(fitter: RadioFitter, found: CancellerCurve) -> FittedRadio:
    """An initial model with as much of the canceller's inner model as a PA's memory holds, and then its curve."""
    inner_structure = found.canceller.structure
    last_lag = np.clip(PA_DELAY_SAMPLES + found.echo_samples, PA_LAGS[-1], PA_MEMORY_SAMPLES)
    structure = replace(
        _FILTER,
        linear_lags=range(last_lag + 1),
        order=inner_structure.order,
        even_orders=inner_structure.even_orders,
        cross_lags=inner_structure.cross_lags,
    )
    front_end = replace(found.receiver, compression=None, saturation=None, smoothness=None)
    terms = _terms(structure)
    model = FittedRadio(terms, np.zeros(len(terms), complex), fitter.peak, np.ones(1, complex), front_end)
    sent = fitter.data.sent
    ideal = ideal_pa_output(sent)
    main_path = slice(len(ideal) - fitter.main_lag - len(found.inner), len(ideal) - fitter.main_lag)
    inner = found.inner - found.inner.mean()
    gain = np.vdot(ideal[main_path], inner) / np.vdot(ideal[main_path], ideal[main_path])
    columns = model.pa_regressors(sent)[:, main_path]
    gram = columns.conj() @ columns.T
    projection = columns.conj() @ (inner / gain - ideal[main_path])
    model = replace(model, pa_weights=np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal()), projection))
    knots = _knots(model.polynomial_output(sent))
    model = replace(model, pa_curve=EnvelopeCurve(knots, found.gains_at(abs(gain) * knots)))
    at_receiver = inner * found.gains_at(np.abs(inner))
    return replace(model, channel=fitter.channel_between(model.amplified(sent), at_receiver))


def _init_from_data(fitter: RadioFitter) -> FittedRadio:
    """The curve is fitted first, since a filter before a linear curve cannot be identified apart from the channel."""
    offset = complex(fitter.data.received.mean())
    ideal = ideal_pa_output(fitter.data.sent)
    knots = _knots(ideal)
    identity = EnvelopeCurve(knots, np.ones(len(knots), complex))
    channel = fitter.channel_between(ideal, fitter.data.received - offset)
    model = FittedRadio((), np.zeros(0, complex), fitter.peak, channel, FrontEnd(offset=offset), identity)
    terms = _terms(replace(_FILTER, order=5, cross_lags=1))
    return replace(fitter.refined(model), pa_terms=terms, pa_weights=np.zeros(len(terms), complex))


def fit_cascade(fitter: RadioFitter, found: CancellerCurve | None) -> FittedRadio:
    """The radio that explains the data best. The fit starts from the Wiener canceller that was `found`, if any."""
    has_spline = found is not None and found.canceller.curves[0].spline is not None
    start = _init_from_canceller(fitter, found) if found is not None and has_spline else _init_from_data(fitter)
    return fitter.refined(fitter.refined(start))
