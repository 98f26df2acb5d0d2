"""One link's SINRs and rate at one moment, from its noise budget."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real
from linksim.channel.node_pair import NodePair
from linksim.noise_budget.chain_paths import Paths
from linksim.noise_budget.measurements import Readings, disagree, with_metered_converters, with_metered_si
from linksim.noise_budget.receiver_models import QuickSight
from linksim.noise_budget.sinr import predicted_sinrs
from linksim.noise_budget.terms import Budget, Interferer
from linksim.prediction.sampled_frame import Moment


@dataclass(frozen=True, eq=False)
class LinkPrediction:
    """One link's noise budget at one moment, and what it was made from."""

    sight: QuickSight
    budget: Budget
    quiet_slot: bool
    moment: Moment
    paths: dict[NodePair, Paths]
    interferers: list[Interferer]

    def sinrs_without(self, causes: list[str]) -> Real:
        return predicted_sinrs(self.sight, self.budget, list(causes), quiet_slot=self.quiet_slot)

    @functools.cached_property
    def sinrs(self) -> Real:
        return predicted_sinrs(self.sight, self.budget, [None], quiet_slot=self.quiet_slot)

    def rates(self, sinrs: Real) -> list[float]:
        """Over all of the band and the time."""
        link = self.sight.link
        share = link.band_share * link.time_share / sinrs.shape[1]
        return [share * each for each in np.log2(1 + sinrs).sum(axis=(1, 2)).tolist()]

    @functools.cached_property
    def rate(self) -> float:
        return self.rates(self.sinrs)[0]

    @property
    def is_underrange(self) -> bool:
        """Whether all that reaches the link's ADCs stays under one step."""
        return self.sight.link.receiver.receive.is_underrange(self.budget.input_mw)

    def metered(self, readings: Readings | None) -> tuple["LinkPrediction", "LinkPrediction"]:
        """With all readings; and with those that the causes are to be judged by.

        The SI's meter cannot tell one cause from another, so it is believed only if it disagrees with the formulas.
        """
        if readings is None:
            return self, self
        converted = replace(self, budget=with_metered_converters(self.sight.link, self.budget, readings))
        if readings.residual is None:
            return converted, converted
        cancelled = replace(self, budget=with_metered_si(self.sight.link, converted.budget, readings))
        return cancelled, cancelled if disagree(cancelled.rate, converted.rate) else converted
