"""The OFDM receiver."""

from fractions import Fraction

import numpy as np
import scipy

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.stacked_matrices import stacked_product
from linksim.modem.cfo_and_timing import SyncEstimate, acquire
from linksim.modem.equaliser import Equaliser, flat_equaliser
from linksim.modem.framing import Demodulator, Equalised, KnownChannel, Replay
from linksim.modem.ofdm import Ofdm
from linksim.modem.ofdm_channel_estimation import OfdmChannelEstimate
from linksim.modem.phase_tracking import track_phase

_NARROWBAND_RATIO = 10.0
"""A bin with this many times the band's median power holds a narrowband interferer."""
_SMOOTHED_BINS = 5
_MAX_CYCLES_PER_SYMBOL = 0.25  # the residual CFO that the phase tracker searches for


def _narrowband_weights(powers: Real) -> Real:
    """Excision weights: median / power for the outliers among the `powers`, and 1 elsewhere."""
    ratios = powers / (np.median(powers) + 1e-300)
    return 1 / np.where(ratios > _NARROWBAND_RATIO, ratios, 1.0)


class OfdmReceiver(Demodulator):
    """The OFDM demodulator: timing and CFO recovery, FFT, per-subcarrier LMMSE, and CPE correction."""

    def __init__(self, framing: Ofdm, streams: int, noise_mw: float) -> None:
        super().__init__(streams, noise_mw * framing.band_share)
        self._framing = framing
        self._latest_sync = SyncEstimate(np.clip(LATENCY_SAMPLES, *framing.timings), 0.0)
        self._known: tuple[KnownChannel, int, Complex, Equaliser] | None = None

    def in_band(self, samples: Samples) -> Samples:
        """The subcarriers' values, at the timing and the CFO of the latest frame."""
        return self._framing.in_band(samples, int(self._latest_sync.timing), self._latest_sync.normalised_cfo)

    def __call__(self, window: Samples, first: int, known: KnownChannel | None) -> Equalised:
        """One frame's equalised symbols. Without a `known` channel, its timing, CFO and channel are estimated."""
        framing = self._framing
        normalised_cfo: Fraction | float
        if known is None:
            sync = self._sync or self._acquire(window)
            self._latest_sync = sync
            timing = int(sync.timing)
            normalised_cfo = sync.normalised_cfo
            origin = 0
            grid, estimate = self._fit(window, sync, framing.data_ofdm_symbols)
            self._sync = sync if estimate.found else None
            channel = estimate.response
            weights, variance = flat_equaliser(channel, estimate.noise_covariance)
        else:
            if self._known is None or self._known[0] is not known or self._noise_covariance is None:
                timing, channel = self._response(known)
                self._latest_sync = SyncEstimate(timing, float(known.normalised_cfo))
                self._known = known, timing, channel, flat_equaliser(channel, self._known_noise(known))
            _, timing, channel, (weights, variance) = self._known
            normalised_cfo = known.normalised_cfo
            origin = first
            grid = framing.to_grid(window, timing, framing.data_ofdm_symbols, normalised_cfo, origin)
        symbols = stacked_product(weights, grid)
        corrections = self._common_phases(symbols, variance)[:, None] if len(framing.pilot_places) else None

        def data_of(resource_grid: Complex) -> Complex:
            data = resource_grid.take(framing.data_places, axis=2)
            if corrections is not None:
                data *= corrections
            return data.reshape(self._streams, -1)

        def data_grid(other: Samples) -> Complex:
            count = framing.preamble_symbols + framing.data_ofdm_symbols
            return framing.to_grid(other, timing, count, normalised_cfo, origin)[:, framing.preamble_symbols :]

        def matched(other: Samples) -> Complex:
            return data_grid(other).reshape(len(other), -1)

        def replay(other: Samples) -> Replay:
            floors = self._noise_mw * np.sum(np.abs(weights[..., framing.data_places]) ** 2, axis=1)
            data = data_of(stacked_product(weights, data_grid(other)))
            return Replay(data, np.tile(floors, framing.data_ofdm_symbols))

        signal_mw = float(np.vdot(channel, channel).real) / channel.shape[2]
        data_variance = variance[:, framing.data_places]
        return Equalised(data_of(symbols), data_variance, signal_mw, self._latest_sync.normalised_cfo, matched, replay)

    def _response(self, known: KnownChannel) -> tuple[int, Complex]:
        """The timing with the least energy outside the prefix, and the frequency response at that timing."""
        framing = self._framing
        taps = known.received_taps
        energy = np.sum(np.abs(taps) ** 2, axis=(0, 1))
        lags = np.flatnonzero(energy)
        timings = np.arange(framing.timings[0], framing.timings[1] + 1)
        spill = np.zeros(len(timings))
        for lag in lags:
            too_late = lag - timings - framing.window_advance
            too_early = -framing.prefix_samples - too_late
            spill += energy[lag] * np.maximum(np.maximum(too_late, too_early), 0)
        fitting = timings[spill <= spill.min()]
        timing = int(fitting[np.argmin(np.abs(fitting - np.argmax(energy)))])
        wrapped = np.zeros((*taps.shape[:2], framing.size), complex)
        for lag in lags:
            wrapped[..., (lag - timing) % framing.size] += taps[..., lag]
        return timing, scipy.fft.fft(wrapped).take(framing.subcarriers, axis=2)

    def _fit(self, window: Samples, sync: SyncEstimate, data_symbols: int) -> tuple[Complex, OfdmChannelEstimate]:
        framing = self._framing
        preamble = self._framing.preamble_symbols
        grid = framing.to_grid(window, int(sync.timing), preamble + data_symbols, sync.normalised_cfo)
        estimate = framing.estimator(self._streams)(grid[:, :preamble], self._noise_mw)
        return grid[:, preamble:], estimate

    def _acquire(self, window: Samples) -> SyncEstimate:
        framing = self._framing
        preamble = framing.to_samples(framing.training(self._streams)[:, :-1])
        head = window[:, : preamble.shape[1] + framing.tail_samples]
        max_cfo = framing.search_offset * len(framing.subcarriers) / framing.band_share / framing.size
        # The other sub-band or a tone may be far stronger, so only the clear part of this band is searched.
        size = scipy.fft.next_fast_len(head.shape[1])
        inside = np.isin(np.rint(scipy.fft.fftfreq(size) * framing.size), framing.subcarriers)
        spectra = scipy.fft.fft(head, size)
        powers = scipy.ndimage.uniform_filter1d(np.sum(np.abs(spectra) ** 2, axis=0), _SMOOTHED_BINS, mode="wrap")
        weights = np.ones(size)
        weights[inside] = _narrowband_weights(powers[inside])
        filtered = scipy.fft.ifft(spectra * weights * inside)
        if weights.min() < 1:
            head = scipy.fft.ifft(spectra * weights)
        timing, normalised_cfo = acquire(filtered, preamble, LATENCY_SAMPLES + framing.delay_samples + 1, max_cfo)
        sync = SyncEstimate(int(np.clip(round(timing), *framing.timings)), normalised_cfo)
        fine_cfo = self._fit(head, sync, 0)[1].phase_slope / framing.step_samples
        return SyncEstimate(sync.timing, normalised_cfo + fine_cfo)

    def _common_phases(self, symbols: Complex, variance: np.ndarray) -> Complex:
        """Corrections for each symbol's common phase error (CPE), from its SINR-weighted pilots."""
        framing = self._framing
        places = self._framing.pilot_places
        # A pilot's magnitude does not depend on the CPE, so its error reveals a tone on that subcarrier.
        magnitude_errors = np.mean((np.abs(symbols[..., places]) - 1) ** 2, axis=1)
        sinrs = _narrowband_weights(np.sum(magnitude_errors / variance[:, places], axis=0)) / variance[:, places]
        weights = framing.training(self._streams)[:, -1, places].conj() * sinrs / sinrs.sum()
        combined = np.einsum("stk,sk->t", symbols[..., places], weights)
        track = track_phase(combined, _MAX_CYCLES_PER_SYMBOL, 0.5 / sinrs.sum())
        self._track_cfo(track.phase_slope, framing.step_samples)
        return np.exp(-2j * np.pi * track.phases_cycles)
