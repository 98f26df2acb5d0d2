"""Joint nonlinear least squares for all of a radio's blocks, by Levenberg-Marquardt (Marquardt, 1963).

The blocks are nearly collinear: through a flat channel a PA's distortion looks like an LNA's, and a TX image like an RX
image. Alternating fits then converge slowly or diverge. A joint step is taken only if it lowers the cost.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex, Real
from linksim.recordings.fitting.amplifier_prior import white_like
from linksim.recordings.fitting.radio_model import MIXER_UNKNOWNS, PA_DELAY_SAMPLES, FittedRadio, RecordedSpan
from linksim.recordings.fitting.residual_noise import BINS, is_outside_band, psd

_MAX_ITERATIONS = 12
_CONVERGED_RATIO = 0.995  # a step that lowers the cost by under 0.5 % is the last
_DAMPINGS = 10.0 ** np.arange(-12, 1)
_DIFF_STEP = 1e-6  # of the finite differences
_WHITE_SAMPLES = 4096
_CHUNK_SAMPLES = 4096


@dataclass(frozen=True, eq=False)
class Prior:
    """The Tikhonov penalties that constrain a model where the data do not, relative to one sample's error."""

    channel: Complex
    """The channel's prior mean, which holds outside the signal's band."""
    channel_weight: float
    memory_weight: float
    """On the output power of the PA's memory terms, and of the mixer's errors, for a white signal."""
    tone_weight: float
    """On the gain of those terms for out-of-band tones, up to the largest level."""


def _as_real(matrix: Complex) -> Real:
    """The real representation of a complex matrix, for vectors of all real parts and then all imaginary parts."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _curve_gains(model: FittedRadio) -> Complex:
    return np.zeros(0, complex) if model.pa_curve is None else model.pa_curve.gains


def _pa_jacobian(model: FittedRadio, mixed: Complex) -> tuple[Complex, Complex | None]:
    """The Wirtinger derivatives of the PA's output by its unknowns; and by their conjugates, if it has a curve."""
    columns = model.pa_regressors(mixed)
    if model.pa_curve is None:
        return columns, None
    summed = model.polynomial_output(mixed)
    direct, conjugated = model.pa_curve.derivatives(summed)
    return np.vstack([direct * columns, model.pa_curve.columns(summed)]), conjugated * columns.conj()


def _tone_gram(model: FittedRadio, sent: Complex) -> Complex:
    """G, for which w^H G w is the mean power gain of the PA's terms for tones outside the band of what was `sent`."""
    frequencies = np.fft.fftfreq(BINS)[is_outside_band(psd(sent))]
    lags = np.array([lag + term.signal_lag for term, lag in model.pa_terms])
    powers = np.array([term.envelope_power for term, _ in model.pa_terms])
    mirrored = np.array([term.conjugate for term, _ in model.pa_terms])
    responses = np.exp(-2j * np.pi * np.outer(np.where(mirrored, -lags, lags), frequencies))
    # The mean of a^p a^q over amplitudes a from 0 to 1.
    over_levels = 1 / (1 + powers + powers[:, None])
    return (mirrored == mirrored[:, None]) * over_levels * (responses.conj() @ responses.T) / BINS


def _through_channel(rows: Complex, channel: Complex) -> Complex:
    if not len(rows):
        return rows[:, len(channel) - 1 :]
    return scipy.signal.fftconvolve(rows, channel[None], "valid", axes=1)


