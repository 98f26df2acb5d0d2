"""Which path is the direct one. A wall or a moving echo may be stronger, but neither can come earlier."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Real, Samples
from linksim.dsp.phasor import phasors
from linksim.dsp.units import from_db
from linksim.recordings.alignment.timeline import GUARD_SAMPLES, Timeline
from linksim.recordings.echoes.ambiguity import Ambiguity, Place
from linksim.recordings.echoes.delay_doppler_map import DelayDopplerMap, longest_block
from linksim.recordings.echoes.path_fit import Path, PathFitter
from linksim.recordings.search_limits import MOST_DOPPLER
from linksim.sensing.noise_level import floor_level
from linksim.sensing.range_doppler import wrapped

_BLOCKS = 128
_CYCLES = 8
_LENGTH_IN_DELAYS = 6
_MOST_PATHS = 10
_SIGNIFICANT_SNR = 40.0
_WEAKEST_DB = -36.0
_FAINTEST_DB = -60.0
_ALONE_DB = 20.0
_ALONE_CELLS = 6.0
"""A path under `_WEAKEST_DB`, or under a filter's ringing, must stand alone, so far ahead and so far over the map."""
_SKIRT_CELLS = 2.0
_TWIN_SHARE = 0.25
_SIDELOBE_REACH_SAMPLES = 2**13
_SIDELOBE_SHARE = 0.25
_SOURCE_GAIN = 2.0
_LIKELY_SOURCES = 3
_RESOLVED_CELLS = 1.5
_RINGING = 0.2
"""A filter rings ahead of a path. At d cells, a peak must pass this share over d^2, which is twice a sinc's."""
_STILL_CELLS = 0.1
_DOPPLER_ERROR_CELLS = 3.0
"""Five standard errors of a path's shift, times the root of its SNR."""
_EARLY_SHARE = 0.25
_EARLY_LEVEL_DB = -14.0
"""Where a period hides the order, a path counts as earlier only within this share of it, and above this level. Ours."""
_LEAST_EARLY_LEVEL_DB = -26.0
_RANGE_EXPONENT = 4
"""With a shorter lead the level falls, by the radar equation: the path would have to be an ever larger far wall."""
_DROWNED_DB = -20.0
"""So far under a path with another shift, a path's own phase cannot be followed. Ours."""


class Arrival(NamedTuple):
    """A strong path, against a timeline's delay and carrier."""

    place: Place
    energy: float
    doppler_error: float
    stands_alone: bool = False
    """Nothing like it lies between it and the next stronger path, so it is not that path's ringing."""


