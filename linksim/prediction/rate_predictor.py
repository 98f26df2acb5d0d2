"""The predicted rates of a tuned network, with delay spread and hardware, and what each cause of loss costs."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import drift_per_s
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.channel_state import ChannelState
from linksim.design.tuning import Tuning
from linksim.noise_budget.budget import noise_budget_for
from linksim.noise_budget.causes import active_causes
from linksim.noise_budget.chain_paths import ChainPaths, with_taps
from linksim.noise_budget.receiver_models import detailed_receiver_model
from linksim.noise_budget.signal_samples import sent_through_dacs
from linksim.noise_budget.terms import FRAME_INSTANTS, Interferer
from linksim.plan.channel_realisation import ChannelPart, ChannelRealisation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan
from linksim.plan.outside_sources import outside_interferers
from linksim.plan.point_plan import Plan
from linksim.prediction.link_prediction import LinkPrediction
from linksim.prediction.paper_rates import interfering_pairs
from linksim.prediction.sampled_frame import SampledFrame, mean_measurements_of


class RatePrediction(NamedTuple):
    """One link's rate by formula, that rate with the meters' measurements, and what each cause costs the latter."""

    predicted: float
    explained: float
    costs: dict[str, float]


class _MovingParts(NamedTuple):
    """All that changes with time between one sender's chains and one receiver's."""

    channel: list[ChannelPart]
    taps: list[ChannelPart]
    by_antenna: list[ChannelPart]
    """`channel` from each TX antenna, if those have a noise of their own."""


def _gains_at(parts: list[ChannelPart], times_s: Real, delays_s: Real) -> Complex:
    """The sum of the parts that exist at each time, shaped (times, delays, RX chains, TX chains)."""
    total = np.zeros(1, complex)
    for start_s, channel in parts:
        growth = np.exp(np.outer(times_s, channel.rates_per_s))
        growth[times_s < start_s] = 0
        has_delay = delays_s[:, None] == channel.delays_s
        total = total + np.tensordot(np.where(has_delay, growth[:, None], 0), channel.gains, 1)
    return total


class RatePredictor:
    """The predictor of one drop's links, on frozen channels or at the sampled frames of a run."""

    def __init__(self, plan: Plan, realisation: ChannelRealisation) -> None:
        self.plan = plan
        self.realisation = realisation
        self._frozen: dict[tuple, LinkPrediction] = {}
        self._fresh_predictions: dict[tuple[str, Tuning], RatePrediction] = {}
        self._moving: dict[tuple[NodePair, Tuning], _MovingParts] = {}

    def _shifted(self, pair: NodePair, tuning: Tuning, paths: ChainPaths) -> ChainPaths:
        timing_advance_s = self.plan.shifts_s(half_duplex=tuning.half_duplex).get(pair, 0.0)
        return paths._replace(delays_s=paths.delays_s + timing_advance_s)

    def _has_antenna_noise(self, pair: NodePair) -> bool:
        return self.plan.nodes[pair.sender].transmit.antenna_noise_ratio > 0

    def _untapped_paths(self, channel_state: ChannelState, pair: NodePair, tuning: Tuning) -> ChainPaths:
        channel = channel_state.effective_channel(pair, tuning)
        by_antenna = None
        if self._has_antenna_noise(pair):
            by_antenna = channel_state.effective_channel(pair, tuning, by_antenna=True).gains[None]
        return ChainPaths(channel.gains[None], channel.delays_s, by_antenna=by_antenna)

    def _frozen_paths(self, channel_state: ChannelState, pair: NodePair, tuning: Tuning) -> ChainPaths:
        if not pair.is_self_interference:
            return self._shifted(pair, tuning, self._untapped_paths(channel_state, pair, tuning))
        by_antenna = None
        if self._has_antenna_noise(pair):
            by_antenna = [channel_state.effective_channel(pair, tuning, by_antenna=True)]
        return with_taps([channel_state.effective_channel(pair, tuning)], [tuning.nodes[pair.sender].taps], by_antenna)

    def _drifting_taps(self, pair: NodePair, tuning: Tuning) -> list[ChannelPart]:
        """The analog canceller as one more part of an SI channel, if there are any taps."""
        taps = tuning.nodes[pair.sender].taps
        if not (pair.is_self_interference and len(taps.weights)):
            return []
        node = self.plan.nodes[pair.sender]
        drift = drift_per_s(node.canceller)
        gains = taps.path_gains(node.layout.rx_array.chains, node.layout.tx_array.chains)
        gains_at_start = gains * np.exp(-drift * tuning.designed_s)
        return [ChannelPart(0.0, Channel(gains_at_start, taps.delays_s, np.full(len(gains), drift)))]

    def _moving_parts(self, pair: NodePair, tuning: Tuning) -> _MovingParts:
        if (pair, tuning) not in self._moving:
            by_antenna = (
                self.realisation.effective_parts(pair, tuning, by_antenna=True) if self._has_antenna_noise(pair) else []
            )
            channel = self.realisation.effective_parts(pair, tuning)
            self._moving[pair, tuning] = _MovingParts(channel, self._drifting_taps(pair, tuning), by_antenna)
        return self._moving[pair, tuning]

    def _moving_paths(self, pair: NodePair, tuning: Tuning, times_s: Real) -> ChainPaths:
        parts = self._moving_parts(pair, tuning)
        delays_s = np.unique(np.concatenate([part.channel.delays_s for part in parts.channel + parts.taps]))
        untapped = _gains_at(parts.channel, times_s, delays_s)
        paths = ChainPaths(untapped + _gains_at(parts.taps, times_s, delays_s), delays_s, untapped)
        if parts.taps:
            paths = paths._replace(tap_powers=np.sum(np.abs(parts.taps[0].channel.gains) ** 2, axis=0)[None])
        if parts.by_antenna:
            paths = paths._replace(by_antenna=_gains_at(parts.by_antenna, times_s, delays_s))
        return self._shifted(pair, tuning, paths)

    def _age_s(self, link: LinkPlan, sampled_frame: SampledFrame) -> float | None:
        """From the digital canceller's training to the frame's middle, if two oscillators wander apart meanwhile."""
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
        """The receiving node's own signal, as the surroundings and the targets return it."""
        tuning = sampled_frame.tuning
        own = NodePair.self_interference(link.receiver)
        if channel_state.clutter is not None:
            clutter = self._untapped_paths(channel_state.clutter, own, tuning)
            yield from self._interferers(link, sampled_frame, own, clutter, "clutter")
        echoes = self.realisation.target_echoes(own, *channel_state.fixed_tunings, tuning)
        if (radar := self.plan.radar) and echoes:
            subtracted = sampled_frame.subtracted_targets
            shares = radar.uncancelled_shares.copy()
            shares[list(radar.subtractable_targets if subtracted is None else subtracted)] = 0
            paths = ChainPaths(echoes.channel.gains[None], echoes.channel.delays_s)
            for interferer in self._interferers(link, sampled_frame, own, paths, "target_echoes"):
                yield interferer._replace(echo_shares=shares)

    def own_signal(self, link: LinkPlan, tuning: Tuning) -> list[Interferer]:
        """The SI and the echoes at a link's receiver, on the true channels at the time of the design."""
        channel_state = self.realisation.at(tuning.designed_s) if tuning.designed_s else self.realisation.at_start
        own = NodePair.self_interference(link.receiver)
        fresh = SampledFrame(tuning)
        si = self._interferers(link, fresh, own, self._frozen_paths(channel_state, own, tuning), "residual_si")
        return [*si, *self._echoes(link, fresh, channel_state)]

    def _predict_from_paths(
        self,
        link: LinkPlan,
        sampled_frame: SampledFrame,
        paths: dict[NodePair, ChainPaths],
        channel_state: ChannelState,
        si_change: ChainPaths | None = None,
    ) -> LinkPrediction:
        """`channel_state` gives what never moves, which `paths` leave out."""
        tuning = sampled_frame.tuning
        model = self.plan.link_model(link, half_duplex=tuning.half_duplex)
        wanted = paths[link.pair]
        sent = sent_through_dacs(model, tuning.precoders[link.pair][None])
        interferers: list[Interferer] = []
        for pair in paths:
            cause, change = (
                ("residual_si", si_change) if pair.is_self_interference else ("inter_node_interference", None)
            )
            others = self._interferers(link, sampled_frame, pair, paths[pair], cause)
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
        """All that a link's budget depends on, while the channels stand still."""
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
        paths = {pair: self._frozen_paths(channel_state, pair, tuning) for pair in self._routes(link, tuning)}
        return self._predict_from_paths(link, sampled_frame, paths, channel_state)

    def frozen_prediction(self, link: LinkPlan, sampled_frame: SampledFrame) -> LinkPrediction:
        """A link's prediction on the true channels at the time of the design."""
        tuning = sampled_frame.tuning
        key = (link.name, self._frozen_state(link, sampled_frame))
        if key not in self._frozen:
            if self.plan.ages and tuning.designed_s:
                times_s = np.array([tuning.designed_s])
                paths = {pair: self._moving_paths(pair, tuning, times_s) for pair in self._routes(link, tuning)}
                self._frozen[key] = self._predict_from_paths(link, sampled_frame, paths, self.realisation.at_start)
            else:
                self._frozen[key] = self._predict_on(link, sampled_frame, self.realisation.at_start)
        return self._frozen[key]

    def _instants_s(self, link: LinkPlan, sampled_frame: SampledFrame) -> Real:
        """The quiet slot, the time for which the receiver knows the channel, and the frame's `FRAME_INSTANTS`."""
        half_duplex = sampled_frame.tuning.half_duplex
        modem = self.plan.link_model(link, half_duplex=half_duplex).modem
        frame_s = link.framing(half_duplex=half_duplex).frame_samples / link.timing.sample_rate_hz
        known_s = (modem.preamble_s if modem.estimates else frame_s) / 2
        data_s = modem.preamble_s + (frame_s - modem.preamble_s) * FRAME_INSTANTS
        return np.r_[sampled_frame.quiet_slot_s, sampled_frame.time_s + known_s, sampled_frame.time_s + data_s]

    def _si_change(self, node: NodePlan, sampled_frame: SampledFrame, si: ChainPaths) -> ChainPaths:
        """How far the SI has moved at each instant since the last canceller was set."""
        cancelled_s = sampled_frame.canceller_trained_s if node.cancels_digitally else sampled_frame.tuning.designed_s
        pair = NodePair.self_interference(node.name)
        cancelled = self._moving_paths(pair, sampled_frame.tuning, np.array([cancelled_s]))
        moved = si.gains - cancelled.gains
        if node.cancels_digitally:
            # The first instant is the quiet slot, in which the digital canceller trains.
            moved[0] = 0
        return si._replace(gains=moved)

    def _aged_prediction(self, link: LinkPlan, sampled_frame: SampledFrame) -> LinkPrediction:
        tuning = sampled_frame.tuning
        times_s = self._instants_s(link, sampled_frame)
        paths = {pair: self._moving_paths(pair, tuning, times_s) for pair in self._routes(link, tuning)}
        si = paths.get(NodePair.self_interference(link.receiver))
        si_change = None if si is None else self._si_change(self.plan.nodes[link.receiver], sampled_frame, si)
        return self._predict_from_paths(link, sampled_frame, paths, self.realisation.at_start, si_change)

    def stream_rates(self, link: LinkPlan, tuning: Tuning, channel_state: ChannelState) -> Real:
        """Each stream's log2(1 + SINR) over its own band, on frozen channels."""
        is_true_state = channel_state is self.realisation.at_start and not tuning.designed_s
        prediction = (
            self.frozen_prediction(link, SampledFrame(tuning))
            if is_true_state
            else self._predict_on(link, SampledFrame(tuning), channel_state)
        )
        return np.log2(1 + prediction.sinrs[0]).mean(axis=0)

    def rate(self, link: LinkPlan, tuning: Tuning, channel_state: ChannelState) -> float:
        """A link's predicted rate on frozen channels, over all of the band and the time."""
        model = self.plan.link_model(link, half_duplex=tuning.half_duplex)
        return model.band_share * model.time_share * float(self.stream_rates(link, tuning, channel_state).sum())

    def rate_alone(self, link: LinkPlan, tuning: Tuning, removed: str | None = None) -> float:
        """What a fresh `tuning` would give a link without interference, couplers and the cause `removed`."""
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
        explained, judged = prediction.metered(sampled_frame.measurements)
        causes = active_causes(prediction.receiver_model, judged.budget)
        relieved = judged.rates(judged.sinrs_without(causes))
        costs = {cause: rate - judged.rate for cause, rate in zip(causes, relieved)}
        # Without any noise, a combiner could null what now costs it much. So the noise claims 3 dB at most.
        costs["thermal_noise"] = min(costs["thermal_noise"], judged.rates(2 * judged.sinrs)[0] - judged.rate)
        if ages:
            costs["ageing"] = fresh.rate - prediction.rate
        costs |= self._coupler_cost(link, fresh) | self._calibration_cost(link, fresh)
        if "calibration_error" in costs and "residual_si" in costs:
            # The SI that comes through broken nulls is their cause's.
            costs["residual_si"] = max(costs["residual_si"] - costs["calibration_error"], 0.0)
        return RatePrediction(prediction.rate, explained.rate, costs)

    def _distinct(self, link: LinkPlan, sampled_frames: list[SampledFrame]) -> dict[SampledFrame, float]:
        """One of each kind of sampled frame, with its kind's mean measurements and share of the frames."""
        kinds: defaultdict[Hashable, list[SampledFrame]] = defaultdict(list)
        for sampled_frame in sampled_frames:
            kinds[sampled_frame if self.plan.ages else self._frozen_state(link, sampled_frame)].append(sampled_frame)
        all_frames = sum(sampled_frame.frames for sampled_frame in sampled_frames)
        return {
            replace(alike[0], measurements=mean_measurements_of(alike)): sum(
                sampled_frame.frames for sampled_frame in alike
            )
            / all_frames
            for alike in kinds.values()
        }

    def rate_prediction(self, link: LinkPlan, first: Tuning, sampled_frames: list[SampledFrame]) -> RatePrediction:
        """The mean over a run's `sampled_frames`. Without any, it is that of the `first` tuning on fresh channels."""
        if not sampled_frames:
            if (link.name, first) not in self._fresh_predictions:
                self._fresh_predictions[link.name, first] = self._explained_at(link, SampledFrame(first), ages=False)
            return self._fresh_predictions[link.name, first]
        predicted = 0.0
        explained = 0.0
        costs: dict[str, float] = {}
        for sampled_frame, share in self._distinct(link, sampled_frames).items():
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
        return sum(
            share * predict(link, sampled_frame).rate
            for sampled_frame, share in self._distinct(link, sampled_frames).items()
        )
