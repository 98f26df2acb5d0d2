"""Which path is the direct one. A wall or a moving echo may be stronger, but neither can come earlier."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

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
_RESOLVED_CELLS = 1.5
_RINGING = 0.2
"""A filter rings ahead of a path. At d cells, a peak must pass this share over d^2, which is twice a sinc's."""
_STILL_CELLS = 0.1
_DOPPLER_ERROR_CELLS = 3.0
"""Five standard errors of a path's shift, times the root of its SNR."""
_EARLY_SHARE = 0.25
_EARLY_LEVEL_DB = -14.0
"""Where a period hides the order, a path counts as earlier only within this share of it, and above this level. Ours."""


class Arrival(NamedTuple):
    """A strong path, against a timeline's delay and carrier."""

    place: Place
    energy: float
    doppler_error: float


class Arrivals:
    """The strong paths within a delay and a shift of a timeline's own, from the middle of its longest segment."""

    def __init__(self, timeline: Timeline, ambiguity: Ambiguity, reach_samples: int, fastest: float) -> None:
        self._ambiguity = ambiguity
        self._reach_samples = reach_samples
        segment = timeline.longest
        self._lag = segment.lag
        length = max(
            _BLOCKS * longest_block(fastest), _CYCLES * ambiguity.cycle_samples, _LENGTH_IN_DELAYS * reach_samples
        )
        start = segment.start + max(segment.count - length, 0) // 2
        segment = segment.cut(start, start + length)
        reach = math.ceil(min(reach_samples, segment.count / _LENGTH_IN_DELAYS, ambiguity.period_samples / 2)) + 1
        self._excerpt = timeline.excerpt(segment, range(-reach, reach + 1))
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
            is_weak = energies.max() < max(least_energy, (_SIGNIFICANT_SNR + 2 * channels) * floor)
            if paths and (is_weak or len(paths) == _MOST_PATHS):
                break
            row, column = np.unravel_index(np.argmax(energies), energies.shape)
            paths.append(fitter.first_fit(grid.place_of(energies, int(row), int(column)), left, grid.block_samples))
            left = left - paths[-1].samples
            for number, path in enumerate(paths[:-1]):
                left += path.samples
                paths[number] = fitter.refit(path.place, left)
                left -= paths[number].samples
        peaks = [float(np.sum(np.abs(path.peak) ** 2)) + 1e-300 for path in paths]
        errors = [_DOPPLER_ERROR_CELLS * math.sqrt(floor / peak) / excerpt.count for peak in peaks]
        return list(map(Arrival, [path.place for path in paths], peaks, errors))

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
            if not (is_near and arrival.energy > strongest.energy * from_db(_EARLY_LEVEL_DB)):
                return 0.0
        return max(lead, 0.0)

    def _is_part_of(self, arrival: Arrival, stronger: Arrival) -> bool:
        cells = abs(arrival.place.delay - stronger.place.delay) / self._ambiguity.cell_samples
        return cells < _RESOLVED_CELLS or arrival.energy * cells**2 < stronger.energy * _RINGING

    def first_of(self, arrivals: list[Arrival]) -> Arrival:
        """The earliest of some paths that is no part of a stronger one."""
        ranked = sorted(arrivals, key=lambda arrival: -arrival.energy)
        apart = [
            arrival
            for rank, arrival in enumerate(ranked)
            if not any(self._is_part_of(arrival, stronger) for stronger in ranked[:rank])
        ]
        if math.isfinite(period := self._ambiguity.period_samples):
            # Files that are in step put the direct path at no delay, where another would lie only by chance.
            for arrival in apart:
                if abs(wrapped(self._lag + arrival.place.delay, period)) < self._ambiguity.cell_samples / 2:
                    return arrival
        return max(apart, key=lambda arrival: self._lead(arrival, ranked[0]))


def on_direct_carrier(timeline: Timeline, ambiguity: Ambiguity, reach_samples: int, fastest: float) -> Timeline | None:
    """The timeline with the direct path's carrier offset, if it has followed a moving echo.

    A path with no offset at all shows that both ends share an oscillator. Otherwise the earliest is the direct one.
    """
    if not (offset := timeline.cfo_rad_per_sample / (2 * np.pi)):
        return None
    arrivals = Arrivals(timeline, ambiguity, reach_samples, max(fastest, abs(offset) * (abs(offset) <= MOST_DOPPLER)))
    direct = arrivals.first_of(arrivals.with_shift(-offset) or arrivals.likely_still())
    followed = min(arrivals.all, key=lambda arrival: abs(arrival.place.delay))
    is_followed = abs(direct.place.doppler - followed.place.doppler) <= direct.doppler_error + followed.doppler_error
    # One half of a triangular sweep also matches at a whole number of cycles from the true offset.
    if is_followed and abs(direct.place.doppler) * ambiguity.cycle_samples < 0.5:
        return None
    strongest = max(arrivals.with_shift(direct.place.doppler), key=lambda arrival: arrival.energy)
    turn_rad = 2 * np.pi * direct.place.doppler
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
    return moved.delayed(strongest.place.delay)
