"""The radar as one more listener to a node's samples. It collects a map's pulses, and clears the UL of echoes."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.cancellation.doppler_response import Fit, FitHistory
from linksim.cancellation.uplink_reconstruction import Reconstruction
from linksim.design.tuning import NodeTuning
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.plan.radar_plan import LOOKS_AFTER_FRAMES, RadarPlan
from linksim.sensing.echo_removal import EchoBlock, EchoCanceller
from linksim.sensing.pulses import Pulses
from linksim.sensing.radar import RadarMap
from linksim.sensing.separation import Separation
from linksim.sensing.skirts import SeparateOscillators
from linksim.simulation.slots import DecodedFrame, Slot

_UNDECODED_FRAMES = 2
_MOST_WEIGHED_DOWN = 0.5
_RECENT_FITS = 256
_HARMLESS_ECHO = 0.01
"""Of the noise floor."""


class RunningRadar:
    """A node's radar in one run. It sees the DACs' codes, the cleaned samples and the node's own tuning.

    Its clock counts from the first sample of the echo of the first frame.
    """

    def __init__(self, plan: RadarPlan, tuning: NodeTuning) -> None:
        self.plan = plan
        self.manifold = plan.manifold(tuning)
        mixing = self.manifold.mixing
        self._unmixing = np.linalg.pinv(mixing)
        self.pulses = Pulses.empty(plan.layout, plan.grid.pulses, plan.node.layout.rx_array.chains, mixing.shape[1])
        self.echo_canceller = EchoCanceller(mixing.shape[1], plan.grid.farthest_samples)
        self.quiet_listener: Callable[[Samples], None] | None = None
        """Is given the latest quiet slot again, whenever other echoes are taken out of it."""
        self._uncancelled: Pulses | None = None
        if plan.has_separate_oscillators:
            self._uncancelled = replace(self.pulses, received=np.zeros_like(self.pulses.received))
        self._weights = np.ones(len(self.pulses))
        self._left_in_frames = 0
        self._frames_with_uplink = 0
        self._fits: deque[Fit] = deque(maxlen=_RECENT_FITS)
        self._map_fits: list[Fit] = []
        self._origin: int | None = None
        self._heard_until = 0
        self._looks = list(LOOKS_AFTER_FRAMES) if plan.subtracts_echoes else []
        self._quiet_block: EchoBlock | None = None
        self._undecoded: dict[int, EchoBlock] = {}
        self._uplink_sinr = 0.0
        self._sent_frames = 0

    def start(self, now: int) -> None:
        """Let the map begin with the frame that is sent from this sample on."""
        self._origin = now + LATENCY_SAMPLES

    def _is_in_map(self, sample: int) -> bool:
        grid = self.plan.grid
        return self._origin is None or sample - self._origin < grid.pulses * grid.layout.step + grid.layout.size

    def note_fit(self, fit: Fit) -> None:
        """Note that the digital canceller has fitted its weights."""
        self._fits.append(fit)
        if self._is_in_map(fit.applied_from):
            self._map_fits.append(fit)

    def note_uncancelled(self, slot: Slot, samples: Samples) -> None:
        """Note a slot's samples ahead of the digital canceller."""
        if self._uncancelled is not None and self._origin is not None and self._is_in_map(slot.first):
            self._uncancelled.add_received(samples, slot.first - self._origin)

    @property
    def history(self) -> FitHistory:
        """The digital canceller's fits during the map, on the radar's clock."""
        return replace(self.plan.planned_history, fits=tuple(self._map_fits)).earlier_by(self._origin or 0)

    @property
    def _recent_history(self) -> FitHistory:
        """Its latest fits, on the link's clock."""
        return FitHistory(tuple(self._fits))

    def _take_out_of_map(self, frame: DecodedFrame, rebuilt: Callable[[], Reconstruction]) -> None:
        """A frame that cannot be taken out raises the noise of its pulses, which then count less."""
        assert self._origin is not None
        first = frame.slot.first - self._origin
        if frame.is_worth_subtracting:
            self.pulses.add_received(-rebuilt().samples, first)
        else:
            self._left_in_frames += frame.slot.sending[self.plan.node.name] == "data"
            jammed = self.pulses.touched_by(first, frame.slot.count + self.plan.link.framing().tail_samples)
            self._weights[jammed] = np.minimum(self._weights[jammed], 1 / (1 + frame.sinr))

    def take_out(self, frame: DecodedFrame, rebuilt: Callable[[], Reconstruction]) -> None:
        """Take a decoded frame of the UL out of the map's pulses, and out of what the echo canceller learns from."""
        if self._is_in_map(frame.slot.first):
            self._take_out_of_map(frame, rebuilt)
        self._uplink_sinr = frame.sinr
        if (block := self._undecoded.pop(frame.slot.first, None)) is None:
            return
        weight = 1 / (1 + frame.sinr)
        if frame.is_worth_subtracting:
            samples, fitted = rebuilt()
            block = block._replace(received=block.received - samples[:, : fitted.stop]).from_sample(fitted.start)
            weight = 1.0
        self.echo_canceller.learn(block, weight, self._recent_history)

    @property
    def uplink_share(self) -> float:
        """The share of the map's frames in which the UL was sent."""
        return self._frames_with_uplink / self._sent_frames

    @property
    def left_in_share(self) -> float:
        """The share of the map's frames that keep their full weight though the UL stays in them.

        A few are given little weight. Where most stay in, the rest would be too few to resolve any speed.
        """
        share = self._left_in_frames / max(self._sent_frames, 1)
        return share if share > _MOST_WEIGHED_DOWN else 0.0

    @property
    def weights(self) -> Real:
        """How much each pulse counts."""
        return np.ones(len(self._weights)) if self.left_in_share else self._weights

    def _look(self, until: int, now: int) -> None:
        """Aim the echo canceller at the echoes that the map holds before the sample `until`."""
        assert self._origin is not None
        plan = self.plan
        pulses = self.pulses.leading(plan.layout.whole_pulses(until - self._origin))
        if len(pulses) < plan.layout.fewest_pulses(pulses.sent.shape[1]) or not pulses.energies.any():
            return
        pulses = pulses.weighed(self.weights[: len(pulses)])
        grid = replace(plan.grid, pulses=len(pulses))
        separation = Separation(grid, pulses, self.history, pulses.reference)
        harmless_mw = _HARMLESS_ECHO * plan.node.noise_mw
        echoes = [echo for echo in separation.echoes if grid.covers_delay(echo.delay)]
        echoes = [echo for echo in echoes if separation.power_of(echo) > harmless_mw]
        self.echo_canceller.aim_at(echoes, now, self._recent_history)
        if self._quiet_block is not None and self.quiet_listener is not None:
            self.quiet_listener(self.echo_canceller.cancel(self._quiet_block, None, FitHistory()))

    def _collect(self, slot: Slot, streams: Samples, samples: Samples) -> None:
        assert self._origin is not None
        self.pulses.add_sent(streams, slot.first + LATENCY_SAMPLES - self._origin)
        self.pulses.add_received(samples, slot.first - self._origin)
        if slot.sending[self.plan.node.name] == "data":
            self._sent_frames += 1
            self._frames_with_uplink += list(slot.sending.values()).count("data") > 1
        if self._looks and self._sent_frames >= self._looks[0]:
            # The latest frames still hold the UL, which only the first look has to put up with.
            undecoded = _UNDECODED_FRAMES * slot.count if self._looks.pop(0) > _UNDECODED_FRAMES else 0
            self._look(slot.first + slot.count - undecoded, slot.first)

    def _without_echoes(self, slot: Slot, streams: Samples, samples: Samples, *, awaits_decoding: bool) -> Samples:
        canceller = self.echo_canceller
        canceller.pause(slot.first - self._heard_until)
        self._heard_until = slot.first + slot.count
        block = canceller.next_block(streams, samples, slot.first)
        if slot.purpose == "train":
            self._quiet_block = block
        weight = 1 / (1 + self._uplink_sinr)
        cleaned = canceller.cancel(block, weight, self._recent_history)
        if awaits_decoding:
            self._undecoded[slot.first] = block
        elif slot.purpose == "data":
            canceller.learn(block, weight, self._recent_history)
        return cleaned

    def __call__(self, slot: Slot, codes: Samples, samples: Samples, *, awaits_decoding: bool) -> Samples:
        """Take in one slot. Returns its `samples` without the echoes that have been detected.

        If it `awaits_decoding`, `take_out` will follow with its frame of the UL.
        """
        streams = self._unmixing @ codes
        if self._origin is not None and self._is_in_map(slot.first):
            self._collect(slot, streams, samples)
        if not self.plan.subtracts_echoes:
            return samples
        return self._without_echoes(slot, streams, samples, awaits_decoding=awaits_decoding)

    def finish(self) -> RadarMap | None:
        """The map, or None if the node never sent a frame."""
        if not self._sent_frames:
            return None
        self.pulses = self.pulses.weighed(self.weights)
        oscillators = None
        if self._uncancelled is not None:
            oscillators = SeparateOscillators(self.plan.phase_density, self._uncancelled.weighed(self.weights).received)
        return RadarMap(self.plan.grid, self.pulses, self.plan.detector, self.manifold, self.history, oscillators)
