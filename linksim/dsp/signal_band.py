"""A waveform's second-order statistics, for the wideband formulas."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.pulse import raised_cosine_at, raised_cosine_spectrum

_MAX_CACHED_LAGS = 16_384
_CLIPPING_BANDWIDTH_RATIO = 2.0  # clipped peaks last about half a symbol, so their error has twice the bandwidth


@functools.lru_cache(maxsize=64)
def _cached_correlation(lags: bytes, roll_off: float) -> Real:
    """Cached, since a design asks for the same few channels thousands of times."""
    correlation = raised_cosine_at(np.frombuffer(lags), roll_off)
    correlation.flags.writeable = False
    return correlation


@dataclass(frozen=True)
class SignalBand:
    """A raised-cosine PSD: a single carrier of `bandwidth_hz` baud, or OFDM of that width with no roll-off."""

    bandwidth_hz: float
    roll_off: float
    oversampling: float
    modulation: str
    multicarrier: bool

    def correlation(self, delays_s: Real, other_delays_s: Real) -> Real:
        """The raised-cosine autocorrelation r(B (t_i - t_j)) for each pair of delays. It may be read-only."""
        lags = np.subtract.outer(delays_s, other_delays_s) * self.bandwidth_hz
        if lags.size > _MAX_CACHED_LAGS:
            return raised_cosine_at(lags, self.roll_off)
        return _cached_correlation(lags.tobytes(), self.roll_off).reshape(lags.shape)

    def strongest_arrival_s(self, delays_s: Real, powers: Real) -> float:
        """The delay of the path at which a matched filter's output peaks."""
        if len(delays_s) == 1:
            return float(delays_s[0])
        return float(delays_s[np.argmax(self.correlation(delays_s, delays_s) ** 2 @ powers)])

    def aliased_responses(self, delays_s: Real, count: int) -> Complex:
        """Each path's folded spectrum sum_m S(f + m) exp(-j 2 pi (f + m) B delay), shaped (frequencies, paths).

        This is its response after the matched filter and symbol-rate sampling at zero delay, at `count` frequencies.
        """
        frequencies = (np.arange(count)[:, None] + 0.5) / count - 0.5
        images = np.array([-1, 0, 1])
        phases = -2j * np.pi * self.bandwidth_hz * delays_s
        by_image = raised_cosine_spectrum(frequencies + images, self.roll_off) @ np.exp(np.outer(images, phases))
        return by_image * np.exp(frequencies * phases)

    def path_responses(self, delays_s: Real, powers: Real) -> Complex:
        """`aliased_responses` at the strongest arrival, on a coarse grid."""
        spread = np.ptp(delays_s) * self.bandwidth_hz
        count = 1 if spread == 0 else int(np.clip(6 * spread, 8, 24))
        return self.aliased_responses(delays_s - self.strongest_arrival_s(delays_s, powers), count)

    def in_band_clipping(self, error_mw: Real) -> Real:
        """The in-band part of a clipping error (our model)."""
        return error_mw / min(_CLIPPING_BANDWIDTH_RATIO, self.oversampling)
