"""The slow drift of the SI's complex gain, and the residual carrier and sampling clock offsets."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Samples
from linksim.recordings.echoes.ambiguity import Ambiguity
from linksim.recordings.echoes.excerpt import Excerpt

_MIN_KNOT_SAMPLES = 64
_MIN_KNOT_CELLS = 32
_MIN_KNOTS = 8
_SPLINE_LOADING = 1e-6
_CUBIC_B_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
"""The four polynomial pieces of a uniform cubic B-spline between two knots, by ascending powers."""
_DIAGONAL_LOADING = 1e-10


class Drift(NamedTuple):
    """The drift's contribution to the received `samples`."""

    samples: Samples
    shared: Samples
    """The part of that contribution that the clutter and the echoes have in common with the SI."""
    gains: Complex
    """The relative change of the SI's gain, in each chain and sample."""
    cfo_rad_per_sample: float
    slip: float
    """The residual SCO: the samples by which all paths advance with each sample."""


class DriftFitter:
    """The least-squares cubic B-spline g(t) in error = g(t) x direct SI (our model).

    An echo times the conjugate of the SI is a beat, and a gain that could follow that beat would absorb the echo. So
    the knots lie many cells apart, and at least a whole pulse or sweep.
    """

    def __init__(self, excerpt: Excerpt, ambiguity: Ambiguity) -> None:
        self._excerpt = excerpt
        spacing = max(_MIN_KNOT_SAMPLES, round(_MIN_KNOT_CELLS * ambiguity.cell_samples), ambiguity.cycle_samples)
        self._spacing = min(spacing, excerpt.count // _MIN_KNOTS)
        self._pieces = _CUBIC_B_SPLINE @ (np.arange(self._spacing) / self._spacing) ** np.arange(4)[:, None]

    def _between_knots(self, values: Complex) -> Complex:
        return np.pad(values, (0, -len(values) % self._spacing)).reshape(-1, self._spacing)

    def _gain(self, direct: Complex, error: Complex) -> Complex:
        """The spline g for which g `direct` is nearest to the `error` of one chain."""
        pieces = self._pieces
        weighted = direct.conj() * self._excerpt.weights
        products = self._between_knots(weighted * error) @ pieces.T
        powers = self._between_knots((weighted * direct).real)
        spans = len(powers)
        projection = np.zeros(spans + 3, complex)
        bands = np.zeros((4, spans + 3))
        for first in range(4):
            projection[first : first + spans] += products[:, first]
            bands[: 4 - first, first : first + spans] += (pieces[first] * pieces[first:]) @ powers.T
        bands[0] += _SPLINE_LOADING * bands[0].mean() + 1e-300
        coefficients = scipy.linalg.solveh_banded(bands, projection, lower=True)
        return (np.lib.stride_tricks.sliding_window_view(coefficients, 4) @ pieces).reshape(-1)[: len(error)]

    def __call__(self, error: Samples, direct: Samples, clutter: Samples, echoes: Samples, last: Drift) -> Drift:
        """The drift in `error`. The clutter and the echoes share a fitted fraction of the SI's drift."""
        excerpt = self._excerpt
        times = excerpt.times / excerpt.count
        others = clutter + echoes
        size = scipy.fft.next_fast_len(excerpt.count)
        slopes = scipy.fft.ifft(scipy.fft.fft(direct + others, size) * (2j * np.pi * scipy.fft.fftfreq(size)))
        # The offsets come first, since the spline would take the SI's part of them.
        regressors = [direct * times, clutter * times, slopes[:, : excerpt.count] * times, direct]
        weights = self._fit(regressors, error - last.shared)
        samples = sum(weight * regressor for weight, regressor in zip(weights, regressors))
        gains = np.array(list(map(self._gain, direct, error - last.shared - samples)))
        samples += gains * direct
        shared = gains * others
        shared *= np.clip(self._fit([shared], error - samples).real, 0, 1)
        rotation_rad = np.average(weights[:2].imag, weights=[excerpt.energy(direct) + 1e-300, excerpt.energy(clutter)])
        return Drift(samples + shared, shared, gains, rotation_rad / excerpt.count, weights[2].real / excerpt.count)

    def _fit(self, regressors: list[Samples], error: Samples) -> Complex:
        basis = np.array(regressors)
        weighted = (basis.conj() * self._excerpt.weights).reshape(len(regressors), -1)
        gram = weighted @ basis.reshape(len(regressors), -1).T
        gram += np.diag(_DIAGONAL_LOADING * gram.diagonal().real + 1e-300)
        return np.linalg.solve(gram, weighted @ error.reshape(-1))
