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
from linksim.modem.cfo_and_timing import SyncEstimate, acquire, strongest_arrival
from linksim.modem.channel_estimation import ChannelEstimate, TapEstimator
from linksim.modem.equaliser import Equaliser, automatic_taps, fir_equaliser
from linksim.modem.framing import Demodulator, Equalised, KnownChannel, Replay
from linksim.modem.phase_tracking import track_phase
from linksim.modem.single_carrier import SingleCarrier, training_symbols

_TIMING_MARGIN_DB = 0.2  # what another timing must gain over the peak's, as estimates are noisy
_PULSE_TAIL_SYMBOLS = 12  # beyond this, a fractionally delayed pulse is under -60 dB at a roll-off of 0.25


@functools.cache
def _likely_lags(count: int) -> np.ndarray:
    """Lags around the strongest arrival, nearest first, with two postcursors for each precursor."""
    lags = np.arange(-count, count + 1)
    return lags[np.argsort(np.where(lags < 0, -2 * lags - 0.5, lags))][:count]


@functools.lru_cache(maxsize=16)
def _estimator(framing: SingleCarrier, streams: int) -> tuple[TapEstimator, slice]:
    """The channel estimator, and the preamble rows that are free of ISI from unknown data."""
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


class _Filters(NamedTuple):
    matched: _MatchedFilter
    equaliser: Equaliser
    signal_mw: float


