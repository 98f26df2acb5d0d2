"""Cancellers with a non-linearity after the channel, for a receiver that compresses or clips."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.cancellation.receiver_curve import KINDS, ReceiverCurve
from linksim.cancellation.training_data import TrainingData

_TRIAL_ITERATIONS = 6
_MAX_ITERATIONS = 60
_CONVERGENCE_RATIO = 0.998
_PROMISING_ERROR_RATIO = 0.9  # against the model without a curve; worse trials are not worth iterating
_SIGNIFICANCE = 25.0
"""A curve must cut the squared error by this many noise variances, plus two per coefficient, to be significant."""


@dataclass(frozen=True, eq=False)
class WienerModel:
    """y = f(inner(x)), with a static f per RX chain: a Wiener model if `inner` is linear, else Hammerstein-Wiener."""

    inner: MemoryPolynomial
    curves: tuple[ReceiverCurve, ...]

    @property
    def structure(self) -> Structure:
        """The terms and lags of the inner model."""
        return self.inner.structure

    def __call__(self, inputs: Samples, count: int) -> Samples:
        """The SI estimate for the last `count` of the `inputs`."""
        return np.array([curve(row) for curve, row in zip(self.curves, self.inner(inputs, count))])

    def linearised(self, data: TrainingData) -> TrainingData:
        """`data` with Gauss-Newton targets for the inner model."""
        rows = zip(self.curves, data.outputs_of(self.inner), data.targets)
        return data.with_targets(
            np.array([curve.linearised_target(inner, received) for curve, inner, received in rows])
        )


class WienerFit:
    """Alternating least squares (ALS) between the static curves and an inner model of the given `structure`."""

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
        wanted = np.array(list(map(ReceiverCurve.linearised_target, model.curves, inner, data.targets)))
        equations = data.with_targets(wanted).equations(self._regression, self._equations)
        polynomial = self._regression.solve(self._structure, equations)
        inner = data.outputs_of(polynomial)

        shifts = np.array(list(map(ReceiverCurve.input_offset, model.curves, inner, data.targets)))
        polynomial = replace(polynomial, offset=polynomial.offset + shifts)
        inner = inner + shifts[:, None]

        centred = map(ReceiverCurve.centred, model.curves, inner, data.targets)
        curves = map(ReceiverCurve.refitted, centred, inner, data.targets)
        return WienerModel(polynomial, tuple(curves)), inner

    def fit(self, model: WienerModel, max_iterations: int = _MAX_ITERATIONS) -> WienerModel:
        """The best ALS iterate from `model`, which may have another structure than this fit's."""
        best = model
        min_error = np.inf
        inner = self._data.outputs_of(model.inner)
        for _ in range(max_iterations):
            model, inner = self._step(model, inner)
            chains = zip(model.curves, inner, self._data.targets)
            error = sum(np.sum(np.abs(received - curve(chain_input)) ** 2) for curve, chain_input, received in chains)
            has_converged = error > _CONVERGENCE_RATIO * min_error
            if error < min_error:
                best = model
                min_error = error
            if has_converged:
                break
        return best

    def supported_curves(self, model: WienerModel) -> tuple[ReceiverCurve, ...]:
        """The `model`'s curves, pruned of limits and compression that are not statistically significant.

        A limit that the training never reached would clip any later SI that is a little stronger.
        """
        data = self._data
        chains = zip(model.curves, data.outputs_of(model.inner), data.outputs_of(self._plain), data.targets)
        curves = []
        for curve, inner, plain_output, received in chains:
            error, unlimited_error, plain_error = (
                np.sum(np.abs(received - output) ** 2)
                for output in (curve(inner), curve.without_limit()(inner), plain_output)
            )
            noise_mw = error / len(received)
            if plain_error - error < (_SIGNIFICANCE + 2 * curve.coefficients) * noise_mw:
                curves.append(ReceiverCurve("compression", curve.level))
            else:
                curves.append(curve.without_limit() if unlimited_error - error < _SIGNIFICANCE * noise_mw else curve)
        return tuple(curves)

    def first_guess(self, kind: str) -> WienerModel:
        """The initial model: least squares without a curve, followed by curves of this `kind`."""
        curves = [ReceiverCurve.first_guess(kind, row) for row in self._data.targets]
        if kind == "compression":
            curves = list(map(ReceiverCurve.refitted, curves, self._data.outputs_of(self._plain), self._data.targets))
        return WienerModel(self._plain, tuple(curves))

    def best_start(self, validation: TrainingData) -> WienerModel:
        """Multi-start: a few iterations with each kind of curve, and the model with the least `validation` error."""
        trials = [self.fit(self.first_guess(kind), _TRIAL_ITERATIONS) for kind in KINDS]
        # A spline converges sooner, but never matches a hard limit, so the best trial without one continues too.
        first, *others = sorted(trials, key=validation.error_energy)
        if validation.error_energy(first) > _PROMISING_ERROR_RATIO * validation.error_energy(self._plain):
            return first
        hard_limits = [trial for trial in others if trial.curves[0].spline is None][:1]
        return min((self.fit(trial) for trial in (first, *hard_limits)), key=validation.error_energy)