class JointFit:
    """A joint fit of models with the terms and the receiver of `model`. Both signals have a power near 1."""

    def __init__(self, model: FittedRadio, data: RecordedSpan, prior: Prior) -> None:
        self._data = data
        self._sent = data.sent
        self._count = len(data.received)
        white = white_like(data.sent[None], _WHITE_SAMPLES)[0]
        has_memory = np.array(
            [bool(term.reach or term.conjugate or lag != PA_DELAY_SAMPLES) for term, lag in model.pa_terms]
        )
        columns = model.pa_regressors(white) * has_memory[:, None]
        memory = prior.memory_weight * columns.conj() @ columns.T / _WHITE_SAMPLES
        if prior.tone_weight:
            memory += prior.tone_weight * np.outer(has_memory, has_memory) * _tone_gram(model, data.sent)
        others = np.r_[np.zeros(len(_curve_gains(model))), np.full(len(model.channel), prior.channel_weight)]
        blocks = _as_real(scipy.linalg.block_diag(memory, np.diag(others)))
        is_mixers = [name in MIXER_UNKNOWNS for name, _ in model.front_end.unknowns]
        scalars = np.diag(np.where(is_mixers, prior.memory_weight, 0.0))
        self._penalty = self._count * scipy.linalg.block_diag(blocks, scalars)
        self._prior_channel = prior.channel

    def _deviations(self, model: FittedRadio) -> Real:
        """Each real unknown's deviation from its prior mean."""
        weights = np.r_[model.pa_weights, _curve_gains(model), model.channel - self._prior_channel]
        scalars = [(getattr(model.front_end, name) / part).real for name, part in model.front_end.unknowns]
        return np.r_[weights.real, weights.imag, scalars]

    def _cost(self, model: FittedRadio) -> float:
        deviations = self._deviations(model)
        return float(self._count * self._data.error(model) + deviations @ self._penalty @ deviations)

    def _scalar_jacobian(self, model: FittedRadio, inputs: Complex, outputs: Complex) -> Complex:
        derivatives = []
        for (name, _), steps in zip(model.front_end.unknowns, _DIFF_STEP * np.eye(len(model.front_end.unknowns))):
            front_end = model.front_end.moved(steps)
            moved = replace(model, front_end=front_end)(self._sent) if name in MIXER_UNKNOWNS else front_end(inputs)
            derivatives.append((moved - outputs) / _DIFF_STEP)
        return np.array(derivatives)

    def _normal_equations(self, model: FittedRadio) -> tuple[Real, Real]:
        mixed = model.tx_mixer_output(self._sent)
        taps = len(model.channel)
        columns, conjugate_columns = _pa_jacobian(model, mixed)
        amplified = model.amplified(mixed)
        inputs = model.at_receiver(self._sent)
        outputs = model.front_end(inputs)
        along_real, along_imaginary = model.front_end.derivatives(inputs)
        scalars = self._scalar_jacobian(model, inputs, outputs)
        errors = self._data.received - outputs
        gram = self._penalty.copy()
        gradient = -self._penalty @ self._deviations(model)
        for start in range(0, len(errors), _CHUNK_SAMPLES):
            chunk = slice(start, start + _CHUNK_SAMPLES)
            with_history = slice(start, start + _CHUNK_SAMPLES + taps - 1)
            # The derivatives of the receiver's input by each complex unknown's real part and imaginary part.
            by_channel = sliding_window_view(amplified[with_history], taps)[:, ::-1].T
            by_real = np.vstack([_through_channel(columns[:, with_history], model.channel), by_channel])
            by_imaginary = 1j * by_real
            if conjugate_columns is not None:
                mirrored = _through_channel(conjugate_columns[:, with_history], model.channel)
                by_real[: len(mirrored)] += mirrored
                by_imaginary[: len(mirrored)] -= 1j * mirrored
            parts = [
                rows.real * along_real[chunk] + rows.imag * along_imaginary[chunk] for rows in (by_real, by_imaginary)
            ]
            parts.append(scalars[:, chunk])
            jacobian = np.ascontiguousarray(self._data.whitened(np.vstack(parts))).view(float)
            gram += jacobian @ jacobian.T
            gradient += jacobian @ self._data.whitened(errors[chunk]).view(float)
        return gram, gradient

    @staticmethod
    def _moved(model: FittedRadio, step: Real) -> FittedRadio:
        terms = len(model.pa_terms)
        gains = _curve_gains(model)
        count = terms + len(gains) + len(model.channel)
        change = step[:count] + 1j * step[count : 2 * count]
        of_terms, of_curve, of_channel = np.split(change, [terms, terms + len(gains)])
        return replace(
            model,
            pa_weights=model.pa_weights + of_terms,
            pa_curve=model.pa_curve and replace(model.pa_curve, gains=gains + of_curve),
            channel=model.channel + of_channel,
            front_end=model.front_end.moved(step[2 * count :]),
        )

    def fit(self, model: FittedRadio) -> FittedRadio:
        """Steps of (J^T J + damping diag(J^T J))^-1 J^T error, with the best damping, until the cost converges."""
        cost = self._cost(model)
        for _ in range(_MAX_ITERATIONS):
            gram, gradient = self._normal_equations(model)
            scale = 1 / np.sqrt(gram.diagonal() + 1e-9 * self._count)
            values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
            projections = vectors.T @ (scale * gradient)
            steps = (scale * (vectors @ (projections / (np.abs(values) + damping))) for damping in _DAMPINGS)
            trials = [self._moved(model, step) for step in steps]
            costs = list(map(self._cost, trials))
            if (best := min(costs)) < cost:
                model = trials[costs.index(best)]
            if not best < _CONVERGED_RATIO * cost:
                break
            cost = best
        return model
