"""The predicted rates of a tuned network, with delay spread and hardware, and what each cause of loss costs."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import drift_per_s
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.channel_state import Snapshot
from linksim.design.tuning import Tuning
from linksim.noise_budget.budget import link_budget
from linksim.noise_budget.causes import active_causes
from linksim.noise_budget.chain_paths import Paths, with_taps
from linksim.noise_budget.receiver_models import full_sight
from linksim.noise_budget.terms import FRAME_INSTANTS, Interferer
from linksim.plan.channel_realisation import Appearance, DrawnAir
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan
from linksim.plan.point_plan import Plan
from linksim.prediction.link_prediction import LinkPrediction
from linksim.prediction.paper_rates import interfering_pairs
from linksim.prediction.sampled_frame import Moment, mean_readings_of


class Outlook(NamedTuple):
    """One link's rate by formula, that rate with the meters' readings, and what each cause costs the latter."""

    predicted: float
    explained: float
    costs: dict[str, float]


class _MovingParts(NamedTuple):
    """All that changes with time between one sender's chains and one receiver's."""

    channel: list[Appearance]
    taps: list[Appearance]
    by_antenna: list[Appearance]
    """`channel` from each TX antenna, if those have a noise of their own."""


def _gains_at(parts: list[Appearance], times_s: Real, delays_s: Real) -> Complex:
    """The sum of the parts that exist at each time, shaped (times, delays, RX chains, TX chains)."""
    total = np.zeros(1, complex)
    for start_s, channel in parts:
        growth = np.exp(np.outer(times_s, channel.rates_per_s))
        growth[times_s < start_s] = 0
        has_delay = delays_s[:, None] == channel.delays_s
        total = total + np.tensordot(np.where(has_delay, growth[:, None], 0), channel.gains, 1)
    return total


class Forecaster:
    """Predicts the links of one drop, on frozen channels or at the moments of a run."""

    def __init__(self, plan: Plan, drawn: DrawnAir) -> None:
        self._plan, self._drawn = plan, drawn
        self._frozen: dict[tuple, LinkPrediction] = {}
        self._fresh_outlooks: dict[tuple[str, Tuning], Outlook] = {}
        self._moving: dict[tuple[NodePair, Tuning], _MovingParts] = {}

    def _shifted(self, pair: NodePair, tuning: Tuning, paths: Paths) -> Paths:
        timing_advance_s = self._plan.shifts_s(half_duplex=tuning.half_duplex).get(pair, 0.0)
        return paths._replace(delays_s=paths.delays_s + timing_advance_s)

    def _has_antenna_noise(self, pair: NodePair) -> bool:
        return self._plan.nodes[pair.sender].transmit.antenna_noise_ratio > 0

    def _frozen_paths(self, air: Snapshot, pair: NodePair, tuning: Tuning) -> Paths:
        channel = air.folded(pair, tuning)
        by_antenna = air.folded(pair, tuning, by_antenna=True) if self._has_antenna_noise(pair) else None
        if pair.is_self_interference:
            return with_taps([channel], [tuning.nodes[pair.sender].taps], None if by_antenna is None else [by_antenna])
        antenna_gains = None if by_antenna is None else by_antenna.gains[None]
        return self._shifted(pair, tuning, Paths(channel.gains[None], channel.delays_s, by_antenna=antenna_gains))

    def _drifting_taps(self, pair: NodePair, tuning: Tuning) -> list[Appearance]:
        """The analog canceller as one more part of an SI channel, if there are any taps."""
        taps = tuning.nodes[pair.sender].taps
        if not (pair.is_self_interference and len(taps.weights)):
            return []
        node = self._plan.nodes[pair.sender]
        drift = drift_per_s(node.canceller)
        gains = taps.path_gains(node.layout.rx_array.chains, node.layout.tx_array.chains)
        gains_at_start = gains * np.exp(-drift * tuning.designed_s)
        return [Appearance(0.0, Channel(gains_at_start, taps.delays_s, np.full(len(gains), drift)))]

    def _moving_parts(self, pair: NodePair, tuning: Tuning) -> _MovingParts:
        if (pair, tuning) not in self._moving:
            by_antenna = self._drawn.folded(pair, tuning, by_antenna=True) if self._has_antenna_noise(pair) else []
            channel = self._drawn.folded(pair, tuning)
            self._moving[pair, tuning] = _MovingParts(channel, self._drifting_taps(pair, tuning), by_antenna)
        return self._moving[pair, tuning]

    def _moving_paths(self, pair: NodePair, tuning: Tuning, times_s: Real) -> Paths:
        parts = self._moving_parts(pair, tuning)
        delays_s = np.unique(np.concatenate([part.channel.delays_s for part in parts.channel + parts.taps]))
        untapped = _gains_at(parts.channel, times_s, delays_s)
        paths = Paths(untapped + _gains_at(parts.taps, times_s, delays_s), delays_s, untapped)
        if parts.taps:
            paths = paths._replace(tap_powers=np.sum(np.abs(parts.taps[0].channel.gains) ** 2, axis=0)[None])
        if parts.by_antenna:
            paths = paths._replace(by_antenna=_gains_at(parts.by_antenna, times_s, delays_s))
        return self._shifted(pair, tuning, paths)

    def _age_s(self, link: LinkPlan, moment: Moment) -> float | None:
        """From the digital canceller's lesson to the frame's middle, if two oscillators wander apart meanwhile."""
        node = self._plan.nodes[link.receiver]
        if not (moment.learnt_s and node.phase_spectrum) or node.receive.mixer.shared_oscillator:
            return None
        frame_s = link.framing().frame_samples / link.timing.sample_rate_hz
        return max(moment.time_s + frame_s / 2 - moment.learnt_s, frame_s / 6)

    def _interferer(
        self, link: LinkPlan, moment: Moment, pair: NodePair, paths: Paths, si_change: Paths | None
    ) -> Interferer:
        tuning = moment.tuning
        model = self._plan.link_model(self._plan.link_from(pair.sender), half_duplex=tuning.half_duplex)
        return Interferer(
            model,
            paths,
            model.sent(tuning.precoder(pair.sender)[None]),
            is_si=pair.is_self_interference,
            change=si_change if pair.is_self_interference else None,
            silent=pair.sender in moment.silent,
            age_s=self._age_s(link, moment),
        )

    def _predict_from_paths(
        self, link: LinkPlan, moment: Moment, paths: dict[NodePair, Paths], si_change: Paths | None = None
    ) -> LinkPrediction:
        tuning = moment.tuning
        model = self._plan.link_model(link, half_duplex=tuning.half_duplex)
        wanted = paths[link.pair]
        sent = model.sent(tuning.precoder(link.sender)[None])
        interferers = [
            self._interferer(link, moment, pair, paths[pair], si_change) for pair in paths if pair != link.pair
        ]
        sight = full_sight(model, wanted, [interferer.paths for interferer in interferers])
        budget = link_budget(sight, wanted, sent, interferers, moment.training)

        has_quiet_slot = bool(interferers) and self._plan.nodes[link.receiver].has_quiet_slot
        if has_quiet_slot and any(interferer.silent for interferer in interferers):
            sending = [interferer._replace(silent=False) for interferer in interferers]
            budget = budget._replace(quiet=link_budget(sight, wanted, sent, sending, moment.training))
        return LinkPrediction(sight, budget, has_quiet_slot, moment, paths, interferers)

    def _routes(self, link: LinkPlan, tuning: Tuning) -> list[NodePair]:
        return [link.pair, *interfering_pairs(self._drawn.at_start, link, tuning)]

    def _frozen_state(self, link: LinkPlan, moment: Moment) -> Hashable:
        """All that a link's budget depends on, while the channels stand still."""
        tuning = moment.tuning
        if not tuning.half_duplex:
            return tuning, moment.silent, moment.training, self._age_s(link, moment)
        # Many half-duplex tunings differ only in the other link.
        sender, receiver = tuning.nodes[link.sender], tuning.nodes[link.receiver]
        settings = sender.tx_beams, sender.precoder, receiver.rx_beams
        return tuning.designed_s, *(None if each is None else each.tobytes() for each in settings)

    def _predict_on(self, link: LinkPlan, moment: Moment, air: Snapshot) -> LinkPrediction:
        tuning = moment.tuning
        paths = {pair: self._frozen_paths(air, pair, tuning) for pair in self._routes(link, tuning)}
        return self._predict_from_paths(link, moment, paths)

    def frozen_prediction(self, link: LinkPlan, moment: Moment) -> LinkPrediction:
        """On the true channels at the time of the design."""
        tuning, key = moment.tuning, (link.name, self._frozen_state(link, moment))
        if key not in self._frozen:
            if self._plan.ages and tuning.designed_s:
                times_s = np.array([tuning.designed_s])
                paths = {pair: self._moving_paths(pair, tuning, times_s) for pair in self._routes(link, tuning)}
                self._frozen[key] = self._predict_from_paths(link, moment, paths)
            else:
                self._frozen[key] = self._predict_on(link, moment, self._drawn.at_start)
        return self._frozen[key]

    def _instants_s(self, link: LinkPlan, moment: Moment) -> Real:
        """The quiet slot, the time for which the receiver knows the channel, and the frame's `FRAME_INSTANTS`."""
        half_duplex = moment.tuning.half_duplex
        modem = self._plan.link_model(link, half_duplex=half_duplex).modem
        frame_s = link.framing(half_duplex=half_duplex).frame_samples / link.timing.sample_rate_hz
        known_s = (modem.preamble_s if modem.estimates else frame_s) / 2
        data_s = modem.preamble_s + (frame_s - modem.preamble_s) * FRAME_INSTANTS
        return np.r_[moment.trained_s, moment.time_s + known_s, moment.time_s + data_s]

    def _si_change(self, node: NodePlan, moment: Moment, si: Paths) -> Paths:
        """How far the SI has moved at each instant since the last canceller was set."""
        cancelled_s = moment.learnt_s if node.cancels_digitally else moment.tuning.designed_s
        pair = NodePair.self_interference(node.name)
        cancelled = self._moving_paths(pair, moment.tuning, np.array([cancelled_s]))
        moved = si.gains - cancelled.gains
        if node.cancels_digitally:
            # The first instant is the quiet slot, in which the digital canceller trains.
            moved[0] = 0
        return si._replace(gains=moved)

    def _aged_prediction(self, link: LinkPlan, moment: Moment) -> LinkPrediction:
        tuning = moment.tuning
        times_s = self._instants_s(link, moment)
        paths = {pair: self._moving_paths(pair, tuning, times_s) for pair in self._routes(link, tuning)}
        si = paths.get(NodePair.self_interference(link.receiver))
        si_change = None if si is None else self._si_change(self._plan.nodes[link.receiver], moment, si)
        return self._predict_from_paths(link, moment, paths, si_change)

    def stream_rates(self, link: LinkPlan, tuning: Tuning, air: Snapshot) -> Real:
        """Each stream's log2(1 + SINR) over its own band, on frozen channels."""
        is_true_air = air is self._drawn.at_start and not tuning.designed_s
        prediction = (
            self.frozen_prediction(link, Moment(tuning)) if is_true_air else self._predict_on(link, Moment(tuning), air)
        )
        return np.log2(1 + prediction.sinrs[0]).mean(axis=0)

    def rate(self, link: LinkPlan, tuning: Tuning, air: Snapshot) -> float:
        """The sum of those, over all of the band and the time."""
        model = self._plan.link_model(link, half_duplex=tuning.half_duplex)
        return model.band_share * model.time_share * float(self.stream_rates(link, tuning, air).sum())

    def rate_alone(self, link: LinkPlan, tuning: Tuning, removed: str | None = None) -> float:
        """What a fresh `tuning` would give a link without interference, couplers and the cause `removed`."""
        prediction = self.frozen_prediction(link, Moment(replace(tuning, half_duplex=True)))
        rate = prediction.rate
        if removed is not None and removed in active_causes(prediction.sight, prediction.budget):
            rate = prediction.rates(prediction.sinrs_without([removed]))[0]
        model = self._plan.link_model(link, half_duplex=tuning.half_duplex)
        return rate / prediction.sight.link.time_share * model.band_share * model.time_share

    def _coupler_cost(self, link: LinkPlan, fresh: LinkPrediction) -> dict[str, float]:
        couplers = self._drawn.at_start.couplers
        if fresh.moment.tuning.half_duplex or couplers[link.pair] == 1:
            return {}
        lossless = {pair: paths.scaled(1 / couplers[pair]) for pair, paths in fresh.paths.items()}
        return {"coupler_loss": max(self._predict_from_paths(link, fresh.moment, lossless).rate - fresh.rate, 0.0)}

    def _outlook_at(self, link: LinkPlan, moment: Moment, *, ages: bool) -> Outlook:
        fresh = self.frozen_prediction(link, moment)
        prediction = self._aged_prediction(link, moment) if ages else fresh
        explained, judged = prediction.metered(moment.readings)
        causes = active_causes(prediction.sight, judged.budget)
        relieved = judged.rates(judged.sinrs_without(causes))
        costs = {cause: rate - judged.rate for cause, rate in zip(causes, relieved)}
        # Without any noise, a combiner could null what now costs it dearly. So the noise claims 3 dB at most.
        costs["thermal_noise"] = min(costs["thermal_noise"], judged.rates(2 * judged.sinrs)[0] - judged.rate)
        if ages:
            costs["ageing"] = fresh.rate - prediction.rate
        return Outlook(prediction.rate, explained.rate, costs | self._coupler_cost(link, fresh))

    def _distinct(self, link: LinkPlan, moments: list[Moment]) -> dict[Moment, float]:
        """One of each kind of moment, with its kind's mean readings and share of the frames."""
        kinds: defaultdict[Hashable, list[Moment]] = defaultdict(list)
        for moment in moments:
            kinds[moment if self._plan.ages else self._frozen_state(link, moment)].append(moment)
        all_frames = sum(moment.frames for moment in moments)
        return {
            replace(alike[0], readings=mean_readings_of(alike)): sum(moment.frames for moment in alike) / all_frames
            for alike in kinds.values()
        }

    def outlook(self, link: LinkPlan, first: Tuning, moments: list[Moment]) -> Outlook:
        """The mean over a run's `moments`. Without any, it is that of the `first` tuning on fresh channels."""
        if not moments:
            if (link.name, first) not in self._fresh_outlooks:
                self._fresh_outlooks[link.name, first] = self._outlook_at(link, Moment(first), ages=False)
            return self._fresh_outlooks[link.name, first]
        predicted = explained = 0.0
        costs: dict[str, float] = {}
        for moment, share in self._distinct(link, moments).items():
            outlook = self._outlook_at(link, moment, ages=self._plan.ages)
            predicted += share * outlook.predicted
            explained += share * outlook.explained
            costs |= {cause: costs.get(cause, 0.0) + share * cost for cause, cost in outlook.costs.items()}
        return Outlook(predicted, explained, costs)

    def predicted_rate(self, link: LinkPlan, first: Tuning, moments: list[Moment]) -> float:
        """That of `outlook`, without the work of explaining it."""
        if not moments:
            return self.frozen_prediction(link, Moment(first)).rate
        predict = self._aged_prediction if self._plan.ages else self.frozen_prediction
        return sum(share * predict(link, moment).rate for moment, share in self._distinct(link, moments).items())
