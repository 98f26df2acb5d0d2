"""The least-squares fit of one path: what was sent, delayed by any fraction of a sample and shifted in frequency."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Samples
from linksim.dsp.phasor import phasors
from linksim.recordings.echoes.ambiguity import Ambiguity, Place
from linksim.recordings.echoes.excerpt import Excerpt

_LARGEST_STEP_CELLS = 0.4
_SLOWEST_CELLS = 0.05
"""Behind the removal of what stands still, a path with no shift at all would be nothing."""
_CLEARLY_STRONGER = 2.0
_MOST_ALIAS_STEPS = 64
_RIDGE = 1e-10


class Path(NamedTuple):
    """A fitted path, with its part of the received `samples`."""

    place: Place
    samples: Samples
    peak: Complex
    """Its value in the map, shaped (RX chains, streams)."""
    energy: float
    """Of its samples, with the excerpt's weights."""


class PathFitter:
    """The fitter of paths to an excerpt, by Gauss-Newton steps.

    With `moving_only`, a path leaves out its mean over time, which a filter of what stands still has taken.
    """

    def __init__(self, excerpt: Excerpt, ambiguity: Ambiguity, *, moving_only: bool) -> None:
        self._excerpt = excerpt
        self._ambiguity = ambiguity
        self._moving_only = moving_only
        powers = np.sum(np.abs(excerpt.spectra) ** 2, axis=0)
        # About the spectrum's middle, a change of the delay leaves the path's phase alone.
        self._frequencies = excerpt.frequencies - excerpt.frequencies @ powers / powers.sum()
        self._per_delay_cell = -2j * np.pi * self._frequencies * ambiguity.cell_samples
        self._per_doppler_cell = 2j * np.pi * excerpt.times / excerpt.count

    def _basis(self, place: Place) -> Complex:
        """The path of each stream, and its derivatives by a cell of delay and by a cell of shift."""
        excerpt = self._excerpt
        spectra = excerpt.spectra * phasors(-self._frequencies * place.delay)
        delayed = excerpt.samples_of(spectra)
        turn = phasors(place.doppler * excerpt.times)
        faster = turn * self._per_doppler_cell
        if self._moving_only:
            weights = excerpt.weights * np.sum(delayed.real**2 + delayed.imag**2, axis=0)
            weights /= weights.sum()
            turn -= turn @ weights
            faster -= faster @ weights
        return np.vstack([delayed * turn, excerpt.samples_of(spectra * self._per_delay_cell) * turn, delayed * faster])

    def refit(self, place: Place, target: Samples) -> Path:
        """The part of `target` that a path near this place explains, at a place that is one step better."""
        count = self._excerpt.count
        if self._moving_only and abs(place.doppler) * count < _SLOWEST_CELLS:
            place = Place(place.delay, np.copysign(_SLOWEST_CELLS / count, place.doppler))
        basis = self._basis(place)
        weighted = basis.conj() * self._excerpt.weights
        gram = weighted @ basis.T
        projections = weighted @ target.T
        solution = np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal().real + 1e-300), projections)
        gains, *slopes = np.split(solution, 3)
        steps = np.array([np.vdot(gains, slope).real for slope in slopes]) / (np.vdot(gains, gains).real + 1e-300)
        later, faster = np.clip(steps, -_LARGEST_STEP_CELLS, _LARGEST_STEP_CELLS).tolist()
        better = Place(place.delay + later * self._ambiguity.cell_samples, place.doppler + faster / count)
        return Path(better, solution.T @ basis, projections[: len(gains)].T, float(np.vdot(solution, projections).real))

    def _true_shift(self, place: Place, target: Samples, block_samples: int) -> Place:
        """The map's blocks fold very fast paths into it. At the full rate those stand where they are."""
        excerpt = self._excerpt
        delayed = excerpt.samples_of(excerpt.spectra * phasors(-self._frequencies * place.delay))
        products = (target[:, None] * (delayed.conj() * excerpt.weights)).reshape(-1, excerpt.count)
        size = scipy.fft.next_fast_len(excerpt.count)
        # Single precision needs levels near 1.
        products = (products / (np.abs(products).max() + 1e-300)).astype(np.complex64)
        powers = np.sum(np.abs(scipy.fft.fft(products, size)) ** 2, axis=0)
        shifts = place.doppler + scipy.fft.fftfreq(block_samples)
        peaks = powers.take(np.round(shifts * size).astype(int), mode="wrap")
        if peaks.max() < _CLEARLY_STRONGER * peaks[0]:
            return place
        return Place(place.delay, float(shifts[np.argmax(peaks)]))

    def best_alias(self, path: Path, target: Samples, least_gain: float) -> Path:
        """The alias of a path that explains most of `target`. Each step to it must gain so much energy."""
        if (alias := self._ambiguity.alias) is None:
            return path
        for direction in (1, -1):
            for _ in range(_MOST_ALIAS_STEPS):
                other = self.refit(path.place.moved(alias, direction), target)
                if other.energy < path.energy + least_gain:
                    break
                path = other
        return path

    def first_fit(self, peak: Place, target: Samples, block_samples: int) -> Path:
        """The path that makes a peak in a map of `target` with such blocks."""
        rough = self.refit(self._true_shift(peak, target, block_samples), target)
        return self.refit(rough.place, target)
