"""A channel from a user's file."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.paths import Channel


@dataclass(frozen=True, eq=False)
class MeasuredChannel:
    """The channel realisations of a file, which the drops cycle through.

    Gains are shaped (draws, paths, receivers, senders), and delays (draws or 1, paths).
    """

    gains: Complex
    path_delays_s: Real
    mean_gain: float
    description: str
    """In words: what was read, as what, and what was left unused."""

    @property
    def delays_s(self) -> Real:
        """Every distinct delay of any draw."""
        return np.unique(self.path_delays_s)

    def draw(self, drop: int, extra_delay_s: float) -> Channel:
        """The channel of one drop, delayed by `extra_delay_s`."""
        delays_s = self.path_delays_s[drop % len(self.path_delays_s)]
        return Channel.static(self.gains[drop % len(self.gains)], delays_s + extra_delay_s)


@dataclass(frozen=True)
class Band:
    """A signal's carrier, occupied bandwidth and sample rate."""

    carrier_hz: float
    occupied_hz: float
    sample_rate_hz: float


def mean_path_gain(gains: Complex) -> float:
    """sum_p |g_p|^2, averaged over draws and antenna pairs. `gains` has the axes of a `MeasuredChannel`."""
    return float(np.mean(np.sum(np.abs(gains) ** 2, axis=1)))
