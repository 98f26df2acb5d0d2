"""A receiver's memoryless non-linearity, as a canceller models it: compression, an envelope limit, or I and Q rails."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from linksim.arrays import Complex, Real

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

KINDS = ("compression", "limiter", "rails", "compression and rails")
_KNOT_QUANTILES = (0.2, 0.45, 0.7, 0.87, 0.96, 0.992)
_DEGREE = 3


def _parts(samples: Complex) -> Real:
    return np.stack([samples.real, samples.imag])


@dataclass(frozen=True, eq=False)
class ReceiverCurve:
    """One chain's y = rails(u gain(|u|)) + offset.

    The gain is a cubic spline, or min(1, `level` / |u|) for a limiter, or 1. Rails clip I and Q at +-`level`.
    """

    kind: str
    level: float
    offset: complex = 0j
    spline: "BSpline | None" = None

    @classmethod
    def first_guess(cls, kind: str, received: Complex) -> "ReceiverCurve":
        """A curve of this `kind` whose level the highest 0.05 % of the `received` values reach."""
        sizes = np.abs(_parts(received) if "rails" in kind else received)
        return cls(kind, float(np.quantile(sizes, 0.9995)))

    @property
    def coefficients(self) -> int:
        """The number of values that were fitted."""
        levels = 0 if self.kind == "compression" else 1
        return levels + (0 if self.spline is None else len(self.spline.c))

    def without_limit(self) -> "ReceiverCurve":
        """The same curve with neither rails nor an envelope limit."""
        return replace(self, kind="compression")

    def _gains(self, amplitudes: Real) -> Complex | Real:
        if self.kind == "limiter":
            return self.level / np.maximum(amplitudes, self.level)
        return np.ones(1) if self.spline is None else self.spline(self._held(amplitudes))

    def _held(self, amplitudes: Real) -> Real:
        """A spline diverges beyond its data, so the gain is soon held there."""
        assert self.spline is not None
        return np.minimum(amplitudes, 1.15 * self.spline.t[-1])

    def _slopes(self, amplitudes: Real, gains: Complex | Real) -> Complex | Real:
        """Of amplitude x gain."""
        if self.spline is None:
            return np.where(amplitudes < self.level, 1.0, 0.0) if self.kind == "limiter" else gains
        held = self._held(amplitudes)
        return gains + held * self.spline(held, 1)

    def __call__(self, inner: Complex) -> Complex:
        """The receiver's output for the linear model's output `inner`."""
        return self._behind_gain(inner * self._gains(np.abs(inner)))

    def _behind_gain(self, bent: Complex) -> Complex:
        if "rails" in self.kind:
            bent = np.ascontiguousarray(bent, complex).view(float).clip(-self.level, self.level).view(complex)
        return bent + self.offset

    def wanted_input(self, inner: Complex, received: Complex) -> Complex:
        """`inner` after one Gauss-Newton step towards `received`, with the curve's mean slope for its Hessian."""
        amplitudes = np.abs(inner)
        gains = self._gains(amplitudes)
        error = received - self._behind_gain(inner * gains)
        slopes = self._slopes(amplitudes, gains)
        sensitivity = np.mean(np.abs(gains) ** 2 + np.abs(slopes) ** 2) / 2
        if "rails" in self.kind:
            free = np.abs(_parts(inner * gains)) < self.level
            error = np.array([1, 1j]) @ (_parts(error) * free)
            sensitivity = sensitivity * max(free.mean(), 0.05)
        direction = np.exp(1j * np.angle(inner))
        error = error / direction
        return inner + direction * ((slopes.conj() * error).real + 1j * (gains.conj() * error).imag) / sensitivity

    def offset_ahead(self, inner: Complex, received: Complex) -> complex:
        """How much of the offset belongs ahead of the curve. The two are so alike that steps in turn would crawl."""
        output = self(inner)
        step = 1e-4 * self.level
        slopes = np.array([self(inner + nudge) - output for nudge in (step, 1j * step)]) / step
        columns = (slopes - slopes.mean(axis=1, keepdims=True)).view(float)
        if np.var(columns) < 1e-8:
            return 0j
        return complex(*np.linalg.lstsq(columns.T, (received - output).view(float), rcond=1e-3)[0])

    def refitted(self, inner: Complex, received: Complex) -> "ReceiverCurve":
        """The curve of this kind that best takes `inner` to `received`, or a step towards it."""
        curve = self
        wanted = received - self.offset
        amplitudes = np.abs(inner)
        if "compression" in self.kind:
            from scipy.interpolate import BSpline

            free = np.all(np.abs(_parts(wanted)) < (0.99 * self.level if "rails" in self.kind else np.inf), axis=0)
            end_knots = np.ones(_DEGREE + 1)
            if np.count_nonzero(free) > 100:
                inside = amplitudes[free]
                knots = np.r_[0 * end_knots, np.quantile(inside, _KNOT_QUANTILES), (inside.max() + 1e-300) * end_knots]
                basis = BSpline.design_matrix(inside, knots, _DEGREE).toarray()
                gram = basis.T @ (basis * inside[:, None] ** 2)
                projection = basis.T @ (wanted * inner.conj())[free]
                # Solving for the gain less 1 leaves it at 1 where there are no samples, as for a constant envelope.
                gains = 1 + np.linalg.lstsq(gram, projection - gram.sum(axis=1), rcond=1e-10)[0]
                curve = replace(curve, spline=BSpline(knots, gains, _DEGREE))
        if self.kind == "limiter":
            at_level = (wanted * np.exp(-1j * np.angle(inner))).real[amplitudes > self.level]
        else:
            bent = _parts(inner * curve._gains(amplitudes))
            at_level = (_parts(wanted) * np.sign(bent))[np.abs(bent) > self.level]
        if at_level.size and at_level.mean() > 0:
            curve = replace(curve, level=float(at_level.mean()))
        return replace(curve, offset=curve.offset + complex(np.mean(received - curve(inner))))
