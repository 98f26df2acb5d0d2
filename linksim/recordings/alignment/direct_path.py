"""Leading-edge detection of the direct path. Clutter or a moving echo may be stronger, but cannot come earlier."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Real, Samples
from linksim.dsp.phasor import phasors
from linksim.dsp.units import from_db
from linksim.recordings.alignment.timeline import GUARD_SAMPLES, Timeline
from linksim.recordings.echoes.ambiguity import Ambiguity, DelayDoppler
from linksim.recordings.echoes.delay_doppler_map import DelayDopplerMap, max_block_samples
from linksim.recordings.echoes.path_fit import Path, PathFitter
from linksim.recordings.search_limits import MAX_DOPPLER
from linksim.sensing.noise_level import floor_level
from linksim.sensing.range_doppler import wrapped

_BLOCKS = 128
_CYCLES = 8
_LENGTH_IN_DELAYS = 6
_MAX_PATHS = 10
_SIGNIFICANT_SNR = 40.0
_MIN_PATH_DB = -36.0
_MIN_ISOLATED_PATH_DB = -60.0
_ISOLATION_DB = 20.0
_ISOLATION_CELLS = 6.0
"""A path under `_MIN_PATH_DB`, or under a filter's ringing, must be this far ahead, and this far over the map."""
_MAIN_LOBE_CELLS = 2.0
_PAIRED_ECHO_RATIO = 0.25  # paired echoes are within 6 dB of each other
_SIDELOBE_REACH_SAMPLES = 2**13
_SIDELOBE_SHARE = 0.25
_SOURCE_GAIN = 2.0
_LIKELY_SOURCES = 3
_RESOLVED_CELLS = 1.5
_RINGING = 0.2
"""Filters ring ahead of a path. A peak d cells ahead must exceed this / d^2, twice a sinc's sidelobe envelope."""
_SAME_DOPPLER_CELLS = 0.1
_DOPPLER_ERROR_CELLS = 3.0
"""Five standard errors of a path's Doppler shift, times sqrt(SNR)."""
_FFT_ADVANCE_DIVISOR = 0.25
_EARLY_LEVEL_DB = -14.0
"""Under range ambiguity, a path is earlier only within that fraction of a period, above this level (our rule)."""
_MIN_EARLY_LEVEL_DB = -26.0
_RANGE_EXPONENT = 4
"""The level falls with the lead, by the radar equation: as far clutter, the path would need an ever larger RCS."""
_MASKED_DB = -20.0
"""This far under a path with another Doppler shift, a path's phase cannot be tracked (our rule)."""


class Arrival(NamedTuple):
    """A strong path, relative to a timeline's delay and carrier."""

    coords: DelayDoppler
    energy: float
    doppler_error: float
    is_isolated: bool = False
    """Nothing as strong lies between it and the next stronger path, so it is not that path's ringing."""


