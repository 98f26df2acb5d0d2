"""Runs of inputs and the targets that go with them: the data that a canceller or an amplifier is fitted to."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from linksim.arrays import Samples
from linksim.cancellation.memory_polynomial import Regression
from linksim.dsp.regression import NormalEquations

VALIDATION_SHARE = 0.25


class Model(Protocol):
    """Anything that maps inputs with their history to outputs."""

    def __call__(self, inputs: Samples, count: int) -> Samples:
        """The outputs that go with the last `count` inputs."""


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Unbroken runs of samples, in order. Each run's inputs end with its targets, and begin a history earlier."""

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
        """The input that is `lag` samples older than each target."""
        return np.hstack([inputs[:, : inputs.shape[1] - lag][:, -targets.shape[1] :] for inputs, targets in self.pairs])

    def split(self, last: int) -> tuple["TrainingData", "TrainingData"]:
        """All but the `last` targets, and those."""
        before = []
        after = []
        left = self.count - last
        for inputs, targets in self.pairs:
            count = targets.shape[1]
            early = min(max(left, 0), count)
            if early:
                before.append((inputs[:, : inputs.shape[1] - count + early], targets[:, :early]))
            if early < count:
                after.append((inputs, targets[:, early:]))
            left -= count
        return TrainingData(before), TrainingData(after)

    def for_validation(self) -> tuple["TrainingData", "TrainingData"]:
        """The part to fit to, and the part after it on which fits are compared."""
        return self.split(max(1, int(VALIDATION_SHARE * self.count)))

    def with_targets(self, targets: Samples) -> "TrainingData":
        """The same inputs with other `targets`."""
        stops = np.cumsum([own.shape[1] for _, own in self.pairs])
        return TrainingData([(inputs, part) for (inputs, _), part in zip(self.pairs, np.hsplit(targets, stops[:-1]))])

    def outputs_of(self, model: Model) -> Samples:
        """What a model gives in place of each target."""
        return np.hstack([model(inputs, targets.shape[1]) for inputs, targets in self.pairs])

    def error_energy(self, model: Model) -> float:
        """The squared error that a model leaves on the targets."""
        return float(np.sum(np.abs(self.targets - self.outputs_of(model)) ** 2))

    def equations(self, regression: Regression, like: NormalEquations | None = None) -> NormalEquations:
        """The normal equations over all runs.

        `like` holds the equations of the same inputs for other targets, which saves most of the work.
        """
        parts = (regression.equations(*pair, with_gram=like is None) for pair in self.pairs)
        total = functools.reduce(NormalEquations.plus, parts)
        return total if like is None else NormalEquations(like.gram, total.projection, total.target_energy)
