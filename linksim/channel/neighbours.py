"""What a cell's neighbours send, as it reaches the antennas of one node."""

from typing import Literal, NamedTuple

import numpy as np

from linksim.arrays import Complex


class NeighbourSignal(NamedTuple):
    """The sum of many senders of one kind: independent Gaussian noises, in the band of the link that they send."""

    cause: Literal["neighbour_base_stations", "neighbour_users"]
    link: str
    """The name of the link whose band and radio the senders have."""
    receiver: str
    rays: Complex
    """The amplitude of each sender's direct ray at each antenna, in sqrt(mW), shaped (antennas, senders)."""
    diffuse_mw: float
    """At each antenna, of all that is scattered and so comes from every side."""

    @property
    def power_mw(self) -> float:
        """The mean power at one antenna."""
        return float(np.sum(np.abs(self.rays) ** 2)) / len(self.rays) + self.diffuse_mw
