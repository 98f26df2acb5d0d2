"""The meters at a receiver's input: ADC clipping, and the ledger of SI from stage to stage."""

from collections import defaultdict
from typing import Any

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.power import mean_power
from linksim.dsp.units import to_db
from linksim.link.recorder import Recorder
from linksim.link.slots import Arrival, Slot
from linksim.modem.framing import Framing
from linksim.rf.converters import Conversion

VISIBLE_CLIPPING = 1e-3
"""The share of a frame's samples from which the event log calls it clipping."""


class InputMeter:
    """The meter of the node called `node`. It sees data slots only, and puts `label` before what it records."""

    framing: Framing

    def __init__(self, node: str, label: str, chains: int, recorder: Recorder) -> None:
        self._node, self._label, self._recorder = node, label, recorder
        self._clipped, self._clipped_frames = np.zeros(chains), np.zeros(chains)
        self._clipping_energy, self._rounding_energy = np.zeros(chains), np.zeros(chains)
        self._samples = self._frames = self._si_frames = 0
        self._ledger_mw: defaultdict[str, Any] = defaultdict(float)
        self.latest_clipped_fraction, self._is_clipping = 0.0, False

    def note_conversion(self, slot: Slot, conversion: Conversion) -> None:
        self._samples += slot.count
        self._frames += 1
        self._rounding_energy += conversion.rounding_energy
        if clipped := int(conversion.clipped.sum()):
            self._clipped += conversion.clipped
            self._clipped_frames += conversion.clipped > 0
            self._clipping_energy += conversion.clipping_energy
        share = clipped / conversion.samples.size
        self._recorder.trace(slot, f"{self._label}adc_clipped_fraction", share)
        # A frame in which the node had nothing to send says nothing about its SI.
        if slot.sending.get(self._node) != "silence":
            self.latest_clipped_fraction = share
            if (share > VISIBLE_CLIPPING) != self._is_clipping:
                self._is_clipping = not self._is_clipping
                event = f"{self._label}clipping {'begins' if self._is_clipping else 'ends'}"
                self._recorder.log(slot.first + slot.count, event.replace("_", " "))

    def note_si(self, arrival: Arrival, after_adc: Samples, after_digital: Samples | None) -> None:
        """The last two are all that is neither the UL nor the receiver's noise. They count inside the UL's band."""
        assert arrival.own_emission is not None
        assert arrival.own_before_taps is not None
        assert arrival.own is not None
        sent, framing = arrival.own_emission.samples, self.framing
        powers_mw = {
            "si_after_pa_dbm": mean_power(sent).sum(),
            "si_after_beams_dbm": mean_power(arrival.own_before_taps),
            "residual_si_dbm": mean_power(arrival.own),
            "si_after_adc_dbm": mean_power(framing.in_band(after_adc)),
        }
        if after_digital is not None:
            powers_mw["si_after_digital_dbm"] = mean_power(framing.in_band(after_digital))
        if framing.band_share < 1:
            aligned = np.pad(sent, ((0, 0), (LATENCY_SAMPLES, 0)))
            powers_mw["tx_in_ul_band_dbm"] = mean_power(framing.in_band(aligned)).sum()
        self._si_frames += 1
        for name, power_mw in powers_mw.items():
            self._ledger_mw[name] = self._ledger_mw[name] + power_mw
            if name in ("residual_si_dbm", "si_after_digital_dbm") and self._recorder.keeps_overview:
                self._recorder.trace(arrival.slot, self._label + name, float(to_db(power_mw.max())))

    def converter_errors_mw(self) -> tuple[Real, Real]:
        """Each chain's mean clipping error and rounding error, over the whole sampled band."""
        return self._clipping_energy / max(self._samples, 1), self._rounding_energy / max(self._samples, 1)

    def final_si_mw(self) -> Real | None:
        """Each chain's SI behind the last stage."""
        name = "si_after_digital_dbm" if "si_after_digital_dbm" in self._ledger_mw else "si_after_adc_dbm"
        return self._ledger_mw[name] / self._si_frames if self._si_frames else None

    def results(self) -> dict[str, Any]:
        ledger = {name: float(to_db(np.max(total) / self._si_frames)) for name, total in self._ledger_mw.items()}
        return ledger | {
            "adc_samples": self._samples * len(self._clipped),
            "adc_clipped_samples": self._clipped.sum(),
            "chain_clipped_fraction": self._clipped / max(self._samples, 1),
            "chain_clipped_frame_fraction": self._clipped_frames / max(self._frames, 1),
        }
