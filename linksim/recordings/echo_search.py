"""`linksim sense`: the moving echoes in a recording, behind the best of its cancellers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Samples
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.resampling import REACH_SAMPLES
from linksim.errors import InputError
from linksim.recordings.alignment.aligner import Alignment
from linksim.recordings.alignment.direct_path import Arrivals
from linksim.recordings.alignment.timeline import Segment, Timeline
from linksim.recordings.canceller_scores import fit_cancellers
from linksim.recordings.echoes.ambiguity import Place
from linksim.recordings.echoes.delay_doppler_map import longest_block
from linksim.recordings.echoes.excerpt import Excerpt
from linksim.recordings.echoes.images import is_image
from linksim.recordings.echoes.scene import Scene
from linksim.recordings.echoes.still_paths import StillFilter
from linksim.recordings.fitting.model_fit import richest_structure
from linksim.recordings.search_limits import MOST_DELAY_SAMPLES
from linksim.sensing.range_doppler import STATIC_CELLS

_LENGTH_IN_DELAYS = 12
"""A map must be so many times as long as its search, or the removal of what stands still takes the echoes too."""
_BLIND_CELLS = 1.5
_SPARE_CELLS = 16
"""Past the farthest delay, so that the detector has noise to look at."""
_WHOLE_PERIOD_IN_REACHES = 3
_FEWEST_PERIODS = 3
_WALL_SAMPLES = 2**17
_WALL_SNR = 30.0
_MOST_SAMPLES = 2**20
"""In all chains together."""
_MOST_POINTS = 2**22
"""The map's blocks times its delays."""
_FEWEST_DOPPLER_CELLS = 1.5
_MOST_RETIMINGS = 2
_FITTED_SLIP = 0.02
"""In cells or radians over the whole run. A smaller error of the offsets is fitted well enough as drift."""
_CANCELLER_FITS = 2
"""At first the drift and the walls hold a part of the distortion, which blurs its fit."""
_DISTORTION_SNR = 30.0
_WORTH_A_MODEL = 0.97
"""A model must leave less than this share of what the FIR filter leaves."""
_RELATED_CELLS = 0.5
_AS_GOOD = 1.5
_CLEAR_OF_THRESHOLD = 1.5


class Detection(NamedTuple):
    """An echo: its delay after the SI in samples, its shift in cycles per sample, and its peak over the noise."""

    delay: float
    doppler: float
    snr: float


class Rival(NamedTuple):
    """A path that may be the direct SI in place of the chosen one, with its place and its power against that."""

    place: Place
    share: float


def _retimed(timeline: Timeline, segment: Segment, scene: Scene) -> Timeline:
    """With the offsets that the scene's drift shows. The run's middle stays where it was."""
    middle = (segment.start + segment.stop) / 2
    cfo_rad_per_sample = timeline.cfo_rad_per_sample + scene.drift.cfo_rad_per_sample
    faster = replace(timeline, step=timeline.step + scene.drift.slip, cfo_rad_per_sample=cfo_rad_per_sample)
    return faster.delayed(scene.drift.slip * middle)


def _farthest_wall(timeline: Timeline, most_samples: int) -> int:
    """The last lag at which a still path stands out. Outside the fit, it would be noise to every echo."""
    run = timeline.longest
    most_samples = int(np.clip(most_samples, 1, MOST_DELAY_SAMPLES))
    excerpt = timeline.excerpt(run.cut(run.start, run.start + _WALL_SAMPLES), range(most_samples + 1))
    powers = np.sum(np.abs(excerpt.correlations(excerpt.received, excerpt.lags)) ** 2, axis=(1, 2))
    return int(np.flatnonzero(powers > _WALL_SNR * np.median(powers)).max(initial=0))


def _shows_distortion(scene: Scene) -> bool:
    """Whether the residual follows the image or the cube of what was sent or received, at any delay."""
    excerpt = scene.excerpt
    size = scipy.fft.next_fast_len(excerpt.streams.shape[1])
    left = scipy.fft.fft(scene.residual * excerpt.weights, size)
    for signal in (*excerpt.streams, *scene.still):
        for shape in (signal.conj(), signal * np.abs(signal) ** 2):
            powers = np.abs(scipy.fft.ifft(left * scipy.fft.fft(shape - shape.mean(), size).conj())) ** 2
            if powers.max() > _DISTORTION_SNR * powers.mean():
                return True
    return False


