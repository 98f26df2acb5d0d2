"""A radar's dwell, or coherent processing interval: the pulses of one map, all sent with one tuning."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.doppler_response import Fit, FitHistory
from linksim.cancellation.uplink_reconstruction import Reconstruction
from linksim.design.tuning import Tuning
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.plan.radar_plan import LOOKS_AFTER_FRAMES, RadarPlan
from linksim.plan.radar_rules import map_faults
from linksim.sensing.echo_fit import Echo
from linksim.sensing.pulses import Pulses
from linksim.sensing.radar import RadarMap
from linksim.sensing.separation import Separation
from linksim.sensing.sidebands import SeparateOscillators
from linksim.simulation.slots import DecodedFrame, Slot

_UNDECODED_FRAMES = 2
_MAX_DEWEIGHTED_SHARE = 0.5
_HARMLESS_ECHO = 0.01
"""Of the noise floor."""


class Dwell:
    """The pulses of one map. Its clock counts from the first sample of the echo of its first frame."""

    def __init__(self, plan: RadarPlan, tuning: Tuning) -> None:
        self.plan = plan
        self.tuning = tuning
        self.manifold = plan.manifold(tuning)
        streams = self.manifold.mixing.shape[1]
        self.pulses = Pulses.empty(plan.layout, plan.grid.pulses, plan.node.layout.rx_array.chains, streams)
        self._uncancelled: Pulses | None = None
        if plan.has_separate_oscillators:
            self._uncancelled = replace(self.pulses, received=np.zeros_like(self.pulses.received))
        self._weights = np.ones(len(self.pulses))
        self._fits: list[Fit] = []
        self._looks = list(LOOKS_AFTER_FRAMES) if plan.subtracts_echoes else []
        self.first_sample: int | None = None
        """Of its first frame, as it is sent. It is None until there is one."""
        self._sent_until = 0
        self.sent_frames = 0
        self._frames_with_uplink = 0
        self._unsubtracted_frames = 0

    @property
    def _origin(self) -> int:
        return (self.first_sample or 0) + LATENCY_SAMPLES

    def _covers(self, sample: int) -> bool:
        """Whether the map has not ended before this sample."""
        layout = self.plan.layout
        return self.first_sample is None or sample - self._origin < self.plan.grid.pulses * layout.step + layout.size

    def note_fit(self, fit: Fit) -> None:
        """Note that the digital canceller has fitted its weights."""
        if self._covers(fit.applied_from):
            self._fits.append(fit)

    @property
    def history(self) -> FitHistory:
        """The digital canceller's fits during the map, on the dwell's clock."""
        return replace(self.plan.planned_history, fits=tuple(self._fits)).earlier_by(self._origin)

    def take_out(self, frame: DecodedFrame, rebuilt: Callable[[], Reconstruction]) -> None:
        """Subtract a decoded UL frame. One that cannot be raises the noise of its pulses, which then count less."""
        first = frame.slot.first - self._origin
        if not self._covers(frame.slot.first):
            return
        if frame.is_worth_subtracting:
            self.pulses.add_received(-rebuilt().samples, first)
        else:
            self._unsubtracted_frames += frame.slot.sending[self.plan.node.name] == "data"
            jammed = self.pulses.touched_by(first, frame.slot.count + self.plan.link.framing().tail_samples)
            self._weights[jammed] = np.minimum(self._weights[jammed], 1 / (1 + frame.sinr))

    @property
    def uplink_share(self) -> float:
        """The share of the map's frames in which the UL was sent."""
        return self._frames_with_uplink / self.sent_frames

    @property
    def unsubtracted_share(self) -> float:
        """The share of the map's frames that keep their full weight though the UL stays in them.

        A few are given little weight. Where most stay in, the rest would be too few to resolve any speed.
        """
        share = self._unsubtracted_frames / max(self.sent_frames, 1)
        return share if share > _MAX_DEWEIGHTED_SHARE else 0.0

    @property
    def weights(self) -> Real:
        """How much each pulse counts."""
        return np.ones(len(self.pulses)) if self.unsubtracted_share else self._weights[: len(self.pulses)]

    def _echoes_before(self, sample: int) -> list[Echo] | None:
        """The echoes that would disturb the UL, or None if there are too few pulses to tell."""
        plan = self.plan
        pulses = self.pulses.leading(plan.layout.whole_pulses(sample - self._origin))
        if len(pulses) < plan.layout.min_pulses(pulses.sent.shape[1]) or not pulses.energies.any():
            return None
        pulses = pulses.weighted(self.weights[: len(pulses)])
        grid = replace(plan.grid, pulses=len(pulses))
        separation = Separation(grid, pulses, self.history, pulses.reference)
        harmless_mw = _HARMLESS_ECHO * plan.node.noise_mw
        echoes = [echo for echo in separation.echoes if grid.covers_delay(echo.delay)]
        return [echo for echo in echoes if separation.power_of(echo) > harmless_mw]

    def collect(self, slot: Slot, streams: Samples, uncancelled: Samples, cleaned: Samples) -> list[Echo] | None:
        """Add one slot, ahead of the digital canceller and behind it. Returns the echoes, if it has looked for them."""
        if self.first_sample is None or not self._covers(slot.first):
            return None
        self.pulses.add_sent(streams, slot.first - self.first_sample)
        self.pulses.add_received(cleaned, slot.first - self._origin)
        if self._uncancelled is not None:
            self._uncancelled.add_received(uncancelled, slot.first - self._origin)
        if slot.sending[self.plan.node.name] == "data":
            self.sent_frames += 1
            self._sent_until = slot.first + slot.count
            self._frames_with_uplink += slot.frames_into(self.plan.node.name) > 0
        if not self._looks or self.sent_frames < self._looks[0]:
            return None
        # The latest frames still hold the UL, which only the first look has to put up with.
        undecoded = _UNDECODED_FRAMES * slot.count if self._looks.pop(0) > _UNDECODED_FRAMES else 0
        return self._echoes_before(slot.first + slot.count - undecoded)

    def end(self, sample: int) -> bool:
        """Cut it behind the last frame that ends before this sample. Returns whether it still makes a map."""
        if self.first_sample is None:
            return False
        frames = math.ceil((self._sent_until - self.first_sample) / self.plan.link.framing().frame_samples)
        frames -= self._sent_until > sample
        if frames < self.plan.map_frames:
            self.plan = replace(self.plan, heard_frames=max(frames, 0))
            if not self.plan.samples or any(map_faults(self.plan)):
                return False
            self.pulses = self.pulses.leading(self.plan.grid.pulses)
        return bool(self.sent_frames and self.pulses.energies.any())

    def finish(self) -> RadarMap:
        """The range-Doppler map."""
        weights = self.weights
        self.pulses = self.pulses.weighted(weights)
        oscillators = None
        if self._uncancelled is not None:
            uncancelled = self._uncancelled.leading(len(weights)).weighted(weights)
            oscillators = SeparateOscillators(self.plan.phase_density, uncancelled.received)
        return RadarMap(self.plan.grid, self.pulses, self.plan.detector, self.manifold, self.history, oscillators)