class Arrivals:
    """The strong paths near a timeline's delay and carrier, by CLEAN on the middle of its longest segment."""

    def __init__(self, timeline: Timeline, ambiguity: Ambiguity, reach_samples: int, max_doppler: float) -> None:
        self._ambiguity = ambiguity
        self._reach_samples = reach_samples
        segment = timeline.longest
        self._lag = segment.lag
        self._offset = timeline.cfo_rad_per_sample / (2 * np.pi)
        length = max(
            _BLOCKS * max_block_samples(max_doppler),
            _CYCLES * ambiguity.cycle_samples,
            _LENGTH_IN_DELAYS * reach_samples,
        )
        start = segment.start + max(segment.count - length, 0) // 2
        segment = segment.cut(start, start + length)
        reach = math.ceil(min(reach_samples, segment.count / _LENGTH_IN_DELAYS, ambiguity.period_samples / 2)) + 1
        self._excerpt = timeline.excerpt(segment, range(-reach, reach + 1))
        self._wide = timeline.excerpt(segment, range(-reach, reach + _SIDELOBE_REACH_SAMPLES))
        self.all = self._strong_paths(max_doppler)

    def _strong_paths(self, max_doppler: float) -> list[Arrival]:
        excerpt = self._excerpt
        grid = DelayDopplerMap(excerpt, self._ambiguity, max_doppler)
        fitter = PathFitter(excerpt, self._ambiguity, moving_only=False)
        channels = len(excerpt.received) * len(excerpt.streams)
        residual = excerpt.remove_dc(excerpt.received)
        residual /= np.std(residual) + 1e-300
        paths: list[Path] = []
        min_energy = 0.0
        while True:
            energies = grid.energies(excerpt.remove_dc(residual))
            floor = floor_level(energies, channels)
            min_energy = min_energy or float(energies.max() * from_db(_MIN_PATH_DB))
            significant = (_SIGNIFICANT_SNR + 2 * channels) * floor
            is_weak = energies.max() < max(min_energy, significant)
            if paths and (is_weak or len(paths) == _MAX_PATHS):
                break
            row, column = np.unravel_index(np.argmax(energies), energies.shape)
            peak = grid.interpolate_peak(energies, int(row), int(column))
            path = fitter.first_fit(peak, residual, grid.block_samples)
            residual = fitter.relax(paths, residual - path.samples)
            paths.append(path)

        def arrival_of(path: Path) -> Arrival:
            energy = float(np.sum(np.abs(path.peak) ** 2)) + 1e-300
            return Arrival(path.coords, energy, _DOPPLER_ERROR_CELLS * math.sqrt(floor / energy) / excerpt.count)

        arrivals = list(map(arrival_of, paths))
        strongest = max(arrivals, key=lambda arrival: arrival.energy)
        arrivals = [
            arrival
            for arrival, path in zip(arrivals, paths)
            if path.coords.delay >= strongest.coords.delay or not self._is_sidelobe(path, residual + path.samples)
        ]
        earliest = min(arrival.coords.delay for arrival in arrivals)
        is_ahead = grid.delays < earliest - _ISOLATION_CELLS * self._ambiguity.cell_samples
        ahead = energies * is_ahead
        faint = []
        if ahead.max() > max(significant, strongest.energy * from_db(_MIN_ISOLATED_PATH_DB)):
            row, column = np.unravel_index(np.argmax(ahead), ahead.shape)
            coords = grid.interpolate_peak(energies, int(row), int(column))
            path = fitter.first_fit(coords, excerpt.remove_dc(residual), grid.block_samples)
            faint = [] if self._is_sidelobe(path, residual) else [arrival_of(path)]
        judged = [
            arrival._replace(is_isolated=self._is_isolated(arrival, arrivals, grid, energies))
            for arrival in arrivals + faint
        ]
        return judged[: len(arrivals)] + [arrival for arrival in judged[len(arrivals) :] if arrival.is_isolated]

    def _is_sidelobe(self, path: Path, target: Samples) -> bool:
        """Whether this path is an ambiguity sidelobe of a stronger one in `target`, as OFDM's cyclic prefix makes."""
        wide = self._wide
        derotation = phasors(-path.coords.doppler * wide.times)
        measured, response = (
            np.sum(np.abs(wide.correlations(samples * derotation, wide.lags)) ** 2, axis=(1, 2))
            for samples in (target, path.samples)
        )
        distances = np.abs(np.array(wide.lags) - path.coords.delay)
        here = int(np.argmax(response * (distances < 1)))
        is_apart = distances > _ISOLATION_CELLS * self._ambiguity.cell_samples
        # A prefix comes with each symbol, so its sidelobes also lie at other shifts than their source.
        weighted = wide.remove_dc(target) * wide.weights
        for index in np.argsort(-response * is_apart)[:_LIKELY_SOURCES]:
            sent = wide.streams[:, len(wide.lags) - 1 - index :][:, : wide.count]
            spectra = scipy.fft.fft(weighted[:, None] * sent.conj(), scipy.fft.next_fast_len(2 * wide.count))
            measured[index] = np.sum(np.abs(spectra) ** 2, axis=(0, 1)).max()
        # The ambiguity function is even, so a path's own response tells how much it takes from each other delay.
        explains = measured * response > _SIDELOBE_SHARE * measured[here] * response[here]
        return bool(np.any(explains & is_apart & (measured > _SOURCE_GAIN * measured[here])))

    def _is_isolated(self, arrival: Arrival, strong: list[Arrival], grid: DelayDopplerMap, residual_map: Real) -> bool:
        """Whether a path ahead of stronger ones is no filter artefact, given the map of the `strong` ones' residual.

        Ringing fills the delays between the two, and ripple gives a twin as far behind (paired echoes; Wheeler, 1939).
        """
        cell = self._ambiguity.cell_samples
        delay = arrival.coords.delay
        mains = [other.coords.delay for other in strong if other.energy > arrival.energy and other.coords.delay > delay]
        if not mains or min(mains) - delay < _ISOLATION_CELLS * cell:
            return False
        row = residual_map[grid.nearest(arrival.coords)[0]]
        for twin_delay in 2 * np.array(mains) - delay:
            twins = [other.energy for other in strong if abs(other.coords.delay - twin_delay) < cell]
            twins += list(row[np.abs(grid.delays - twin_delay) < cell])
            if _PAIRED_ECHO_RATIO < max(twins, default=0) / arrival.energy < 1 / _PAIRED_ECHO_RATIO:
                return False
        between = row[(grid.delays > delay + _MAIN_LOBE_CELLS * cell) & (grid.delays < min(mains) - cell)]
        near = between[: grid.strides(_ISOLATION_CELLS * cell, 0)[1]]
        level = max(np.median(between), np.median(near))
        return bool(arrival.energy > from_db(_ISOLATION_DB) * level)

    def with_doppler(self, doppler: float) -> list[Arrival]:
        """The paths that have this Doppler shift, or whose alias has. Each is given at that alias."""
        found = []
        for arrival in self.all:
            relative = DelayDoppler(arrival.coords.delay, arrival.coords.doppler - doppler)
            delay, apart = self._ambiguity.principal_alias(relative)
            if abs(apart) < _SAME_DOPPLER_CELLS / self._excerpt.count + arrival.doppler_error:
                found.append(arrival._replace(coords=DelayDoppler(delay, doppler + apart)))
        return found

    @property
    def is_order_ambiguous(self) -> bool:
        """Whether the period is so short that range ambiguity hides the order of the paths within reach."""
        return self._ambiguity.period_samples <= 2 * self._reach_samples

    def likely_static(self) -> list[Arrival]:
        """All paths; or under range ambiguity, those with the most common Doppler shift."""
        counts = [len(self.with_doppler(arrival.coords.doppler)) for arrival in self.all]
        common = [arrival for arrival, count in zip(self.all, counts) if count == max(counts)]
        return common if self.is_order_ambiguous else self.all

    def _lead(self, arrival: Arrival, strongest: Arrival) -> float:
        """By how many samples a path is known to come before the strongest, or 0."""
        lead = strongest.coords.delay - arrival.coords.delay
        if math.isfinite(period := self._ambiguity.period_samples):
            lead %= period
            is_near = lead < _FFT_ADVANCE_DIVISOR * period or period - lead > self._reach_samples
            odds = lead / (period - lead + 1e-300) * (1 - _FFT_ADVANCE_DIVISOR) / _FFT_ADVANCE_DIVISOR
            min_ratio = from_db(_EARLY_LEVEL_DB) * min(odds, 1) ** _RANGE_EXPONENT
            if not (is_near and arrival.energy > strongest.energy * max(min_ratio, from_db(_MIN_EARLY_LEVEL_DB))):
                return 0.0
        return max(lead, 0.0)

    def _is_unresolved(self, arrival: Arrival, stronger: Arrival) -> bool:
        cells = abs(arrival.coords.delay - stronger.coords.delay) / self._ambiguity.cell_samples
        may_ring = not arrival.is_isolated and arrival.energy * cells**2 < stronger.energy * _RINGING
        return cells < _RESOLVED_CELLS or may_ring

    def _resolved(self, arrivals: list[Arrival]) -> list[Arrival]:
        """The paths that are resolved from every stronger one, strongest first."""
        ranked = sorted(arrivals, key=lambda arrival: -arrival.energy)
        return [
            arrival
            for rank, arrival in enumerate(ranked)
            if not any(self._is_unresolved(arrival, stronger) for stronger in ranked[:rank])
        ]

    def _is_at_zero_delay(self, arrival: Arrival) -> bool:
        """Synchronous files put the direct path at zero delay, where another would lie only by chance."""
        period = self._ambiguity.period_samples
        half_cell = self._ambiguity.cell_samples / 2
        return math.isfinite(period) and abs(wrapped(self._lag + arrival.coords.delay, period)) < half_cell

    def first_of(self, arrivals: list[Arrival]) -> Arrival:
        """The earliest resolved path among some."""
        resolved = self._resolved(arrivals)
        earliest = max(resolved, key=lambda arrival: self._lead(arrival, resolved[0]))
        return next(filter(self._is_at_zero_delay, resolved), earliest)

    @property
    def unshifted(self) -> list[Arrival]:
        """The paths that had no frequency offset before the timeline's CFO was removed."""
        return self.with_doppler(-self._offset)

    def direct(self) -> Arrival:
        """The path that is taken for the direct one (our rule).

        A path with no frequency offset shows that both ends share an oscillator, unless it is known to come after
        another. It is then an echo whose Doppler shift happens to cancel the CFO.
        """
        earliest = self.first_of(self.likely_static())
        if not (unshifted := self.unshifted):
            return earliest
        first = self.first_of(unshifted)
        lead = first.coords.delay - earliest.coords.delay
        is_later = lead > _RESOLVED_CELLS * self._ambiguity.cell_samples
        if math.isfinite(self._ambiguity.period_samples):
            # A period hides the order, so the level has to tell: this one is too weak to be the SI.
            is_later = first.energy < earliest.energy * from_db(_MASKED_DB) and not self._lead(first, earliest)
            is_later = is_later and self._lead(earliest, first) > 0 and not self._is_at_zero_delay(first)
        return earliest if is_later else first

    def rival_of(self, direct: Arrival) -> Arrival | None:
        """The earliest other candidate for the direct path, with its coordinates and energy relative to `direct`."""
        period = self._ambiguity.period_samples
        rivals = []
        is_offset = direct.energy not in (unshifted := {arrival.energy for arrival in self.unshifted})
        for arrival in self._resolved(self.all):
            lead = direct.coords.delay - arrival.coords.delay
            if math.isfinite(period):
                lead = lead % period if is_offset and arrival.energy in unshifted else float(wrapped(lead, period))
            if lead > _RESOLVED_CELLS * self._ambiguity.cell_samples and not self._is_at_zero_delay(direct):
                relative = DelayDoppler(-lead, arrival.coords.doppler - direct.coords.doppler)
                rivals.append(arrival._replace(coords=relative, energy=arrival.energy / direct.energy))
        return min(rivals, key=lambda arrival: arrival.coords.delay, default=None)


