"""Stratified sampling of a run's frames, so that costly meters and predictions grow only with its logarithm."""

import functools

import numpy as np

from linksim.dsp.seeds import Draw, Seeds
from linksim.prediction.sampled_frame import SampledFrame

_RUN_OVER_SPAN = 4
_MAX_RESTARTS = 8


class FrameSampler:
    """A sampler that cuts a run into spans, each a quarter as long as the run so far, and picks a frame of each.

    The pick is random, so that it cannot fall in step with a periodic retune. After each of the first few changes of
    the network's state, the spans start short again.
    """

    def __init__(self, seeds: Seeds) -> None:
        self._seeds = seeds
        self._remaining = 0
        self._pick = 0
        self._unassigned = 0
        self._frames = 0
        self._since_change = 0
        self._changes = 0
        self._state: int | None = None
        self._sampled_frames: list[SampledFrame] = []

    @functools.cached_property
    def _generator(self) -> np.random.Generator:
        return self._seeds.generator(Draw.SAMPLED_FRAMES)

    def picks_next_frame(self, state: int) -> bool:
        """Whether the next frame is to be sampled.

        To be called once for each frame, with a number that changes with the state. `keep` must follow a pick.
        """
        if state != self._state and self._changes < _MAX_RESTARTS:
            self._state = state
            self._changes += 1
            self._since_change = 0
            self._remaining = 0
        if not self._remaining:
            self._assign()
            self._remaining = min(self._span_frames(), 4**self._since_change)
            self._pick = int(self._generator.integers(self._remaining))
            self._since_change += 1
        self._remaining -= 1
        self._unassigned += 1
        self._frames += 1
        return self._remaining == self._pick

    def _span_frames(self) -> int:
        return 1 + self._frames // _RUN_OVER_SPAN

    def keep(self, sampled_frame: SampledFrame) -> None:
        """Keep the frame that has just been picked."""
        self._sampled_frames.append(sampled_frame)

    def _assign(self) -> None:
        if self._sampled_frames:
            self._sampled_frames[-1].frames = self._sampled_frames[-1].frames + self._unassigned
            self._unassigned = 0

    def sampled_frames(self) -> list[SampledFrame]:
        """The picked frames, each with the number of frames that it stands for."""
        self._assign()
        return self._sampled_frames
