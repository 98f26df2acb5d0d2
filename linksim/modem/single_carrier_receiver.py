"""The single carrier's receiver."""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES, delay_taps
from linksim.dsp.fir import Interpolator, correlate_decimated, filter_extended
from linksim.dsp.phasor import phasors
from linksim.dsp.units import to_db
from linksim.modem.cfo_and_timing import Lock, acquire, strongest_arrival
from linksim.modem.channel_estimation import ChannelEstimate, TapEstimator
from linksim.modem.equaliser import Equaliser, automatic_taps, fir_equaliser
from linksim.modem.framing import Demodulator, Equalised, KnownChannel, Replay
from linksim.modem.phase_tracking import track_phase
from linksim.modem.single_carrier import SingleCarrier, training_symbols

_TIMING_MARGIN_DB = 0.2  # what another timing must gain over the peak's, as estimates are noisy
_PULSE_REACH_SYMBOLS = 12  # beyond this, a path between two symbols leaves under -60 dB at a roll-off of 0.25


@functools.cache
def _likely_lags(count: int) -> np.ndarray:
    """Lags about the strongest arrival, nearest first, with two after it for each one before."""
    lags = np.arange(-count, count + 1)
    return lags[np.argsort(np.where(lags < 0, -2 * lags - 0.5, lags))][:count]


@functools.lru_cache(maxsize=16)
def _estimator(framing: SingleCarrier, streams: int) -> tuple[TapEstimator, slice]:
    """Only rows that no unknown data can reach are used."""
    lags = _likely_lags(framing.receiver.channel_taps)
    rows = np.arange(lags.max(), framing.preamble_symbols + lags.min())
    preamble = training_symbols(framing, streams)[0]
    return TapEstimator(preamble.T[rows[:, None] - lags], rows), slice(rows[0], rows[-1] + 1)


class _MatchedFilter(NamedTuple):
    taps: Real
    start: int
    """Samples from a slot's start to the first that its first symbol needs."""


