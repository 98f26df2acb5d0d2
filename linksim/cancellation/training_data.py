"""Input and target samples for identifying a canceller or an amplifier."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.dsp.regression import NormalEquations

_VALIDATION_SHARE = 0.25


Model = Callable[[Samples, int], Samples]
"""A map from inputs with their history, and a count, to the outputs for the last `count` inputs."""


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Contiguous runs of (inputs, targets) in time order. Inputs end with their targets, and begin with a history."""

    pairs: list[tuple[Samples, Samples]]

    @property
    def count(self) -> int:
        """The number of target samples."""
        return sum(targets.shape[1] for _, targets in self.pairs)

    @functools.cached_property
    def targets(self) -> Samples:
        """All targets, end to end."""
        return self.pairs[0][1] if len(self.pairs) == 1 else np.hstack([targets for _, targets in self.pairs])

    def inputs(self, lag: int) -> Samples:
        """The inputs delayed by `lag` samples, aligned with the targets."""
        return np.hstack([inputs[:, : inputs.shape[1] - lag][:, -targets.shape[1] :] for inputs, targets in self.pairs])

    def split(self, last: int) -> tuple["TrainingData", "TrainingData"]:
        """Split off the `last` targets."""
        before = []
        after = []
        remaining = self.count - last
        for inputs, targets in self.pairs:
            count = targets.shape[1]
            early = min(max(remaining, 0), count)
            if early:
                before.append((inputs[:, : inputs.shape[1] - count + early], targets[:, :early]))
            if early < count:
                after.append((inputs, targets[:, early:]))
            remaining -= count
        return TrainingData(before), TrainingData(after)

    def for_validation(self) -> tuple["TrainingData", "TrainingData"]:
        """The hold-out split: a training set, and the validation set that follows it."""
        return self.split(max(1, int(_VALIDATION_SHARE * self.count)))

    def with_targets(self, targets: Samples) -> "TrainingData":
        """The same inputs with other `targets`."""
        stops = np.cumsum([run_targets.shape[1] for _, run_targets in self.pairs])
        return TrainingData([(inputs, part) for (inputs, _), part in zip(self.pairs, np.hsplit(targets, stops[:-1]))])

    def outputs_of(self, model: Model) -> Samples:
        """The model's prediction of each target."""
        return np.hstack([model(inputs, targets.shape[1]) for inputs, targets in self.pairs])

    def error_energy(self, model: Model) -> float:
        """The model's residual sum of squares."""
        return float(np.sum(np.abs(self.targets - self.outputs_of(model)) ** 2))

    def equations(self, regression: Regression, reusable: NormalEquations | None = None) -> NormalEquations:
        """The normal equations over all runs. `reusable` ones, of the same inputs, supply the costly Gram matrix."""
        parts = (regression.equations(*pair, with_gram=reusable is None) for pair in self.pairs)
        total = functools.reduce(NormalEquations.plus, parts)
        return total if reusable is None else replace(total, gram=reusable.gram)

    def fit(self, structure: Structure, peaks: Real, *, fits_offset: bool = True) -> MemoryPolynomial:
        """The least-squares model with this `structure`."""
        regression = Regression(structure, peaks, fits_offset=fits_offset)
        return regression.solve(structure, self.equations(regression))
