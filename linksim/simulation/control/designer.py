"""The nodes' design work: sounding the channels, and running a design method on what they learn."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Literal

import numpy as np

from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.channel.node_pair import NodePair
from linksim.design.channel_state import ChannelState
from linksim.design.checks import check_design
from linksim.design.methods.by_name import (
    FULL_DUPLEX_METHODS,
    HALF_DUPLEX_METHODS,
    METHODS,
    baseline_methods,
    one_way_design,
)
from linksim.design.methods.half_duplex import best_half_duplex_design, half_duplex_design
from linksim.design.methods.wideband import refined_half_duplex_design
from linksim.design.problem import Design, DesignMethod, DesignProblem
from linksim.design.sounding import Sounding, sounding_steps
from linksim.design.taps.routing import route_taps
from linksim.design.tuning import NodeTuning, Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db, to_db
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.plan.radar_plan import RadarPlan
from linksim.prediction.rate_predictor import RatePredictor
from linksim.simulation.control.node_view import NodeView
from linksim.simulation.control.sensing_design import sensing_tuning

MOST_ROUNDS = 4
"""Nodes that design in turns stop after this many rounds, if their choices have not settled before."""
Goal = Literal["as asked", "half duplex", "same beams", "best half duplex"]
"""The scenario's own design, its fallback, and the two half-duplex designs that it is compared with."""


