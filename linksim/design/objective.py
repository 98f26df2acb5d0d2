"""What a design maximises: the sum rate, or the gain for the same traffic."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Real

LOST_UNDER_BPS_HZ = 0.1
"""In a link's own band. BPSK carries this at the lowest code rate, so none of our schemes works on a weaker link."""


class Objective(NamedTuple):
    """w_dl R_dl + w_ul R_ul, less an outage penalty of 1 if either rate falls under its `min_bps_hz`.

    Without the penalty, giving all of the time to one link would count as much as half duplex, which serves both.
    """

    dl_weight: float = 1.0
    ul_weight: float = 1.0
    min_bps_hz: tuple[float, float] = (-np.inf, -np.inf)

    @classmethod
    def same_traffic(cls, alone_bps_hz: list[float], band_shares: list[float]) -> "Objective":
        """R_dl / C_dl + R_ul / C_ul, for the rates C that the two links have alone, and their shares of the band.

        A link that is lost even alone carries no traffic, so it weighs no more than the other.
        """
        is_alive = np.array(alone_bps_hz) >= LOST_UNDER_BPS_HZ
        weights = 1 / np.where(is_alive, alone_bps_hz, max(*alone_bps_hz, LOST_UNDER_BPS_HZ))
        min_bps_hz = np.where(is_alive, LOST_UNDER_BPS_HZ * np.array(band_shares), -np.inf)
        return cls(weights[0].item(), weights[1].item(), tuple(min_bps_hz.tolist()))

    @property
    def is_sum_rate(self) -> bool:
        """Whether it is the plain sum."""
        return self == Objective()

    @property
    def relative_weights(self) -> tuple[float, float]:
        """The two weights over the larger of them."""
        larger = max(self.dl_weight, self.ul_weight)
        return self.dl_weight / larger, self.ul_weight / larger

    def weighted_sum(self, dl_bps_hz: Real | float, ul_bps_hz: Real | float) -> Real | float:
        """w_dl R_dl + w_ul R_ul, with no penalty for a lost link."""
        return self.dl_weight * dl_bps_hz + self.ul_weight * ul_bps_hz

    def value(self, dl_bps_hz: Real | float, ul_bps_hz: Real | float) -> Real:
        """The weighted sum less the outage penalty, for each pair of rates."""
        is_lost = np.less(dl_bps_hz, self.min_bps_hz[0]) | np.less(ul_bps_hz, self.min_bps_hz[1])
        return np.subtract(self.weighted_sum(dl_bps_hz, ul_bps_hz), is_lost)
