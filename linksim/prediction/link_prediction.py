"""One link's SINRs and rate in one frame, from its noise budget."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real
from linksim.channel.node_pair import NodePair
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.measurements import Measurements, disagree, with_metered_converters, with_metered_si
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.sinr import predicted_sinrs
from linksim.noise_budget.terms import Interferer, NoiseBudget
from linksim.prediction.sampled_frame import SampledFrame


@dataclass(frozen=True, eq=False)
class LinkPrediction:
    """One link's noise budget in one frame, and what it was made from."""

    receiver_model: WhiteNoiseReceiverModel
    budget: NoiseBudget
    quiet_slot: bool
    sampled_frame: SampledFrame
    paths: dict[NodePair, ChainPaths]
    interferers: list[Interferer]

    @property
    def outside(self) -> list[Interferer]:
        """Those of the interferers that no simulated node sends."""
        return [interferer for interferer in self.interferers if interferer.is_outside]

    def sinrs_without(self, causes: list[str]) -> Real:
        """The SINRs without each of these causes in turn, shaped (causes, frequencies, streams)."""
        return predicted_sinrs(self.receiver_model, self.budget, list(causes), quiet_slot=self.quiet_slot)

    @functools.cached_property
    def sinrs(self) -> Real:
        """The SINRs, shaped (1, frequencies, streams)."""
        return predicted_sinrs(self.receiver_model, self.budget, [None], quiet_slot=self.quiet_slot)

    def rates(self, sinrs: Real) -> list[float]:
        """Shannon's sum_streams log2(1 + SINR) for each case, averaged over all of the band and the time."""
        link = self.receiver_model.link
        share = link.band_share * link.time_share / sinrs.shape[1]
        return [share * total for total in np.log2(1 + sinrs).sum(axis=(1, 2)).tolist()]

    @functools.cached_property
    def rate(self) -> float:
        """The predicted rate in bit/s/Hz."""
        return self.rates(self.sinrs)[0]

    @property
    def is_underrange(self) -> bool:
        """Whether all that reaches the link's ADCs stays under one step."""
        return self.receiver_model.link.receiver.receive.is_underrange(self.budget.input_mw)

    def metered(self, measurements: Measurements | None) -> tuple["LinkPrediction", "LinkPrediction"]:
        """The prediction with all measurements, and with those by which its loss is attributed to causes.

        The SI's meter cannot tell one cause from another, so it is believed only if it disagrees with the formulas,
        or if the canceller models the receiver, and so undoes much of what the ADCs' meter saw.
        """
        if measurements is None:
            return self, self
        model = self.receiver_model.link
        adc_metered = replace(self, budget=with_metered_converters(model, self.budget, measurements))
        if measurements.residual is None:
            return adc_metered, adc_metered
        si_metered = replace(self, budget=with_metered_si(model, adc_metered.budget, measurements))
        undoes_clipping = model.receiver.digital.models_receiver and measurements.clipping_mw > 0
        trusts_si_meter = undoes_clipping or disagree(si_metered.rate, adc_metered.rate)
        return si_metered, si_metered if trusts_si_meter else adc_metered
