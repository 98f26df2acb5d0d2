"""Sequential stopping rules: a count of errors, or a confidence interval of a given width (Chow and Robbins, 1965).

Rules see drops in order, so the answer does not depend on how work was shared.
"""

import math
from collections.abc import Mapping

import numpy as np

from linksim.plan.point_plan import Plan
from linksim.results.batch import Batch, Failure
from linksim.results.catalogue import Result
from linksim.results.independence import independent_trials
from linksim.results.intervals import EqualWeightSums, geometric_mean_estimate, proportion_estimate

_CELL_GAINS = ("predicted_cell_gain", "measured_cell_gain")


class PointProgress:
    """One point's drops so far, and its stopping rules.

    `counted` drops, from 0 on, make up the point's results. Later ones wait for the gaps to fill.
    """

    def __init__(self, plan: Plan, catalogue: Mapping[str, Result], *, waveforms: bool) -> None:
        self._plan = plan
        self._rules = plan.scenario.stopping
        has_ratio_rule = waveforms and (self._rules.errors or self._rules.relative_width)
        self._ratios = [catalogue[f"{self._rules.metric}_{link.name}"] for link in plan.links] if has_ratio_rule else []
        self._sums = [EqualWeightSums() for _ in self._ratios]
        self._blocks = [0.0 for _ in self._ratios]
        self._cell_gains: dict[str, list[float]] = {name: [] for name in _CELL_GAINS}
        self._out_of_order: dict[int, tuple[Batch, int]] = {}
        self.counted = 0
        self._is_complete = False
        self._failures: dict[int, Failure] = {}

    @property
    def finished(self) -> bool:
        """Whether the point has all the drops that it needs, or has failed."""
        return self._is_complete or self.counted in self._failures

    @property
    def failure(self) -> Failure | None:
        """The first drop that could not be run, once all before it are counted. It ends the point."""
        return None if self._is_complete else self._failures.get(self.counted)

    def fail(self, failure: Failure) -> None:
        """Note a drop that could not be run."""
        self._failures[failure.drop] = failure

    def has(self, drop: int) -> bool:
        """Whether a drop has been run, or need not be because an earlier one failed."""
        return drop < self.counted or drop in self._out_of_order or any(drop >= failed for failed in self._failures)

    def add(self, drop: int, batch: Batch, row: int) -> None:
        """Take in the drop in this `row` of a batch, and apply the stopping rules."""
        if self.finished or self.has(drop):
            return
        self._out_of_order[drop] = batch, row
        while not self.finished and self.counted in self._out_of_order:
            self._count(*self._out_of_order.pop(self.counted))
            self._is_complete = self.counted == self._plan.scenario.drops or self._rules_are_met()

    def _count(self, batch: Batch, row: int) -> None:
        for index, result in enumerate(self._ratios):
            errors, trials = (float(batch.columns[name][row, 0]) for name in result.parts)
            self._sums[index] = self._sums[index].plus(errors, trials)
            self._blocks[index] += float(batch.columns[f"blocks_{result.name[-2:]}"][row, 0])
        for name, gains in self._cell_gains.items():
            if name in batch.columns and not math.isnan(gain := batch.columns[name][row, 0]):
                gains.append(float(gain))
        self.counted += 1

    def _rules_are_met(self) -> bool:
        scenario = self._plan.scenario
        if self.counted < max(self._rules.min_drops, scenario.probes.drop + 1):
            return False
        return self._cell_gains_converged() or self._error_ratios_converged()

    def _cell_gains_converged(self) -> bool:
        """By the upper half-width, which is the larger one for a geometric mean."""
        if not self._rules.cell_gain_within:
            return False
        estimates = [geometric_mean_estimate(np.array(gains)) for gains in self._cell_gains.values() if gains]
        return bool(estimates) and all(gain.high - gain.value <= self._rules.cell_gain_within for gain in estimates)

    def _error_ratios_converged(self) -> bool:
        return bool(self._ratios) and all(map(self._ratio_converged, self._ratios, self._sums, self._blocks))

    def _ratio_converged(self, result: Result, totals: EqualWeightSums, blocks: float) -> bool:
        if totals.pooled.events >= (self._rules.errors or math.inf):
            return True
        sums = totals.pooled if result.pooled else totals.equally_weighted()
        if not (self._rules.relative_width and sums.events):
            return False
        trials = independent_trials(result.name, sums, blocks, self._plan.downlink, fades=self._plan.fades)
        value, low, high = proportion_estimate(sums, trials, result.level)
        return high - low <= self._rules.relative_width * value
