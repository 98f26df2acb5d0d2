"""A gain and a phase that follow the envelope (AM/AM and AM/PM), as a table."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from linksim.arrays import Complex, Real

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline


@dataclass(frozen=True, eq=False)
class EnvelopeCurve:
    """y = v g(|v|), where g is the natural cubic spline through the `gains`, and is held past the last amplitude.

    The `amplitudes` rise from 0.
    """

    amplitudes: Real
    gains: Complex

    def _spline_through(self, values: Complex | Real) -> "CubicSpline":
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.amplitudes, values, bc_type="natural")

    @functools.cached_property
    def _spline(self) -> "CubicSpline":
        return self._spline_through(self.gains)

    def _held(self, samples: Complex | Real) -> Real:
        return np.minimum(np.abs(samples), self.amplitudes[-1])

    def gains_at(self, samples: Complex | Real) -> Complex:
        """The complex gain that each of the `samples` meets."""
        return self._spline(self._held(samples))

    def __call__(self, samples: Complex) -> Complex:
        """The curve's output."""
        return samples * self.gains_at(samples)

    def columns(self, samples: Complex) -> Complex:
        """The output's derivative by each of the `gains`, with a row for each."""
        return samples * self._spline_through(np.eye(len(self.gains)))(self._held(samples)).T

    def derivatives(self, samples: Complex) -> tuple[Complex, Complex]:
        """The output's Wirtinger derivatives, by the input and by its conjugate."""
        held = self._held(samples)
        bend = np.where(held < self.amplitudes[-1], held * self._spline(held, 1) / 2, 0)
        return self._spline(held) + bend, bend * np.exp(2j * np.angle(samples))
