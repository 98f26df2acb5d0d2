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
from linksim.recordings.echoes.ambiguity import DelayDoppler
from linksim.recordings.echoes.delay_doppler_map import max_block_samples
from linksim.recordings.echoes.excerpt import Excerpt
from linksim.recordings.echoes.images import is_image
from linksim.recordings.echoes.scene import Scene
from linksim.recordings.echoes.static_paths import StaticFilter
from linksim.recordings.fitting.model_fit import richest_structure
from linksim.recordings.search_limits import MAX_DELAY_SAMPLES
from linksim.sensing.range_doppler import STATIC_CELLS

_LENGTH_IN_DELAYS = 12
"""A map must be this many times as long as its largest delay, or clutter cancellation takes the echoes too."""
_BLIND_CELLS = 1.5
_TRAINING_MARGIN_CELLS = 16
"""Training cells for the detector, past the farthest delay."""
_WHOLE_PERIOD_IN_REACHES = 3
_MIN_PERIODS = 3
_CLUTTER_SEARCH_SAMPLES = 2**17
_CLUTTER_SNR = 30.0
_MAX_TOTAL_SAMPLES = 2**20
_MAX_POINTS = 2**22
"""The map's blocks times its delays."""
_MIN_DOPPLER_CELLS = 1.5
_MAX_RETIMINGS = 2
_RETIMING_TOLERANCE = 0.02
"""In cells or radians over the whole run. The drift model absorbs a smaller residual SCO or CFO."""
_CANCELLER_FITS = 2
"""At first the drift and the clutter hold a part of the distortion, which biases its fit."""
_DISTORTION_SNR = 30.0
_MAX_RESIDUAL_RATIO = 0.97
"""A further model must bring the residual's energy under this fraction."""
_RELATED_CELLS = 0.5  # the tolerance within which one Doppler shift is the sum of two others
_SWAPPED_RESIDUAL_MARGIN = 1.5
_THRESHOLD_MARGIN = 1.5


class Detection(NamedTuple):
    """An echo: its delay after the SI in samples, its Doppler shift in cycles per sample, and its SNR."""

    delay: float
    doppler: float
    snr: float


def _retimed(timeline: Timeline, segment: Segment, scene: Scene) -> Timeline:
    """The timeline with the residual CFO and SCO of the scene's drift. The run's middle stays where it was."""
    middle = (segment.start + segment.stop) / 2
    cfo_rad_per_sample = timeline.cfo_rad_per_sample + scene.drift.cfo_rad_per_sample
    faster = replace(timeline, step=timeline.step + scene.drift.slip, cfo_rad_per_sample=cfo_rad_per_sample)
    return faster.delayed(scene.drift.slip * middle)


def _last_clutter_lag(timeline: Timeline, max_lag: int) -> int:
    """The last lag with significant static clutter. Outside the fit, it would raise every echo's noise floor."""
    run = timeline.longest
    max_lag = int(np.clip(max_lag, 1, MAX_DELAY_SAMPLES))
    excerpt = timeline.excerpt(run.cut(run.start, run.start + _CLUTTER_SEARCH_SAMPLES), range(max_lag + 1))
    powers = np.sum(np.abs(excerpt.correlations(excerpt.received, excerpt.lags)) ** 2, axis=(1, 2))
    return int(np.flatnonzero(powers > _CLUTTER_SNR * np.median(powers)).max(initial=0))


def _shows_distortion(scene: Scene) -> bool:
    """Whether the residual correlates with conj(x) or x |x|^2, for x sent or received, at any delay."""
    excerpt = scene.excerpt
    size = scipy.fft.next_fast_len(excerpt.streams.shape[1])
    spectrum = scipy.fft.fft(scene.residual * excerpt.weights, size)
    for signal in (*excerpt.streams, *scene.static):
        for shape in (signal.conj(), signal * np.abs(signal) ** 2):
            powers = np.abs(scipy.fft.ifft(spectrum * scipy.fft.fft(shape - shape.mean(), size).conj())) ** 2
            if powers.max() > _DISTORTION_SNR * powers.mean():
                return True
    return False


