"""One drop of a single link: a kind of slot for each letter of its pattern, and its half-duplex baselines."""

import functools

import numpy as np

from linksim.design.problem import DesignMethod
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.point_plan import Plan
from linksim.scenario.patterns import SLOT_TYPES, Mode, letters_of, slot_sequence
from linksim.simulation.control.designer import Designer, Goal
from linksim.simulation.evaluation.drop import Comparison
from linksim.simulation.evaluation.evaluator import Evaluation
from linksim.simulation.evaluation.run_record import RunRecord
from linksim.simulation.evaluation.tuning_results import DropResults
from linksim.simulation.run import Retune
from linksim.simulation.slot_kinds import Schedule, SlotKind, User

_TDD = "DU"
_TWO_TURNS = (_TDD, "F", "X")
"""The patterns in which a half-duplex tuning gives each link every other slot."""


class SingleLink:
    """The deployment with one user each way, whose channels all kinds of slot share."""

    def __init__(self, plan: Plan, realisation: ChannelRealisation, seeds: Seeds, custom: DesignMethod | None) -> None:
        self.plan = plan
        self.seeds = seeds
        self._steps_power = any(event.kind == "power" for event in plan.scenario.events)
        self._designer_of = functools.cache(lambda slot_plan: Designer(slot_plan, realisation, seeds, custom))
        self._plan_of = functools.cache(functools.partial(plan.for_link_slot, seeds))
        sequence = slot_sequence(plan.scenario)
        leading = plan.scenario.duplex.mode
        self._designer = self._designer_of(self._plan_of(leading, 1.0))
        self._tunings = {leading: (self._designer.first_tuning(), self._designer.goal)}
        kinds = map(self._kind, letters_of(plan.scenario))
        self.schedule = Schedule({kind: sequence.count(kind.letter) / len(sequence) for kind in kinds}, sequence)

    def _tuning_for(self, mode: Mode) -> tuple[Tuning, Goal]:
        """TDD slots beside full-duplex ones may take the leading slot's beams on."""
        if mode not in self._tunings:
            designer = self._designer_of(self._plan_of(mode, 1.0))
            goal: Goal = "best half duplex" if designer.goal == "half duplex" else designer.goal
            self._tunings[mode] = designer.first_tuning(goal, next(iter(self._tunings.values()))[0]), goal
        return self._tunings[mode]

    def _users_of(self, letter: str) -> tuple[User, ...]:
        return tuple(User(link.number) for link in self.plan.links if SLOT_TYPES[letter].carries(link.layout))

    def _kind(self, letter: str) -> SlotKind:
        slot_type = SLOT_TYPES[letter]
        plan = self._plan_of(slot_type.mode, slot_type.used_share)
        return SlotKind(letter, self._users_of(letter), plan, *self._tuning_for(slot_type.mode), self._designer_of)

    @functools.cached_property
    def _tdd_designer(self) -> Designer:
        """That of the leading slot, with all that it has worked out, unless the whole band changes the powers."""
        half_duplex = self._plan_of("half", 1.0)
        has_same_powers = [link.power_mw for link in half_duplex.links] == list(self._designer.powers_mw.values())
        return self._designer if has_same_powers else self._designer_of(half_duplex)

    @property
    def _reference(self) -> Tuning:
        """The design's own beams: those of its TDD slots if the pattern has any, and otherwise full duplex's."""
        return self._tunings.get("half", next(iter(self._tunings.values())))[0]

    def _baseline(self, goal: Goal) -> Evaluation:
        designer = self._tdd_designer
        tuning = designer.first_tuning(goal, self._reference)
        kinds = [
            SlotKind(letter, self._users_of(letter), designer.plan, tuning, goal, self._designer_of) for letter in _TDD
        ]
        # With a frame of each link for each of the study's, a power step cuts both runs at the same share.
        slots_per_frame = len(kinds) if self._steps_power else 1
        return Evaluation(self.plan, Schedule(dict.fromkeys(kinds, 1 / len(kinds)), _TDD, slots_per_frame))

    def _simulated_baseline(self, goal: Goal, run: RunRecord, earlier: list[Evaluation]) -> Evaluation:
        """One of the `earlier` runs serves instead, if it is the same half duplex."""
        baseline = self._baseline(goal)
        tuning = baseline.schedule.featured[0].tuning
        for evaluation in earlier:
            if evaluation.schedule.pattern in _TWO_TURNS and evaluation.schedule.featured[0].tuning.same_as(tuning):
                return evaluation
        baseline.simulate_beside(run, self.seeds)
        return baseline

    def _simulated_baselines(self, study: Evaluation, run: RunRecord) -> tuple[Evaluation, Evaluation]:
        """Half duplex through the design's beams, and the best."""
        untouched = [] if run.counts["retunes"] else [study]
        same_beams = self._simulated_baseline("same beams", run, untouched)
        # A study that is itself TDD is its own best baseline, retunes and all.
        earlier = [study] if study.schedule.pattern == _TDD else untouched
        # Two baselines with one first tuning differ only once they retune, each for its own goal.
        if not any(isinstance(change, Retune) for change in run.history):
            earlier = [*earlier, same_beams]
        return same_beams, self._simulated_baseline("best half duplex", run, earlier)

    def _half_duplex_results(self, study: Evaluation) -> DropResults:
        results: DropResults = {}
        if study.run is not None and self.plan.scenario.duplex.compare_half:
            same_beams, best = self._simulated_baselines(study, study.run)
            results = same_beams.baseline_results()
        elif study.run is not None and (self.plan.links_age or self._steps_power):
            # A run's prediction follows its links through time, which that of half duplex cannot without its own run.
            return results
        else:
            best = self._baseline("best half duplex")
        for link in self.plan.links:
            rate = best.link_rate(link.number)
            results[f"predicted_rate_hd_best_{link.name}_bps_hz"] = rate.predicted
            if best.run is not None:
                results[f"measured_rate_hd_best_{link.name}_bps_hz"] = rate.measured
        return results

    def _paper_baselines(self) -> DropResults:
        """The paper's own comparison, by its formula."""
        designer = self._tdd_designer
        array = self.plan.scenario.array
        own_beams = designer.paper_rates(designer.same_beams(designer.first_csi, self._reference))
        best_beams = designer.paper_rates(designer.narrowband_half_duplex(designer.first_csi))
        best = float(np.maximum(own_beams, best_beams).sum())
        results = {"rate_hd_bps_hz": sum(own_beams), "rate_hd_best_bps_hz": best, "rate_no_si_bps_hz": 2 * best}
        if self.plan.scenario.design.baselines:
            for name, taps in (("full_canceller", array.tx_chains * array.rx_chains), ("no_canceller", 0)):
                rates = map(self._designer.paper_rates, self._designer.baselines(taps))
                results[f"rate_{name}_bps_hz"] = max(map(sum, rates))
        return results

    def _place_results(self) -> DropResults:
        """The path loss and the LOS state of each route that follows from positions."""
        results: DropResults = {}
        for route in self.plan.routes.values():
            if route.placement is not None:
                name = route.layout.table.removesuffix("_channel")
                large_scale = route.placement.draw(self.seeds)
                results[f"path_loss_{name}_db"] = large_scale.path_loss_db
                results[f"line_of_sight_{name}_fraction"] = large_scale.line_of_sight
        return results

    def compare(self, study: Evaluation) -> Comparison:
        """A duplex link beside half duplex, or a one-way link beside its exact BER."""
        results = self._place_results()
        if self.plan.is_duplex:
            results |= self._paper_baselines() | self._half_duplex_results(study)
        elif (exact_ber := self.plan.exact_ber) is not None:
            results[f"exact_ber_{self.plan.downlink.name}"] = exact_ber
        return Comparison(results, {})
