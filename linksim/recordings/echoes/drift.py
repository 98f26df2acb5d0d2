"""The slow change of the SI's gain, and what is left of the carrier and clock offsets."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Samples
from linksim.recordings.echoes.ambiguity import Ambiguity
from linksim.recordings.echoes.excerpt import Excerpt

_LEAST_KNOT_SAMPLES = 64
_LEAST_KNOT_CELLS = 32
_FEWEST_KNOTS = 8
_RIDGE = 1e-6
_CUBIC_B_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
"""The four pieces that lie between two knots, by rising powers."""
_COLLINEAR = 1e-10


class Drift(NamedTuple):
    """What drift adds to the received `samples`."""

    samples: Samples
    shared: Samples
    """The part of those that the other paths have in common with the SI."""
    gains: Complex
    """The relative change of the SI's gain, in each chain and sample."""
    cfo_rad_per_sample: float
    slip: float
    """The samples by which all paths come earlier with each sample."""


class DriftFitter:
    """The fitter of a gain that is a cubic spline in time, to the direct SI alone.

    An echo times the conjugate of the SI is a beat, and a gain that could follow that beat would take the echo. So the
    knots lie many cells apart, and at least a whole pulse or sweep.
    """

    def __init__(self, excerpt: Excerpt, ambiguity: Ambiguity) -> None:
        self._excerpt = excerpt
        spacing = max(_LEAST_KNOT_SAMPLES, round(_LEAST_KNOT_CELLS * ambiguity.cell_samples), ambiguity.cycle_samples)
        self._spacing = min(spacing, excerpt.count // _FEWEST_KNOTS)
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
        bands[0] += _RIDGE * bands[0].mean() + 1e-300
        coefficients = scipy.linalg.solveh_banded(bands, projection, lower=True)
        return (np.lib.stride_tricks.sliding_window_view(coefficients, 4) @ pieces).reshape(-1)[: len(error)]

    def __call__(self, error: Samples, direct: Samples, walls: Samples, echoes: Samples, last: Drift) -> Drift:
        """The drift in `error`. The walls and the echoes share all of the SI's drift, none of it, or a part."""
        excerpt = self._excerpt
        times = excerpt.times / excerpt.count
        others = walls + echoes
        size = scipy.fft.next_fast_len(excerpt.count)
        slopes = scipy.fft.ifft(scipy.fft.fft(direct + others, size) * (2j * np.pi * scipy.fft.fftfreq(size)))
        # The offsets come first, since the spline would take the SI's part of them.
        shapes = [direct * times, walls * times, slopes[:, : excerpt.count] * times, direct]
        weights = self._fit(shapes, error - last.shared)
        samples = sum(weight * shape for weight, shape in zip(weights, shapes))
        gains = np.array(list(map(self._gain, direct, error - last.shared - samples)))
        samples += gains * direct
        shared = gains * others
        shared *= np.clip(self._fit([shared], error - samples).real, 0, 1)
        turn_rad = np.average(weights[:2].imag, weights=[excerpt.energy(direct) + 1e-300, excerpt.energy(walls)])
        return Drift(samples + shared, shared, gains, turn_rad / excerpt.count, weights[2].real / excerpt.count)

    def _fit(self, shapes: list[Samples], error: Samples) -> Complex:
        basis = np.array(shapes)
        weighted = (basis.conj() * self._excerpt.weights).reshape(len(shapes), -1)
        gram = weighted @ basis.reshape(len(shapes), -1).T
        return np.linalg.solve(gram + np.diag(_COLLINEAR * gram.diagonal().real + 1e-300), weighted @ error.reshape(-1))
