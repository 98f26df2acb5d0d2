"""The meter at a receiver's ADCs."""

from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.dsp.power import mean_power
from linksim.rf.converters import Conversion
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Slot

VISIBLE_CLIPPING = 1e-3
"""The share of a frame's samples from which the event log calls it clipping."""
_LINEAR_OUTPUT_OVER_ROUNDING = 4.0
"""A quantiser's gain is within 2 % of 1 from this ratio of powers on. An input under one step gives a ratio of 3."""
_POWER_SAMPLES = 256


class AdcMeter:
    """The meter of clipping and rounding at the ADCs of `node`. `label` goes before what it records."""

    def __init__(self, node: str, label: str, chains: int, recorder: Recorder) -> None:
        self._node = node
        self._label = label
        self._recorder = recorder
        self._clipped, self._clipped_frames, self._rounding_energy = np.zeros((3, chains))
        self._output_mw = np.zeros(chains)
        self._samples = 0
        self._frames = 0
        self._is_clipping = False

    def note(self, slot: Slot, conversion: Conversion) -> None:
        """Meter the conversion of one data slot."""
        self._samples += slot.count
        self._frames += 1
        self._rounding_energy += conversion.rounding_energy
        middle = slot.frame_count // 2
        self._output_mw += mean_power(conversion.samples[:, middle : middle + _POWER_SAMPLES])
        if clipped := int(conversion.clipped.sum()):
            self._clipped += conversion.clipped
            self._clipped_frames += conversion.clipped > 0
        share = clipped / conversion.samples.size
        self._recorder.trace(slot, f"{self._label}adc_clipped_fraction", share)
        if slot.sending.get(self._node) != "silence" and (share > VISIBLE_CLIPPING) != self._is_clipping:
            self._is_clipping = not self._is_clipping
            event = f"{self._label}clipping {'begins' if self._is_clipping else 'ends'}"
            self._recorder.log(slot.first + slot.count, event.replace("_", " "))

    @property
    def clipped_shares(self) -> Real:
        """The share of each chain's samples that clipped."""
        return self._clipped / max(self._samples, 1)

    @property
    def rounding_mw(self) -> Real:
        """The mean power of each chain's rounding error, which is step^2 / 6 for I and Q together."""
        return self._rounding_energy / max(self._samples, 1)

    @property
    def has_fine_steps(self) -> bool:
        """Whether the steps are fine enough for the ADCs' gain to be 1."""
        return bool(np.all(self._output_mw / max(self._frames, 1) >= _LINEAR_OUTPUT_OVER_ROUNDING * self.rounding_mw))

    def results(self) -> dict[str, Any]:
        """The counts and shares of clipping, by their results' names."""
        return {
            "adc_samples": self._samples * len(self._clipped),
            "adc_clipped_samples": self._clipped.sum(),
            "chain_clipped_fraction": self.clipped_shares,
            "chain_clipped_frame_fraction": self._clipped_frames / max(self._frames, 1),
        }