class EchoSearch:
    """The echoes of a recording that is lined up, up to a delay after the direct SI and a Doppler shift."""

    def __init__(self, alignment: Alignment, asked_samples: int, asked_doppler: float) -> None:
        timeline = alignment.timeline
        self.alignment = alignment
        self.asked_samples = asked_samples
        self._asked_doppler = asked_doppler
        self._ambiguity = alignment.ambiguity
        self.fastest = min(asked_doppler, self._ambiguity.most_doppler)
        self.nearest_samples = _BLIND_CELLS * self._ambiguity.cell_samples
        affordable = math.isqrt(_MOST_POINTS * longest_block(self.fastest) // _LENGTH_IN_DELAYS)
        longest = min(timeline.longest.count, self._most_samples) // len(timeline.sent)
        self.reach_samples = min(asked_samples, longest // _LENGTH_IN_DELAYS, affordable)
        self.farthest_samples = min(self.reach_samples, self._ambiguity.period_samples - self.nearest_samples)

        arrivals = Arrivals(timeline, self._ambiguity, self.reach_samples, asked_doppler)
        still = arrivals.with_shift(0.0) or arrivals.all
        direct = arrivals.first_of(still)
        direct_delay = direct.place.delay
        rival = arrivals.rival_of(direct)
        self.rival = None if rival is None else Rival(rival.place, rival.energy / direct.energy)
        strongest = max(still, key=lambda arrival: arrival.energy)
        self.strongest_still_delay = self._in_first_period(strongest.place.delay - direct_delay)
        self.is_order_hidden = arrivals.hides_order and (len(still) > 1 or timeline.cfo_rad_per_sample != 0)
        self.origin = direct_delay - round(direct_delay)
        """The direct SI's delay in the scene."""

        timeline, run, self.scene = self._separated(timeline.delayed(round(direct_delay)))
        self._remove_turning_dc(timeline, run)
        self.canceller = self._cancel_distortion(timeline, run)
        self.detections: list[Detection] = []
        self.images: list[Detection] = []
        self.beyond: list[Detection] = []
        """Echoes that were taken out, but lie past the delays of the search."""
        self._sort_paths(timeline, run)
        self._check_order()

    @property
    def _most_samples(self) -> int:
        timeline = self.alignment.timeline
        return _MOST_SAMPLES // max(len(timeline.sent), len(timeline.received))

    def _in_first_period(self, delay: float) -> float:
        return delay % period if math.isfinite(period := self._ambiguity.period_samples) else delay

    def _lags(self, timeline: Timeline) -> tuple[range, int]:
        """The lags of what stands still, and the last one of the map, with room for a path's spread to both sides."""
        spread = max(_SPARE_CELLS * self._ambiguity.cell_samples, REACH_SAMPLES)
        last = math.ceil(self.farthest_samples + spread)
        first = -math.ceil(max(2 * self.nearest_samples, REACH_SAMPLES))
        period = self._ambiguity.period_samples
        if period <= min(_WHOLE_PERIOD_IN_REACHES * (last - first), timeline.longest.count / _FEWEST_PERIODS):
            # One period holds all paths, and the sidelobes of one outside the search would reach into it.
            first = -math.ceil(self.nearest_samples)
            return range(first, first + round(period)), first + round(period) - 1
        most = min(min(timeline.longest.count, self._most_samples) // len(timeline.sent) // _LENGTH_IN_DELAYS, period)
        wall = _farthest_wall(timeline, int(most - spread))
        return range(first, max(last, math.ceil(wall + spread)) + 1), last

    def _run_of(self, timeline: Timeline, lags: range, last_mapped: int) -> Segment:
        """The middle of the longest unbroken run."""
        runs = timeline.covered(-lags[0], len(lags) - 1)
        run = max(runs, key=lambda segment: segment.count, default=timeline.longest)
        count = min(self._most_samples, _MOST_POINTS * longest_block(self.fastest) // (last_mapped - lags[0]))
        start = run.start + max(run.count - count, 0) // 2
        return run.cut(start, start + count)

    def _separated(self, timeline: Timeline) -> tuple[Timeline, Segment, Scene]:
        """Strong echoes blur the offsets that lining up finds, so these are corrected once the echoes are out."""
        lags, last_mapped = self._lags(timeline)
        for retimings in range(_MOST_RETIMINGS + 1):
            run = self._run_of(timeline, lags, last_mapped)
            self._check_delays(run.count, len(lags))
            scene = Scene(timeline.excerpt(run, lags), self._ambiguity, self.origin, Place(last_mapped, self.fastest))
            self._check_shifts(run.count, scene.detector.doppler_cell)
            scene.separate()
            slips = scene.drift.slip / self._ambiguity.cell_samples, scene.drift.cfo_rad_per_sample
            if retimings == _MOST_RETIMINGS or max(map(abs, slips)) * run.count < _FITTED_SLIP:
                break
            timeline = _retimed(timeline, run, scene)
        return timeline, run, scene

    def _check_delays(self, count: int, lags: int) -> None:
        if self.farthest_samples < 2 * self.nearest_samples or count < 2 * lags:
            raise InputError(
                f"{count:,} unbroken samples resolve delays of {self._ambiguity.cell_samples:.3g} samples and reach "
                f"{max(self.farthest_samples, 0):.0f}, which leaves nothing to search; record more, send a wider "
                "signal or one that repeats later, or search further"
            )

    def _check_shifts(self, count: int, doppler_cell: float) -> None:
        if self.fastest < _FEWEST_DOPPLER_CELLS * doppler_cell:
            cure = " pulses or sweeps" if self.fastest < self._asked_doppler else ", or search faster shifts"
            raise InputError(
                f"{count:,} unbroken samples resolve shifts of {doppler_cell:.3g} of the sample rate and reach "
                f"{self.fastest:.3g}, which leaves nothing to search; record more{cure}"
            )

    def _remove_turning_dc(self, timeline: Timeline, run: Segment) -> None:
        """Strong echoes also blur the receiver's DC offset, whose error turns once the carrier offset is taken out."""
        excerpt = self.scene.excerpt
        tone = excerpt.without_mean(timeline.derotation(run)[None])
        if timeline.cfo_rad_per_sample:
            gains = self.scene.residual @ (tone.conj() * excerpt.weights).T / (excerpt.energy(tone) + 1e-300)
            self._subtracts(gains * tone)

    def _subtracts(self, samples: Samples) -> bool:
        """Take more out of the residual and search again, if that lowers it enough."""
        scene = self.scene
        if scene.excerpt.energy(scene.residual - samples) > _WORTH_A_MODEL * scene.excerpt.energy(scene.residual):
            return False
        scene.subtract(samples)
        scene.separate()
        return True

    def _cancel_distortion(self, timeline: Timeline, run: Segment) -> str:
        """Fit the cancellers to the SI without echoes or far walls, search again behind the best, and name it."""
        scene = self.scene
        richest, main_lag = richest_structure(run.count, len(timeline.sent))
        inputs, _ = timeline.pair(run, main_lag, richest.history + 3)
        within_reach = range(-main_lag, len(richest.linear_lags) - main_lag)
        chosen = "linear"
        distortion = np.zeros_like(scene.residual)
        for _ in range(_CANCELLER_FITS if _shows_distortion(scene) else 0):
            known = StillFilter(scene.excerpt, within_reach)(scene.still) + distortion
            models, name, _ = fit_cancellers(TrainingData([(inputs, known + scene.residual)]), richest, main_lag)
            more = models[name](inputs, run.count) - known
            if not self._subtracts(more):
                break
            distortion += more
            chosen = name
        return chosen

    def _sort_paths(self, timeline: Timeline, run: Segment) -> None:
        """List the moving paths that pass the threshold of the last map, strongest first."""
        scene = self.scene
        doppler_cell = scene.detector.doppler_cell
        derotation = timeline.derotation(run)
        for path, (delay, doppler), snr in sorted(scene.passing_paths(), key=lambda passing: -passing[2]):
            found = Detection(float(self._in_first_period(delay - self.origin)), float(doppler), snr)
            is_apart = self.nearest_samples <= found.delay <= self._ambiguity.period_samples - self.nearest_samples
            if not (is_apart and STATIC_CELLS * doppler_cell <= abs(doppler) <= self.fastest + doppler_cell / 2):
                continue
            if is_image(path, scene, derotation, timeline.cfo_rad_per_sample / (2 * np.pi)):
                self.images.append(found)
            elif found.delay > self.farthest_samples + 0.5:
                self.beyond.append(found)
            else:
                self.detections.append(found)

    def _check_order(self) -> None:
        """Refuse two signals that were named the wrong way round.

        The channel is then inverted: 1 / (1 + e) = 1 - e + e^2 - ..., so an echo e comes with copies at its own shift
        and at multiples of it. If fewer paths explain the signals in the other order, that is the true one.
        """
        scene = self.scene
        excerpt = scene.excerpt
        shifts = np.array([detection.doppler for detection in self.detections]) / scene.detector.doppler_cell
        sums = np.add.outer(np.r_[0, shifts], shifts)
        is_related = any(np.sum(np.abs(sums - shift) < _RELATED_CELLS) > 1 for shift in shifts)
        if not is_related or scene.detector.channels > 1:
            return
        lags = excerpt.lags
        received = excerpt.without_mean(excerpt.received)
        sent = excerpt.streams[:, 2 * lags[-1] : lags[-1] + excerpt.count + lags[0]]
        reach = Place(scene.grid.delays[-1], self.fastest)
        other = Scene(Excerpt(received / np.std(received), sent, lags), self._ambiguity, -self.origin, reach)
        # The other order may miss a path by chance, but not one that is clear of the threshold.
        least_energy = _CLEAR_OF_THRESHOLD * scene.detector.factor * scene.map.floor
        clear = sum(scene.peak_of(path).energy > least_energy for path in scene.paths)
        other.separate(clear)
        if len(other.paths) < clear and other.residual_share < _AS_GOOD * scene.residual_share:
            raise InputError(
                "the echoes are in the signal that is named as sent, and not in the one that is named as received; "
                "exchange --tx and --rx"
            )
