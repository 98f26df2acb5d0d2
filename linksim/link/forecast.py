"""What the formulas expect of a tuned network: the paper's rates, and the prediction with its explanation."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.paths import Channel
from linksim.design.budget import FRAME_INSTANTS, Interferer, link_budget
from linksim.design.explanation import active_causes
from linksim.design.prediction import with_taps
from linksim.design.rates import log_det_rate
from linksim.design.sight import Paths, full_sight
from linksim.design.tuning import Ends, Snapshot, Tuning
from linksim.link.drawn_air import Appearance, DrawnAir
from linksim.link.link_prediction import LinkPrediction
from linksim.link.moments import Moment, mean_readings_of
from linksim.rf.analog_canceller import drift_per_s
from linksim.scenario.link_plan import LinkPlan
from linksim.scenario.plan import Plan


def _interfering(air: Snapshot, link: LinkPlan, tuning: Tuning) -> list[Ends]:
    if tuning.half_duplex:
        return []
    return [ends for ends in air.channels if ends[1] == link.receiver and ends[0] != link.sender]


def narrowband_signal(air: Snapshot, ends: Ends, tuning: Tuning) -> Complex:
    """What a sender's streams become at a receiver's chains, at the carrier and with any taps."""
    matrix = air.folded(ends, tuning).at_carrier
    if ends[0] == ends[1] and len((taps := tuning.nodes[ends[0]].taps).weights):
        matrix = matrix + taps.matrix(*matrix.shape)
    return matrix @ tuning.precoder(ends[0])


def formula_rates(plan: Plan, air: Snapshot, tuning: Tuning) -> list[float]:
    """Each link's rate by the paper's formula. In half duplex the links share the time, and nothing interferes."""
    rates, turns = [], len(plan.links) if tuning.half_duplex else 1
    for link in plan.links:
        signal = narrowband_signal(air, (link.sender, link.receiver), tuning)
        interference = [narrowband_signal(air, ends, tuning) for ends in _interfering(air, link, tuning)]
        rates.append(float(log_det_rate(signal, interference, plan.nodes[link.receiver].noise_mw)) / turns)
    return rates


class Outlook(NamedTuple):
    """One link's rate by formula, that rate with the meters' readings, and what each cause costs the latter."""

    predicted: float
    explained: float
    costs: dict[str, float]


class Forecaster:
    """Predicts the links of one drop, on frozen channels or at the moments of a run."""

    def __init__(self, plan: Plan, drawn: DrawnAir) -> None:
        self._plan, self._drawn = plan, drawn
        self._frozen: dict[tuple, LinkPrediction] = {}
        self._fresh_outlooks: dict[tuple[str, Tuning], Outlook] = {}
        self._folded: dict[tuple[Ends, Tuning], tuple[list[Appearance], ...]] = {}

    def _shifted(self, ends: Ends, tuning: Tuning, paths: Paths) -> Paths:
        return paths._replace(
            delays_s=paths.delays_s + self._plan.shifts_s(half_duplex=tuning.half_duplex).get(ends, 0.0)
        )

    def _has_antenna_noise(self, ends: Ends) -> bool:
        return self._plan.nodes[ends[0]].transmit.antenna_noise_ratio > 0

    def _frozen_paths(self, air: Snapshot, ends: Ends, tuning: Tuning) -> Paths:
        channel = air.folded(ends, tuning)
        by_antenna = air.folded(ends, tuning, by_antenna=True) if self._has_antenna_noise(ends) else None
        if ends[0] == ends[1]:
            return with_taps([channel], [tuning.nodes[ends[0]].taps], None if by_antenna is None else [by_antenna])
        antenna_gains = None if by_antenna is None else by_antenna.gains[None]
        return self._shifted(ends, tuning, Paths(channel.gains[None], channel.delays_s, by_antenna=antenna_gains))

    def _moving_paths(self, ends: Ends, tuning: Tuning, times_s: Real) -> Paths:
        if (ends, tuning) not in self._folded:
            parts, taps, own_taps = self._drawn.folded(ends, tuning), tuning.nodes[ends[0]].taps, []
            if ends[0] == ends[1] and len(taps.weights):
                drift = drift_per_s(self._plan.nodes[ends[0]].canceller)
                gains = taps.path_gains(*parts[0][1].gains.shape[1:]) * np.exp(-drift * tuning.designed_s)
                own_taps = [Appearance(0.0, Channel(gains, taps.delays_s, np.full(len(gains), drift)))]
            by_antenna = self._drawn.folded(ends, tuning, by_antenna=True) if self._has_antenna_noise(ends) else []
            self._folded[ends, tuning] = parts, own_taps, by_antenna
        parts, own_taps, by_antenna = self._folded[ends, tuning]
        delays_s = np.unique(np.concatenate([part.channel.delays_s for part in parts + own_taps]))

        def at_times(some: list[Appearance]) -> Complex:
            total = np.zeros(1, complex)
            for appears_s, channel in some:
                growth = np.exp(np.outer(times_s, channel.rates_per_s)) * (times_s[:, None] >= appears_s)
                total = total + np.tensordot(
                    growth[:, None] * (delays_s[:, None] == channel.delays_s), channel.gains, 1
                )
            return total

        untapped = at_times(parts)
        tap_powers = np.sum(np.abs(own_taps[0].channel.gains) ** 2, axis=0)[None] if own_taps else None
        paths = Paths(
            untapped + at_times(own_taps), delays_s, untapped, tap_powers, at_times(by_antenna) if by_antenna else None
        )
        return self._shifted(ends, tuning, paths)

    def _age_s(self, link: LinkPlan, moment: Moment) -> float | None:
        """From the digital canceller's lesson to the frame's middle, if two oscillators wander apart meanwhile."""
        node = self._plan.nodes[link.receiver]
        if not (moment.learnt_s and node.phase_spectrum) or node.receive.mixer.shared_oscillator:
            return None
        frame_s = link.framing().frame_samples / link.timing.sample_rate_hz
        return max(moment.time_s + frame_s / 2 - moment.learnt_s, frame_s / 6)

    def _see(
        self, link: LinkPlan, moment: Moment, paths: dict[Ends, Paths], change: Paths | None = None
    ) -> LinkPrediction:
        plan, tuning = self._plan, moment.tuning
        models = {each.sender: plan.link_model(each, half_duplex=tuning.half_duplex) for each in plan.links}
        model, wanted, interferers = models[link.sender], paths[link.sender, link.receiver], []
        for (sender, _), each in paths.items():
            if sender != link.sender:
                own, sent = sender == link.receiver, models[sender].sent(tuning.precoder(sender)[None])
                interferers.append(
                    Interferer(
                        models[sender],
                        each,
                        sent,
                        own,
                        change if own else None,
                        sender in moment.silent,
                        self._age_s(link, moment),
                    )
                )
        sight = full_sight(model, wanted, [each.paths for each in interferers])
        sent, quiet_slot = model.sent(tuning.precoder(link.sender)[None]), plan.nodes[link.receiver].has_quiet_slot
        budget = link_budget(sight, wanted, sent, interferers, moment.training)
        if quiet_slot and any(each.silent for each in interferers):
            sending = [each._replace(silent=False) for each in interferers]
            budget = budget._replace(quiet=link_budget(sight, wanted, sent, sending, moment.training))
        return LinkPrediction(sight, budget, bool(interferers) and quiet_slot, moment, paths, interferers)

    def _routes(self, link: LinkPlan, tuning: Tuning) -> list[Ends]:
        return [(link.sender, link.receiver), *_interfering(self._drawn.at_start, link, tuning)]

    def _frozen_state(self, link: LinkPlan, moment: Moment) -> Hashable:
        """All that a link's budget depends on, while the channels stand still."""
        tuning = moment.tuning
        if not tuning.half_duplex:
            return tuning, moment.silent, moment.training, self._age_s(link, moment)
        # Many half-duplex tunings differ only in the other link.
        sender, receiver = tuning.nodes[link.sender], tuning.nodes[link.receiver]
        settings = sender.tx_beams, sender.precoder, receiver.rx_beams
        return tuning.designed_s, *(None if each is None else each.tobytes() for each in settings)

    def _see_on(self, link: LinkPlan, moment: Moment, air: Snapshot) -> LinkPrediction:
        tuning = moment.tuning
        paths = {ends: self._frozen_paths(air, ends, tuning) for ends in self._routes(link, tuning)}
        return self._see(link, moment, paths)

    def frozen_prediction(self, link: LinkPlan, moment: Moment) -> LinkPrediction:
        """On the true channels at the time of the design."""
        tuning, key = moment.tuning, (link.name, self._frozen_state(link, moment))
        if key not in self._frozen:
            if self._plan.ages and tuning.designed_s:
                times_s = np.array([tuning.designed_s])
                paths = {ends: self._moving_paths(ends, tuning, times_s) for ends in self._routes(link, tuning)}
                self._frozen[key] = self._see(link, moment, paths)
            else:
                self._frozen[key] = self._see_on(link, moment, self._drawn.at_start)
        return self._frozen[key]

    def _see_aged(self, link: LinkPlan, moment: Moment) -> LinkPrediction:
        tuning, node = moment.tuning, self._plan.nodes[link.receiver]
        model = self._plan.link_model(link, half_duplex=tuning.half_duplex)
        frame_s = link.framing(half_duplex=tuning.half_duplex).frame_samples / link.timing.sample_rate_hz
        preamble_s = model.modem.preamble_s
        known_s = (preamble_s if model.modem.estimates else frame_s) / 2
        in_frame_s = np.array([known_s, *(preamble_s + (frame_s - preamble_s) * FRAME_INSTANTS)])
        times_s = np.array([moment.trained_s, *(moment.time_s + in_frame_s)])
        paths, change = {ends: self._moving_paths(ends, tuning, times_s) for ends in self._routes(link, tuning)}, None
        if (si := paths.get(own := (link.receiver, link.receiver))) is not None:
            cancelled_s = moment.learnt_s if node.cancels_digitally else tuning.designed_s
            moved = si.gains - self._moving_paths(own, tuning, np.array([cancelled_s])).gains
            moved[0] *= not node.cancels_digitally
            change = si._replace(gains=moved)
        return self._see(link, moment, paths, change)

    def stream_rates(self, link: LinkPlan, tuning: Tuning, air: Snapshot) -> Real:
        """Each stream's log2(1 + SINR) over its own band, on frozen channels."""
        is_true_air = air is self._drawn.at_start and not tuning.designed_s
        seen = self.frozen_prediction(link, Moment(tuning)) if is_true_air else self._see_on(link, Moment(tuning), air)
        return np.log2(1 + seen.sinrs[0]).mean(axis=0)

    def rate(self, link: LinkPlan, tuning: Tuning, air: Snapshot) -> float:
        """The sum of those, over all of the band and the time."""
        model = self._plan.link_model(link, half_duplex=tuning.half_duplex)
        return model.band_share * model.time_share * float(self.stream_rates(link, tuning, air).sum())

    def rate_alone(self, link: LinkPlan, tuning: Tuning, removed: str | None = None) -> float:
        """What a fresh `tuning` would give a link without interference, couplers and the cause `removed`."""
        seen = self.frozen_prediction(link, Moment(replace(tuning, half_duplex=True)))
        rate = seen.rate
        if removed is not None and removed in active_causes(seen.sight, seen.budget):
            rate = seen.rates(seen.sinrs_without([removed]))[0]
        model = self._plan.link_model(link, half_duplex=tuning.half_duplex)
        return rate / seen.sight.link.time_share * model.band_share * model.time_share

    def _coupler_cost(self, link: LinkPlan, fresh: LinkPrediction) -> dict[str, float]:
        couplers = self._drawn.at_start.couplers
        if fresh.moment.tuning.half_duplex or couplers[link.sender, link.receiver] == 1:
            return {}
        lossless = {ends: paths.scaled(1 / couplers[ends]) for ends, paths in fresh.paths.items()}
        return {"coupler_loss": max(self._see(link, fresh.moment, lossless).rate - fresh.rate, 0.0)}

    def _outlook_at(self, link: LinkPlan, moment: Moment, *, ages: bool) -> Outlook:
        fresh = self.frozen_prediction(link, moment)
        seen = self._see_aged(link, moment) if ages else fresh
        explained, judged = seen.metered(moment.readings)
        causes = active_causes(seen.sight, judged.budget)
        relieved = judged.rates(judged.sinrs_without(causes))
        costs = {cause: rate - judged.rate for cause, rate in zip(causes, relieved)}
        # Without any noise, a combiner could null what now costs it dearly. So the noise claims 3 dB at most.
        costs["thermal_noise"] = min(costs["thermal_noise"], judged.rates(2 * judged.sinrs)[0] - judged.rate)
        if ages:
            costs["ageing"] = fresh.rate - seen.rate
        return Outlook(seen.rate, explained.rate, costs | self._coupler_cost(link, fresh))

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
        see = self._see_aged if self._plan.ages else self.frozen_prediction
        return sum(share * see(link, moment).rate for moment, share in self._distinct(link, moments).items())
