"""The nodes' design work: sounding the channels, and running a design method on what they learn."""

import copy
import functools
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Literal

import numpy as np

from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.channel.node_pair import NodePair
from linksim.design.channel_state import ChannelState
from linksim.design.checks import checked
from linksim.design.methods.by_name import METHODS, baseline_methods, half_duplex_method, one_way_design
from linksim.design.methods.half_duplex import best_half_duplex_design, half_duplex_design
from linksim.design.objective import Objective
from linksim.design.problem import Design, DesignMethod, DesignProblem
from linksim.design.sounding import Sounding, sounding_steps
from linksim.design.taps.routing import route_taps
from linksim.design.tuning import NodeTuning, Tuning
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db, to_db
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.paper_rates import paper_rate
from linksim.prediction.rate_predictor import RatePredictor
from linksim.simulation.control.node_view import NodeView, view_of
from linksim.simulation.control.sensing_design import sensing_tuning

_MAX_ROUNDS = 4
"""Nodes that design in turns stop after this many rounds, if their choices have not settled before."""
Goal = Literal["either", "full duplex", "half duplex", "same beams", "best half duplex"]
"""The scenario's own design, which may fall back on half duplex or keeps to one mode; and the two baselines."""


class Designer:
    """The designer of one drop's network. `custom` is a user's function, which replaces `design.method`."""

    def __init__(self, plan: Plan, realisation: ChannelRealisation, seeds: Seeds, custom: DesignMethod | None) -> None:
        self.plan = plan
        self.realisation = realisation
        settings = plan.scenario.design
        self._is_custom = custom is not None
        built_in = METHODS[settings.method] if plan.is_duplex else one_way_design
        self._method = built_in if custom is None else checked(custom)
        self._half_duplex_method = best_half_duplex_design if self._is_custom else half_duplex_method(settings)
        self._weighs_links = plan.is_duplex and settings.objective == "same-traffic"
        self.predictor = RatePredictor(plan, realisation)
        self._generator = seeds.generator(Draw.SOUNDING)
        self._first_half_duplex: dict[tuple, Tuning] = {}
        self.powers_mw = {link.sender: link.power_mw for link in plan.links}
        self.goal: Goal = plan.duplexing

    @functools.cached_property
    def node_views(self) -> dict[str, NodeView]:
        """The view of each node that designs, by its name."""
        steering = (name for name, node in self.plan.nodes.items() if node.layout.has_analog_beams)
        return {name: view_of(self.plan, name) for name in steering}

    @functools.cached_property
    def first_csi(self) -> ChannelState:
        """The channels at the start of the drop, as the nodes know them."""
        return self._sounded(self.realisation.as_calibrated(self.realisation.at_start))

    def _sounded(self, channel_state: ChannelState) -> ChannelState:
        plan = self.plan
        settings = self.plan.scenario.design
        if settings.knowledge == "perfect":
            return channel_state
        noise_mw = {name: node.noise_mw for name, node in plan.nodes.items()}
        limit_mw = from_db(settings.si_limit_dbm)
        sounding = Sounding(settings.sounding_symbols, plan.timing.bandwidth_hz, noise_mw, limit_mw)
        return sounding.estimate(channel_state, self.powers_mw, self._generator)

    def sounding_steps(self, kept_beams: Tuning | None, goal: Goal) -> dict[str, int]:
        """The beam pairs that each sender sweeps: all, or those behind `kept_beams`. Half duplex sounds no SI."""
        channel_state = self.realisation.at_start
        if kept_beams is not None:
            channel_state = channel_state.behind(kept_beams)
        needs_si = goal in ("either", "full duplex")
        routes = list(channel_state.channels) if needs_si else [link.pair for link in self.plan.links]
        return sounding_steps(channel_state, routes)

    def untuned(self, channel_state: ChannelState) -> Tuning:
        """The tuning from which nodes begin to design in turn."""
        tuning = Tuning(dict.fromkeys(self.plan.nodes, NodeTuning()), {})
        for name, node_view in self.node_views.items():
            tuning = node_view.first_guess(channel_state, tuning, self.powers_mw[name])
        return tuning

    def _in_turns(
        self, channel_state: ChannelState, method_of: Callable[[str], DesignMethod], start: Tuning | None = None
    ) -> Tuning:
        """Best-response iteration: each node designs in turn, with the others as they stand."""
        tuning = start or self.untuned(channel_state)
        rounds = _MAX_ROUNDS if len(self.node_views) > 1 else 1
        for _ in range(rounds):
            before = tuning
            for name, node_view in self.node_views.items():
                design = method_of(name)(node_view.problem(channel_state, tuning, self.powers_mw))
                if tuning.designs and design.half_duplex != tuning.half_duplex:
                    # A user's function has asked for half duplex at only one of the nodes.
                    return self._half_duplex(channel_state, self._half_duplex_method)
                tuning = node_view.adopt(design, tuning)
            if before.designs and tuning.same_as(before):
                break
        return tuning

    def _solve(self, channel_state: ChannelState, method: DesignMethod) -> Tuning:
        return self._in_turns(channel_state, lambda _: method)

    def _without_couplers(
        self, channel_state: ChannelState, kind: Hashable, solve: Callable[[ChannelState], Tuning]
    ) -> Tuning:
        """A half-duplex tuning of some `kind`. Several baselines need the same first ones, so those are kept."""
        if channel_state is not self.first_csi:
            return solve(channel_state.bypassing_couplers())
        if (key := (kind, *self.powers_mw.values())) not in self._first_half_duplex:
            self._first_half_duplex[key] = solve(channel_state.bypassing_couplers())
        return self._first_half_duplex[key]

    def _half_duplex(self, channel_state: ChannelState, method: DesignMethod) -> Tuning:
        return self._without_couplers(channel_state, method, lambda bypassed: self._solve(bypassed, method))

    def _in_full_duplex(self, problem: DesignProblem) -> Design:
        """The method's design, even where a user's function asks for half duplex."""
        return replace(self._method(problem), half_duplex=False)

    def _in_half_duplex(self, problem: DesignProblem) -> Design:
        """Half duplex through the beams that the method chooses."""
        design = self._method(problem)
        return half_duplex_design(problem, design.rx_beams, design.tx_beams)

    def _water_filled(self, channel_state: ChannelState, tuning: Tuning) -> Tuning:
        """Half duplex through the beams of `tuning`, with all streams and all of the power."""

        def method_of(name: str) -> DesignMethod:
            own = tuning.designs[name]
            return lambda problem: half_duplex_design(problem, own.rx_beams, own.tx_beams)

        start = replace(tuning, half_duplex=True)
        return self._without_couplers(channel_state, tuning, lambda state: self._in_turns(state, method_of, start))

    def same_beams(self, channel_state: ChannelState, tuning: Tuning) -> Tuning:
        """The paper's half duplex: through the beams of `tuning`."""
        return tuning if tuning.half_duplex else self._water_filled(channel_state, tuning)

    def unconstrained(self, tuning: Tuning, link: LinkPlan) -> Tuning:
        """The first `tuning` with all of the streams, power and time that `link` may have, behind the same beams."""
        channel_state = self.first_csi
        tuning = tuning.with_precoder(link.pair, self._water_filled(channel_state, tuning).precoders[link.pair])
        if not (tuning.half_duplex and self.goal == "either"):
            return tuning
        tuning = replace(tuning, half_duplex=False)
        for name, node_view in self.node_views.items():
            si = channel_state.effective_channel(NodePair.self_interference(name), tuning)
            problem = node_view.problem(channel_state, tuning, self.powers_mw)
            tuning = tuning.with_node(name, taps=route_taps(problem, si, np.ones(si.gains.shape[1:])))
        return tuning

    def narrowband_half_duplex(self, channel_state: ChannelState) -> Tuning:
        """Half duplex with each direction's best beams, by the narrowband formulas."""
        return self._half_duplex(channel_state, best_half_duplex_design)

    def baselines(self, taps: int) -> list[Tuning]:
        """The narrowband designs with another number of taps."""
        return [
            self._solve(self.first_csi, method) for method in baseline_methods(self.plan.scenario.design.method, taps)
        ]

    def _best_half_duplex(self, channel_state: ChannelState, reference: Tuning | None) -> Tuning:
        """Each link's best by the prediction, of the method's own half duplex and of the reference's tuning."""
        best = self._half_duplex(channel_state, self._half_duplex_method)
        if reference is None:
            return best
        others = self.same_beams(channel_state, reference), replace(reference, half_duplex=True)
        candidates = [best, *(other for other in others if not other.same_as(best))]
        if len(candidates) == 1:
            return best
        for link in self.plan.links:
            chosen = max(
                candidates, key=lambda candidate: self.predictor.stream_rates(link, candidate, channel_state).sum()
            )
            sender = chosen.nodes[link.sender]
            receiver = chosen.nodes[link.receiver]
            best = best.with_precoder(link.pair, chosen.precoders[link.pair])
            best = best.with_node(link.sender, tx_beams=sender.tx_beams, taps=CancellerTaps.none())
            best = best.with_node(link.receiver, rx_beams=receiver.rx_beams)
        return best

    def alone_bps_hz(self, channel_state: ChannelState, half_duplex: Tuning) -> dict[str, float]:
        """Each link's predicted rate with a half-duplex tuning, and with all of the time."""
        stream_rates = self.predictor.stream_rates
        return {link.name: float(stream_rates(link, half_duplex, channel_state).sum()) for link in self.plan.links}

    def _solver(
        self, method: DesignMethod, rate_in_tdd: Callable[[LinkPlan], float]
    ) -> Callable[[ChannelState], Tuning]:
        """What runs a `method` for `design.objective`. The rates in TDD weigh the links for `same-traffic`."""
        if not self._weighs_links:
            return functools.partial(self._solve, method=method)
        alone_bps_hz = {link.name: rate_in_tdd(link) for link in self.plan.links}

        def method_of(name: str) -> DesignMethod:
            objective = self.node_views[name].same_traffic_objective(alone_bps_hz)
            return lambda problem: method(replace(problem, objective=objective))

        return functools.partial(self._in_turns, method_of=method_of)

    def full_duplex_tuning(self, channel_state: ChannelState, rate_in_tdd: Callable[[LinkPlan], float]) -> Tuning:
        """The tuning of a slot in which all links must send, and any radar listens."""
        solve = self._solver(self._in_full_duplex, rate_in_tdd)
        if (radar := self.plan.radar) is None:
            return solve(channel_state)
        share = self.plan.scenario.design.sensing_share
        return sensing_tuning(radar, share, self.node_views[radar.node.name], channel_state, self.powers_mw, solve)

    def _or_half_duplex(self, channel_state: ChannelState, tuning: Tuning, half_duplex: Tuning) -> Tuning:
        """The fallback: `tuning`, unless the objective is higher in half duplex by the full prediction."""
        if tuning.half_duplex:
            return half_duplex
        # The gain for the same traffic is over the best half duplex, which may use the beams that have now been found.
        reference = self._best_half_duplex(channel_state, tuning) if self._weighs_links else half_duplex
        alone_bps_hz = self.alone_bps_hz(channel_state, reference)
        node_view = self.node_views[self.plan.downlink.sender]
        objective = node_view.same_traffic_objective(alone_bps_hz) if self._weighs_links else Objective()
        value = objective.value(*(self.predictor.rate(link, tuning, channel_state) for link in self.plan.links))
        in_turns = objective.weighted_sum(*alone_bps_hz.values()) / 2
        return tuning if value > in_turns else half_duplex

    def _tune(self, channel_state: ChannelState, goal: Goal, reference: Tuning | None) -> Tuning:
        """The tuning for a `goal`. Only `wideband` and `same-traffic` use the freedom of the goal "either"."""
        half_duplex = functools.cache(lambda: self._half_duplex(channel_state, self._half_duplex_method))

        def rate_in_tdd(link: LinkPlan) -> float:
            return float(self.predictor.stream_rates(link, half_duplex(), channel_state).sum())

        match goal:
            case "full duplex":
                return self.full_duplex_tuning(channel_state, rate_in_tdd)
            case "half duplex":
                return self._half_duplex(channel_state, self._in_half_duplex) if self._is_custom else half_duplex()
            case "same beams":
                # Behind fixed beams there is no reference, and water-filling is all that is left to do.
                return self.same_beams(channel_state, reference or self.narrowband_half_duplex(channel_state))
            case "best half duplex":
                return self._best_half_duplex(channel_state, reference)
        tuning = self._solver(self._method, rate_in_tdd)(channel_state)
        compares = self._weighs_links or (self.plan.scenario.design.method == "wideband" and not self._is_custom)
        return self._or_half_duplex(channel_state, tuning, half_duplex()) if compares else tuning

    def sinrs_db(self, link: LinkPlan, tuning: Tuning, channel_state: ChannelState) -> list[float]:
        """Each stream's predicted SINR. Those of repetitions add up."""
        sinrs = 2 ** self.predictor.stream_rates(link, tuning, channel_state) - 1
        return to_db(link.repetitions * sinrs).tolist()

    def expected_sinrs_db(self, tuning: Tuning, channel_state: ChannelState) -> dict[str, list[float]]:
        """By the link's name, the SINRs at which any adaptive modulation starts."""
        links = self.plan.links if self.plan.blocks.adaptive else []
        return {link.name: self.sinrs_db(link, tuning, channel_state) for link in links}

    def paper_rate(self, link: LinkPlan, tuning: Tuning) -> float:
        """A link's rate by the paper's formula, on the true channels at the start of the drop."""
        model = self.plan.link_model(link, half_duplex=tuning.half_duplex)
        return paper_rate(model, link.pair, self.realisation.at_start, tuning)

    def paper_rates(self, tuning: Tuning) -> list[float]:
        """The same for each link."""
        return [self.paper_rate(link, tuning) for link in self.plan.links]

    def first_tuning(self, goal: Goal | None = None, reference: Tuning | None = None) -> Tuning:
        """The tuning at the start of the drop, by default for its own goal. A baseline is compared with `reference`."""
        return self._tune(self.first_csi, goal or self.goal, reference)

    def retuning(
        self, time_s: float, kept_beams: Tuning | None, goal: Goal, reference: Tuning | None, gains: dict[str, float]
    ) -> tuple[Tuning, dict[str, list[float]]]:
        """A tuning from a new sounding, and its expected SINRs. Each sender's power has been stepped by its `gains`.

        With `kept_beams`, only taps and precoders change. They are then set for the channels behind the beams as they
        truly are, with any errors of the phase shifters.
        """
        stepped = copy.copy(self)
        stepped.powers_mw = {name: power_mw * gains[name] for name, power_mw in self.powers_mw.items()}
        truth = self.realisation.at(time_s)
        sounded = self.realisation.as_calibrated(truth) if kept_beams is None else truth.behind(kept_beams)
        known = stepped._sounded(sounded)
        tuning = stepped._tune(known, goal, reference if kept_beams is None else None)
        expected_sinrs_db = self.expected_sinrs_db(tuning, known)
        if kept_beams is not None:
            tuning = tuning.with_beams(lambda name, side, phases: getattr(kept_beams.nodes[name], side) * phases)
        return replace(tuning, designed_s=time_s), expected_sinrs_db
