"""The nodes' design work: sounding the channels, and running a design method on what they learn."""

from dataclasses import replace

import numpy as np

from linksim.channel.paths import Channel
from linksim.design.half_duplex import best_half_duplex_design, half_duplex_design
from linksim.design.methods import METHODS, one_way_design
from linksim.design.prediction import design_receptions, stream_rates
from linksim.design.problem import Channels, Design, DesignMethod, DesignProblem, check_design
from linksim.design.sounding import Sounding, sounding_steps
from linksim.design.tuning import NodeTuning, Snapshot, Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db, to_db
from linksim.link.drawn_air import DrawnAir
from linksim.scenario.plan import Plan


class Designer:
    """`custom` is a user's design function, which takes the place of `design.method`."""

    def __init__(self, plan: Plan, drawn: DrawnAir, seeds: Seeds, custom: DesignMethod | None) -> None:
        self._plan, self.drawn, self._custom = plan, drawn, custom
        self._generator = seeds.generator("sounding")
        self.powers_mw = {link.sender: link.power_mw for link in plan.links}
        self.true_problem = self._problem(drawn.at_start)
        self.first_problem = self._latest_problem = self._problem(self._sounded(drawn.at_start))

    def restart(self) -> None:
        self.powers_mw = {link.sender: link.power_mw for link in self._plan.links}
        self._latest_problem = self.first_problem

    def _problem(self, air: Snapshot) -> DesignProblem:
        plan, scenario = self._plan, self._plan.scenario
        out, back = plan.links[0], plan.links[-1]
        node = plan.nodes[out.sender]

        def view() -> Channels:
            rx = node.layout.rx_array.antennas
            return Channels(
                air.channels[out.sender, out.receiver],
                air.channels[back.sender, back.receiver] if plan.is_duplex else Channel.static(np.zeros((1, rx, 1))),
                air.channels.get((node.name, node.name))
                or Channel.static(np.zeros((1, rx, node.layout.tx_array.antennas))),
                air.channels.get((back.sender, out.receiver)) if plan.is_duplex else None,
                *air.codebooks[node.name],
            )

        return DesignProblem(
            air.remember("view", view),
            self.powers_mw[out.sender],
            back.power_mw,
            node.noise_mw,
            from_db(scenario.design.si_limit_dbm),
            out.streams,
            back.streams if plan.is_duplex else 1,
            node.canceller,
            scenario.carrier_hz,
            plan.hardware,
        )

    def _sounded(self, air: Snapshot) -> Snapshot:
        plan, settings = self._plan, self._plan.scenario.design
        if settings.knowledge == "perfect":
            return air
        noise_mw = {name: node.noise_mw for name, node in plan.nodes.items()}
        sounding = Sounding(
            settings.sounding_symbols, plan.timing.bandwidth_hz, noise_mw, from_db(settings.si_limit_dbm)
        )
        return sounding.estimate(air, self.powers_mw, self._generator)

    def _solve(self, problem: DesignProblem) -> Design:
        scenario = self._plan.scenario
        if self._custom is not None:
            design = self._custom(problem)
            check_design(design, problem)
            if scenario.uplink.enabled and scenario.duplex.mode == "half":
                return half_duplex_design(problem, design.rx_beams, design.tx_beams)
            return design if scenario.uplink.enabled else replace(design, half_duplex=False)
        if not scenario.uplink.enabled:
            return one_way_design(problem)
        return (best_half_duplex_design if scenario.duplex.mode == "half" else METHODS[scenario.design.method])(problem)

    def first_design(self) -> Design:
        return self._solve(self.first_problem)

    def tuning_of(self, design: Design) -> Tuning:
        plan = self._plan
        nodes = dict.fromkeys(plan.nodes, NodeTuning()) | {
            plan.links[-1].sender: NodeTuning(precoder=design.ul_precoder)
        }
        nodes[plan.links[0].sender] = NodeTuning(design.tx_beams, design.rx_beams, design.dl_precoder, design.taps)
        self._latest_design = design
        return Tuning(nodes, design.half_duplex)

    def sounding_s(self, kept_beams: Tuning | None) -> float:
        air = self.drawn.at_start if kept_beams is None else self.drawn.at_start.behind(kept_beams)
        steps = sounding_steps(air, list(air.channels))
        return steps * self._plan.scenario.design.sounding_symbols / self._plan.timing.bandwidth_hz

    def redesign(self, time_s: float, kept_beams: Tuning | None, *, half_duplex: bool = False) -> Tuning:
        air = self.drawn.at(time_s) if kept_beams is None else self.drawn.at(time_s).behind(kept_beams)
        self._latest_problem = problem = self._problem(self._sounded(air))
        tuning = self.tuning_of(best_half_duplex_design(problem) if half_duplex else self._solve(problem))
        if kept_beams is None:
            return tuning
        return tuning.with_beams(lambda name, side, phases: getattr(kept_beams.nodes[name], side) * phases)

    def expected_sinrs_db(self, tuning: Tuning) -> dict[str, list[float]]:
        if not self._plan.blocks.adaptive:
            return {}
        problem = self._latest_problem
        rates = (stream_rates(problem.hardware, each)[0] for each in design_receptions(problem, self._latest_design))
        return {link.name: to_db(2**each - 1).tolist() for link, each in zip(self._plan.links, rates)}
