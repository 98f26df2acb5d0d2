"""Lost and weak links in a study's gains. The ratio of a lost link's rates says nothing, and it carries no traffic."""

import math
from typing import NamedTuple

import numpy as np

from linksim.arrays import Flags, Real
from linksim.design.objective import LOST_UNDER_BPS_HZ
from linksim.plan.link_plan import LinkPlan
from linksim.prediction.limits import lost_under_bps_hz
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import SLOT_TYPES, slot_sequence

MIN_HALF_DUPLEX_BPS_HZ = LOST_UNDER_BPS_HZ / 2
"""Under this sum rate half duplex has lost both links, which each have half of the time."""
WEAK_UNDER_BPS_HZ = 1.0
"""Under this rate, at an SINR of 0 dB, the error of a short measurement can be as large as the rate."""
_WEAK_RATIO_TOLERANCE = 1.05


class LostLinks(NamedTuple):
    """One point's rule for lost links."""

    thresholds_bps_hz: dict[str, float]
    """The DL's and the UL's. NaN stands for a link that is missing, or that is the sum of a cell's users."""
    gain_term: float
    """A lost link's R / C. It is 0, but half duplex against itself always has half of the time."""

    @classmethod
    def of(cls, scenario: Scenario, links: list[LinkPlan]) -> "LostLinks":
        """Each threshold is scaled by the link's share of the slots."""
        letters = slot_sequence(scenario)
        thresholds_bps_hz = {"dl": math.nan, "ul": math.nan}
        for link in [] if scenario.is_cell else links:
            slots = sum(SLOT_TYPES[letter].carries(link.layout) for letter in letters)
            thresholds_bps_hz[link.name] = lost_under_bps_hz(link, slots / len(letters))
        return cls(thresholds_bps_hz, 0.5 if letters == "DU" else 0.0)

    def indicator(self, link: str, rates_bps_hz: Real) -> Real:
        """1 where the named link is lost, 0 where it is not, and NaN where that is undefined."""
        threshold = self.thresholds_bps_hz[link]
        return np.where(np.isnan(rates_bps_hz + threshold), np.nan, (rates_bps_hz < threshold) | (rates_bps_hz <= 0))

    def are_alive(self, rates_bps_hz: Real) -> Flags:
        """For rates whose rows are the DL's and the UL's."""
        return np.array(list(map(self.indicator, self.thresholds_bps_hz, rates_bps_hz))) == 0


def is_implausible(rate: Real, reference: Real, max_ratio: float = 1.0) -> Flags:
    """Whether rate / reference is over its physical bound only by the measurement error of a weak link."""
    return (reference < WEAK_UNDER_BPS_HZ) & (rate > _WEAK_RATIO_TOLERANCE * max_ratio * reference)


def excess_ratio(rate: Real, reference: Real, max_ratio: float = 1.0) -> Real:
    """What must be subtracted from an implausible ratio to clamp it. Other ratios are left as they are measured."""
    ratio = rate / np.where(reference > 0, reference, np.nan)
    return np.where(is_implausible(rate, reference, max_ratio) & (reference > 0), ratio - max_ratio, 0.0)
