"""The nodes' design work: sounding the channels, and running a design method on what they learn."""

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
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db, to_db
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.rate_predictor import RatePredictor
from linksim.simulation.control.node_view import NodeView
from linksim.simulation.control.sensing_design import sensing_tuning

_MAX_ROUNDS = 4
"""Nodes that design in turns stop after this many rounds, if their choices have not settled before."""
Goal = Literal["as asked", "half duplex", "same beams", "best half duplex"]
"""The scenario's own design, its fallback, and the two half-duplex designs that it is compared with."""


class Designer:
    """The designer of one drop's network. `custom` is a user's function, which replaces `design.method`."""

    def __init__(self, plan: Plan, realisation: ChannelRealisation, seeds: Seeds, custom: DesignMethod | None) -> None:
        self._plan = plan
        self.realisation = realisation
        settings = plan.scenario.design
        self._is_custom = custom is not None
        built_in = METHODS[settings.method] if plan.is_duplex else one_way_design
        self._method = built_in if custom is None else checked(custom)
        self._half_duplex_method = best_half_duplex_design if self._is_custom else half_duplex_method(settings)
        self._weighs_links = plan.is_duplex and settings.objective == "same-traffic"
        self.predictor = RatePredictor(plan, realisation)
        self._seeds = seeds
        self.node_views = {
            name: NodeView(plan, name) for name, node in plan.nodes.items() if node.layout.has_analog_beams
        }
        self._first_half_duplex: dict[tuple, Tuning] = {}
        self.restart()

    @functools.cached_property
    def first_csi(self) -> ChannelState:
        """The channels at the start of the drop, as the nodes know them."""
        return self._sounded(self.realisation.as_calibrated(self.realisation.at_start))

    @functools.cached_property
    def _generator(self) -> np.random.Generator:
        return self._seeds.generator("sounding")

    def restart(self) -> None:
        """Go back to the start of the drop, for another run on the same channels."""
        self.powers_mw = {link.sender: link.power_mw for link in self._plan.links}

    def _sounded(self, channel_state: ChannelState) -> ChannelState:
        plan = self._plan
        settings = self._plan.scenario.design
        if settings.knowledge == "perfect":
            return channel_state
        noise_mw = {name: node.noise_mw for name, node in plan.nodes.items()}
        limit_mw = from_db(settings.si_limit_dbm)
        sounding = Sounding(settings.sounding_symbols, plan.timing.bandwidth_hz, noise_mw, limit_mw)
        return sounding.estimate(channel_state, self.powers_mw, self._generator)

    def sounding_s(self, kept_beams: Tuning | None, goal: Goal) -> float:
        """The air time of a sounding: of all beams, or behind those of `kept_beams`. Half duplex sounds no SI."""
        plan = self._plan
        channel_state = self.realisation.at_start
        if kept_beams is not None:
            channel_state = channel_state.behind(kept_beams)
        needs_si = goal == "as asked" and plan.scenario.duplex.mode != "half"
        routes = list(channel_state.channels) if needs_si else [link.pair for link in plan.links]
        steps = sum(sounding_steps(channel_state, routes).values())
        return steps * plan.scenario.design.sounding_symbols / plan.timing.bandwidth_hz

    def untuned(self, channel_state: ChannelState) -> Tuning:
        """The tuning from which nodes begin to design in turn."""
        nodes = dict.fromkeys(self._plan.nodes, NodeTuning())
        for name, node_view in self.node_views.items():
            if not node_view.stands_alone:
                nodes[name] = node_view.first_guess(channel_state, self.powers_mw[name])
        return Tuning(nodes)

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
        tuning = tuning.with_node(link.sender, precoder=self._water_filled(channel_state, tuning).precoder(link.sender))
        if not tuning.half_duplex or self._plan.scenario.duplex.mode == "half":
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
            self._solve(self.first_csi, method) for method in baseline_methods(self._plan.scenario.design.method, taps)
        ]

    def _best_half_duplex(self, channel_state: ChannelState, full_duplex_reference: Tuning | None) -> Tuning:
        """Each link's best by the prediction, of the method's own half duplex and of the reference's tuning."""
        best = self._half_duplex(channel_state, self._half_duplex_method)
        others = (
            []
            if full_duplex_reference is None
            else [
                self.same_beams(channel_state, full_duplex_reference),
                replace(full_duplex_reference, half_duplex=True),
            ]
        )
        candidates = [best, *(other for other in others if not other.same_as(best))]
        if len(candidates) == 1:
            return best
        for link in self._plan.links:
            chosen = max(
                candidates, key=lambda candidate: self.predictor.stream_rates(link, candidate, channel_state).sum()
            )
            sender = chosen.nodes[link.sender]
            receiver = chosen.nodes[link.receiver]
            best = best.with_node(
                link.sender, tx_beams=sender.tx_beams, precoder=sender.precoder, taps=CancellerTaps.none()
            )
            best = best.with_node(link.receiver, rx_beams=receiver.rx_beams)
        return best

    def alone_bps_hz(self, channel_state: ChannelState, half_duplex: Tuning) -> dict[str, float]:
        """Each link's predicted rate with a half-duplex tuning, and with all of the time."""
        stream_rates = self.predictor.stream_rates
        return {link.name: float(stream_rates(link, half_duplex, channel_state).sum()) for link in self._plan.links}

    def _solver(
        self, method: DesignMethod, rate_in_tdd: Callable[[LinkPlan], float]
    ) -> Callable[[ChannelState], Tuning]:
        """What runs a `method` for `design.objective`. The rates in TDD weigh the links for `same-traffic`."""
        if not self._weighs_links:
            return functools.partial(self._solve, method=method)
        alone_bps_hz = {link.name: rate_in_tdd(link) for link in self._plan.links}

        def method_of(name: str) -> DesignMethod:
            objective = self.node_views[name].same_traffic_objective(alone_bps_hz)
            return lambda problem: method(replace(problem, objective=objective))

        return functools.partial(self._in_turns, method_of=method_of)

    def full_duplex_tuning(self, rate_in_tdd: Callable[[LinkPlan], float]) -> Tuning:
        """The first tuning of a slot in which both links must send. The rates in TDD weigh them for `same-traffic`."""
        return self._solver(self._in_full_duplex, rate_in_tdd)(self.first_csi)

    def _or_half_duplex(self, channel_state: ChannelState, tuning: Tuning, half_duplex: Tuning) -> Tuning:
        """The fallback: `tuning`, unless the objective is higher in half duplex by the full prediction."""
        if tuning.half_duplex:
            return half_duplex
        # The gain for the same traffic is over the best half duplex, which may use the beams that have now been found.
        reference = self._best_half_duplex(channel_state, tuning) if self._weighs_links else half_duplex
        alone_bps_hz = self.alone_bps_hz(channel_state, reference)
        node_view = self.node_views[self._plan.downlink.sender]
        objective = node_view.same_traffic_objective(alone_bps_hz) if self._weighs_links else Objective()
        value = objective.value(*(self.predictor.rate(link, tuning, channel_state) for link in self._plan.links))
        in_turns = objective.weighted_sum(*alone_bps_hz.values()) / 2
        return tuning if value > in_turns else half_duplex

    def _as_asked(self, channel_state: ChannelState) -> Tuning:
        """The tuning that the scenario asks for. Only `wideband` and `same-traffic` fall back on half duplex."""
        plan = self._plan
        settings = plan.scenario.design
        half_duplex = functools.cache(lambda: self._half_duplex(channel_state, self._half_duplex_method))

        def rate_in_tdd(link: LinkPlan) -> float:
            return float(self.predictor.stream_rates(link, half_duplex(), channel_state).sum())

        if plan.radar is not None:
            # A radar must listen while it sends, so it never falls back.
            solve = self._solver(self._in_full_duplex, rate_in_tdd)
            view = self.node_views[plan.radar.node.name]
            return sensing_tuning(plan.radar, settings.sensing_share, view, channel_state, self.powers_mw, solve)
        if not plan.is_duplex:
            return self._solve(channel_state, self._in_full_duplex)
        if plan.scenario.duplex.mode == "half":
            return self._half_duplex(channel_state, self._in_half_duplex) if self._is_custom else half_duplex()
        tuning = self._solver(self._method, rate_in_tdd)(channel_state)
        may_fall_back = self._weighs_links or (settings.method == "wideband" and not self._is_custom)
        return self._or_half_duplex(channel_state, tuning, half_duplex()) if may_fall_back else tuning

    def _tune(self, channel_state: ChannelState, goal: Goal, full_duplex_reference: Tuning | None) -> Tuning:
        if goal == "as asked":
            tuning = self._as_asked(channel_state)
        elif goal == "same beams":
            tuning = (
                self.narrowband_half_duplex(channel_state)
                if full_duplex_reference is None
                else self.same_beams(channel_state, full_duplex_reference)
            )
        else:
            tuning = self._best_half_duplex(channel_state, full_duplex_reference)
        return self.with_expected_sinrs(tuning, channel_state) if self._plan.blocks.adaptive else tuning

    def with_expected_sinrs(self, tuning: Tuning, channel_state: ChannelState) -> Tuning:
        """The `tuning` with the SINRs at which adaptive modulation starts. Those of repetitions add up."""
        sinrs = {link: 2 ** self.predictor.stream_rates(link, tuning, channel_state) - 1 for link in self._plan.links}
        expected_db = {link.name: to_db(link.repetitions * sinr).tolist() for link, sinr in sinrs.items()}
        return replace(tuning, expected_sinrs_db=expected_db)

    def first_tuning(self, goal: Goal = "as asked", full_duplex_reference: Tuning | None = None) -> Tuning:
        """The tuning at the start of the drop. A half-duplex one is to be compared with `full_duplex_reference`."""
        return self._tune(self.first_csi, goal, full_duplex_reference)

    def retuning(
        self, time_s: float, kept_beams: Tuning | None, goal: Goal, full_duplex_reference: Tuning | None = None
    ) -> Tuning:
        """A tuning from a new sounding. With `kept_beams`, only taps and precoders change.

        Those are then set for the channels behind the beams as they truly are, with any errors of the phase shifters.
        """
        channel_state = self.realisation.at(time_s)
        if kept_beams is None:
            known = self._sounded(self.realisation.as_calibrated(channel_state))
            return replace(self._tune(known, goal, full_duplex_reference), designed_s=time_s)
        tuning = self._tune(self._sounded(channel_state.behind(kept_beams)), goal, None)
        tuning = tuning.with_beams(lambda name, side, phases: getattr(kept_beams.nodes[name], side) * phases)
        return replace(tuning, designed_s=time_s)
