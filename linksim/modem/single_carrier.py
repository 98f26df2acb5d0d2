"""The single carrier: a preamble, then data with pilots among it, all in root-raised-cosine pulses."""

import functools
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES, delay_taps
from linksim.dsp.fir import DelayLine, Interpolator, correlate_decimated, filter_extended
from linksim.dsp.phasor import phasors
from linksim.dsp.pulse import shaping_pulse
from linksim.modem.equaliser import MOST_AUTOMATIC_TAPS, Equaliser, automatic_taps, fir_equaliser
from linksim.modem.estimation import ChannelEstimate, ChannelEstimator
from linksim.modem.framing import Equalised, Framing, KnownChannel, known_symbols
from linksim.modem.phase_tracking import track_phase
from linksim.modem.settings import ReceiverSettings, WaveformSettings
from linksim.modem.synchronisation import Lock, acquire, derotate, strongest_arrival

_PULSE_REACH_SYMBOLS = 12  # beyond this, a path between two symbols leaves under -60 dB at a roll-off of 0.25


class SingleCarrier(Framing):
    """`delay_samples` bounds the last arrival. A channel that is not `dispersive` needs no equaliser."""

    def __init__(
        self,
        waveform: WaveformSettings,
        receiver: ReceiverSettings,
        data_symbols: int,
        *,
        pilots: bool,
        delay_samples: int,
        dispersive: bool,
    ) -> None:
        self.receiver, self.data_symbols, self.delay_samples = receiver, data_symbols, delay_samples
        self.step_samples = step = waveform.samples_per_symbol
        self.pulse = shaping_pulse(waveform.roll_off, waveform.span_symbols, step)
        self.preamble_symbols = receiver.preamble_symbols if receiver.knowledge == "estimated" else 0
        spacing = receiver.pilot_spacing
        self.pilot_count = -(-data_symbols // (spacing - 1)) if pilots else 0
        self.payload_symbols = data_symbols + self.pilot_count
        # Pilots sit in the middle of their stretches of data, so that none of it is far from one.
        self.pilot_places = np.minimum(np.arange(self.pilot_count) * spacing + spacing // 2, self.payload_symbols - 1)
        self.data_places = np.delete(np.arange(self.payload_symbols), self.pilot_places)
        self.frame_samples = (self.preamble_symbols + self.payload_symbols) * step
        longest = receiver.equaliser_taps or (MOST_AUTOMATIC_TAPS if dispersive else 1)
        self.margin_symbols = longest // 2
        self.lead_samples = self.margin_symbols * step + LATENCY_SAMPLES + 1
        reach = 2 * LATENCY_SAMPLES + 2 + delay_samples + len(self.pulse)
        self.tail_samples = (self.margin_symbols + -(-reach // step)) * step

    def modulator(self, chains: int) -> "PulseShaper":
        return PulseShaper(self, chains)

    def demodulator(self, streams: int, noise_mw: float) -> "SingleCarrierReceiver":
        return SingleCarrierReceiver(self, streams, noise_mw)

    def symbols_in(self, count: int) -> int:
        return count // self.step_samples

    def in_band(self, samples: Samples) -> Samples:
        count = (samples.shape[1] - len(self.pulse)) // self.step_samples + 1
        if count < 1:
            return samples
        return correlate_decimated(samples, self.pulse / np.sqrt(self.step_samples), self.step_samples, 0, count)

    def pooled(self, left: Complex, right: Complex) -> Complex:
        return np.vecdot(left, right)[:, None]


class PulseShaper:
    def __init__(self, framing: SingleCarrier, chains: int) -> None:
        self._framing, step = framing, framing.step_samples
        self._interpolator = Interpolator(framing.pulse * np.sqrt(step), step, chains)

    def frame(self, precoder: Complex, data: Complex) -> Samples:
        framing = self._framing
        if framing.pilot_count:
            symbols = np.empty((len(data), framing.preamble_symbols + framing.payload_symbols), complex)
            preamble, pilots = _training(len(data), framing.preamble_symbols, framing.pilot_count)
            payload = symbols[:, framing.preamble_symbols :]
            symbols[:, : framing.preamble_symbols] = preamble
            payload[:, framing.pilot_places], payload[:, framing.data_places] = pilots, data
            data = symbols
        return self._interpolator(precoder * data if precoder.size == 1 else precoder @ data)

    def unframed(self, symbols: Complex, count: int) -> Samples:
        return self._interpolator(symbols)[:, :count]


@functools.lru_cache(maxsize=32)
def _training(streams: int, preamble_symbols: int, pilot_count: int) -> list[Complex]:
    return np.split(known_symbols(streams, preamble_symbols + pilot_count), [preamble_symbols], axis=1)


def _likely_lags(count: int) -> np.ndarray:
    """Lags about the strongest arrival, nearest first, with two after it for each one before."""
    lags = np.arange(-count, count + 1)
    return lags[np.argsort(np.where(lags < 0, -2 * lags - 0.5, lags))][:count]


@functools.lru_cache(maxsize=16)
def _estimator(streams: int, preamble_symbols: int, pilot_count: int, taps: int) -> tuple[ChannelEstimator, slice]:
    """Only rows that no unknown data can reach are used."""
    lags = _likely_lags(taps)
    rows = np.arange(lags.max(), preamble_symbols + lags.min())
    preamble = _training(streams, preamble_symbols, pilot_count)[0]
    return ChannelEstimator(preamble.T[rows[:, None] - lags], rows), slice(rows[0], rows[-1] + 1)


class _MatchedFilter(NamedTuple):
    taps: Real
    start: int
    """Samples from a slot's start to the first that its first symbol needs."""


class _Setting(NamedTuple):
    matched: _MatchedFilter
    equaliser: Equaliser
    signal_mw: float


class SingleCarrierReceiver:
    """Carrier and timing recovery, matched filter, symbol-spaced MIMO MMSE equaliser and phase tracker."""

    def __init__(self, framing: SingleCarrier, streams: int, noise_mw: float) -> None:
        self._framing, self._streams, self._noise_mw = framing, streams, noise_mw
        self._lock: Lock | None = None
        self._told: tuple[KnownChannel, _Setting] | None = None

    def __call__(self, window: Samples, first: int, known: KnownChannel | None) -> Equalised:
        framing = self._framing
        if known is None:
            setting, filtered = self._estimate(window)
        else:
            if self._told is None or self._told[0] is not known:
                self._told = known, self._setting_from(known)
            setting = self._told[1]
            filtered = self._filter(derotate(window, known.offset, first), setting.matched, framing.payload_symbols)
        weights, variance = setting.equaliser
        taps, start = weights.shape[2], framing.margin_symbols + framing.preamble_symbols
        if taps == 1:
            payload = filtered[:, start : start + framing.payload_symbols]
            symbols = weights[..., 0] * payload if weights.size == 1 else weights[..., 0] @ payload
        else:
            padded = DelayLine(len(filtered), 0).extend(filtered)
            symbols = filter_extended(padded, weights, start + taps // 2, framing.payload_symbols)
        if framing.pilot_count:
            symbols = self._track(symbols, variance)
        return Equalised(symbols, variance[:, None], setting.signal_mw)

    def _matched_filter(self, timing: float) -> _MatchedFilter:
        step = self._framing.step_samples
        taps = self._framing.pulse / np.sqrt(step)
        if step == 1 or timing % 1 == 0:
            return _MatchedFilter(taps, round(timing))
        return _MatchedFilter(
            np.convolve(taps, delay_taps(np.array([timing % 1]))[0]), int(timing // 1) - LATENCY_SAMPLES
        )

    def _filter(self, window: Samples, matched: _MatchedFilter, symbols: int) -> Samples:
        """The first `symbols` of a frame, with the equaliser's margin on each side."""
        framing = self._framing
        first = framing.lead_samples + matched.start - framing.margin_symbols * framing.step_samples
        count = symbols + 2 * framing.margin_symbols
        return correlate_decimated(window, matched.taps, framing.step_samples, first, count)

    def _setting(self, matched: _MatchedFilter, channel: Complex, main_lag: int, noise: Complex) -> _Setting:
        framing = self._framing
        taps = framing.receiver.equaliser_taps or min(automatic_taps(channel), 2 * framing.margin_symbols + 1)
        return _Setting(matched, fir_equaliser(channel, main_lag, noise, taps), float(np.vdot(channel, channel).real))

    def _setting_from(self, known: KnownChannel) -> _Setting:
        pulse, step = self._framing.pulse, self._framing.step_samples
        lags = np.flatnonzero(known.taps.any(axis=(0, 1)))
        if len(lags) <= 1:
            lag = int(lags[0]) if len(lags) else LATENCY_SAMPLES
            return self._setting(self._matched_filter(lag), known.taps[..., lag, None], 0, known.noise_covariance)

        def responses(matched: _MatchedFilter, positions: np.ndarray) -> Complex:
            """The output for one symbol, with the filter moved on by each of `positions` samples."""
            overlap = np.pad(np.correlate(pulse, matched.taps, "full") * np.sqrt(step), 1)
            shifts = matched.start + positions - lags[:, None] + len(matched.taps)
            return known.taps[..., lags] @ overlap[np.clip(shifts, 0, len(overlap) - 1)]

        timing = strongest_arrival(responses(self._matched_filter(0), np.arange(lags[-1] + LATENCY_SAMPLES)))
        matched = self._matched_filter(min(timing, LATENCY_SAMPLES + self._framing.delay_samples))
        before, after = (int(abs(lag - timing)) // step + _PULSE_REACH_SYMBOLS for lag in lags[[0, -1]])
        channel = responses(matched, step * np.arange(-before, after + 1))
        return self._setting(matched, channel, before, known.noise_covariance)

    def _fit(self, window: Samples, lock: Lock, symbols: int) -> tuple[_MatchedFilter, Samples, ChannelEstimate]:
        framing, matched = self._framing, self._matched_filter(lock.timing)
        filtered = self._filter(derotate(window, lock.offset, 0), matched, symbols)
        estimator, rows = _estimator(
            self._streams, framing.preamble_symbols, framing.pilot_count, framing.receiver.channel_taps
        )
        return matched, filtered, estimator(filtered[:, framing.margin_symbols :][:, rows], self._noise_mw)

    def _acquire(self, window: Samples) -> Lock:
        framing, step = self._framing, self._framing.step_samples
        preamble = _training(self._streams, framing.preamble_symbols, framing.pilot_count)[0]
        flushed = np.pad(preamble, ((0, 0), (0, len(framing.pulse) // step)))
        shaped = Interpolator(framing.pulse, step, self._streams)(flushed)
        lags = LATENCY_SAMPLES + framing.delay_samples + 1
        lock = acquire(window[:, framing.lead_samples :], shaped, lags, framing.receiver.search_offset / step)
        head = window[:, : framing.lead_samples + framing.preamble_symbols * step + framing.tail_samples]
        return Lock(lock.timing, lock.offset + self._fit(head, lock, framing.preamble_symbols)[2].turn_rate / step)

    def _estimate(self, window: Samples) -> tuple[_Setting, Samples]:
        framing, lock = self._framing, self._lock or self._acquire(window)
        matched, filtered, estimate = self._fit(window, lock, framing.preamble_symbols + framing.payload_symbols)
        self._lock = lock if estimate.found else None
        lags = _likely_lags(framing.receiver.channel_taps)[: estimate.coefficients.shape[2]]
        channel = estimate.coefficients[..., np.argsort(lags)]
        return self._setting(matched, channel, -int(lags.min()), estimate.noise_covariance), filtered

    def _track(self, symbols: Complex, variance: Real) -> Complex:
        framing, spacing = self._framing, self._framing.receiver.pilot_spacing
        pilots = _training(self._streams, framing.preamble_symbols, framing.pilot_count)[1]
        combined = (variance.min() / variance) @ (symbols[:, framing.pilot_places] * pilots.conj())
        track = track_phase(combined, spacing / (2 * max(framing.preamble_symbols, spacing)))
        if self._lock is not None:
            correction = 0.5 * track.turn_rate / (spacing * framing.step_samples)
            self._lock = Lock(self._lock.timing, self._lock.offset + correction)
        turns = np.interp(framing.data_places, framing.pilot_places, track.turns)
        return symbols.take(framing.data_places, axis=1) * phasors(-turns)