class Designer:
    """The designer of one drop's network. `custom` is a user's function, which replaces `design.method`."""

    def __init__(self, plan: Plan, realisation: ChannelRealisation, seeds: Seeds, custom: DesignMethod | None) -> None:
        self._plan = plan
        self.realisation = realisation
        self._custom = custom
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
        """Each node designs in turn, with the others as they stand. A node that prefers half duplex ends the turns."""
        tuning = start or self.untuned(channel_state)
        rounds = MOST_ROUNDS if len(self.node_views) > 1 else 1
        for _ in range(rounds):
            before = tuning
            for name, node_view in self.node_views.items():
                design = method_of(name)(node_view.problem(channel_state, tuning, self.powers_mw))
                if tuning.designs and design.half_duplex != tuning.half_duplex and start is None:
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

    @property
    def _half_duplex_method(self) -> DesignMethod:
        settings = self._plan.scenario.design
        if self._custom:
            return best_half_duplex_design
        if settings.method == "wideband" and settings.objective == "same-traffic":
            return refined_half_duplex_design
        return HALF_DUPLEX_METHODS[settings.method]

    def _as_asked(self, problem: DesignProblem) -> Design:
        scenario = self._plan.scenario
        is_duplex = self._plan.is_duplex
        if self._custom is not None:
            design = self._custom(problem)
            check_design(design, problem)
            if is_duplex and scenario.duplex.mode == "half":
                return half_duplex_design(problem, design.rx_beams, design.tx_beams)
            return design if is_duplex else replace(design, half_duplex=False)
        if not is_duplex:
            return one_way_design(problem)
        method = self._half_duplex_method if scenario.duplex.mode == "half" else METHODS[scenario.design.method]
        return method(problem)

    def _water_filled(self, channel_state: ChannelState, tuning: Tuning) -> Tuning:
        """Half duplex through the beams of `tuning`, with all streams and all of the power."""

        def method_of(name: str) -> DesignMethod:
            own = tuning.designs[name]
            return lambda problem: half_duplex_design(problem, own.rx_beams, own.tx_beams)

        return self._without_couplers(
            channel_state, tuning, lambda bypassed: self._in_turns(bypassed, method_of, tuning)
        )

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

    def _or_half_duplex(self, channel_state: ChannelState, tuning: Tuning) -> Tuning:
        """`wideband` promises the better of both modes, which a node cannot always tell.

        One that designs in turn sees only its own half, and none sees that half duplex bypasses the couplers.
        """
        is_wideband = self._plan.is_duplex and self._plan.scenario.design.method == "wideband" and not self._custom
        if not is_wideband or not (len(self.node_views) > 1 or channel_state.has_couplers):
            return tuning
        half_duplex = self._half_duplex(channel_state, self._half_duplex_method)
        return max(
            (half_duplex,) if tuning.half_duplex else (tuning, half_duplex),
            key=lambda candidate: sum(self.predictor.rate(link, candidate, channel_state) for link in self._plan.links),
        )

    def alone_bps_hz(self, channel_state: ChannelState, half_duplex: Tuning) -> dict[str, float]:
        """Each link's predicted rate with a half-duplex tuning, and with all of the time."""
        stream_rates = self.predictor.stream_rates
        return {link.name: float(stream_rates(link, half_duplex, channel_state).sum()) for link in self._plan.links}

    def _weighing_links(
        self, channel_state: ChannelState, method: DesignMethod, alone_bps_hz: dict[str, float]
    ) -> Tuning:
        """What a `method` gives for the objective `same-traffic`, with these rates for each link alone."""

        def method_of(name: str) -> DesignMethod:
            objective = self.node_views[name].same_traffic_objective(alone_bps_hz)
            return lambda problem: method(replace(problem, objective=objective))

        return self._in_turns(channel_state, method_of)

    def _in_full_duplex(self, problem: DesignProblem) -> Design:
        if self._custom is None:
            return FULL_DUPLEX_METHODS[self._plan.scenario.design.method](problem)
        return replace(self._as_asked(problem), half_duplex=False)

    def full_duplex_tuning(self, rate_in_tdd: Callable[[LinkPlan], float]) -> Tuning:
        """The first tuning of a slot in which both links must send. The rates in TDD weigh them for `same-traffic`."""
        if self._plan.scenario.design.objective == "sum-rate":
            return self._solve(self.first_csi, self._in_full_duplex)
        alone_bps_hz = {link.name: rate_in_tdd(link) for link in self._plan.links}
        return self._weighing_links(self.first_csi, self._in_full_duplex, alone_bps_hz)

    def _for_same_traffic(self, channel_state: ChannelState) -> Tuning:
        """The method's design for that objective; or half duplex, if the full prediction finds that better."""
        plan = self._plan
        half_duplex = self._half_duplex(channel_state, self._half_duplex_method)
        tuning = self._weighing_links(channel_state, self._as_asked, self.alone_bps_hz(channel_state, half_duplex))
        if tuning.half_duplex:
            return half_duplex
        # Half duplex may do better still through the beams that have now been found.
        alone_bps_hz = self.alone_bps_hz(channel_state, self._best_half_duplex(channel_state, tuning))
        objective = self.node_views[plan.downlink.sender].same_traffic_objective(alone_bps_hz)
        gain = objective.value(*(self.predictor.rate(link, tuning, channel_state) for link in plan.links))
        in_turns = objective._replace(least_bps_hz=(0.0, 0.0)).value(*(rate / 2 for rate in alone_bps_hz.values()))
        return tuning if gain > in_turns else half_duplex

    def _for_sensing(self, channel_state: ChannelState, radar: RadarPlan) -> Tuning:
        """A radar must listen while it sends, so its design never falls back on half duplex."""
        settings = self._plan.scenario.design
        solve = functools.partial(self._solve, method=self._in_full_duplex if radar.has_uplink else self._as_asked)
        if radar.has_uplink and settings.objective == "same-traffic":
            alone_bps_hz = self.alone_bps_hz(channel_state, self._half_duplex(channel_state, self._half_duplex_method))
            solve = functools.partial(self._weighing_links, method=self._in_full_duplex, alone_bps_hz=alone_bps_hz)
        node_view = self.node_views[radar.node.name]
        return sensing_tuning(radar, settings.sensing_share, node_view, channel_state, self.powers_mw, solve)

    def _tune(self, channel_state: ChannelState, goal: Goal, full_duplex_reference: Tuning | None) -> Tuning:
        if goal == "as asked" and self._plan.radar is not None:
            tuning = self._for_sensing(channel_state, self._plan.radar)
        elif goal == "as asked" and self._plan.scenario.duplex.mode == "half":
            tuning = self._half_duplex(channel_state, self._as_asked)
        elif goal == "as asked" and self._plan.is_duplex and self._plan.scenario.design.objective == "same-traffic":
            tuning = self._for_same_traffic(channel_state)
        elif goal == "as asked":
            tuning = self._or_half_duplex(channel_state, self._solve(channel_state, self._as_asked))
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
