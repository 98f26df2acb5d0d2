"""The OFDM receiver."""

from fractions import Fraction

import numpy as np
import scipy

from linksim.arrays import Complex, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.stacked_matrices import stacked_product
from linksim.modem.cfo_and_timing import Lock, acquire
from linksim.modem.equaliser import Equaliser, flat_equaliser
from linksim.modem.framing import Demodulator, Equalised, KnownChannel, Replay
from linksim.modem.ofdm import Ofdm
from linksim.modem.ofdm_channel_estimation import OfdmChannelEstimate
from linksim.modem.phase_tracking import track_phase


class OfdmReceiver(Demodulator):
    """Carrier and timing recovery, FFT, MMSE on each subcarrier, and a common phase for each OFDM symbol."""

    def __init__(self, framing: Ofdm, streams: int, noise_mw: float) -> None:
        super().__init__(streams, noise_mw * framing.band_share)
        self._framing, self._window = framing, Lock(np.clip(LATENCY_SAMPLES, *framing.timings), 0.0)
        self._lock: Lock | None = None
        self._told: tuple[KnownChannel, int, Complex, Equaliser] | None = None

    def in_band(self, samples: Samples) -> Samples:
        return self._framing.in_band(samples, int(self._window.timing), self._window.offset)

    def __call__(self, window: Samples, first: int, known: KnownChannel | None) -> Equalised:
        framing = self._framing
        offset: Fraction | float
        if known is None:
            self._window = lock = self._lock or self._acquire(window)
            timing, offset, origin = int(lock.timing), lock.offset, 0
            grid, estimate = self._fit(window, lock, framing.data_ofdm_symbols)
            self._lock = lock if estimate.found else None
            channel = estimate.response
            weights, variance = flat_equaliser(channel, estimate.noise_covariance)
        else:
            if self._told is None or self._told[0] is not known or self._noise_covariance is None:
                timing, channel = self._response(known)
                self._window = Lock(timing, float(known.offset))
                self._told = known, timing, channel, flat_equaliser(channel, self._told_noise(len(window)))
            _, timing, channel, (weights, variance) = self._told
            offset, origin = known.offset, first
            grid = framing.to_grid(window, timing, framing.data_ofdm_symbols, offset, origin)
        symbols = stacked_product(weights, grid)
        turns = self._common_phases(symbols, variance)[:, None] if len(framing.pilot_places) else None

        def data_of(every: Complex) -> Complex:
            data = every.take(framing.data_places, axis=2)
            if turns is not None:
                data *= turns
            return data.reshape(self._streams, -1)

        def data_grid(other: Samples) -> Complex:
            count = framing.preamble_symbols + framing.data_ofdm_symbols
            return framing.to_grid(other, timing, count, offset, origin)[:, framing.preamble_symbols :]

        def matched(other: Samples) -> Complex:
            return data_grid(other).reshape(len(other), -1)

        def replay(other: Samples) -> Replay:
            floors = self._noise_mw * np.sum(np.abs(weights[..., framing.data_places]) ** 2, axis=1)
            return Replay(
                data_of(stacked_product(weights, data_grid(other))), np.tile(floors, framing.data_ofdm_symbols)
            )

        signal_mw = float(np.vdot(channel, channel).real) / channel.shape[2]
        return Equalised(
            data_of(symbols), variance[:, framing.data_places], signal_mw, self._window.offset, matched, replay
        )

    def _response(self, known: KnownChannel) -> tuple[int, Complex]:
        """The window that keeps the most energy inside the prefix, and the channel as that window sees it."""
        framing = self._framing
        energy = np.sum(np.abs(known.taps) ** 2, axis=(0, 1))
        lags = np.flatnonzero(energy)
        timings = np.arange(framing.timings[0], framing.timings[1] + 1)
        spill = np.zeros(len(timings))
        for lag in lags:
            too_late = lag - timings - framing.window_advance
            too_early = -framing.prefix_samples - too_late
            spill += energy[lag] * np.maximum(np.maximum(too_late, too_early), 0)
        fitting = timings[spill <= spill.min()]
        timing = int(fitting[np.argmin(np.abs(fitting - np.argmax(energy)))])
        wrapped = np.zeros((*known.taps.shape[:2], framing.size), complex)
        for lag in lags:
            wrapped[..., (lag - timing) % framing.size] += known.taps[..., lag]
        return timing, scipy.fft.fft(wrapped).take(framing.subcarriers, axis=2)

    def _fit(self, window: Samples, lock: Lock, data_symbols: int) -> tuple[Complex, OfdmChannelEstimate]:
        framing, preamble = self._framing, self._framing.preamble_symbols
        grid = framing.to_grid(window, int(lock.timing), preamble + data_symbols, lock.offset)
        estimate = framing.estimator(self._streams)(grid[:, :preamble], self._noise_mw)
        return grid[:, preamble:], estimate

    def _acquire(self, window: Samples) -> Lock:
        framing = self._framing
        preamble = framing.to_samples(framing.training(self._streams)[:, :-1])
        head = window[:, : preamble.shape[1] + framing.tail_samples]
        largest_offset = framing.search_offset * len(framing.subcarriers) / framing.band_share / framing.size
        # The other sub-band may be far stronger, so only this one is searched.
        size = scipy.fft.next_fast_len(head.shape[1])
        inside = np.isin(np.rint(scipy.fft.fftfreq(size) * framing.size), framing.subcarriers)
        filtered = scipy.fft.ifft(scipy.fft.fft(head, size) * inside)
        timing, offset = acquire(filtered, preamble, LATENCY_SAMPLES + framing.delay_samples + 1, largest_offset)
        lock = Lock(int(np.clip(round(timing), *framing.timings)), offset)
        return Lock(lock.timing, offset + self._fit(head, lock, 0)[1].turn_rate / framing.step_samples)

    def _common_phases(self, symbols: Complex, variance: np.ndarray) -> Complex:
        framing, places = self._framing, self._framing.pilot_places
        sinrs = 1 / variance[:, places]
        weights = framing.training(self._streams)[:, -1, places].conj() * sinrs / sinrs.sum()
        track = track_phase(np.einsum("stk,sk->t", symbols[..., places], weights), 0.25, 0.5 / sinrs.sum())
        if self._lock is not None:
            self._lock = Lock(self._lock.timing, self._lock.offset + 0.5 * track.turn_rate / framing.step_samples)
        return np.exp(-2j * np.pi * track.turns)
