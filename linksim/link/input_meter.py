"""The meter at a receiver's ADCs."""

from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.link.recorder import Recorder
from linksim.link.slots import Slot
from linksim.rf.converters import Conversion

VISIBLE_CLIPPING = 1e-3
"""The share of a frame's samples from which the event log calls it clipping."""


class InputMeter:
    """Counts the clipping at the node called `node`, in data slots. `label` goes before what it records."""

    def __init__(self, node: str, label: str, chains: int, recorder: Recorder) -> None:
        self._node, self._label, self._recorder = node, label, recorder
        self._clipped, self._clipped_frames, self._clipping_energy, self._rounding_energy = np.zeros((4, chains))
        self._samples = self._frames = 0
        self._is_clipping = False

    def note(self, slot: Slot, conversion: Conversion) -> None:
        self._samples += slot.count
        self._frames += 1
        self._rounding_energy += conversion.rounding_energy
        if clipped := int(conversion.clipped.sum()):
            self._clipped += conversion.clipped
            self._clipped_frames += conversion.clipped > 0
            self._clipping_energy += conversion.clipping_energy
        share = clipped / conversion.samples.size
        self._recorder.trace(slot, f"{self._label}adc_clipped_fraction", share)
        if slot.sending.get(self._node) != "silence" and (share > VISIBLE_CLIPPING) != self._is_clipping:
            self._is_clipping = not self._is_clipping
            event = f"{self._label}clipping {'begins' if self._is_clipping else 'ends'}"
            self._recorder.log(slot.first + slot.count, event.replace("_", " "))

    def means(self) -> tuple[Real, Real, Real]:
        """Each chain's share of clipped samples, and its clipping and rounding errors in mW."""
        samples = max(self._samples, 1)
        return self._clipped / samples, self._clipping_energy / samples, self._rounding_energy / samples

    def results(self) -> dict[str, Any]:
        return {
            "adc_samples": self._samples * len(self._clipped),
            "adc_clipped_samples": self._clipped.sum(),
            "chain_clipped_fraction": self.means()[0],
            "chain_clipped_frame_fraction": self._clipped_frames / max(self._frames, 1),
        }
