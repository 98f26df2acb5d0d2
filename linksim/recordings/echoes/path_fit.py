"""The weighted least-squares fit of one path, g x[n - delay] exp(j 2 pi doppler n), with a fractional delay."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Samples
from linksim.dsp.phasor import phasors
from linksim.recordings.echoes.ambiguity import Ambiguity, DelayDoppler
from linksim.recordings.echoes.excerpt import Excerpt

_MAX_STEP_CELLS = 0.4
_MIN_DOPPLER_CELLS = 0.05
"""In the clutter notch, a path with no Doppler shift at all would vanish."""
_UNALIASING_MARGIN = 2.0
_MAX_ALIAS_STEPS = 64
_DIAGONAL_LOADING = 1e-10


class Path(NamedTuple):
    """A fitted path, with its contribution to the received `samples`."""

    coords: DelayDoppler
    samples: Samples
    peak: Complex
    """Its value in the map, shaped (RX chains, streams)."""
    energy: float
    """The weighted energy of those samples."""


class PathFitter:
    """The fitter of paths to an excerpt, by Gauss-Newton steps in delay and Doppler shift.

    With `moving_only`, a path leaves out its mean over time, which the clutter filter has subtracted.
    """

    def __init__(self, excerpt: Excerpt, ambiguity: Ambiguity, *, moving_only: bool) -> None:
        self._excerpt = excerpt
        self._ambiguity = ambiguity
        self._moving_only = moving_only
        powers = np.sum(np.abs(excerpt.spectra) ** 2, axis=0)
        # Frequencies count from the spectral centroid, which decouples the delay from the phase.
        self._frequencies = excerpt.frequencies - excerpt.frequencies @ powers / powers.sum()
        self._per_delay_cell = -2j * np.pi * self._frequencies * ambiguity.cell_samples
        self._per_doppler_cell = 2j * np.pi * excerpt.times / excerpt.count

    def _basis(self, coords: DelayDoppler) -> Complex:
        """The path of each stream, and its derivatives by delay and by Doppler shift, per cell."""
        excerpt = self._excerpt
        spectra = excerpt.spectra * phasors(-self._frequencies * coords.delay)
        delayed = excerpt.samples_of(spectra)
        phasor = phasors(coords.doppler * excerpt.times)
        derivative = phasor * self._per_doppler_cell
        if self._moving_only:
            weights = excerpt.weights * np.sum(delayed.real**2 + delayed.imag**2, axis=0)
            weights /= weights.sum()
            phasor -= phasor @ weights
            derivative -= derivative @ weights
        by_delay = excerpt.samples_of(spectra * self._per_delay_cell)
        return np.vstack([delayed * phasor, by_delay * phasor, delayed * derivative])

    def refit(self, coords: DelayDoppler, target: Samples) -> Path:
        """The projection of `target` on a path near these `coords`, with the coordinates after one step."""
        count = self._excerpt.count
        if self._moving_only and abs(coords.doppler) * count < _MIN_DOPPLER_CELLS:
            coords = DelayDoppler(coords.delay, np.copysign(_MIN_DOPPLER_CELLS / count, coords.doppler))
        basis = self._basis(coords)
        weighted = basis.conj() * self._excerpt.weights
        gram = weighted @ basis.T
        projections = weighted @ target.T
        solution = np.linalg.solve(gram + np.diag(_DIAGONAL_LOADING * gram.diagonal().real + 1e-300), projections)
        gains, *slopes = np.split(solution, 3)
        steps = np.array([np.vdot(gains, slope).real for slope in slopes]) / (np.vdot(gains, gains).real + 1e-300)
        delay_step, doppler_step = np.clip(steps, -_MAX_STEP_CELLS, _MAX_STEP_CELLS).tolist()
        delay = coords.delay + delay_step * self._ambiguity.cell_samples
        moved = DelayDoppler(delay, coords.doppler + doppler_step / count)
        return Path(moved, solution.T @ basis, projections[: len(gains)].T, float(np.vdot(solution, projections).real))

    def relax(self, paths: list[Path], residual: Samples) -> Samples:
        """One RELAX iteration: refit each of the `paths`, in place, to what the others leave. Returns the residual."""
        for number, path in enumerate(paths):
            residual = residual + path.samples
            paths[number] = self.refit(path.coords, residual)
            residual -= paths[number].samples
        return residual

    def _unalias_doppler(self, coords: DelayDoppler, target: Samples, block_samples: int) -> DelayDoppler:
        """The map's batches alias very fast paths into it. A transform at the full rate resolves that."""
        excerpt = self._excerpt
        delayed = excerpt.samples_of(excerpt.spectra * phasors(-self._frequencies * coords.delay))
        products = (target[:, None] * (delayed.conj() * excerpt.weights)).reshape(-1, excerpt.count)
        size = scipy.fft.next_fast_len(excerpt.count)
        # Single precision needs levels near 1.
        products = (products / (np.abs(products).max() + 1e-300)).astype(np.complex64)
        powers = np.sum(np.abs(scipy.fft.fft(products, size)) ** 2, axis=0)
        shifts = coords.doppler + scipy.fft.fftfreq(block_samples)
        peaks = powers.take(np.round(shifts * size).astype(int), mode="wrap")
        if peaks.max() < _UNALIASING_MARGIN * peaks[0]:
            return coords
        return DelayDoppler(coords.delay, float(shifts[np.argmax(peaks)]))

    def best_alias(self, path: Path, target: Samples, min_gain: float) -> Path:
        """The alias of a path that explains most of `target`. Each step to it must gain `min_gain` in energy."""
        if (alias := self._ambiguity.alias) is None:
            return path
        for direction in (1, -1):
            for _ in range(_MAX_ALIAS_STEPS):
                other = self.refit(path.coords.moved(alias, direction), target)
                if other.energy < path.energy + min_gain:
                    break
                path = other
        return path

    def first_fit(self, peak: DelayDoppler, target: Samples, block_samples: int) -> Path:
        """The path behind a `peak` in a map of `target` whose batches have `block_samples`."""
        coarse = self.refit(self._unalias_doppler(peak, target, block_samples), target)
        return self.refit(coarse.coords, target)
