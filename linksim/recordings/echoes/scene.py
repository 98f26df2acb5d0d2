"""A recording split into what stands still, its drift, moving paths and noise, all fitted together.

The paths are taken out one by one, strongest first (CLEAN). After each, every part is fitted again to what the others
leave (RELAX). So no part keeps a share of another, and a sidelobe goes with its echo whatever was sent.
"""

import math
from collections.abc import Iterator

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.matrices import whitener
from linksim.dsp.power import covariance
from linksim.dsp.units import to_db
from linksim.recordings.echoes.ambiguity import Ambiguity, Place
from linksim.recordings.echoes.delay_doppler_map import DelayDopplerMap
from linksim.recordings.echoes.detector import Detector, Peak, SearchedMap
from linksim.recordings.echoes.drift import Drift, DriftFitter
from linksim.recordings.echoes.excerpt import Excerpt
from linksim.recordings.echoes.path_fit import Path, PathFitter
from linksim.recordings.echoes.still_paths import SincTails, StillFilter

MOST_PATHS = 24
_MOST_SWEEPS = 8
"""For each new path."""
_DIRECT_CELLS = 2
_SETTLED_SNR = 3.0
_OVER_CHANGE = 30.0
"""A peak so far over the last change of all fits is no error of theirs."""
_DYNAMIC_RANGE = 1e-12
"""The map's floor is held so far under a path with all of the received power, for a recording without noise."""
_ALIAS_SNR = 10.0
_SIDEBAND_MARGIN = 2.0
_SIDEBAND_CELLS = 2.0