class SingleCarrierReceiver(Demodulator):
    """Timing and CFO recovery, a matched filter, a symbol-spaced MIMO LMMSE equaliser and a phase tracker."""

    def __init__(self, framing: SingleCarrier, streams: int, noise_mw: float) -> None:
        super().__init__(streams, noise_mw)
        self._framing = framing
        self._known: tuple[KnownChannel, _Filters] | None = None

    def in_band(self, samples: Samples) -> Samples:
        """The matched filter's output at the symbol rate."""
        return self._framing.in_band(samples)

    def __call__(self, window: Samples, first: int, known: KnownChannel | None) -> Equalised:
        """One frame's equalised symbols. Without a `known` channel, its timing, CFO and channel are estimated."""
        framing = self._framing
        normalised_cfo: Fraction | float
        if known is None:
            sync = self._sync or self._acquire(window)
            normalised_cfo = sync.normalised_cfo
            origin = 0
            count = framing.preamble_symbols + framing.payload_symbols
            filters, filtered, estimate = self._fit(window, sync, count)
            self._sync = sync if estimate.found else None
        else:
            if self._known is None or self._known[0] is not known or self._noise_covariance is None:
                self._known = known, self._filters_from_csi(known)
            filters = self._known[1]
            normalised_cfo = known.normalised_cfo
            origin = first
            count = framing.payload_symbols
            filtered = self._filter(window, filters.matched, count, normalised_cfo, origin)
        symbols = self._equalised(filtered, filters)
        variance = filters.equaliser.noise_variance
        corrections = self._phase_corrections(symbols, variance) if framing.pilot_count else None

        def data_of(payload: Complex) -> Complex:
            if corrections is None:
                return payload
            data = payload.take(framing.data_places, axis=1)
            data *= corrections
            return data

        def matched(other: Samples) -> Complex:
            start = framing.margin_symbols + framing.preamble_symbols
            again = self._filter(other, filters.matched, count, normalised_cfo, origin)
            return again[:, start : start + framing.payload_symbols]

        def replay(other: Samples) -> Replay:
            again = self._filter(other, filters.matched, count, normalised_cfo, origin)
            squares = self._pseudo_variances(filters, normalised_cfo, origin)
            squares = squares if corrections is None else squares[:, framing.data_places] * corrections**2
            return Replay(data_of(self._equalised(again, filters)), self._output_noise_variance(filters), squares)

        return Equalised(data_of(symbols), variance[:, None], filters.signal_mw, float(normalised_cfo), matched, replay)

    def _equalised(self, filtered: Samples, filters: _Filters) -> Complex:
        framing = self._framing
        weights = filters.equaliser.weights
        taps = weights.shape[2]
        start = framing.margin_symbols + framing.preamble_symbols
        if taps == 1:
            payload = filtered[:, start : start + framing.payload_symbols]
            return weights[..., 0] * payload if weights.size == 1 else weights[..., 0] @ payload
        return filter_extended(filtered, weights, start + taps // 2, framing.payload_symbols)

    def _output_noise_variance(self, filters: _Filters) -> Real:
        """Each stream's thermal noise variance after the equaliser, w^H R w, shaped (streams, 1)."""
        weights = filters.equaliser.weights
        taps = filters.matched.taps
        step = self._framing.step_samples
        lags = np.arange(weights.shape[2])
        correlation = np.r_[np.correlate(taps, taps, "full")[len(taps) - 1 :: step], np.zeros(len(lags))]
        gains = np.sum(weights @ correlation[np.abs(lags[:, None] - lags)] * weights.conj(), axis=(1, 2)).real
        return self._noise_mw * step * gains[:, None]

    def _pseudo_variances(self, filters: _Filters, normalised_cfo: Fraction | float, origin: int) -> Complex:
        """Each payload symbol's pseudo-variance E[z^2] for real noise: its variance times sum w^2 over all taps."""
        framing = self._framing
        weights = filters.equaliser.weights
        step = self._framing.step_samples
        taps = weights.shape[2]
        by_sample = scipy.signal.upfirdn(filters.matched.taps, weights[..., ::-1], up=step)
        derotated = by_sample * phasors(-float(normalised_cfo) * np.arange(by_sample.shape[2]))
        earliest_symbols = framing.preamble_symbols + taps // 2 - (taps - 1) + np.arange(framing.payload_symbols)
        first_samples = framing.lead_samples + filters.matched.start + step * earliest_symbols
        start_cycles = float(normalised_cfo * origin % 1) + float(normalised_cfo) * first_samples
        return self._noise_mw * step * np.sum(derotated**2, axis=(1, 2))[:, None] * phasors(-2 * start_cycles)

    def _filter(
        self, window: Samples, matched: _MatchedFilter, symbols: int, normalised_cfo: Fraction | float, origin: int
    ) -> Samples:
        """The first `symbols` of a frame, with the equaliser's margin on each side."""
        framing = self._framing
        first = framing.lead_samples + matched.start - framing.margin_symbols * framing.step_samples
        count = symbols + 2 * framing.margin_symbols
        return correlate_decimated(window, matched.taps, framing.step_samples, first, count, normalised_cfo, origin)

    def _filters_for(self, matched: _MatchedFilter, channel: Complex, main_lag: int, noise: Complex) -> _Filters:
        framing = self._framing
        channel = np.ascontiguousarray(channel)
        taps = framing.receiver.equaliser_taps or min(automatic_taps(channel), 2 * framing.margin_symbols + 1)
        return _Filters(matched, fir_equaliser(channel, main_lag, noise, taps), float(np.vdot(channel, channel).real))

    def _filters_from_csi(self, known: KnownChannel) -> _Filters:
        pulse = self._framing.pulse
        step = self._framing.step_samples
        taps = known.received_taps
        lags = np.flatnonzero(taps.any(axis=(0, 1)))
        noise = self._known_noise(known)
        if len(lags) <= 1:
            lag = int(lags[0]) if len(lags) else LATENCY_SAMPLES
            return self._filters_for(_matched_filter(self._framing, lag), taps[..., lag, None], 0, noise)

        def responses(matched: _MatchedFilter, positions: np.ndarray) -> Complex:
            """The output for one symbol, with the filter moved on by each of `positions` samples."""
            overlap = np.pad(np.correlate(pulse, matched.taps, "full") * np.sqrt(step), 1)
            shifts = matched.start + positions - lags[:, None] + len(matched.taps)
            return taps[..., lags] @ overlap[np.clip(shifts, 0, len(overlap) - 1)]

        def filters_at(timing: float) -> _Filters:
            matched = _matched_filter(self._framing, timing)
            before, after = (int(abs(lag - timing)) // step + _PULSE_TAIL_SYMBOLS for lag in lags[[0, -1]])
            channel = responses(matched, step * np.arange(-before, after + 1))
            return self._filters_for(matched, channel, before, noise)

        peak = strongest_arrival(responses(_matched_filter(self._framing, 0), np.arange(lags[-1] + LATENCY_SAMPLES)))
        return self._best_timing(peak, filters_at)[1]

    def _best_timing(self, peak: float, filters_at: Callable[[float], _Filters]) -> tuple[float, _Filters]:
        """The sampling phase with the least MSE. At the peak, the aliased band edges may cancel."""
        step = self._framing.step_samples
        latest = LATENCY_SAMPLES + self._framing.delay_samples
        peak = min(max(peak, 0), latest)
        options = [(peak, filters_at(peak))]
        if step > 1 and options[0][1].equaliser.weights.shape[2] > 1:
            others = (peak + step * shift for shift in (-0.25, 0.25, 0.5))
            options += [(timing, filters_at(timing)) for timing in others if 0 <= timing <= latest]

        def loss_db(option: tuple[float, _Filters]) -> float:
            timing, filters = option
            margin_db = 0.0 if timing == peak else _TIMING_MARGIN_DB
            return float(to_db(filters.equaliser.noise_variance).mean()) + margin_db

        return min(options, key=loss_db)

    def _fit(self, window: Samples, sync: SyncEstimate, symbols: int) -> tuple[_Filters, Samples, ChannelEstimate]:
        framing = self._framing
        matched = _matched_filter(self._framing, sync.timing)
        filtered = self._filter(window, matched, symbols, sync.normalised_cfo, 0)
        estimator, rows = _estimator(framing, self._streams)
        estimate = estimator(filtered[:, framing.margin_symbols :][:, rows], self._noise_mw)
        lags = _likely_lags(framing.receiver.channel_taps)[: estimate.coefficients.shape[2]]
        order = lags.argsort()
        channel = estimate.coefficients.take(order, axis=2)
        return self._filters_for(matched, channel, -int(lags[order[0]]), estimate.noise_covariance), filtered, estimate

    def _acquire(self, window: Samples) -> SyncEstimate:
        framing = self._framing
        step = self._framing.step_samples
        preamble = training_symbols(framing, self._streams)[0]
        flushed = np.pad(preamble, ((0, 0), (0, len(framing.pulse) // step)))
        shaped = Interpolator(framing.pulse, step, self._streams)(flushed)
        lags = LATENCY_SAMPLES + framing.delay_samples + 1
        sync = acquire(window[:, framing.lead_samples :], shaped, lags, framing.search_offset / step)
        head = window[:, : framing.lead_samples + framing.preamble_symbols * step + framing.tail_samples]
        normalised_cfo = sync.normalised_cfo + self._fit(head, sync, framing.preamble_symbols)[2].phase_slope / step

        def filters_at(timing: float) -> _Filters:
            return self._fit(head, SyncEstimate(timing, normalised_cfo), framing.preamble_symbols)[0]

        timing, _ = self._best_timing(sync.timing, filters_at)
        return SyncEstimate(timing, normalised_cfo)

    def _phase_corrections(self, symbols: Complex, variance: Real) -> Complex:
        """Each data symbol's derotation, interpolated from the pilots' smoothed phase."""
        framing = self._framing
        spacing = self._framing.receiver.pilot_spacing
        pilots = training_symbols(framing, self._streams)[1]
        combined = (variance.min() / variance) @ (symbols[:, framing.pilot_places] * pilots.conj())
        track = track_phase(combined, spacing / (2 * max(framing.preamble_symbols, spacing)))
        self._track_cfo(track.phase_slope, spacing * framing.step_samples)
        return phasors(np.interp(framing.data_places, framing.pilot_places, -track.phases_cycles))