class DirectCarrier(NamedTuple):
    """A timeline on the direct path's carrier."""

    timeline: Timeline
    is_masked: bool
    """An echo is so much stronger that tracking the direct path would only degrade the timeline."""


def on_direct_carrier(
    timeline: Timeline, ambiguity: Ambiguity, reach_samples: int, max_doppler: float
) -> DirectCarrier | None:
    """The timeline with the direct path's CFO, if tracking has locked to a moving echo; otherwise None."""
    offset = timeline.cfo_rad_per_sample / (2 * np.pi)
    searched_doppler = max(max_doppler, abs(offset) * (abs(offset) <= MAX_DOPPLER))
    arrivals = Arrivals(timeline, ambiguity, reach_samples, searched_doppler)
    direct = arrivals.direct()
    tracked = min(arrivals.all, key=lambda arrival: abs(arrival.coords.delay))
    is_tracked = abs(direct.coords.doppler - tracked.coords.doppler) <= direct.doppler_error + tracked.doppler_error
    # One half of a triangular sweep also matches at a whole number of cycles from the true offset.
    if is_tracked and abs(direct.coords.doppler) * ambiguity.cycle_samples < 0.5:
        return None
    # An echo rarely cancels the CFO, so only a strong path ahead of it counts as evidence.
    is_unshifted = direct.energy in {arrival.energy for arrival in arrivals.unshifted}
    if not offset and (is_unshifted or direct.energy < tracked.energy * from_db(_EARLY_LEVEL_DB)):
        return None
    strongest = max(arrivals.with_doppler(direct.coords.doppler), key=lambda arrival: arrival.energy)
    is_masked = strongest.energy < tracked.energy * from_db(_MASKED_DB)
    is_shared = is_masked and abs(direct.coords.doppler + offset) <= direct.doppler_error + tracked.doppler_error
    rotation_rad = -timeline.cfo_rad_per_sample if is_shared else 2 * np.pi * direct.coords.doppler
    # Samples that the receiver lost took time, in which the echo rotated against the direct path.
    segments = tuple(
        replace(segment, phase_rad=float(wrapped(segment.phase_rad - rotation_rad * segment.lag, 2 * np.pi)))
        for segment in timeline.segments
    )
    first = segments[0]
    if 0 < first.start <= first.lag + GUARD_SAMPLES:
        # It began with the echo's first sample, and the direct path's came earlier.
        segments = (replace(first, start=max(first.start + round(strongest.coords.delay), 0)), *segments[1:])
    moved = replace(timeline, segments=segments, cfo_rad_per_sample=timeline.cfo_rad_per_sample + rotation_rad)
    return DirectCarrier(moved.delayed(strongest.coords.delay), is_masked)
