"""The mapping from received samples to sent ones in a synchronised recording."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.resampling import REACH_SAMPLES, values_at
from linksim.recordings.echoes.excerpt import Excerpt, whiten_streams

TRAINING_SHARE = 0.9
GUARD_SAMPLES = 24
"""This many samples beside a discontinuity or an end may belong to either side."""


@dataclass(frozen=True)
class Segment:
    """Received samples from `start` to `stop`, which follow what was sent without a break."""

    start: int
    stop: int
    lag: float
    phase_rad: float = 0.0

    @property
    def count(self) -> int:
        """The number of samples."""
        return self.stop - self.start

    def cut(self, start: float, stop: float) -> "Segment":
        """The part of this segment that lies between `start` and `stop`."""
        return replace(self, start=int(max(self.start, start)), stop=int(min(self.stop, stop)))


@dataclass(frozen=True, eq=False)
class Timeline:
    """The map from received samples to sent ones.

    In a segment, received[n] - dc follows sent[n step - lag] exp(j (cfo_rad_per_sample n + phase_rad)).
    """

    sent: Samples
    received: Samples
    segments: tuple[Segment, ...]
    dc: Complex
    """The receiver's DC offset, shaped (chains, 1). A CFO does not rotate it."""
    step: float = 1.0
    cfo_rad_per_sample: float = 0.0
    looped: bool = False

    @property
    def longest(self) -> Segment:
        """The longest segment."""
        return max(self.segments, key=lambda segment: segment.count)

    def delayed(self, samples: float) -> "Timeline":
        """This timeline with every segment's lag longer by `samples`."""
        segments = tuple(replace(segment, lag=segment.lag + samples) for segment in self.segments)
        return replace(self, segments=segments)

    def derotation(self, segment: Segment) -> Complex:
        """exp(-j (cfo n + phase)), which removes the CFO and the phase from a segment."""
        return np.exp(-1j * (self.cfo_rad_per_sample * np.arange(segment.start, segment.stop) + segment.phase_rad))

    def pair(self, segment: Segment, lead: int, history: int) -> tuple[Samples, Samples]:
        """Inputs on the receiver's clock, and targets on the sender's carrier. The main path is at the lag `lead`."""
        first = (segment.start + lead - history) * self.step - segment.lag
        inputs = values_at(self.sent, first, self.step, segment.count + history, periodic=self.looped)
        targets = self.received[:, segment.start : segment.stop]
        if self.cfo_rad_per_sample or segment.phase_rad:
            targets = (targets - self.dc) * self.derotation(segment) + self.dc
        return inputs, targets

    def excerpt(self, segment: Segment, lags: range) -> Excerpt:
        """A segment with what was sent at these `lags` from the main path."""
        inputs, targets = self.pair(segment, -lags[0], len(lags) - 1)
        return Excerpt(whiten_streams(inputs), targets, lags)

    def covered(self, lead: int, history: int) -> Iterator[Segment]:
        """The segments, less the samples whose inputs would lie outside what was sent."""
        for segment in self.segments:
            is_interpolated = self.step != 1 or segment.lag != round(segment.lag)
            margin = REACH_SAMPLES // 2 if is_interpolated else 0
            first = (margin + segment.lag) / self.step - lead
            last = (self.sent.shape[1] - margin + segment.lag) / self.step - lead
            inside = segment if self.looped else segment.cut(np.ceil(first) + history, last)
            if inside.count > 0:
                yield inside

    def training_data(self, lead: int, history: int) -> TrainingData:
        """All usable received samples, with their inputs."""
        return TrainingData([self.pair(segment, lead, history) for segment in self.covered(lead, history)])
