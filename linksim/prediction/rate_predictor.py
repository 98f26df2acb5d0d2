"""The predicted rates of a tuned network, with delay spread and hardware, and what each cause of loss costs.

The cost of a cause is the rate with its term taken out of the noise budget, less the rate with it (our model).
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Real
from linksim.channel.node_pair import NodePair
from linksim.design.channel_state import ChannelState
from linksim.design.tuning import Tuning
from linksim.noise_budget.budget import noise_budget_for
from linksim.noise_budget.causes import active_causes
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.receiver_models import detailed_receiver_model
from linksim.noise_budget.signal_samples import sent_through_dacs
from linksim.noise_budget.terms import FRAME_INSTANTS, Interferer
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.outside_sources import outside_interferers
from linksim.plan.point_plan import Plan
from linksim.prediction.effective_paths import EffectivePaths
from linksim.prediction.link_prediction import LinkPrediction
from linksim.prediction.paper_rates import interference_cause, interfering_pairs
from linksim.prediction.sampled_frame import SampledFrame, mean_measurements_of


class RatePrediction(NamedTuple):
    """In bit/s/Hz: a link's predicted rate, that rate corrected by the meters, and each cause's cost in the latter."""

    predicted: float
    explained: float
    costs: dict[str, float]


class RatePredictor:
    """The predictor of one drop's links, on frozen channels or at the sampled frames of a run."""

    def __init__(self, plan: Plan, realisation: ChannelRealisation) -> None:
        self.plan = plan
        self.realisation = realisation
        self._frozen: dict[tuple, LinkPrediction] = {}
        self._fresh_predictions: dict[tuple[str, Tuning], RatePrediction] = {}
        self._paths = EffectivePaths(plan.nodes, realisation, plan.shifts_s)

    def _age_s(self, link: LinkPlan, sampled_frame: SampledFrame) -> float | None:
        """From the digital canceller's training to the frame's middle, if TX and RX have independent phase noise."""
        node = self.plan.nodes[link.receiver]
        if not (sampled_frame.canceller_trained_s and node.phase_spectrum) or node.receive.mixer.shared_oscillator:
            return None
        frame_s = link.framing().frame_samples / link.timing.sample_rate_hz
        return max(sampled_frame.time_s + frame_s / 2 - sampled_frame.canceller_trained_s, frame_s / 6)

    def _interferers(
        self, link: LinkPlan, sampled_frame: SampledFrame, pair: NodePair, paths: ChainPaths, cause: str
    ) -> Iterator[Interferer]:
        """Each link but the wanted one that the sender of `pair` sends along these `paths`."""
        tuning = sampled_frame.tuning
        for other in self.plan.links_from(pair.sender):
            if other.pair != link.pair:
                model = self.plan.link_model(other, half_duplex=tuning.half_duplex)
                sent = sent_through_dacs(model, tuning.precoders[other.pair][None])
                is_silent = pair.sender in sampled_frame.silent
                yield Interferer(model, paths, sent, cause, silent=is_silent, age_s=self._age_s(link, sampled_frame))

    def _echoes(self, link: LinkPlan, sampled_frame: SampledFrame, channel_state: ChannelState) -> Iterator[Interferer]:
        """The receiving node's own signal, as clutter and as the targets' echoes."""
        tuning = sampled_frame.tuning
        route = NodePair.self_interference(link.receiver)
        if channel_state.clutter is not None:
            clutter = self._paths.without_taps(channel_state.clutter, route, tuning)
            yield from self._interferers(link, sampled_frame, route, clutter, "clutter")
        echoes = self.realisation.target_echoes(route, *channel_state.fixed_tunings, tuning)
        if (radar := self.plan.radar) and echoes:
            subtracted = sampled_frame.subtracted_targets
            shares = radar.uncancelled_shares.copy()
            shares[list(radar.subtractable_targets if subtracted is None else subtracted)] = 0
            paths = ChainPaths(echoes.channel.gains[None], echoes.channel.delays_s)
            for interferer in self._interferers(link, sampled_frame, route, paths, "target_echoes"):
                yield interferer._replace(echo_shares=shares)

    def own_signal(self, link: LinkPlan, tuning: Tuning) -> list[Interferer]:
        """The SI and the echoes at a link's receiver, on the true channels at the time of the design."""
        channel_state = self.realisation.at(tuning.designed_s) if tuning.designed_s else self.realisation.at_start
        route = NodePair.self_interference(link.receiver)
        fresh = SampledFrame(tuning)
        si = self._interferers(link, fresh, route, self._paths.frozen(channel_state, route, tuning), "residual_si")
        return [*si, *self._echoes(link, fresh, channel_state)]

    def _predict_from_paths(
        self,
        link: LinkPlan,
        sampled_frame: SampledFrame,
        paths: dict[NodePair, ChainPaths],
        channel_state: ChannelState,
        si_change: ChainPaths | None = None,
    ) -> LinkPrediction:
        """`channel_state` gives the static terms that `paths` leave out: clutter and outside sources."""
        tuning = sampled_frame.tuning
        model = self.plan.link_model(link, half_duplex=tuning.half_duplex)
        wanted = paths[link.pair]
        sent = sent_through_dacs(model, tuning.precoders[link.pair][None])
        interferers: list[Interferer] = []
        for pair in paths:
            change = si_change if pair.is_self_interference else None
            others = self._interferers(link, sampled_frame, pair, paths[pair], interference_cause(pair))
            interferers += (other._replace(change=change) for other in others)
        node = self.plan.nodes[link.receiver]
        if NodePair.self_interference(node.name) in paths:
            interferers += self._echoes(link, sampled_frame, channel_state)
        interferers += outside_interferers(self.plan, link, tuning, channel_state, wanted.delays_s.min())
        receiver_model = detailed_receiver_model(model, wanted, interferers)
        budget = noise_budget_for(receiver_model, wanted, sent, interferers, sampled_frame.training)
        has_quiet_slot = bool(interferers) and node.has_quiet_slot
        if has_quiet_slot and any(interferer.silent for interferer in interferers):
            sending = [interferer._replace(silent=False) for interferer in interferers]
            budget = budget._replace(
                quiet=noise_budget_for(receiver_model, wanted, sent, sending, sampled_frame.training)
            )
        return LinkPrediction(receiver_model, budget, has_quiet_slot, sampled_frame, paths, interferers)

    def _routes(self, link: LinkPlan, tuning: Tuning) -> list[NodePair]:
        return [link.pair, *interfering_pairs(self.realisation.at_start, link.pair, tuning)]

    def _frozen_state(self, link: LinkPlan, sampled_frame: SampledFrame) -> Hashable:
        """The cache key: all that a link's budget depends on, on frozen channels."""
        tuning = sampled_frame.tuning
        if not tuning.half_duplex:
            age_s = self._age_s(link, sampled_frame)
            return tuning, sampled_frame.silent, sampled_frame.training, age_s, sampled_frame.subtracted_targets
        # Many half-duplex tunings differ only in the other link.
        sender = tuning.nodes[link.sender]
        receiver = tuning.nodes[link.receiver]
        settings = sender.tx_beams, tuning.precoders[link.pair], receiver.rx_beams
        return tuning.designed_s, *(None if array is None else array.tobytes() for array in settings)

    def _predict_on(self, link: LinkPlan, sampled_frame: SampledFrame, channel_state: ChannelState) -> LinkPrediction:
        tuning = sampled_frame.tuning
        paths = {pair: self._paths.frozen(channel_state, pair, tuning) for pair in self._routes(link, tuning)}
        return self._predict_from_paths(link, sampled_frame, paths, channel_state)

    def frozen_prediction(self, link: LinkPlan, sampled_frame: SampledFrame) -> LinkPrediction:
        """A link's prediction on the true channels at the time of the design."""
        tuning = sampled_frame.tuning
        key = (link.name, self._frozen_state(link, sampled_frame))
        if key not in self._frozen:
            if self.plan.ages and tuning.designed_s:
                times_s = np.array([tuning.designed_s])
                paths = {pair: self._paths.at_times(pair, tuning, times_s) for pair in self._routes(link, tuning)}
                self._frozen[key] = self._predict_from_paths(link, sampled_frame, paths, self.realisation.at_start)
            else:
                self._frozen[key] = self._predict_on(link, sampled_frame, self.realisation.at_start)
        return self._frozen[key]

    def _instants_s(self, link: LinkPlan, sampled_frame: SampledFrame) -> Real:
        """The quiet slot, the instant of the receiver's CSI, and the frame's `FRAME_INSTANTS`."""
        half_duplex = sampled_frame.tuning.half_duplex
        modem = self.plan.link_model(link, half_duplex=half_duplex).modem
        frame_s = link.framing(half_duplex=half_duplex).frame_samples / link.timing.sample_rate_hz
        csi_s = (modem.preamble_s if modem.estimates else frame_s) / 2
        data_s = modem.preamble_s + (frame_s - modem.preamble_s) * FRAME_INSTANTS
        return np.r_[sampled_frame.quiet_slot_s, sampled_frame.time_s + csi_s, sampled_frame.time_s + data_s]

    def _aged_prediction(self, link: LinkPlan, sampled_frame: SampledFrame) -> LinkPrediction:
        tuning = sampled_frame.tuning
        times_s = self._instants_s(link, sampled_frame)
        paths = {pair: self._paths.at_times(pair, tuning, times_s) for pair in self._routes(link, tuning)}
        si = paths.get(NodePair.self_interference(link.receiver))
        si_change = None if si is None else self._paths.si_change(self.plan.nodes[link.receiver], sampled_frame, si)
        return self._predict_from_paths(link, sampled_frame, paths, self.realisation.at_start, si_change)

    def stream_rates(self, link: LinkPlan, tuning: Tuning, channel_state: ChannelState) -> Real:
        """Each stream's log2(1 + SINR) over its own band, on frozen channels."""
        is_true = channel_state is self.realisation.at_start and not tuning.designed_s
        fresh = SampledFrame(tuning)
        prediction = self.frozen_prediction(link, fresh) if is_true else self._predict_on(link, fresh, channel_state)
        return np.log2(1 + prediction.sinrs[0]).mean(axis=0)

    def rate(self, link: LinkPlan, tuning: Tuning, channel_state: ChannelState) -> float:
        """A link's predicted rate on frozen channels, over all of the band and the time."""
        model = self.plan.link_model(link, half_duplex=tuning.half_duplex)
        return model.band_share * model.time_share * float(self.stream_rates(link, tuning, channel_state).sum())

    def rate_alone(self, link: LinkPlan, tuning: Tuning, removed: str | None = None) -> float:
        """A link's rate with a fresh `tuning`, without interference, couplers and the cause `removed`."""
        prediction = self.frozen_prediction(link, SampledFrame(replace(tuning, half_duplex=True)))
        rate = prediction.rate
        if removed is not None and removed in active_causes(prediction.receiver_model, prediction.budget):
            rate = prediction.rates(prediction.sinrs_without([removed]))[0]
        model = self.plan.link_model(link, half_duplex=tuning.half_duplex)
        return rate / prediction.receiver_model.link.time_share * model.band_share * model.time_share

    def _coupler_cost(self, link: LinkPlan, fresh: LinkPrediction) -> dict[str, float]:
        couplers = self.realisation.at_start.couplers
        if fresh.sampled_frame.tuning.half_duplex or couplers[link.pair] == 1:
            return {}
        lossless = {pair: paths.scaled(1 / couplers[pair]) for pair, paths in fresh.paths.items()}
        bypassed = self.realisation.at_start.bypassing_couplers()
        rate = self._predict_from_paths(link, fresh.sampled_frame, lossless, bypassed).rate
        return {"coupler_loss": max(rate - fresh.rate, 0.0)}

    def _calibration_cost(self, link: LinkPlan, fresh: LinkPrediction) -> dict[str, float]:
        realisation = self.realisation
        if not realisation.has_calibration_errors:
            return {}
        designed_s = fresh.sampled_frame.tuning.designed_s
        channel_state = realisation.at(designed_s) if self.plan.ages and designed_s else realisation.at_start
        rate = self._predict_on(link, fresh.sampled_frame, realisation.as_calibrated(channel_state)).rate
        return {"calibration_error": max(rate - fresh.rate, 0.0)}

    def _explained_at(self, link: LinkPlan, sampled_frame: SampledFrame, *, ages: bool) -> RatePrediction:
        fresh = self.frozen_prediction(link, sampled_frame)
        prediction = self._aged_prediction(link, sampled_frame) if ages else fresh
        explained, attributed = prediction.metered(sampled_frame.measurements)
        causes = active_causes(prediction.receiver_model, attributed.budget)
        rates_without = attributed.rates(attributed.sinrs_without(causes))
        costs = {cause: rate - attributed.rate for cause, rate in zip(causes, rates_without)}
        # Without any noise, a combiner could null what now costs it much. So its cost is capped at 3 dB.
        doubled = attributed.rates(2 * attributed.sinrs)[0]
        costs["thermal_noise"] = min(costs["thermal_noise"], doubled - attributed.rate)
        if ages:
            costs["ageing"] = fresh.rate - prediction.rate
        costs |= self._coupler_cost(link, fresh) | self._calibration_cost(link, fresh)
        if "calibration_error" in costs and "residual_si" in costs:
            # SI that leaks through miscalibrated nulls is charged to the calibration.
            costs["residual_si"] = max(costs["residual_si"] - costs["calibration_error"], 0.0)
        return RatePrediction(prediction.rate, explained.rate, costs)

    def _distinct(self, link: LinkPlan, sampled_frames: list[SampledFrame]) -> Iterator[tuple[SampledFrame, float]]:
        """One sampled frame of each state, with that state's mean measurements and its share of the frames."""
        by_state: defaultdict[Hashable, list[SampledFrame]] = defaultdict(list)
        for frame in sampled_frames:
            by_state[frame if self.plan.ages else self._frozen_state(link, frame)].append(frame)
        total = sum(frame.frames for frame in sampled_frames)
        for alike in by_state.values():
            share = sum(frame.frames for frame in alike) / total
            yield replace(alike[0], measurements=mean_measurements_of(alike)), share

    def rate_prediction(self, link: LinkPlan, first: Tuning, sampled_frames: list[SampledFrame]) -> RatePrediction:
        """The mean over a run's `sampled_frames`. Without any, it is that of the `first` tuning on fresh channels."""
        if not sampled_frames:
            if (link.name, first) not in self._fresh_predictions:
                self._fresh_predictions[link.name, first] = self._explained_at(link, SampledFrame(first), ages=False)
            return self._fresh_predictions[link.name, first]
        predicted = 0.0
        explained = 0.0
        costs: dict[str, float] = {}
        for sampled_frame, share in self._distinct(link, sampled_frames):
            rate_prediction = self._explained_at(link, sampled_frame, ages=self.plan.ages)
            predicted += share * rate_prediction.predicted
            explained += share * rate_prediction.explained
            costs |= {cause: costs.get(cause, 0.0) + share * cost for cause, cost in rate_prediction.costs.items()}
        return RatePrediction(predicted, explained, costs)

    def predicted_rate(self, link: LinkPlan, first: Tuning, sampled_frames: list[SampledFrame]) -> float:
        """The rate of `rate_prediction`, without the work of explaining it."""
        if not sampled_frames:
            return self.frozen_prediction(link, SampledFrame(first)).rate
        predict = self._aged_prediction if self.plan.ages else self.frozen_prediction
        return sum(share * predict(link, frame).rate for frame, share in self._distinct(link, sampled_frames))
