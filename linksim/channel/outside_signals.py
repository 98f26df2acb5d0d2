"""Signals that no simulated node sends: those of blockers, jammers and other cells."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.band_noise import band_noise
from linksim.dsp.phasor import rotated

_SPECTRUM_POINTS = 65


class OutsideSignal(NamedTuple):
    """A stationary plane wave with `power_mw` at each antenna: band-limited white noise, or a tone of no bandwidth."""

    power_mw: float
    azimuth_rad: float
    offset_hz: float
    bandwidth_hz: float

    @property
    def edges_hz(self) -> tuple[float, float]:
        """Its lowest and its highest frequency."""
        return self.offset_hz - self.bandwidth_hz / 2, self.offset_hz + self.bandwidth_hz / 2

    @property
    def spectrum(self) -> tuple[Real, Real]:
        """Frequencies in Hz, and the share of its power at each."""
        return np.linspace(*self.edges_hz, _SPECTRUM_POINTS), np.full(_SPECTRUM_POINTS, 1 / _SPECTRUM_POINTS)

    def autocorrelation(self, lags_s: Real) -> Complex:
        """E[x(t + lag) conj(x(t))] = sinc(B lag) exp(j 2 pi f lag), at unit power."""
        return np.sinc(self.bandwidth_hz * lags_s) * np.exp(2j * np.pi * self.offset_hz * lags_s)

    def samples(self, sample_rate_hz: float, key: int, first: int, count: int) -> Complex:
        """One row of `count` samples at unit power, from the sample `first` on. `key` seeds the noise or the phase."""
        if self.bandwidth_hz:
            centred = band_noise(self.bandwidth_hz / sample_rate_hz, key, first, count)
        else:
            centred = np.full(count, np.exp(2j * np.pi * key / 2**64))
        return rotated(centred[None], self.offset_hz / sample_rate_hz, first)


class OutsideSource(NamedTuple):
    """Independent senders with one waveform, whose covariance at a node's antennas is A A^H + `diffuse_mw` I."""

    cause: str
    """The cause of loss that it is charged to."""
    receiver: str
    waveform: OutsideSignal | str
    """A stationary signal; or the name of a link, for Gaussian symbols in that link's band and in step with it."""
    rays: Complex
    """A: each sender's direct ray at each antenna, in sqrt(mW), shaped (antennas, senders)."""
    diffuse_mw: float = 0.0
    """The scattered power at each antenna, which is spatially white."""

    @property
    def power_mw(self) -> float:
        """The mean power at one antenna."""
        return float(np.sum(np.abs(self.rays) ** 2)) / len(self.rays) + self.diffuse_mw

    def scaled(self, power_gain: float) -> "OutsideSource":
        """The same senders with their power multiplied by `power_gain`."""
        return self._replace(rays=np.sqrt(power_gain) * self.rays, diffuse_mw=power_gain * self.diffuse_mw)
