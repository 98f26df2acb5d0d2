"""The second-order description of a waveform that wideband formulas need."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.pulse import raised_cosine_at, raised_cosine_spectrum


@dataclass(frozen=True)
class SignalBand:
    """A single carrier of `bandwidth_hz` symbols a second, or OFDM of that width with no roll-off."""

    bandwidth_hz: float
    roll_off: float
    oversampling: float
    modulation: str
    multicarrier: bool

    def correlation(self, delays_s: Real, other_delays_s: Real) -> Real:
        """Correlation between copies of the signal at each pair of delays."""
        return raised_cosine_at(np.subtract.outer(delays_s, other_delays_s) * self.bandwidth_hz, self.roll_off)

    def path_responses(self, delays_s: Real, powers: Real) -> Complex:
        """Each path's response at frequencies across the band, shaped (frequencies, paths).

        A single carrier is sampled once a symbol, at its strongest arrival, which folds its band edges together.
        """
        strongest = np.argmax(self.correlation(delays_s, delays_s) ** 2 @ powers)
        delays = (delays_s - delays_s[strongest]) * self.bandwidth_hz
        count = 1 if np.ptp(delays) == 0 else int(np.clip(6 * np.ptp(delays), 8, 24))
        frequencies = (np.arange(count) + 0.5) / count - 0.5 + np.array([-1, 0, 1])[:, None]
        spectrum = raised_cosine_spectrum(frequencies, self.roll_off)[..., None]
        return np.sum(spectrum * np.exp(-2j * np.pi * frequencies[..., None] * delays), axis=0)
