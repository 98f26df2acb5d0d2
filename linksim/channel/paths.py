"""A drawn channel: a sum of paths, each with a gain matrix, a delay and a Doppler shift."""

from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Channel:
    """A multipath MIMO channel, by its time-variant transfer function (Bello, 1963).

    H(f, t) = sum_p gains[p] exp(-j 2 pi f delays_s[p]) exp(rates_per_s[p] t), with f measured from the carrier. `gains`
    is shaped (paths, receivers, senders) and includes each path's carrier phase. A Doppler shift f_d is a rate of j 2
    pi f_d; a real part makes the path grow or fade.
    """

    gains: Complex
    delays_s: Real
    rates_per_s: Complex

    @classmethod
    def static(cls, gains: Complex, delays_s: Real | float = 0.0) -> "Channel":
        """A channel without Doppler shifts."""
        return cls(np.asarray(gains, complex), np.full(len(gains), delays_s, float), np.zeros(len(gains), complex))

    @property
    def at_carrier(self) -> Complex:
        """H(0, 0): the narrowband matrix that the paper's formulas use."""
        return self.gains[0] if len(self.gains) == 1 else self.gains.sum(axis=0)

    def at(self, time_s: float) -> "Channel":
        """A snapshot of the channel at `time_s`, with one path for each distinct delay."""
        if len(set(self.delays_s.tolist())) == len(self.gains) and not np.count_nonzero(self.rates_per_s):
            return self
        delays_s, group = np.unique(self.delays_s, return_inverse=True)
        has_delay = group == np.arange(len(delays_s))[:, None]
        mixing = np.where(has_delay, np.exp(self.rates_per_s * time_s), 0)
        return Channel.static(np.tensordot(mixing, self.gains, 1), delays_s)

    def scaled(self, gains: Complex | float) -> "Channel":
        """This channel times one gain, one for each sender, or one for each pair of receiver and sender."""
        return Channel(self.gains * gains, self.delays_s, self.rates_per_s)

    def delayed(self, extra_s: float) -> "Channel":
        """This channel with every path delayed by `extra_s`."""
        return Channel(self.gains, self.delays_s + extra_s, self.rates_per_s)

    def reversed(self) -> "Channel":
        """The reciprocal channel, H^T."""
        return Channel(np.ascontiguousarray(self.gains.swapaxes(1, 2)), self.delays_s, self.rates_per_s)

    def plus(self, other: "Channel") -> "Channel":
        """The sum of two channels, with the paths of both."""
        return Channel(
            np.concatenate([self.gains, other.gains]),
            np.concatenate([self.delays_s, other.delays_s]),
            np.concatenate([self.rates_per_s, other.rates_per_s]),
        )

    def effective_channel(self, rx_beams: Complex | None = None, tx_beams: Complex | None = None) -> "Channel":
        """The channel between RF chains, U^H H V, for beams shaped (chains, antennas per chain)."""
        gains = self.gains
        if tx_beams is not None:
            gains = np.vecdot(tx_beams.conj(), gains.reshape(*gains.shape[:2], *tx_beams.shape))
        if rx_beams is not None:
            gains = (rx_beams.conj()[:, None] @ gains.reshape(len(gains), *rx_beams.shape, -1))[:, :, 0]
        return Channel(gains, self.delays_s, self.rates_per_s)
