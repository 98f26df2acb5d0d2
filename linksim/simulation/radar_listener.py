"""A radar as one more listener to a receiver's blocks. It feeds a dwell, and clears the UL of moving echoes."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from linksim.arrays import Samples
from linksim.cancellation.doppler_response import Fit, FitHistory
from linksim.cancellation.uplink_reconstruction import Reconstruction
from linksim.design.tuning import Tuning
from linksim.plan.radar_plan import RadarPlan
from linksim.sensing.echo_fit import Echo
from linksim.sensing.echo_removal import EchoBlock, EchoCanceller
from linksim.simulation.radar_dwell import Dwell
from linksim.simulation.slots import DecodedFrame, Slot

_RECENT_FITS = 256


class RadarListener:
    """What a receiver tells a radar. This one ignores it, as for a receiver without a radar."""

    subtracts_uplink = False
    subtracts_echoes = False
    subtracted_targets: frozenset[int] | None = None
    """For a meter: the numbers of the targets whose echoes it takes out."""

    def note_fit(self, fit: Fit) -> None:
        """Note that the digital canceller has fitted its weights."""

    def hear(self, slot: Slot, codes: Samples, uncancelled: Samples, cleaned: Samples) -> Samples:
        """Take in the DACs' codes and the samples ahead of the canceller and behind it. Returns the UL's input."""
        return cleaned

    def take_out(self, frame: DecodedFrame, rebuilt: Callable[[], Reconstruction]) -> None:
        """Take in a decoded frame of the UL."""


class Detections:
    """The moving echoes that a radar last found, which all of its listeners share."""

    def __init__(self) -> None:
        self.echoes: list[Echo] = []


class EchoListener(RadarListener):
    """The listener for one tuning, which subtracts the `detected` echoes ahead of the UL's receiver.

    `quiet_listeners` are given the latest quiet slot again, whenever other echoes are taken out of it.
    """

    def __init__(
        self,
        plan: RadarPlan,
        tuning: Tuning,
        detected: Detections,
        quiet_listeners: Sequence[Callable[[Samples], None]],
    ) -> None:
        self._plan = plan
        self._detected = detected
        self._aimed_at: list[Echo] | None = None
        self._quiet_listeners = quiet_listeners
        self.subtracts_uplink = plan.subtracts_uplink
        self.subtracts_echoes = plan.subtracts_echoes
        self.subtracted_targets = frozenset()
        self._unmixing = np.linalg.pinv(plan.used_streams(tuning.precoder(plan.node.name)))
        self.echo_canceller = EchoCanceller(len(self._unmixing), plan.grid.farthest_samples)
        self._fits: deque[Fit] = deque(maxlen=_RECENT_FITS)
        self._heard_until = 0
        self._quiet_block: EchoBlock | None = None
        self._undecoded: dict[int, EchoBlock] = {}
        self._uplink_sinr = 0.0

    def note_fit(self, fit: Fit) -> None:
        """Note that the digital canceller has fitted its weights."""
        self._fits.append(fit)

    @property
    def _recent_history(self) -> FitHistory:
        return FitHistory(tuple(self._fits))

    def take_out(self, frame: DecodedFrame, rebuilt: Callable[[], Reconstruction]) -> None:
        """Take a decoded frame of the UL out of what the echo canceller learns from."""
        self._uplink_sinr = frame.sinr
        if (block := self._undecoded.pop(frame.slot.first, None)) is None:
            return
        weight = 1 / (1 + frame.sinr)
        if frame.is_worth_subtracting:
            samples, fitted = rebuilt()
            block = block._replace(received=block.received - samples[:, : fitted.stop]).from_sample(fitted.start)
            weight = 1.0
        self.echo_canceller.learn(block, weight, self._recent_history)

    def _aim_at(self, echoes: list[Echo], now: int) -> None:
        self._aimed_at = self._detected.echoes
        self.echo_canceller.aim_at(echoes, now, self._recent_history)
        self.subtracted_targets = self._plan.targets_near(self.echo_canceller.delays)
        if self._quiet_block is not None:
            for listener in self._quiet_listeners:
                listener(self.echo_canceller.cancel(self._quiet_block, None, FitHistory()))

    def _without_echoes(self, slot: Slot, streams: Samples, samples: Samples) -> Samples:
        if not self.subtracts_echoes:
            return samples
        canceller = self.echo_canceller
        if self._detected.echoes is not self._aimed_at and self._detected.echoes and slot.purpose == "data":
            # Delays and Doppler shifts hold behind any beams, but the mix of streams has to be fitted anew.
            every_mix = np.eye(len(streams), dtype=complex)[None]
            self._aim_at([echo._replace(gains=every_mix) for echo in self._detected.echoes], slot.first)
        canceller.pause(slot.first - self._heard_until)
        self._heard_until = slot.first + slot.count
        block = canceller.next_block(streams, samples, slot.first)
        if slot.purpose == "train":
            self._quiet_block = block
        weight = 1 / (1 + self._uplink_sinr)
        cleaned = canceller.cancel(block, weight, self._recent_history)
        if self.subtracts_uplink and slot.frames_into(self._plan.node.name):
            self._undecoded[slot.first] = block
        elif slot.purpose == "data":
            canceller.learn(block, weight, self._recent_history)
        return cleaned

    def hear(self, slot: Slot, codes: Samples, uncancelled: Samples, cleaned: Samples) -> Samples:
        """Take in one slot. Returns the `cleaned` samples without the echoes that have been detected."""
        return self._without_echoes(slot, self._unmixing @ codes, cleaned)


class MappingListener(EchoListener):
    """The listener that also feeds a `dwell`, and so finds the echoes."""

    def __init__(
        self, dwell: Dwell, detected: Detections, quiet_listeners: Sequence[Callable[[Samples], None]]
    ) -> None:
        super().__init__(dwell.plan, dwell.tuning, detected, quiet_listeners)
        self._dwell = dwell

    def note_fit(self, fit: Fit) -> None:
        """Note that the digital canceller has fitted its weights."""
        super().note_fit(fit)
        self._dwell.note_fit(fit)

    def take_out(self, frame: DecodedFrame, rebuilt: Callable[[], Reconstruction]) -> None:
        """Take a decoded frame of the UL out of the map's pulses too."""
        self._dwell.take_out(frame, rebuilt)
        super().take_out(frame, rebuilt)

    def hear(self, slot: Slot, codes: Samples, uncancelled: Samples, cleaned: Samples) -> Samples:
        """Add the slot to the dwell first, and aim at any echoes that this finds."""
        streams = self._unmixing @ codes
        if (echoes := self._dwell.collect(slot, streams, uncancelled, cleaned)) is not None:
            self._detected.echoes = echoes
            self._aim_at(echoes, slot.first)
        return self._without_echoes(slot, streams, cleaned)
