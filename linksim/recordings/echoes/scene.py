"""The joint decomposition of a recording into static paths, their drift, moving paths and noise.

Paths are subtracted strongest first (CLEAN; Högbom, 1974). After each, every component is refitted to the residual of
the others (RELAX; Li and Stoica, 1996). So a sidelobe goes with its echo, whatever was sent.
"""

import math
from collections.abc import Iterator

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.matrices import whitener
from linksim.dsp.power import covariance
from linksim.dsp.units import to_db
from linksim.recordings.echoes.ambiguity import Ambiguity, DelayDoppler
from linksim.recordings.echoes.delay_doppler_map import DelayDopplerMap
from linksim.recordings.echoes.detector import Detector, Peak, SearchedMap
from linksim.recordings.echoes.drift import Drift, DriftFitter
from linksim.recordings.echoes.excerpt import Excerpt
from linksim.recordings.echoes.path_fit import Path, PathFitter
from linksim.recordings.echoes.static_paths import SincTails, StaticFilter

MAX_PATHS = 24
_MAX_ITERATIONS_PER_PATH = 8
_DIRECT_CELLS = 2
_CONVERGED_SNR = 3.0
_CONVERGENCE_MARGIN = 30.0
"""A peak this far over the last change of all fits is no error of theirs."""
_DYNAMIC_RANGE = 1e-12
"""The lowest noise floor, relative to a path with all of the received power, for a recording without noise."""
_ALIAS_SNR = 10.0
_SIDEBAND_MARGIN = 2.0
_SIDEBAND_CELLS = 2.0


