"""A node's transmitter, as a process."""

from collections.abc import Callable

import numpy as np
import simpy

from linksim.arrays import Complex, Samples
from linksim.rf.mixer import Oscillator
from linksim.rf.transmit_chain import PickOff, TransmitChains
from linksim.rf.transmit_hardware import TransmitHardware
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Emission, Process, Slot

FrameObserver = Callable[[Samples, Samples, Complex | None], None]
"""Is shown a data frame's samples before the DACs and after the PAs, and the carrier."""


class Transmitter:
    """A node's transmitter, which makes each slot's baseband samples into samples at the PAs' outputs."""

    def __init__(
        self,
        clock: simpy.Environment,
        name: str,
        hardware: TransmitHardware,
        oscillator: Oscillator,
        noise_key: int,
        recorder: Recorder,
    ) -> None:
        self._name = name
        self._hardware = hardware
        self._noise_key = noise_key
        self._recorder = recorder
        self.oscillator = oscillator
        self.slots = simpy.Store(clock)
        self.first_frame_observer: FrameObserver | None = None
        self.feeds_taps = False

    def size_amplifiers(self, chain_powers_mw: np.ndarray) -> None:
        """Choose the PAs' saturation for these powers, as a new design does."""
        self.saturation_dbm = float(self._hardware.saturation_dbm(chain_powers_mw))
        self._pick_off = PickOff(self._hardware.memory_samples, len(chain_powers_mw))

    def set_powers(self, chain_powers_mw: np.ndarray) -> None:
        """Set each chain's power, from the next slot on. The PAs keep their size, so more power drives them harder."""
        self._chains = TransmitChains(
            self._hardware, chain_powers_mw, self.saturation_dbm, self.oscillator, self._noise_key
        )
        self._response: Complex | None = None
        self._first_frame: Samples | None = None

    def linear_response(self) -> Complex:
        """The chains' filter, shaped (chains, lags), on the first frame at this power. Only `PerfectCsi` asks."""
        if self._response is None:
            assert self._first_frame is not None
            self._response = self._chains.linear_response(self._first_frame)
            self._first_frame = None
        return self._response

    def run(self, baseband: Callable[[Slot], Samples], air: simpy.Store) -> Process:
        """The SimPy process, which puts each slot's emission on the `air`."""
        while True:
            slot = yield self.slots.get()
            shaped = baseband(slot)
            probe = self._recorder.probe(f"{self._name}_tx_", slot)
            probe("shaped", shaped)
            codes = self._chains.convert(shaped)
            samples = self._chains.radiate(codes, slot.first, probe)
            if slot.sending[self._name] == "data":
                if self._response is None and self._first_frame is None:
                    self._first_frame = shaped
                if self.first_frame_observer is not None:
                    self.first_frame_observer(shaped, samples, self.oscillator.carrier(slot.first, slot.count))
                    self.first_frame_observer = None
            picked_off = samples
            if self._hardware.pa.per_antenna and self.feeds_taps:
                has_signal = slot.sending[self._name] != "silence"
                picked_off = self._pick_off(self._chains.ahead_of_pa, samples, has_signal=has_signal)
            air.put(Emission(self._name, codes, samples, picked_off))
