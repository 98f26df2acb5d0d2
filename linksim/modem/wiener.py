"""Cancellers with a non-linearity after the channel, for a receiver that compresses or clips."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.modem.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.modem.receiver_curve import KINDS, ReceiverCurve
from linksim.modem.stretches import Stretches

_TRIAL_STEPS = 6
_MOST_STEPS = 60
_SETTLED = 0.998


@dataclass(frozen=True, eq=False)
class WienerModel:
    """A memory polynomial, then each RX chain's curve: a Wiener model if it is linear, else Hammerstein-Wiener."""

    inner: MemoryPolynomial
    curves: tuple[ReceiverCurve, ...]

    @property
    def structure(self) -> Structure:
        return self.inner.structure

    def __call__(self, inputs: Samples, count: int) -> Samples:
        return np.array([curve(row) for curve, row in zip(self.curves, self.inner(inputs, count))])

    def linearised(self, data: Stretches) -> Stretches:
        """`data` with the targets that the inner model would have to meet."""
        rows = zip(self.curves, data.outputs_of(self.inner), data.targets)
        return data.with_targets(np.array([curve.wanted_input(inner, received) for curve, inner, received in rows]))


class WienerFit:
    """Alternates between the curves and least squares for the inner model, which has the given `structure`."""

    def __init__(self, structure: Structure, peaks: Real, data: Stretches) -> None:
        self._structure, self._data, self._regression = structure, data, Regression(structure, peaks)
        self._equations = data.equations(self._regression)

    def improved(self, model: WienerModel, steps: int = _MOST_STEPS) -> WienerModel:
        """`model` may have another structure; the result has this fit's."""
        data, best, least = self._data, model, np.inf
        inner = data.outputs_of(model.inner)
        for _ in range(steps):
            wanted = np.array([c.wanted_input(u, y) for c, u, y in zip(model.curves, inner, data.targets)])
            equations = data.with_targets(wanted).equations(self._regression, self._equations)
            polynomial = self._regression.solve(self._structure, equations)
            inner = data.outputs_of(polynomial)
            shifts = np.array([c.offset_ahead(u, y) for c, u, y in zip(model.curves, inner, data.targets)])
            polynomial, inner = replace(polynomial, offset=polynomial.offset + shifts), inner + shifts[:, None]
            moved = (
                replace(c, offset=c.offset + np.mean(y - c(u))) for c, u, y in zip(model.curves, inner, data.targets)
            )
            model = WienerModel(polynomial, tuple(c.refitted(u, y) for c, u, y in zip(moved, inner, data.targets)))
            error = sum(np.sum(np.abs(y - c(u)) ** 2) for c, u, y in zip(model.curves, inner, data.targets))
            settled = error > _SETTLED * least
            best, least = (model, error) if error < least else (best, least)
            if settled:
                break
        return best

    def best_start(self, validation: Stretches) -> WienerModel:
        """A few steps with each kind of curve, and the one that then does best on `validation`."""
        plain = self._regression.solve(self._structure, self._equations)
        inner, trials = self._data.outputs_of(plain), []
        for kind in KINDS:
            guesses = (ReceiverCurve.first_guess(kind, row) for row in self._data.targets)
            curves = [
                c.refitted(u, y) if kind == "compression" else c for c, u, y in zip(guesses, inner, self._data.targets)
            ]
            trials.append(self.improved(WienerModel(plain, tuple(curves)), _TRIAL_STEPS))
        # A spline follows a hard limit sooner, but never exactly, so the simplest close rival runs on too.
        first, *others = sorted(trials, key=validation.error_energy)
        if validation.error_energy(first) > 0.9 * validation.error_energy(plain):
            return first
        rivals = [each for each in others if each.curves[0].spline is None][:1]
        return min((self.improved(each) for each in (first, *rivals)), key=validation.error_energy)
