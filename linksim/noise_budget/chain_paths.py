"""Channels between RF chains, for many candidates or instants at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.channel.paths import Channel
from linksim.dsp.matrices import hermitian


def times_covariance(gains: Complex, covariance: Complex) -> Complex:
    """G Q for each path's `gains` G. A `covariance` Q with one axis less holds the powers of independent sources."""
    if covariance.ndim < 3:
        return gains * covariance[:, None, None]
    return (gains.reshape(len(gains), -1, gains.shape[3]) @ covariance).reshape(-1, *gains.shape[1:])


class ChainPaths(NamedTuple):
    """A channel between RF chains. `gains` has the axes (candidates or instants, paths, RX chains, TX chains)."""

    gains: Complex
    delays_s: Real
    untapped: Complex | None = None
    """`gains` without the canceller's taps."""
    tap_powers: Real | None = None
    """The taps' summed power gains, shaped (candidates or instants, RX chains, TX chains)."""
    by_antenna: Complex | None = None
    """`untapped` from each TX antenna, where each has a noise of its own."""

    @classmethod
    def stacked(cls, channels: Sequence[Channel]) -> "ChainPaths":
        """The candidates' `channels`, which all have the same delays."""
        return cls(np.array([channel.gains for channel in channels]), channels[0].delays_s)

    def of(self, candidates: np.ndarray) -> "ChainPaths":
        """The paths of the numbered `candidates`."""
        gains, delays_s, *others = self
        return ChainPaths(
            gains[candidates], delays_s, *(None if array is None else array[candidates] for array in others)
        )

    def scaled(self, gain: float) -> "ChainPaths":
        """The same paths with every amplitude multiplied by `gain`."""
        untapped, by_antenna = (None if gains is None else gain * gains for gains in (self.untapped, self.by_antenna))
        tap_powers = None if self.tap_powers is None else gain**2 * self.tap_powers
        return ChainPaths(gain * self.gains, self.delays_s, untapped, tap_powers, by_antenna)

    def weighted(self, amplitudes: Real) -> "ChainPaths":
        """The same paths between the chains, each times its own amplitude."""
        factors = amplitudes[:, None, None]
        return ChainPaths(
            factors * self.gains, self.delays_s, None if self.untapped is None else factors * self.untapped
        )

    def mixed(self, weights: Complex) -> Complex:
        """Weighted sums of the paths, one for each row of `weights`."""
        gains = self.gains
        return (weights @ gains.reshape(*gains.shape[:2], -1)).reshape(len(gains), -1, *gains.shape[2:])

    @property
    def powers(self) -> Real:
        """Each path's power gain over all chains, for the first candidate."""
        return np.sum(np.abs(self.gains[0]) ** 2, axis=(1, 2))

    def through(self, correlation: Real, covariance: Complex) -> Complex:
        """The sum over paths p and q of correlation[p, q] gains[p] covariance gains[q]^H."""
        # With the paths side by side, each candidate takes one product in place of one for each path.
        left, right = (
            gains.swapaxes(1, 2).reshape(len(gains), gains.shape[2], -1)
            for gains in (times_covariance(self.gains, covariance), self.mixed(correlation))
        )
        return (left @ hermitian(right))[:, None]


def with_taps(
    channels: list[Channel], taps: list[CancellerTaps], by_antenna: list[Channel] | None = None
) -> ChainPaths:
    """Each SI channel with its taps, on one list of delays. `by_antenna` holds the same channels from each antenna."""
    own_s = channels[0].delays_s
    delays_s = np.array(
        sorted(set(own_s.tolist()).union(*(candidate_taps.delays_s.tolist() for candidate_taps in taps)))
    )
    places = (delays_s[:, None] == own_s).astype(float)
    untapped = ChainPaths.stacked(channels).mixed(places)
    gains = untapped.copy()
    tap_powers = np.zeros((len(channels), *untapped.shape[2:]))
    for total, powers, own in zip(gains, tap_powers, taps):
        np.add.at(total, (delays_s.searchsorted(own.delays_s), own.rx_chains, own.tx_chains), own.weights)
        np.add.at(powers, (own.rx_chains, own.tx_chains), np.abs(own.weights) ** 2)
    from_antennas = None if by_antenna is None else ChainPaths.stacked(by_antenna).mixed(places)
    return ChainPaths(gains, delays_s, untapped, tap_powers, from_antennas)
