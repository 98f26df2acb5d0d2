"""The radar as one more listener to a node's samples. It collects a map's pulses, and clears the UL of echoes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.doppler_response import Fit, FitHistory
from linksim.design.tuning import NodeTuning
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.plan.radar_plan import LOOKS_AFTER_FRAMES, RadarPlan
from linksim.sensing.echo_removal import EchoCanceller
from linksim.sensing.pulses import Pulses
from linksim.sensing.radar import RadarMap
from linksim.sensing.separation import Separation
from linksim.simulation.slots import DecodedFrame, Slot

_UNDECODED_FRAMES = 2
_MOST_WEIGHED_DOWN = 0.5
_HARMLESS_ECHO = 0.01
"""Of the noise in a sample."""


class RunningRadar:
    """A node's radar in one run. It sees the DACs' codes, the cleaned samples and the node's own tuning."""

    def __init__(self, plan: RadarPlan, tuning: NodeTuning) -> None:
        self.plan = plan
        self.manifold = plan.manifold(tuning)
        mixing = self.manifold.mixing
        self._unmixing = np.linalg.pinv(mixing)
        self.pulses = Pulses.empty(plan.layout, plan.grid.pulses, plan.node.layout.rx_array.chains, mixing.shape[1])
        self.echo_canceller = EchoCanceller(mixing.shape[1], plan.grid.farthest_samples)
        self._weights = np.ones(len(self.pulses))
        self._is_left_in: list[bool] = []
        self._fits: list[Fit] = []
        self._origin: int | None = None
        self._heard_until = 0
        self._looks = list(LOOKS_AFTER_FRAMES) if plan.subtracts_echoes else []
        self.sent_frames = 0

    def start(self, now: int) -> None:
        """Let the map begin at this sample."""
        self._origin = now

    def _is_in_map(self, sample: int) -> bool:
        grid = self.plan.grid
        return self._origin is None or sample - self._origin < grid.pulses * grid.layout.step

    def note_fit(self, fit: Fit) -> None:
        """Note that the digital canceller has fitted its weights."""
        if self._is_in_map(fit.applied_from):
            self._fits.append(fit)

    @property
    def history(self) -> FitHistory:
        """The digital canceller's fits so far, on the map's clock."""
        origin = (self._origin or 0) + LATENCY_SAMPLES
        return FitHistory(
            tuple(Fit(start - origin, stop - origin, kept, since - origin) for start, stop, kept, since in self._fits)
        )

    def take_out(self, frame: DecodedFrame, rebuilt: Callable[[], Samples]) -> None:
        """Take a frame of the UL out of the pulses, or else note how far it raises their noise."""
        assert self._origin is not None
        slot = frame.slot
        if not self._is_in_map(slot.first):
            return
        first = slot.first - self._origin - LATENCY_SAMPLES
        self._is_left_in.append(not frame.is_worth_subtracting)
        if frame.is_worth_subtracting:
            self.pulses.add_received(-rebuilt(), first)
        else:
            layout = self.plan.layout
            reach = layout.step if layout.overlaps else 0
            is_jammed = np.abs(layout.times(len(self.pulses)) - first - slot.count / 2) < slot.count / 2 + reach
            self._weights[is_jammed] = np.minimum(self._weights[is_jammed], 1 / (1 + frame.sinr))

    @property
    def left_in_share(self) -> float:
        """The share of the UL's frames that stay in the map with their full weight.

        A few are given little weight. Where most stay in, the rest would be too few to resolve any speed.
        """
        share = sum(self._is_left_in) / max(len(self._is_left_in), 1)
        return share if share > _MOST_WEIGHED_DOWN else 0.0

    def _look(self, samples: int) -> None:
        """Aim the echo canceller at the echoes in the map's first `samples`."""
        plan = self.plan
        pulses = self.pulses.leading(plan.layout.whole_pulses(samples))
        if len(pulses) < 2 * pulses.sent.shape[1] + 2 or not pulses.energies.any():
            return
        grid = replace(plan.grid, pulses=len(pulses))
        separation = Separation(grid, pulses, self.history, pulses.reference)
        noise_mw = plan.node.noise_mw
        self.echo_canceller.aim_at(
            [
                echo
                for echo in separation.echoes
                if grid.covers_delay(echo.delay) and separation.power_of(echo) > _HARMLESS_ECHO * noise_mw
            ]
        )

    def __call__(self, slot: Slot, codes: Samples, samples: Samples) -> Samples:
        """Take in one slot. Returns its `samples` without the echoes that have been detected."""
        plan = self.plan
        streams = self._unmixing @ codes
        if self._origin is not None and self._is_in_map(slot.first - plan.layout.size):
            self.pulses.add_sent(streams, slot.first - self._origin)
            self.pulses.add_received(samples, slot.first - self._origin - LATENCY_SAMPLES)
            if slot.sending[plan.node.name] == "data":
                self.sent_frames += 1
            if self._looks and self.sent_frames >= self._looks[0]:
                # The latest frames still hold the UL, which only the first look has to put up with.
                undecoded = _UNDECODED_FRAMES * slot.count if self._looks.pop(0) > _UNDECODED_FRAMES else 0
                self._look(slot.first + slot.count - undecoded - self._origin - LATENCY_SAMPLES)
        if not plan.subtracts_echoes:
            return samples
        self.echo_canceller.pause(slot.first - self._heard_until)
        self._heard_until = slot.first + slot.count
        return self.echo_canceller(streams, samples)

    @property
    def weights(self) -> Real:
        """How much each pulse counts."""
        return np.ones(len(self._weights)) if self.left_in_share else self._weights

    def finish(self) -> RadarMap | None:
        """The map, or None if the node never sent a frame."""
        if not self.sent_frames:
            return None
        self.pulses.weigh(self.weights)
        return RadarMap(self.plan.grid, self.pulses, self.plan.detector, self.manifold, self.history)
