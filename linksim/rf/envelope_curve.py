"""Tabulated AM/AM and AM/PM characteristics."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from linksim.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class EnvelopeCurve:
    """y = v g(|v|), for the natural cubic spline g through `gains` at `amplitudes` from 0, constant past the last."""

    amplitudes: Real
    gains: Complex

    def _spline_through(self, values: Complex | Real) -> "scipy.interpolate.CubicSpline":
        return scipy.interpolate.CubicSpline(self.amplitudes, values, bc_type="natural")

    @functools.cached_property
    def _spline(self) -> "scipy.interpolate.CubicSpline":
        return self._spline_through(self.gains)

    def _clamped(self, samples: Complex | Real) -> Real:
        return np.minimum(np.abs(samples), self.amplitudes[-1])

    def gains_at(self, samples: Complex | Real) -> Complex:
        """The complex gain g(|v|) for each of the `samples`."""
        return self._spline(self._clamped(samples))

    def __call__(self, samples: Complex) -> Complex:
        """The curve's output."""
        return samples * self.gains_at(samples)

    def columns(self, samples: Complex) -> Complex:
        """The Jacobian of the output with respect to the `gains`, with a row for each."""
        return samples * self._spline_through(np.eye(len(self.gains)))(self._clamped(samples)).T

    def derivatives(self, samples: Complex) -> tuple[Complex, Complex]:
        """The output's Wirtinger derivatives, by the input and by its conjugate."""
        clamped = self._clamped(samples)
        radial = np.where(clamped < self.amplitudes[-1], clamped * self._spline(clamped, 1) / 2, 0)
        return self._spline(clamped) + radial, radial * np.exp(2j * np.angle(samples))
