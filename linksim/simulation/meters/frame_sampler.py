"""Picking a few frames to stand for a run's, so that costly meters and predictions grow only with its logarithm."""

import functools

import numpy as np

from linksim.dsp.seeds import Seeds
from linksim.prediction.sampled_frame import Moment

_RUN_OVER_STRETCH = 4


_MOST_CHANGES = 8


class MomentSampler:
    """Cuts a run into stretches of frames, each a quarter as long as the run so far, and picks one frame of each.

    The pick is random, so that it cannot fall in step with a periodic retune. After each of the first few changes of
    the network's state, the stretches start short again.
    """

    def __init__(self, seeds: Seeds) -> None:
        self._seeds, self._left, self._pick, self._unassigned = seeds, 0, 0, 0
        self._frames = self._since_change = self._changes = 0
        self._state: int | None = None
        self._moments: list[Moment] = []

    @functools.cached_property
    def _generator(self) -> np.random.Generator:
        return self._seeds.generator("moments")

    def picks_next_frame(self, state: int) -> bool:
        """To be called once for each frame, with a number that changes with the state. `keep` must follow a pick."""
        if state != self._state and self._changes < _MOST_CHANGES:
            self._state, self._changes, self._since_change, self._left = state, self._changes + 1, 0, 0
        if not self._left:
            self._assign()
            self._left = min(self._usual_length(), 4**self._since_change)
            self._pick = int(self._generator.integers(self._left))
            self._since_change += 1
        self._left, self._unassigned, self._frames = self._left - 1, self._unassigned + 1, self._frames + 1
        return self._left == self._pick

    def _usual_length(self) -> int:
        return 1 + self._frames // _RUN_OVER_STRETCH

    def keep(self, moment: Moment) -> None:
        self._moments.append(moment)

    def _assign(self) -> None:
        if self._moments:
            self._moments[-1].frames, self._unassigned = self._moments[-1].frames + self._unassigned, 0

    def moments(self) -> list[Moment]:
        self._assign()
        return self._moments