class Scene:
    """The parts of an excerpt, once `separate` has run. The direct SI lies at the delay `origin`.

    Moving paths are looked for up to the `reach`, and still ones at all of the excerpt's lags.
    """

    direct: Samples
    """The part of what stands still that lies at the origin."""
    map: SearchedMap
    """Of the residual."""

    def __init__(self, excerpt: Excerpt, ambiguity: Ambiguity, origin: float, reach: Place) -> None:
        self.excerpt = excerpt
        self.grid = DelayDopplerMap(excerpt.up_to(math.ceil(reach.delay)), ambiguity, reach.doppler)
        self.detector = Detector(self.grid, ambiguity, len(excerpt.received) * len(excerpt.streams))
        self._ambiguity = ambiguity
        self._fitter = PathFitter(excerpt, ambiguity, moving_only=True)
        self._fit_still = StillFilter(excerpt, excerpt.lags)
        self._fit_tails = SincTails(excerpt, origin)
        self._fit_drift = DriftFitter(excerpt, ambiguity)
        spread = math.ceil(_DIRECT_CELLS * ambiguity.cell_samples) + 1
        self._fit_direct = StillFilter(excerpt, range(round(origin) - spread, round(origin) + spread + 1))

        self.paths: list[Path] = []
        self.residual = excerpt.without_mean(excerpt.received)
        self._received_energy = excerpt.energy(self.residual)
        self.still = self._fit_still(self.residual)
        self.residual -= self.still
        nothing = np.zeros_like(self.residual)
        self.drift = Drift(nothing, nothing, nothing, 0.0, 0.0)

    def peak_of(self, path: Path) -> Peak:
        """A path's peak in the map, at its slowest alias."""
        place = self._ambiguity.slowest_alias(path.place)
        noise_gain = np.interp(place.doppler, self.grid.dopplers, self.detector.noise_gains)
        return Peak(place, float(np.sum(np.abs(self._white @ path.peak) ** 2) / noise_gain))

    def energy_in_map(self, samples: Samples) -> float:
        """The peak that one path with as much power as these samples would have."""
        return self.excerpt.energy(self._white @ samples) * self.excerpt.weights.sum()

    def _sidebands(self) -> Real:
        """Walls and echoes may share the SI's drift, which then puts its own spectrum around each of them."""
        grid = self.grid
        powers = np.abs(self.direct) ** 2 * self.excerpt.weights
        changes = np.sum(powers * self.drift.gains, axis=0) / (powers.sum() + 1e-300)
        sources = [(0.0, grid.still_energies(self._white @ (self.still - self.direct)))]
        for peak in map(self.peak_of, self.paths):
            cells = np.abs(grid.delays - peak.place.delay) / self._ambiguity.cell_samples
            sources.append((peak.place.doppler, peak.energy * (cells < _SIDEBAND_CELLS)))
        spectra = np.abs([grid.spectrum(changes, grid.dopplers - doppler) for doppler, _ in sources]) ** 2
        profiles = np.array([profile for _, profile in sources], np.float32)
        return (_SIDEBAND_MARGIN * spectra.T).astype(np.float32) @ profiles

    def _map_of(self, samples: Samples) -> SearchedMap:
        noise_gain = float(np.mean(np.sum(np.abs(self._white) ** 2, axis=1)))
        least_floor = _DYNAMIC_RANGE * self._received_energy * self.excerpt.weights.sum() * noise_gain
        return SearchedMap(self.detector, self.grid.energies(self._white @ samples), self._sidebands(), least_floor)

    def _redraw(self) -> None:
        excerpt = self.excerpt
        least_power = _DYNAMIC_RANGE * self._received_energy
        noise = covariance(self.residual * np.sqrt(excerpt.weights)) * (excerpt.count / excerpt.weights.sum())
        self._white = whitener(noise + (least_power + 1e-300) * np.eye(len(noise)))
        self.map = self._map_of(self.residual)

    @property
    def _echoes(self) -> Samples:
        return sum((path.samples for path in self.paths), np.zeros_like(self.residual))

    def _sweep(self) -> Samples:
        """Fit each part again, and give the change of the residual."""
        before = self.residual
        left = before
        for number, path in enumerate(self.paths):
            left = left + path.samples
            self.paths[number] = self._fitter.refit(path.place, left)
            left -= self.paths[number].samples
        more = self._fit_tails(left)
        more += self._fit_still(left - more)
        self.still = self.still + more
        left = self.excerpt.without_mean(left - more) + self.drift.samples
        self.direct = self._fit_direct(self.still)
        self.drift = self._fit_drift(left, self.direct, self.still - self.direct, self._echoes, self.drift)
        self.residual = left - self.drift.samples
        return self.residual - before

    def _next_peak(self) -> Peak | None:
        """Sweep until a new peak stands clear of the changes, or until those are lost in the noise."""
        peak = None
        for _ in range(_MOST_SWEEPS):
            change = self._sweep()
            self._redraw()
            peak, doubtful = self.map.new_peaks([self.peak_of(path) for path in self.paths])
            largest_error = self.energy_in_map(change)
            if largest_error < (_SETTLED_SNR * self.map.floor if peak is None else peak.energy / _OVER_CHANGE):
                break
        stronger = (other for other in doubtful if peak is None or other.energy > peak.energy)
        return next(filter(self._is_its_own_ridge, stronger), peak)

    def _is_its_own_ridge(self, peak: Peak) -> bool:
        """Whether a peak passes once it is taken out. The sidelobes of a short pulse look like a ridge."""
        path = self._fitter.first_fit(peak.place, self.residual, self.grid.block_samples)
        return self._map_of(self.residual - path.samples).passes(self.peak_of(path))

    def _take_out(self, peak: Peak) -> None:
        """Add the path of a peak, unless the peak is what an earlier path left by lying at the wrong alias."""
        least_gain = _ALIAS_SNR * self.excerpt.energy(self.residual) / self.excerpt.weights.sum()
        for number, path in enumerate(self.paths):
            target = self.residual + path.samples
            own = path._replace(energy=self.excerpt.energy(target) - self.excerpt.energy(self.residual))
            if (better := self._fitter.best_alias(own, target, least_gain)) is not own:
                self.paths[number] = better
                self.residual = target - better.samples
                return
        path = self._fitter.first_fit(peak.place, self.residual, self.grid.block_samples)
        least_gain = _ALIAS_SNR * self.excerpt.energy(self.residual - path.samples) / self.excerpt.weights.sum()
        self.paths.append(self._fitter.best_alias(path, self.residual, least_gain))
        self.residual = self.residual - self.paths[-1].samples

    def separate(self, most_paths: int = MOST_PATHS) -> None:
        """Take out the paths that pass the threshold."""
        peak = self._next_peak()
        for _ in range(2 * most_paths):
            if peak is None or len(self.paths) >= most_paths:
                return
            self._take_out(peak)
            peak = self._next_peak()

    def passing_paths(self) -> Iterator[tuple[Path, Place, float]]:
        """Each path that passes the last map's threshold and is no part of a stronger one, its place and its SNR."""
        peaks = [self.peak_of(path) for path in self.paths]
        for path, peak in zip(self.paths, peaks):
            stronger = (other for other in peaks if other.energy > peak.energy)
            is_spur = any(peak.energy <= self.detector.spurs(other, *np.array(peak.place)) for other in stronger)
            if self.map.passes(peak) and not is_spur:
                row, column = np.array([self.grid.nearest(peak.place)]).T
                yield path, peak.place, peak.energy / float(self.map.noise_levels(row, column)[0])

    def subtract(self, distortion: Samples) -> None:
        """Take more of the SI out of the residual."""
        self.residual = self.residual - distortion

    @property
    def residual_share(self) -> float:
        """The residual's share of the received power."""
        return self.excerpt.energy(self.residual) / self._received_energy

    @property
    def cancellation_db(self) -> float:
        """By how much the received power falls without what stands still and its drift."""
        left = self.residual + self._echoes
        return float(to_db(self._received_energy / (self.excerpt.energy(left) + 1e-300)))

    @property
    def weakest_share(self) -> float:
        """The power of an echo whose peak lies at the threshold, against that of the direct SI."""
        return self.detector.factor * self.map.floor / self.energy_in_map(self.direct)

    def restored_map(self) -> Real:
        """The map over its noise, with each path's main lobe put back and its sidelobes left out."""
        grid = self.grid
        energies = self.map.energies.astype(float)
        for (delay, doppler), energy in map(self.peak_of, self.paths):
            delay_cells = np.minimum(np.abs(grid.delays - delay) / self._ambiguity.cell_samples, 1)
            doppler_cells = np.minimum(np.abs(grid.dopplers - doppler) / self.detector.doppler_cell, 2)
            hann_lobe = np.sinc(doppler_cells) + (np.sinc(doppler_cells - 1) + np.sinc(doppler_cells + 1)) / 2
            energies += energy * np.outer(hann_lobe, np.sinc(delay_cells)) ** 2
        return energies / (self.detector.channels * self.map.floor)
