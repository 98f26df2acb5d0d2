"""The removal of all that stands still: the residual SI and the clutter."""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.sensing.pulses import PulseLayout, Pulses

_UNSENT = 1e-4
"""A mix of the streams that is this weak in a bin is not fitted there. Pilots send only a few mixes."""


class StaticClutterFilter:
    """A filter that fits one channel to all pulses in each bin, and subtracts what it explains.

    Taking the mean out of the map would remove only the clutter's peak, and leave the floor that the data spread.
    """

    def __init__(self, pulses: Pulses) -> None:
        self._sent = pulses.sent
        self._reference = pulses.reference
        self._inverse = np.linalg.pinv(self._correlations(pulses.sent).astype(complex), _UNSENT)

    def _correlations(self, values: Complex) -> Complex:
        """With each stream's reference, which a block's ends do not bias. Shaped (bins, rows of `values`, streams)."""
        by_stream = [np.sum(values * stream[:, None].conj(), axis=0) for stream in self._reference.swapaxes(0, 1)]
        return np.array(by_stream).T

    def remove_from(self, received: Complex) -> None:
        """Subtract the static part from pulses, in place."""
        channels = (self._correlations(received) @ self._inverse).T.astype(received.dtype, order="C")
        for channel, stream in zip(channels, self._sent.swapaxes(0, 1)):
            received -= channel * stream[:, None]


def static_filter_loss(layout: PulseLayout, pulses: float, streams: int) -> float:
    """The share of a fast echo's SNR that the filter takes, since it fits so many streams to so many pulses."""
    if layout.overlaps:
        return min(streams * layout.size / (pulses * layout.step), 1.0)
    return min((streams - 1) / pulses, 1.0)


def without_mean(profile: Complex, energies: Real) -> Complex:
    """What the filter leaves of gains that change from pulse to pulse, along their first axis."""
    return profile - np.tensordot(energies, profile, 1) / energies.sum()
