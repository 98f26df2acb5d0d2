"""Node k's design work: sounding the channels and running a design method on what it learns."""

from dataclasses import replace

import numpy as np

from linksim.design.half_duplex import best_half_duplex_design, half_duplex_design
from linksim.design.methods import METHODS, one_way_design
from linksim.design.prediction import design_receptions, stream_rates
from linksim.design.problem import Channels, Design, DesignMethod, DesignProblem, check_design
from linksim.design.sounding import behind_beams, estimate_channels, sounding_steps
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db, to_db
from linksim.link.environment import Environment
from linksim.scenario.plan import Plan


class Designer:
    """`custom` is a user's design function, which takes the place of `design.method`."""

    def __init__(self, plan: Plan, environment: Environment, seeds: Seeds, custom: DesignMethod | None) -> None:
        self._plan, self.environment, self._custom = plan, environment, custom
        self._generator = seeds.generator("sounding")
        self.dl_power_mw = plan.power_mw["dl"]
        self.true_problem = self._problem(environment.at_start)
        self.first_problem = self._latest_problem = self._sounded(self.true_problem)

    def restart(self) -> None:
        """Go back to the start of the drop, for another run on the same channels."""
        self.dl_power_mw, self._latest_problem = self._plan.power_mw["dl"], self.first_problem

    def _problem(self, channels: Channels) -> DesignProblem:
        plan, scenario = self._plan, self._plan.scenario
        return DesignProblem(
            channels,
            self.dl_power_mw,
            plan.power_mw["ul"],
            plan.noise_mw,
            from_db(scenario.design.si_limit_dbm),
            plan.streams["dl"],
            plan.streams["ul"],
            scenario.canceller,
            scenario.carrier_hz,
            plan.hardware,
        )

    def _sounded(self, problem: DesignProblem) -> DesignProblem:
        settings = self._plan.scenario.design
        if settings.knowledge == "perfect":
            return problem
        return replace(problem, channels=estimate_channels(problem, settings.sounding_symbols, self._generator))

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

    def sounding_s(self, kept_beams: Design | None) -> float:
        """The air time of a sounding: of all beams, or only behind those of `kept_beams`."""
        channels = self.environment.at_start
        if kept_beams is not None:
            channels = behind_beams(channels, kept_beams.rx_beams, kept_beams.tx_beams)
        return sounding_steps(channels) * self._plan.scenario.design.sounding_symbols / self._plan.timing.bandwidth_hz

    def redesign(self, time_s: float, kept_beams: Design | None, *, half_duplex: bool = False) -> Design:
        channels = self.environment.at(time_s)
        if kept_beams is not None:
            channels = behind_beams(channels, kept_beams.rx_beams, kept_beams.tx_beams)
        self._latest_problem = problem = self._sounded(self._problem(channels))
        design = best_half_duplex_design(problem) if half_duplex else self._solve(problem)
        if kept_beams is None:
            return design
        return replace(
            design, rx_beams=kept_beams.rx_beams * design.rx_beams, tx_beams=kept_beams.tx_beams * design.tx_beams
        )

    def expected_sinrs_db(self, design: Design) -> dict[str, list[float]]:
        """Each stream's predicted SINR on the latest sounding, where link adaptation starts."""
        problem = self._latest_problem
        if problem.channels.tx_codebook.size == problem.channels.rx_codebook.size == 1:
            # The beams are already inside channels that were sounded behind them.
            design = replace(
                design, rx_beams=np.ones((len(design.rx_beams), 1)), tx_beams=np.ones((len(design.tx_beams), 1))
            )
        rates = (stream_rates(problem.hardware, reception)[0] for reception in design_receptions(problem, design))
        return {direction: to_db(2**each - 1).tolist() for direction, each in zip(("dl", "ul"), rates)}