@functools.lru_cache(maxsize=16)
def _matched_filter(framing: SingleCarrier, timing: float) -> _MatchedFilter:
    taps = framing.pulse / np.sqrt(framing.step_samples)
    if framing.step_samples == 1 or timing % 1 == 0:
        return _MatchedFilter(taps, round(timing))
    return _MatchedFilter(np.convolve(taps, delay_taps(np.array([timing % 1]))[0]), int(timing // 1) - LATENCY_SAMPLES)


class _Setting(NamedTuple):
    matched: _MatchedFilter
    equaliser: Equaliser
    signal_mw: float


class SingleCarrierReceiver(Demodulator):
    """Carrier and timing recovery, matched filter, symbol-spaced MIMO MMSE equaliser and phase tracker."""

    def __init__(self, framing: SingleCarrier, streams: int, noise_mw: float) -> None:
        super().__init__(streams, noise_mw)
        self._framing = framing
        self._lock: Lock | None = None
        self._told: tuple[KnownChannel, _Setting] | None = None

    def in_band(self, samples: Samples) -> Samples:
        return self._framing.in_band(samples)

    def __call__(self, window: Samples, first: int, known: KnownChannel | None) -> Equalised:
        framing = self._framing
        offset: Fraction | float
        if known is None:
            lock = self._lock or self._acquire(window)
            offset, origin, count = lock.offset, 0, framing.preamble_symbols + framing.payload_symbols
            setting, filtered, estimate = self._fit(window, lock, count)
            self._lock = lock if estimate.found else None
        else:
            if self._told is None or self._told[0] is not known or self._noise_covariance is None:
                self._told = known, self._setting_from(known)
            setting, offset, origin, count = self._told[1], known.offset, first, framing.payload_symbols
            filtered = self._filter(window, setting.matched, count, offset, origin)
        symbols, variance = self._equalised(filtered, setting), setting.equaliser.noise_variance
        turns = self._tracked_turns(symbols, variance) if framing.pilot_count else None

        def data_of(payload: Complex) -> Complex:
            if turns is None:
                return payload
            data = payload.take(framing.data_places, axis=1)
            data *= turns
            return data

        def matched(other: Samples) -> Complex:
            start = framing.margin_symbols + framing.preamble_symbols
            again = self._filter(other, setting.matched, count, offset, origin)
            return again[:, start : start + framing.payload_symbols]

        def replay(other: Samples) -> Replay:
            again = self._filter(other, setting.matched, count, offset, origin)
            squares = self._real_noise_squares(setting, offset, origin)
            squares = squares if turns is None else squares[:, framing.data_places] * turns**2
            return Replay(data_of(self._equalised(again, setting)), self._floor_behind(setting), squares)

        return Equalised(data_of(symbols), variance[:, None], setting.signal_mw, float(offset), matched, replay)

    def _equalised(self, filtered: Samples, setting: _Setting) -> Complex:
        framing, weights = self._framing, setting.equaliser.weights
        taps, start = weights.shape[2], framing.margin_symbols + framing.preamble_symbols
        if taps == 1:
            payload = filtered[:, start : start + framing.payload_symbols]
            return weights[..., 0] * payload if weights.size == 1 else weights[..., 0] @ payload
        return filter_extended(filtered, weights, start + taps // 2, framing.payload_symbols)

    def _floor_behind(self, setting: _Setting) -> Real:
        """The receiver's white noise in each stream, shaped (streams, 1)."""
        weights, taps, step = setting.equaliser.weights, setting.matched.taps, self._framing.step_samples
        lags = np.arange(weights.shape[2])
        correlation = np.r_[np.correlate(taps, taps, "full")[len(taps) - 1 :: step], np.zeros(len(lags))]
        gains = np.sum(weights @ correlation[np.abs(lags[:, None] - lags)] * weights.conj(), axis=(1, 2)).real
        return self._noise_mw * step * gains[:, None]

    def _real_noise_squares(self, setting: _Setting, offset: Fraction | float, origin: int) -> Complex:
        """The mean of z^2 in each stream's payload, for a real noise: the sum of the squared weights of its samples."""
        framing, weights, step = self._framing, setting.equaliser.weights, self._framing.step_samples
        taps = weights.shape[2]
        by_sample = scipy.signal.upfirdn(setting.matched.taps, weights[..., ::-1], up=step)
        turned = by_sample * phasors(-float(offset) * np.arange(by_sample.shape[2]))
        earliest_symbols = framing.preamble_symbols + taps // 2 - (taps - 1) + np.arange(framing.payload_symbols)
        first_samples = framing.lead_samples + setting.matched.start + step * earliest_symbols
        start_turns = float(offset * origin % 1) + float(offset) * first_samples
        return self._noise_mw * step * np.sum(turned**2, axis=(1, 2))[:, None] * phasors(-2 * start_turns)

    def _filter(
        self, window: Samples, matched: _MatchedFilter, symbols: int, offset: Fraction | float, origin: int
    ) -> Samples:
        """The first `symbols` of a frame, with the equaliser's margin on each side."""
        framing = self._framing
        first = framing.lead_samples + matched.start - framing.margin_symbols * framing.step_samples
        count = symbols + 2 * framing.margin_symbols
        return correlate_decimated(window, matched.taps, framing.step_samples, first, count, offset, origin)

    def _setting(self, matched: _MatchedFilter, channel: Complex, main_lag: int, noise: Complex) -> _Setting:
        framing, channel = self._framing, np.ascontiguousarray(channel)
        taps = framing.receiver.equaliser_taps or min(automatic_taps(channel), 2 * framing.margin_symbols + 1)
        return _Setting(matched, fir_equaliser(channel, main_lag, noise, taps), float(np.vdot(channel, channel).real))

    def _setting_from(self, known: KnownChannel) -> _Setting:
        pulse, step = self._framing.pulse, self._framing.step_samples
        lags, noise = np.flatnonzero(known.taps.any(axis=(0, 1))), self._told_noise(len(known.taps))
        if len(lags) <= 1:
            lag = int(lags[0]) if len(lags) else LATENCY_SAMPLES
            return self._setting(_matched_filter(self._framing, lag), known.taps[..., lag, None], 0, noise)

        def responses(matched: _MatchedFilter, positions: np.ndarray) -> Complex:
            """The output for one symbol, with the filter moved on by each of `positions` samples."""
            overlap = np.pad(np.correlate(pulse, matched.taps, "full") * np.sqrt(step), 1)
            shifts = matched.start + positions - lags[:, None] + len(matched.taps)
            return known.taps[..., lags] @ overlap[np.clip(shifts, 0, len(overlap) - 1)]

        def setting_at(timing: float) -> _Setting:
            matched = _matched_filter(self._framing, timing)
            before, after = (int(abs(lag - timing)) // step + _PULSE_REACH_SYMBOLS for lag in lags[[0, -1]])
            channel = responses(matched, step * np.arange(-before, after + 1))
            return self._setting(matched, channel, before, noise)

        peak = strongest_arrival(responses(_matched_filter(self._framing, 0), np.arange(lags[-1] + LATENCY_SAMPLES)))
        return self._best_timing(peak, setting_at)[1]

    def _best_timing(self, peak: float, setting_at: Callable[[float], _Setting]) -> tuple[float, _Setting]:
        """Sampling once a symbol folds the band's edges together, and at the peak they may cancel."""
        step, latest = self._framing.step_samples, LATENCY_SAMPLES + self._framing.delay_samples
        peak = min(max(peak, 0), latest)
        options = [(peak, setting_at(peak))]
        if step > 1 and options[0][1].equaliser.weights.shape[2] > 1:
            others = (peak + step * shift for shift in (-0.25, 0.25, 0.5))
            options += [(timing, setting_at(timing)) for timing in others if 0 <= timing <= latest]

        def loss_db(option: tuple[float, _Setting]) -> float:
            timing, setting = option
            margin_db = 0.0 if timing == peak else _TIMING_MARGIN_DB
            return float(to_db(setting.equaliser.noise_variance).mean()) + margin_db

        return min(options, key=loss_db)

    def _fit(self, window: Samples, lock: Lock, symbols: int) -> tuple[_Setting, Samples, ChannelEstimate]:
        framing, matched = self._framing, _matched_filter(self._framing, lock.timing)
        filtered = self._filter(window, matched, symbols, lock.offset, 0)
        estimator, rows = _estimator(framing, self._streams)
        estimate = estimator(filtered[:, framing.margin_symbols :][:, rows], self._noise_mw)
        lags = _likely_lags(framing.receiver.channel_taps)[: estimate.coefficients.shape[2]]
        order = lags.argsort()
        channel = estimate.coefficients.take(order, axis=2)
        return self._setting(matched, channel, -int(lags[order[0]]), estimate.noise_covariance), filtered, estimate

    def _acquire(self, window: Samples) -> Lock:
        framing, step = self._framing, self._framing.step_samples
        preamble = training_symbols(framing, self._streams)[0]
        flushed = np.pad(preamble, ((0, 0), (0, len(framing.pulse) // step)))
        shaped = Interpolator(framing.pulse, step, self._streams)(flushed)
        lags = LATENCY_SAMPLES + framing.delay_samples + 1
        lock = acquire(window[:, framing.lead_samples :], shaped, lags, framing.search_offset / step)
        head = window[:, : framing.lead_samples + framing.preamble_symbols * step + framing.tail_samples]
        offset = lock.offset + self._fit(head, lock, framing.preamble_symbols)[2].turn_rate / step
        timing, _ = self._best_timing(
            lock.timing, lambda each: self._fit(head, Lock(each, offset), framing.preamble_symbols)[0]
        )
        return Lock(timing, offset)

    def _tracked_turns(self, symbols: Complex, variance: Real) -> Complex:
        """What turns each data symbol back, by the pilots."""
        framing, spacing = self._framing, self._framing.receiver.pilot_spacing
        pilots = training_symbols(framing, self._streams)[1]
        combined = (variance.min() / variance) @ (symbols[:, framing.pilot_places] * pilots.conj())
        track = track_phase(combined, spacing / (2 * max(framing.preamble_symbols, spacing)))
        if self._lock is not None:
            correction = 0.5 * track.turn_rate / (spacing * framing.step_samples)
            self._lock = Lock(self._lock.timing, self._lock.offset + correction)
        return phasors(np.interp(framing.data_places, framing.pilot_places, -track.turns))
