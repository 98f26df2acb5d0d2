"""A node's transmitter, as a process."""

from collections import deque

import numpy as np
import simpy

from linksim.arrays import Complex, Samples
from linksim.dsp.seeds import Seeds
from linksim.link.air import Air, Process
from linksim.link.flow import Flow, Frame
from linksim.link.recorder import Recorder
from linksim.link.signal_quality import signal_quality
from linksim.link.slots import Emission, Slot
from linksim.modem.framing import Framing, Modulator
from linksim.rf.mixer import Oscillator
from linksim.rf.transmit_chain import TransmitChains
from linksim.scenario.plan import Direction, Plan


class Transmitter:
    """Turns each slot into samples at the PAs' outputs. `on_air` holds its frames until they are decoded."""

    def __init__(
        self,
        clock: simpy.Environment,
        plan: Plan,
        direction: Direction,
        air: Air,
        oscillator: Oscillator,
        seeds: Seeds,
        recorder: Recorder,
    ) -> None:
        self._plan, self._direction, self._air = plan, direction, air
        self.oscillator, self._noise_key, self._recorder = oscillator, seeds.key("tx noise"), recorder
        self._node = "k_tx_" if direction == "dl" else "m_tx_"
        self.flow = Flow(plan, direction, seeds)
        self.slots = simpy.Store(clock)
        self.on_air: deque[Frame] = deque()
        self.quality: dict[str, float] | None = None
        """Of the first frame, if `measures_quality`."""
        self.measures_quality = False

    def configure(self, framing: Framing, precoder: Complex, expected_sinrs_db: list[float] | None) -> None:
        self._framing = framing
        self._modulator: Modulator | None = None
        chain_powers_mw = np.sum(np.abs(precoder) ** 2, axis=1)
        self._saturation_dbm = float(
            self._plan.transmit.saturation_dbm(chain_powers_mw, self._plan.power_mw[self._direction])
        )
        self.flow.configure(precoder.shape[1], framing.data_symbols, expected_sinrs_db)
        self.set_precoder(precoder)

    def set_precoder(self, precoder: Complex) -> None:
        """Takes effect with the next slot. The PAs keep their size, so more power drives them harder."""
        self.precoder, chain_powers_mw = precoder, np.sum(np.abs(precoder) ** 2, axis=1)
        self._chains = TransmitChains(
            self._plan.transmit, chain_powers_mw, self._saturation_dbm, self.oscillator, self._noise_key
        )
        self.response: Complex | None = None
        """The chains' linear response, which only perfect knowledge uses."""

    def switch_off(self) -> None:
        self._modulator = None

    def run(self) -> Process:
        while True:
            slot = yield self.slots.get()
            shaped = self._shaped(slot)
            probe = self._recorder.probe(self._node, slot)
            probe("shaped", shaped)
            codes = self._chains.convert(shaped)
            samples = self._chains.radiate(codes, slot.first, probe)
            if slot.sending[self._direction] == "data":
                if self.response is None and not self._plan.estimates:
                    self.response = self._chains.linear_response(shaped)
                if self.measures_quality and self.quality is None:
                    carrier = self.oscillator.carrier(slot.first, slot.count)
                    self.quality = signal_quality(self._plan, self._framing, shaped, samples, carrier)
            self._air.emissions.put(Emission(self._direction, codes, samples))

    def _shaped(self, slot: Slot) -> Samples:
        framing, content = self._framing, slot.sending[self._direction]
        if self._modulator is None:
            self._modulator = framing.modulator(len(self.precoder))
        if content == "data":
            self.on_air.append(self.flow.fill_frame(slot.first))
            self._recorder.probe(f"{self._direction}_", slot)("sent", self.on_air[-1].symbols)
            return self._modulator.frame(self.precoder, self.on_air[-1].symbols)
        count = framing.symbols_in(slot.count)
        if content == "filler":
            return self._modulator.unframed(self.precoder @ self.flow.filler(count), slot.count)
        return self._modulator.unframed(np.zeros((len(self.precoder), count), complex), slot.count)
