"""Cancellers with a non-linearity after the channel, for a receiver that compresses or clips."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.cancellation.receiver_curve import KINDS, ReceiverCurve
from linksim.cancellation.training_data import TrainingData

_TRIAL_STEPS = 6
_MOST_STEPS = 60
_SETTLED = 0.998
_CHANCE_GAIN = 25.0
"""A part of a curve must take so many samples' noise out of the error, beyond two for each of its coefficients."""


@dataclass(frozen=True, eq=False)
class WienerModel:
    """A memory polynomial, then each RX chain's curve: a Wiener model if it is linear, else Hammerstein-Wiener."""

    inner: MemoryPolynomial
    curves: tuple[ReceiverCurve, ...]

    @property
    def structure(self) -> Structure:
        """The terms and lags of the inner model."""
        return self.inner.structure

    def __call__(self, inputs: Samples, count: int) -> Samples:
        """The SI that the model expects for the last `count` of the `inputs`."""
        return np.array([curve(row) for curve, row in zip(self.curves, self.inner(inputs, count))])

    def linearised(self, data: TrainingData) -> TrainingData:
        """`data` with the targets that the inner model would have to meet."""
        rows = zip(self.curves, data.outputs_of(self.inner), data.targets)
        return data.with_targets(np.array([curve.wanted_input(inner, received) for curve, inner, received in rows]))


class WienerFit:
    """A fit that alternates between the curves and least squares for an inner model of the given `structure`."""

    def __init__(self, structure: Structure, peaks: Real, data: TrainingData) -> None:
        self._structure = structure
        self._data = data
        self._regression = Regression(structure, peaks)
        self._equations = data.equations(self._regression)

    @functools.cached_property
    def _plain(self) -> MemoryPolynomial:
        return self._regression.solve(self._structure, self._equations)

    def _step(self, model: WienerModel, inner: Samples) -> tuple[WienerModel, Samples]:
        """Refit the inner model, whose output is `inner`, and then the curves. Returns the new output too."""
        data = self._data
        wanted = np.array(list(map(ReceiverCurve.wanted_input, model.curves, inner, data.targets)))
        equations = data.with_targets(wanted).equations(self._regression, self._equations)
        polynomial = self._regression.solve(self._structure, equations)
        inner = data.outputs_of(polynomial)

        shifts = np.array(list(map(ReceiverCurve.offset_ahead, model.curves, inner, data.targets)))
        polynomial = replace(polynomial, offset=polynomial.offset + shifts)
        inner = inner + shifts[:, None]

        curves = []
        for curve, chain_input, received in zip(model.curves, inner, data.targets):
            centred = replace(curve, offset=curve.offset + np.mean(received - curve(chain_input)))
            curves.append(centred.refitted(chain_input, received))
        return WienerModel(polynomial, tuple(curves)), inner

    def improved(self, model: WienerModel, steps: int = _MOST_STEPS) -> WienerModel:
        """The best model of up to so many `steps` from `model`. That may have another structure than this fit's."""
        best = model
        least_error = np.inf
        inner = self._data.outputs_of(model.inner)
        for _ in range(steps):
            model, inner = self._step(model, inner)
            chains = zip(model.curves, inner, self._data.targets)
            error = sum(np.sum(np.abs(received - curve(chain_input)) ** 2) for curve, chain_input, received in chains)
            has_settled = error > _SETTLED * least_error
            if error < least_error:
                best = model
                least_error = error
            if has_settled:
                break
        return best

    def supported_curves(self, model: WienerModel) -> tuple[ReceiverCurve, ...]:
        """The `model`'s curves without the limits and the compression that the data do not bear out.

        A limit that was never reached would clip every later SI that is a little stronger.
        """
        data = self._data
        plain = data.outputs_of(self._plain)
        curves = []
        for curve, inner, plain_output, received in zip(
            model.curves, data.outputs_of(model.inner), plain, data.targets
        ):
            error, unlimited_error, plain_error = (
                np.sum(np.abs(received - output) ** 2)
                for output in (curve(inner), curve.without_limit()(inner), plain_output)
            )
            noise_mw = error / len(received)
            if plain_error - error < (_CHANCE_GAIN + 2 * curve.coefficients) * noise_mw:
                curves.append(ReceiverCurve("compression", curve.level))
            else:
                curves.append(curve.without_limit() if unlimited_error - error < _CHANCE_GAIN * noise_mw else curve)
        return tuple(curves)

    def first_guess(self, kind: str) -> WienerModel:
        """The plain least-squares model, with curves of this `kind` behind it."""
        curves = [ReceiverCurve.first_guess(kind, row) for row in self._data.targets]
        if kind == "compression":
            curves = list(map(ReceiverCurve.refitted, curves, self._data.outputs_of(self._plain), self._data.targets))
        return WienerModel(self._plain, tuple(curves))

    def best_start(self, validation: TrainingData) -> WienerModel:
        """A few steps with each kind of curve, and the one that then does best on `validation`."""
        trials = [self.improved(self.first_guess(kind), _TRIAL_STEPS) for kind in KINDS]
        # A spline follows a hard limit sooner, but never exactly, so the best trial without one runs on too.
        first, *others = sorted(trials, key=validation.error_energy)
        if validation.error_energy(first) > 0.9 * validation.error_energy(self._plain):
            return first
        hard_limits = [trial for trial in others if trial.curves[0].spline is None][:1]
        return min((self.improved(trial) for trial in (first, *hard_limits)), key=validation.error_energy)