class EchoSearch:
    """The echoes of a synchronised recording, up to a delay after the direct SI and up to a Doppler shift."""

    def __init__(self, alignment: Alignment, requested_samples: int, requested_doppler: float) -> None:
        timeline = alignment.timeline
        self.alignment = alignment
        self.requested_samples = requested_samples
        self._requested_doppler = requested_doppler
        self._ambiguity = alignment.ambiguity
        self._max_samples = _MAX_TOTAL_SAMPLES // max(len(timeline.sent), len(timeline.received))
        self.max_doppler = min(requested_doppler, self._ambiguity.max_doppler)
        self.nearest_samples = _BLIND_CELLS * self._ambiguity.cell_samples
        affordable = math.isqrt(_MAX_POINTS * max_block_samples(self.max_doppler) // _LENGTH_IN_DELAYS)
        longest = min(timeline.longest.count, self._max_samples) // len(timeline.sent)
        self.reach_samples = min(requested_samples, longest // _LENGTH_IN_DELAYS, affordable)
        self.farthest_samples = min(self.reach_samples, self._ambiguity.period_samples - self.nearest_samples)

        arrivals = Arrivals(timeline, self._ambiguity, self.reach_samples, requested_doppler)
        static = arrivals.with_doppler(0.0) or arrivals.all
        direct = arrivals.first_of(static)
        direct_delay = direct.coords.delay
        self.rival = arrivals.rival_of(direct)
        strongest = max(static, key=lambda arrival: arrival.energy)
        self.strongest_static_delay = self._in_first_period(strongest.coords.delay - direct_delay)
        self.is_order_ambiguous = arrivals.is_order_ambiguous and (len(static) > 1 or timeline.cfo_rad_per_sample != 0)
        self.origin = direct_delay - round(direct_delay)
        """The direct SI's delay in the scene."""

        timeline, run, self.scene = self._separated(timeline.delayed(round(direct_delay)))
        self._remove_rotating_dc(timeline, run)
        self.canceller = self._cancel_distortion(timeline, run)
        self.detections: list[Detection] = []
        self.images: list[Detection] = []
        self.beyond: list[Detection] = []
        """Echoes that were taken out, but lie past the delays of the search."""
        self._classify_paths(timeline, run)
        self._check_order()

    def _in_first_period(self, delay: float) -> float:
        return delay % period if math.isfinite(period := self._ambiguity.period_samples) else delay

    def _lags(self, timeline: Timeline) -> tuple[range, int]:
        """The lags of the clutter filter, and the last lag of the map, with room for a path's sinc on both sides."""
        spread = max(_TRAINING_MARGIN_CELLS * self._ambiguity.cell_samples, REACH_SAMPLES)
        last = math.ceil(self.farthest_samples + spread)
        first = -math.ceil(max(2 * self.nearest_samples, REACH_SAMPLES))
        period = self._ambiguity.period_samples
        if period <= min(_WHOLE_PERIOD_IN_REACHES * (last - first), timeline.longest.count / _MIN_PERIODS):
            # One period holds all paths, and the sidelobes of one outside the search would reach into it.
            first = -math.ceil(self.nearest_samples)
            return range(first, first + round(period)), first + round(period) - 1
        max_lag = min(min(timeline.longest.count, self._max_samples) // len(timeline.sent) // _LENGTH_IN_DELAYS, period)
        clutter_lag = _last_clutter_lag(timeline, int(max_lag - spread))
        return range(first, max(last, math.ceil(clutter_lag + spread)) + 1), last

    def _run_of(self, timeline: Timeline, lags: range, last_mapped: int) -> Segment:
        """The middle of the longest unbroken run."""
        runs = timeline.covered(-lags[0], len(lags) - 1)
        run = max(runs, key=lambda segment: segment.count, default=timeline.longest)
        count = min(self._max_samples, _MAX_POINTS * max_block_samples(self.max_doppler) // (last_mapped - lags[0]))
        start = run.start + max(run.count - count, 0) // 2
        return run.cut(start, start + count)

    def _separated(self, timeline: Timeline) -> tuple[Timeline, Segment, Scene]:
        """Strong echoes bias the CFO and the SCO, so these are corrected once the echoes are subtracted."""
        lags, last_mapped = self._lags(timeline)
        for retimings in range(_MAX_RETIMINGS + 1):
            run = self._run_of(timeline, lags, last_mapped)
            self._check_delays(run.count, len(lags))
            reach = DelayDoppler(last_mapped, self.max_doppler)
            scene = Scene(timeline.excerpt(run, lags), self._ambiguity, self.origin, reach)
            self._check_dopplers(run.count, scene.detector.doppler_cell)
            scene.separate()
            slips = scene.drift.slip / self._ambiguity.cell_samples, scene.drift.cfo_rad_per_sample
            if retimings == _MAX_RETIMINGS or max(map(abs, slips)) * run.count < _RETIMING_TOLERANCE:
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

    def _check_dopplers(self, count: int, doppler_cell: float) -> None:
        if self.max_doppler < _MIN_DOPPLER_CELLS * doppler_cell:
            cure = " pulses or sweeps" if self.max_doppler < self._requested_doppler else ", or search faster shifts"
            raise InputError(
                f"{count:,} unbroken samples resolve shifts of {doppler_cell:.3g} of the sample rate and reach "
                f"{self.max_doppler:.3g}, which leaves nothing to search; record more{cure}"
            )

    def _remove_rotating_dc(self, timeline: Timeline, run: Segment) -> None:
        """Strong echoes also bias the receiver's DC offset, whose error is a tone once the CFO is removed."""
        excerpt = self.scene.excerpt
        tone = excerpt.remove_dc(timeline.derotation(run)[None])
        if timeline.cfo_rad_per_sample:
            gains = self.scene.residual @ (tone.conj() * excerpt.weights).T / (excerpt.energy(tone) + 1e-300)
            self._try_subtracting(gains * tone)

    def _try_subtracting(self, samples: Samples) -> bool:
        """Subtract `samples` from the residual and search again, if that lowers it enough."""
        scene = self.scene
        if scene.excerpt.energy(scene.residual - samples) > _MAX_RESIDUAL_RATIO * scene.excerpt.energy(scene.residual):
            return False
        scene.residual = scene.residual - samples
        scene.separate()
        return True

    def _cancel_distortion(self, timeline: Timeline, run: Segment) -> str:
        """Fit the cancellers to the SI without echoes or far clutter, search again after the best, and name it."""
        scene = self.scene
        richest, main_lag, history = richest_structure(run.count, len(timeline.sent))
        inputs, _ = timeline.pair(run, main_lag, history)
        within_reach = range(-main_lag, len(richest.linear_lags) - main_lag)
        chosen = "linear"
        distortion = np.zeros_like(scene.residual)
        for _ in range(_CANCELLER_FITS if _shows_distortion(scene) else 0):
            known = StaticFilter(scene.excerpt, within_reach)(scene.static) + distortion
            models, name, _ = fit_cancellers(TrainingData([(inputs, known + scene.residual)]), richest, main_lag)
            increment = models[name](inputs, run.count) - known
            if not self._try_subtracting(increment):
                break
            distortion += increment
            chosen = name
        return chosen

    def _classify_paths(self, timeline: Timeline, run: Segment) -> None:
        """List the moving paths that pass the threshold of the last map, strongest first."""
        scene = self.scene
        doppler_cell = scene.detector.doppler_cell
        derotation = timeline.derotation(run)
        for path, (delay, doppler), snr in sorted(scene.passing_paths(), key=lambda passing: -passing[2]):
            found = Detection(float(self._in_first_period(delay - self.origin)), float(doppler), snr)
            is_apart = self.nearest_samples <= found.delay <= self._ambiguity.period_samples - self.nearest_samples
            if not (is_apart and STATIC_CELLS * doppler_cell <= abs(doppler) <= self.max_doppler + doppler_cell / 2):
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
        received = excerpt.remove_dc(excerpt.received)
        sent = excerpt.streams[:, 2 * lags[-1] : lags[-1] + excerpt.count + lags[0]]
        reach = DelayDoppler(scene.grid.delays[-1], self.max_doppler)
        other = Scene(Excerpt(received / np.std(received), sent, lags), self._ambiguity, -self.origin, reach)
        # The other order may miss a path by chance, but not one that is clear of the threshold.
        min_energy = _THRESHOLD_MARGIN * scene.detector.factor * scene.map.floor
        clear = sum(scene.peak_of(path).energy > min_energy for path in scene.paths)
        other.separate(clear)
        if len(other.paths) < clear and other.residual_ratio < _SWAPPED_RESIDUAL_MARGIN * scene.residual_ratio:
            raise InputError(
                "the echoes are in the signal that is named as sent, and not in the one that is named as received; "
                "exchange --tx and --rx"
            )