class Scene:
    """The components of an excerpt, once `separate` has run. The direct SI lies at the delay `origin`.

    Moving paths are searched up to the `reach`, and static ones at all of the excerpt's lags.
    """

    direct: Samples
    """The direct SI: the part of the static signal that lies at the origin."""
    map: SearchedMap
    """The residual's map."""

    def __init__(self, excerpt: Excerpt, ambiguity: Ambiguity, origin: float, reach: DelayDoppler) -> None:
        self.excerpt = excerpt
        self.grid = DelayDopplerMap(excerpt.up_to(math.ceil(reach.delay)), ambiguity, reach.doppler)
        self.detector = Detector(self.grid, ambiguity, len(excerpt.received) * len(excerpt.streams))
        self._ambiguity = ambiguity
        self._fitter = PathFitter(excerpt, ambiguity, moving_only=True)
        self._fit_static = StaticFilter(excerpt, excerpt.lags)
        self._fit_tails = SincTails(excerpt, origin)
        self._fit_drift = DriftFitter(excerpt, ambiguity)
        spread = math.ceil(_DIRECT_CELLS * ambiguity.cell_samples) + 1
        self._fit_direct = StaticFilter(excerpt, range(round(origin) - spread, round(origin) + spread + 1))

        self.paths: list[Path] = []
        self.residual = excerpt.remove_dc(excerpt.received)
        self._received_energy = excerpt.energy(self.residual)
        self.static = self._fit_static(self.residual)
        self.residual -= self.static
        zeros = np.zeros_like(self.residual)
        self.drift = Drift(zeros, zeros, zeros, 0.0, 0.0)

    def peak_of(self, path: Path) -> Peak:
        """A path's peak in the map, at the alias with the smallest Doppler shift."""
        coords = self._ambiguity.principal_alias(path.coords)
        noise_gain = np.interp(coords.doppler, self.grid.dopplers, self.detector.noise_gains)
        return Peak(coords, float(np.sum(np.abs(self._white @ path.peak) ** 2) / noise_gain))

    def energy_in_map(self, samples: Samples) -> float:
        """The peak that one path with as much power as these samples would have."""
        return self.excerpt.energy(self._white @ samples) * self.excerpt.weights.sum()

    def _sidebands(self) -> Real:
        """Clutter and echoes may share the SI's drift, whose spectrum then makes sidebands around each of them."""
        grid = self.grid
        powers = np.abs(self.direct) ** 2 * self.excerpt.weights
        changes = np.sum(powers * self.drift.gains, axis=0) / (powers.sum() + 1e-300)
        sources = [(0.0, grid.static_energies(self._white @ (self.static - self.direct)))]
        for peak in map(self.peak_of, self.paths):
            cells = np.abs(grid.delays - peak.coords.delay) / self._ambiguity.cell_samples
            sources.append((peak.coords.doppler, peak.energy * (cells < _SIDEBAND_CELLS)))
        spectra = np.abs([grid.spectrum(changes, grid.dopplers - doppler) for doppler, _ in sources]) ** 2
        profiles = np.array([profile for _, profile in sources], np.float32)
        return (_SIDEBAND_MARGIN * spectra.T).astype(np.float32) @ profiles

    def _map_of(self, samples: Samples) -> SearchedMap:
        noise_gain = float(np.mean(np.sum(np.abs(self._white) ** 2, axis=1)))
        min_floor = _DYNAMIC_RANGE * self._received_energy * self.excerpt.weights.sum() * noise_gain
        return SearchedMap(self.detector, self.grid.energies(self._white @ samples), self._sidebands(), min_floor)

    def _update_map(self) -> None:
        excerpt = self.excerpt
        min_power = _DYNAMIC_RANGE * self._received_energy
        noise = covariance(self.residual * np.sqrt(excerpt.weights)) * (excerpt.count / excerpt.weights.sum())
        self._white = whitener(noise + (min_power + 1e-300) * np.eye(len(noise)))
        self.map = self._map_of(self.residual)

    @property
    def _echoes(self) -> Samples:
        return sum((path.samples for path in self.paths), np.zeros_like(self.residual))

    def _relax(self) -> Samples:
        """One RELAX iteration over all components. Returns the change of the residual."""
        before = self.residual
        residual = self._fitter.relax(self.paths, before)
        increment = self._fit_tails(residual)
        increment += self._fit_static(residual - increment)
        self.static = self.static + increment
        residual = self.excerpt.remove_dc(residual - increment) + self.drift.samples
        self.direct = self._fit_direct(self.static)
        self.drift = self._fit_drift(residual, self.direct, self.static - self.direct, self._echoes, self.drift)
        self.residual = residual - self.drift.samples
        return self.residual - before

    def _next_peak(self) -> Peak | None:
        """Iterate until a new peak stands clear of the fits' changes, or until those are below the noise."""
        peak = None
        for _ in range(_MAX_ITERATIONS_PER_PATH):
            change = self._relax()
            self._update_map()
            peak, marginal = self.map.new_peaks([self.peak_of(path) for path in self.paths])
            max_error = self.energy_in_map(change)
            if max_error < (_CONVERGED_SNR * self.map.floor if peak is None else peak.energy / _CONVERGENCE_MARGIN):
                break
        stronger = (other for other in marginal if peak is None or other.energy > peak.energy)
        return next(filter(self._is_self_masked, stronger), peak)

    def _is_self_masked(self, peak: Peak) -> bool:
        """Whether a peak passes once it is subtracted. A short pulse's sidelobes raise its own threshold."""
        path = self._fitter.first_fit(peak.coords, self.residual, self.grid.block_samples)
        return self._map_of(self.residual - path.samples).passes(self.peak_of(path))

    def _subtract_peak(self, peak: Peak) -> None:
        """Add the path of a peak, unless the peak is the residual of an earlier path at the wrong alias."""
        min_gain = _ALIAS_SNR * self.excerpt.energy(self.residual) / self.excerpt.weights.sum()
        for number, path in enumerate(self.paths):
            target = self.residual + path.samples
            current = path._replace(energy=self.excerpt.energy(target) - self.excerpt.energy(self.residual))
            if (alias := self._fitter.best_alias(current, target, min_gain)) is not current:
                self.paths[number] = alias
                self.residual = target - alias.samples
                return
        path = self._fitter.first_fit(peak.coords, self.residual, self.grid.block_samples)
        min_gain = _ALIAS_SNR * self.excerpt.energy(self.residual - path.samples) / self.excerpt.weights.sum()
        self.paths.append(self._fitter.best_alias(path, self.residual, min_gain))
        self.residual = self.residual - self.paths[-1].samples

    def separate(self, max_paths: int = MAX_PATHS) -> None:
        """Subtract the paths that pass the threshold."""
        peak = self._next_peak()
        for _ in range(2 * max_paths):
            if peak is None or len(self.paths) >= max_paths:
                return
            self._subtract_peak(peak)
            peak = self._next_peak()

    def passing_paths(self) -> Iterator[tuple[Path, DelayDoppler, float]]:
        """Each path that passes the last threshold and is no spur of a stronger one, its coordinates and its SNR."""
        peaks = [self.peak_of(path) for path in self.paths]
        for path, peak in zip(self.paths, peaks):
            stronger = (other for other in peaks if other.energy > peak.energy)
            is_spur = any(peak.energy <= self.detector.spurs(other, *np.array(peak.coords)) for other in stronger)
            if self.map.passes(peak) and not is_spur:
                row, column = np.array([self.grid.nearest(peak.coords)]).T
                yield path, peak.coords, peak.energy / float(self.map.noise_levels(row, column)[0])

    @property
    def residual_ratio(self) -> float:
        """The residual's fraction of the received power."""
        return self.excerpt.energy(self.residual) / self._received_energy

    @property
    def cancellation_db(self) -> float:
        """The received power over what remains without the static paths and their drift, in dB."""
        residual = self.residual + self._echoes
        return float(to_db(self._received_energy / (self.excerpt.energy(residual) + 1e-300)))

    @property
    def min_detectable_ratio(self) -> float:
        """The minimum detectable echo: the power whose peak lies at the threshold, over that of the direct SI."""
        return self.detector.factor * self.map.floor / self.energy_in_map(self.direct)

    def restored_map(self) -> Real:
        """CLEAN's restored map, over the noise: the residual plus each path's main lobe, without sidelobes."""
        grid = self.grid
        energies = self.map.energies.astype(float)
        for (delay, doppler), energy in map(self.peak_of, self.paths):
            delay_cells = np.minimum(np.abs(grid.delays - delay) / self._ambiguity.cell_samples, 1)
            doppler_cells = np.minimum(np.abs(grid.dopplers - doppler) / self.detector.doppler_cell, 2)
            hann_lobe = np.sinc(doppler_cells) + (np.sinc(doppler_cells - 1) + np.sinc(doppler_cells + 1)) / 2
            energies += energy * np.outer(hann_lobe, np.sinc(delay_cells)) ** 2
        return energies / (self.detector.channels * self.map.floor)
