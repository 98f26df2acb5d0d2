"""The second-order description of a waveform that wideband formulas need."""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.pulse import raised_cosine_at, raised_cosine_spectrum

_MOST_KEPT_LAGS = 16_384


@functools.lru_cache(maxsize=64)
def _kept_correlation(lags: bytes, roll_off: float) -> Real:
    """A design asks for that of the same few channels thousands of times."""
    correlation = raised_cosine_at(np.frombuffer(lags), roll_off)
    correlation.flags.writeable = False
    return correlation


@dataclass(frozen=True)
class SignalBand:
    """A single carrier of `bandwidth_hz` symbols a second, or OFDM of that width with no roll-off."""

    bandwidth_hz: float
    roll_off: float
    oversampling: float
    modulation: str
    multicarrier: bool

    def correlation(self, delays_s: Real, other_delays_s: Real) -> Real:
        """Correlation between copies of the signal at each pair of delays. It may be shared, and so read-only."""
        lags = np.subtract.outer(delays_s, other_delays_s) * self.bandwidth_hz
        if lags.size > _MOST_KEPT_LAGS:
            return raised_cosine_at(lags, self.roll_off)
        return _kept_correlation(lags.tobytes(), self.roll_off).reshape(lags.shape)

    def strongest_arrival_s(self, delays_s: Real, powers: Real) -> float:
        """The delay of the path at which a matched filter's output peaks."""
        if len(delays_s) == 1:
            return float(delays_s[0])
        return float(delays_s[np.argmax(self.correlation(delays_s, delays_s) ** 2 @ powers)])

    def aliased_responses(self, delays_s: Real, count: int) -> Complex:
        """Each path's response at `count` frequencies across the band, shaped (frequencies, paths).

        A single carrier is sampled once a symbol, at a delay of zero, so that its band's edges alias together.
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
        """The part of a clipping error that falls in the band.

        Clipped peaks last about half a symbol, so their error spreads over about twice the band.
        """
        return error_mw / min(2.0, self.oversampling)
