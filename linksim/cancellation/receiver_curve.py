"""The static non-linearity of a Wiener canceller: compression, an envelope limiter, or I and Q clipping ("rails")."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from linksim.arrays import Complex, Real

KINDS = ("compression", "limiter", "rails", "compression and rails")
_KNOT_QUANTILES = (0.2, 0.45, 0.7, 0.87, 0.96, 0.992)
_DEGREE = 3
_INITIAL_LEVEL_QUANTILE = 0.9995  # just under the peak, so that some samples clip and inform the level
_MAX_EXTRAPOLATION = 1.15  # times the last knot, since a spline diverges beyond its data
_UNCLIPPED_LEVEL = 0.99  # of the rails; samples above it say nothing of the gain
_MIN_SPLINE_SAMPLES = 100


def _i_and_q(samples: Complex) -> Real:
    return np.stack([samples.real, samples.imag])


@dataclass(frozen=True, eq=False)
class ReceiverCurve:
    """Our model of one RX chain's static non-linearity: y = clip(u g(|u|)) + offset.

    g is a cubic B-spline, or min(1, `level` / |u|) for a limiter, or 1. With rails, I and Q clip at +-`level`.
    """

    kind: str
    level: float
    offset: complex = 0j
    spline: "scipy.interpolate.BSpline | None" = None

    @classmethod
    def first_guess(cls, kind: str, received: Complex) -> "ReceiverCurve":
        """The initial curve of this `kind`, with its level just under the peak of `received`."""
        magnitudes = np.abs(_i_and_q(received) if "rails" in kind else received)
        return cls(kind, float(np.quantile(magnitudes, _INITIAL_LEVEL_QUANTILE)))

    @property
    def coefficients(self) -> int:
        """The number of fitted parameters."""
        levels = 0 if self.kind == "compression" else 1
        return levels + (0 if self.spline is None else len(self.spline.c))

    def without_limit(self) -> "ReceiverCurve":
        """The same curve with neither rails nor an envelope limit."""
        return replace(self, kind="compression")

    def _gains(self, amplitudes: Real) -> Complex | Real:
        if self.kind == "limiter":
            return self.level / np.maximum(amplitudes, self.level)
        return np.ones(1) if self.spline is None else self.spline(self._clamped(amplitudes))

    def _clamped(self, amplitudes: Real) -> Real:
        assert self.spline is not None
        return np.minimum(amplitudes, _MAX_EXTRAPOLATION * self.spline.t[-1])

    def _slopes(self, amplitudes: Real, gains: Complex | Real) -> Complex | Real:
        """The radial derivative d(r g(r)) / dr."""
        if self.spline is None:
            return np.where(amplitudes < self.level, 1.0, 0.0) if self.kind == "limiter" else gains
        clamped = self._clamped(amplitudes)
        return gains + clamped * self.spline(clamped, 1)

    def __call__(self, inner: Complex) -> Complex:
        """The receiver's output for the linear model's output `inner`."""
        return self._clip_and_offset(inner * self._gains(np.abs(inner)))

    def _clip_and_offset(self, compressed: Complex) -> Complex:
        if "rails" in self.kind:
            compressed = (
                np.ascontiguousarray(compressed, complex).view(float).clip(-self.level, self.level).view(complex)
            )
        return compressed + self.offset

    def linearised_target(self, inner: Complex, received: Complex) -> Complex:
        """`inner` after one Gauss-Newton step towards `received`, with the curve's mean slope for its Hessian."""
        amplitudes = np.abs(inner)
        gains = self._gains(amplitudes)
        error = received - self._clip_and_offset(inner * gains)
        slopes = self._slopes(amplitudes, gains)
        sensitivity = np.mean(np.abs(gains) ** 2 + np.abs(slopes) ** 2) / 2
        if "rails" in self.kind:
            unclipped = np.abs(_i_and_q(inner * gains)) < self.level
            error = np.array([1, 1j]) @ (_i_and_q(error) * unclipped)
            sensitivity = sensitivity * max(unclipped.mean(), 0.05)
        direction = np.exp(1j * np.angle(inner))
        error = error / direction
        return inner + direction * ((slopes.conj() * error).real + 1j * (gains.conj() * error).imag) / sensitivity

    def input_offset(self, inner: Complex, received: Complex) -> complex:
        """The DC offset that belongs at the input. It is so collinear with the output's that ALS would crawl."""
        output = self(inner)
        step = 1e-4 * self.level
        slopes = np.array([self(inner + delta) - output for delta in (step, 1j * step)]) / step
        columns = (slopes - slopes.mean(axis=1, keepdims=True)).view(float)
        if np.var(columns) < 1e-8:
            return 0j
        return complex(*np.linalg.lstsq(columns.T, (received - output).view(float), rcond=1e-3)[0])

    def refitted(self, inner: Complex, received: Complex) -> "ReceiverCurve":
        """One least-squares update of the spline, the level and the offset, from `inner` to `received`."""
        curve = self
        wanted = received - self.offset
        amplitudes = np.abs(inner)
        if "compression" in self.kind:
            limit = _UNCLIPPED_LEVEL * self.level if "rails" in self.kind else np.inf
            unclipped = np.all(np.abs(_i_and_q(wanted)) < limit, axis=0)
            end_knots = np.ones(_DEGREE + 1)
            if np.count_nonzero(unclipped) > _MIN_SPLINE_SAMPLES:
                inside = amplitudes[unclipped]
                knots = np.r_[0 * end_knots, np.quantile(inside, _KNOT_QUANTILES), (inside.max() + 1e-300) * end_knots]
                basis = scipy.interpolate.BSpline.design_matrix(inside, knots, _DEGREE).toarray()
                gram = basis.T @ (basis * inside[:, None] ** 2)
                projection = basis.T @ (wanted * inner.conj())[unclipped]
                # Solving for the gain less 1 leaves it at 1 where there are no samples, as for a constant envelope.
                gains = 1 + np.linalg.lstsq(gram, projection - gram.sum(axis=1), rcond=1e-10)[0]
                curve = replace(curve, spline=scipy.interpolate.BSpline(knots, gains, _DEGREE))
        if self.kind == "limiter":
            at_level = (wanted * np.exp(-1j * np.angle(inner))).real[amplitudes > self.level]
        else:
            compressed = _i_and_q(inner * curve._gains(amplitudes))
            at_level = (_i_and_q(wanted) * np.sign(compressed))[np.abs(compressed) > self.level]
        if at_level.size and at_level.mean() > 0:
            curve = replace(curve, level=float(at_level.mean()))
        return curve.centred(inner, received)

    def centred(self, inner: Complex, received: Complex) -> "ReceiverCurve":
        """The same curve with the offset that leaves a zero-mean error."""
        return replace(self, offset=self.offset + complex(np.mean(received - self(inner))))