class Arrivals:
    """The strong paths within a delay and a shift of a timeline's own, from the middle of its longest segment."""

    def __init__(self, timeline: Timeline, ambiguity: Ambiguity, reach_samples: int, fastest: float) -> None:
        self._ambiguity = ambiguity
        self._reach_samples = reach_samples
        segment = timeline.longest
        self._lag = segment.lag
        self._offset = timeline.cfo_rad_per_sample / (2 * np.pi)
        length = max(
            _BLOCKS * longest_block(fastest), _CYCLES * ambiguity.cycle_samples, _LENGTH_IN_DELAYS * reach_samples
        )
        start = segment.start + max(segment.count - length, 0) // 2
        segment = segment.cut(start, start + length)
        reach = math.ceil(min(reach_samples, segment.count / _LENGTH_IN_DELAYS, ambiguity.period_samples / 2)) + 1
        self._excerpt = timeline.excerpt(segment, range(-reach, reach + 1))
        self._wide = timeline.excerpt(segment, range(-reach, reach + _SIDELOBE_REACH_SAMPLES))
        self.all = self._strong_paths(fastest)

    def _strong_paths(self, fastest: float) -> list[Arrival]:
        excerpt = self._excerpt
        grid = DelayDopplerMap(excerpt, self._ambiguity, fastest)
        fitter = PathFitter(excerpt, self._ambiguity, moving_only=False)
        channels = len(excerpt.received) * len(excerpt.streams)
        left = excerpt.without_mean(excerpt.received)
        left /= np.std(left) + 1e-300
        paths: list[Path] = []
        least_energy = 0.0
        while True:
            energies = grid.energies(excerpt.without_mean(left))
            floor = floor_level(energies, channels)
            least_energy = least_energy or float(energies.max() * from_db(_WEAKEST_DB))
            significant = (_SIGNIFICANT_SNR + 2 * channels) * floor
            is_weak = energies.max() < max(least_energy, significant)
            if paths and (is_weak or len(paths) == _MOST_PATHS):
                break
            row, column = np.unravel_index(np.argmax(energies), energies.shape)
            paths.append(fitter.first_fit(grid.place_of(energies, int(row), int(column)), left, grid.block_samples))
            left = left - paths[-1].samples
            for number, path in enumerate(paths[:-1]):
                left += path.samples
                paths[number] = fitter.refit(path.place, left)
                left -= paths[number].samples

        def arrival_of(path: Path) -> Arrival:
            energy = float(np.sum(np.abs(path.peak) ** 2)) + 1e-300
            return Arrival(path.place, energy, _DOPPLER_ERROR_CELLS * math.sqrt(floor / energy) / excerpt.count)

        arrivals = list(map(arrival_of, paths))
        strongest = max(arrivals, key=lambda arrival: arrival.energy)
        arrivals = [
            arrival
            for arrival, path in zip(arrivals, paths)
            if path.place.delay >= strongest.place.delay or not self._is_sidelobe(path, left + path.samples)
        ]
        earliest = min(arrival.place.delay for arrival in arrivals)
        is_ahead = grid.delays < earliest - _ALONE_CELLS * self._ambiguity.cell_samples
        ahead = energies * is_ahead
        faint = []
        if ahead.max() > max(significant, strongest.energy * from_db(_FAINTEST_DB)):
            row, column = np.unravel_index(np.argmax(ahead), ahead.shape)
            place = grid.place_of(energies, int(row), int(column))
            path = fitter.first_fit(place, excerpt.without_mean(left), grid.block_samples)
            faint = [] if self._is_sidelobe(path, left) else [arrival_of(path)]
        judged = [
            arrival._replace(stands_alone=self._stands_alone(arrival, arrivals, grid, energies))
            for arrival in arrivals + faint
        ]
        return judged[: len(arrivals)] + [arrival for arrival in judged[len(arrivals) :] if arrival.stands_alone]

    def _is_sidelobe(self, path: Path, target: Samples) -> bool:
        """Whether a stronger path that is still in `target` explains this one, as OFDM's prefix lets a far wall do."""
        wide = self._wide
        turn = phasors(-path.place.doppler * wide.times)
        seen, own = (
            np.sum(np.abs(wide.correlations(samples * turn, wide.lags)) ** 2, axis=(1, 2))
            for samples in (target, path.samples)
        )
        distances = np.abs(np.array(wide.lags) - path.place.delay)
        here = int(np.argmax(own * (distances < 1)))
        is_apart = distances > _ALONE_CELLS * self._ambiguity.cell_samples
        # A prefix comes with each symbol, so its sidelobes also lie at other shifts than their source.
        weighted = wide.without_mean(target) * wide.weights
        for place in np.argsort(-own * is_apart)[:_LIKELY_SOURCES]:
            sent = wide.streams[:, len(wide.lags) - 1 - place :][:, : wide.count]
            spectra = scipy.fft.fft(weighted[:, None] * sent.conj(), scipy.fft.next_fast_len(2 * wide.count))
            seen[place] = np.sum(np.abs(spectra) ** 2, axis=(0, 1)).max()
        # The ambiguity function is even, so a path's own response tells how much it takes from each other delay.
        explains = seen * own > _SIDELOBE_SHARE * seen[here] * own[here]
        return bool(np.any(explains & is_apart & (seen > _SOURCE_GAIN * seen[here])))

    def _stands_alone(self, arrival: Arrival, strong: list[Arrival], grid: DelayDopplerMap, left: Real) -> bool:
        """Whether a path ahead of stronger ones is no work of a filter, given the map of what the `strong` ones leave.

        Ringing fills the delays between the two, and ripple gives a twin as far behind (Wheeler's paired echoes).
        """
        cell = self._ambiguity.cell_samples
        delay = arrival.place.delay
        mains = [other.place.delay for other in strong if other.energy > arrival.energy and other.place.delay > delay]
        if not mains or min(mains) - delay < _ALONE_CELLS * cell:
            return False
        row = left[grid.nearest(arrival.place)[0]]
        for twin_delay in 2 * np.array(mains) - delay:
            twins = [other.energy for other in strong if abs(other.place.delay - twin_delay) < cell]
            twins += list(row[np.abs(grid.delays - twin_delay) < cell])
            if _TWIN_SHARE < max(twins, default=0) / arrival.energy < 1 / _TWIN_SHARE:
                return False
        between = row[(grid.delays > delay + _SKIRT_CELLS * cell) & (grid.delays < min(mains) - cell)]
        near = between[: grid.strides(_ALONE_CELLS * cell, 0)[1]]
        level = max(np.median(between), np.median(near))
        return bool(arrival.energy > from_db(_ALONE_DB) * level)

    def with_shift(self, doppler: float) -> list[Arrival]:
        """The paths that have this shift, or whose alias has. Each is given at that alias."""
        found = []
        for arrival in self.all:
            delay, apart = self._ambiguity.slowest_alias(Place(arrival.place.delay, arrival.place.doppler - doppler))
            if abs(apart) < _STILL_CELLS / self._excerpt.count + arrival.doppler_error:
                found.append(arrival._replace(place=Place(delay, doppler + apart)))
        return found

    @property
    def hides_order(self) -> bool:
        """Whether the signal repeats so soon that a path within reach may as well lie before another as behind it."""
        return self._ambiguity.period_samples <= 2 * self._reach_samples

    def likely_still(self) -> list[Arrival]:
        """All paths, or where their order is hidden those whose shift is the most common."""
        sharing = [len(self.with_shift(arrival.place.doppler)) for arrival in self.all]
        return [arrival for arrival, count in zip(self.all, sharing) if count == max(sharing) or not self.hides_order]

    def _lead(self, arrival: Arrival, strongest: Arrival) -> float:
        """By how many samples a path is known to come before the strongest, or 0."""
        lead = strongest.place.delay - arrival.place.delay
        if math.isfinite(period := self._ambiguity.period_samples):
            lead %= period
            is_near = lead < _EARLY_SHARE * period or period - lead > self._reach_samples
            odds = lead / (period - lead + 1e-300) * (1 - _EARLY_SHARE) / _EARLY_SHARE
            least_share = from_db(_EARLY_LEVEL_DB) * min(odds, 1) ** _RANGE_EXPONENT
            if not (is_near and arrival.energy > strongest.energy * max(least_share, from_db(_LEAST_EARLY_LEVEL_DB))):
                return 0.0
        return max(lead, 0.0)

    def _is_part_of(self, arrival: Arrival, stronger: Arrival) -> bool:
        cells = abs(arrival.place.delay - stronger.place.delay) / self._ambiguity.cell_samples
        may_ring = not arrival.stands_alone and arrival.energy * cells**2 < stronger.energy * _RINGING
        return cells < _RESOLVED_CELLS or may_ring

    def _apart(self, arrivals: list[Arrival]) -> list[Arrival]:
        """Those of some paths that are no part of a stronger one, strongest first."""
        ranked = sorted(arrivals, key=lambda arrival: -arrival.energy)
        return [
            arrival
            for rank, arrival in enumerate(ranked)
            if not any(self._is_part_of(arrival, stronger) for stronger in ranked[:rank])
        ]

    def _is_in_step(self, arrival: Arrival) -> bool:
        """Files that are in step put the direct path at no delay, where another would lie only by chance."""
        period = self._ambiguity.period_samples
        half_cell = self._ambiguity.cell_samples / 2
        return math.isfinite(period) and abs(wrapped(self._lag + arrival.place.delay, period)) < half_cell

    def first_of(self, arrivals: list[Arrival]) -> Arrival:
        """The earliest of some paths that is no part of a stronger one."""
        apart = self._apart(arrivals)
        return next(filter(self._is_in_step, apart), max(apart, key=lambda arrival: self._lead(arrival, apart[0])))

    @property
    def unshifted(self) -> list[Arrival]:
        """The paths that had no offset at all, before the timeline's was taken out."""
        return self.with_shift(-self._offset)

    def direct(self) -> Arrival:
        """The path that is taken for the direct one.

        A path with no offset at all shows that both ends share an oscillator, unless it is known to come after another.
        It is then an echo whose shift happens to undo the offset.
        """
        earliest = self.first_of(self.likely_still())
        if not (unshifted := self.unshifted):
            return earliest
        first = self.first_of(unshifted)
        lead = first.place.delay - earliest.place.delay
        is_later = lead > _RESOLVED_CELLS * self._ambiguity.cell_samples
        if math.isfinite(self._ambiguity.period_samples):
            # A period hides the order, so the level has to tell: this one is too weak to be the SI.
            is_later = first.energy < earliest.energy * from_db(_DROWNED_DB) and not self._lead(first, earliest)
            is_later = is_later and self._lead(earliest, first) > 0 and not self._is_in_step(first)
        return earliest if is_later else first

    def rival_of(self, direct: Arrival) -> Arrival | None:
        """The earliest path that may come before the one that is taken for the direct path, at its delay from that."""
        period = self._ambiguity.period_samples
        rivals = []
        is_offset = direct.energy not in (unshifted := {arrival.energy for arrival in self.unshifted})
        for arrival in self._apart(self.all):
            lead = direct.place.delay - arrival.place.delay
            if math.isfinite(period):
                lead = lead % period if is_offset and arrival.energy in unshifted else float(wrapped(lead, period))
            if lead > _RESOLVED_CELLS * self._ambiguity.cell_samples and not self._is_in_step(direct):
                rivals.append(arrival._replace(place=Place(-lead, arrival.place.doppler - direct.place.doppler)))
        return min(rivals, key=lambda arrival: arrival.place.delay, default=None)


