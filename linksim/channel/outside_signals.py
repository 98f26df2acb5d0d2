"""The signals of senders from outside the link, such as blockers and jammers."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.dsp.band_noise import band_noise
from linksim.dsp.phasor import rotated
from linksim.dsp.seeds import Seeds


class OutsideSignal(NamedTuple):
    """A plane wave with `power_mw` at each antenna. It is flat noise, or a tone if it has no bandwidth."""

    power_mw: float
    azimuth_rad: float
    offset_hz: float
    bandwidth_hz: float

    @property
    def edges_hz(self) -> tuple[float, float]:
        """Its lowest and its highest frequency."""
        return self.offset_hz - self.bandwidth_hz / 2, self.offset_hz + self.bandwidth_hz / 2

    def autocorrelation(self, lags_s: Real) -> Complex:
        """E[x(t + lag) conj(x(t))], which is P sinc(B lag) exp(j 2 pi f lag)."""
        return self.power_mw * np.sinc(self.bandwidth_hz * lags_s) * np.exp(2j * np.pi * self.offset_hz * lags_s)

    def samples(self, sample_rate_hz: float, key: int, first: int, count: int) -> Complex:
        """`count` samples from the sample `first` on. The `key` decides the noise, or a tone's phase."""
        if self.bandwidth_hz:
            centred = band_noise(self.bandwidth_hz / sample_rate_hz, key, first, count)
        else:
            centred = np.full(count, np.exp(2j * np.pi * key / 2**64))
        return rotated(np.sqrt(self.power_mw) * centred[None], self.offset_hz / sample_rate_hz, first)[0]


def outside_samples(
    signals: tuple[OutsideSignal, ...], sample_rate_hz: float, seeds: Seeds, first: int, count: int
) -> Samples:
    """The samples of independent signals, with a row for each."""
    keys = (seeds.key(f"interferer {number}") for number in range(len(signals)))
    return np.array([signal.samples(sample_rate_hz, key, first, count) for signal, key in zip(signals, keys)])