class DirectCarrier(NamedTuple):
    """A timeline on the direct path's carrier."""

    timeline: Timeline
    is_drowned: bool
    """An echo is so much stronger that following the direct path would only spoil the timeline."""


def on_direct_carrier(
    timeline: Timeline, ambiguity: Ambiguity, reach_samples: int, fastest: float
) -> DirectCarrier | None:
    """The timeline with the direct path's carrier offset, if it has followed a moving echo."""
    offset = timeline.cfo_rad_per_sample / (2 * np.pi)
    arrivals = Arrivals(timeline, ambiguity, reach_samples, max(fastest, abs(offset) * (abs(offset) <= MOST_DOPPLER)))
    direct = arrivals.direct()
    followed = min(arrivals.all, key=lambda arrival: abs(arrival.place.delay))
    is_followed = abs(direct.place.doppler - followed.place.doppler) <= direct.doppler_error + followed.doppler_error
    # One half of a triangular sweep also matches at a whole number of cycles from the true offset.
    if is_followed and abs(direct.place.doppler) * ambiguity.cycle_samples < 0.5:
        return None
    # An offset that an echo undoes is such a chance that only a strong path ahead of it counts as proof.
    is_unshifted = direct.energy in {arrival.energy for arrival in arrivals.unshifted}
    if not offset and (is_unshifted or direct.energy < followed.energy * from_db(_EARLY_LEVEL_DB)):
        return None
    strongest = max(arrivals.with_shift(direct.place.doppler), key=lambda arrival: arrival.energy)
    is_drowned = strongest.energy < followed.energy * from_db(_DROWNED_DB)
    is_shared = is_drowned and abs(direct.place.doppler + offset) <= direct.doppler_error + followed.doppler_error
    turn_rad = -timeline.cfo_rad_per_sample if is_shared else 2 * np.pi * direct.place.doppler
    # Samples that the receiver lost took time, in which the echo turned against the direct path.
    segments = tuple(
        replace(segment, phase_rad=float(wrapped(segment.phase_rad - turn_rad * segment.lag, 2 * np.pi)))
        for segment in timeline.segments
    )
    first = segments[0]
    if 0 < first.start <= first.lag + GUARD_SAMPLES:
        # It began with the echo's first sample, and the direct path's came earlier.
        segments = (replace(first, start=max(first.start + round(strongest.place.delay), 0)), *segments[1:])
    moved = replace(timeline, segments=segments, cfo_rad_per_sample=timeline.cfo_rad_per_sample + turn_rad)
    return DirectCarrier(moved.delayed(strongest.place.delay), is_drowned)
