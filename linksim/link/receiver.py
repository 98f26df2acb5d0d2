"""A node's receiver from its antennas to clean samples, as a process: noise, RX chains and the digital canceller."""

from collections.abc import Callable

import numpy as np
import simpy

from linksim.arrays import Complex, Samples
from linksim.dsp.noise import add_noise
from linksim.link.input_meter import InputMeter
from linksim.link.recorder import Recorder
from linksim.link.slots import Arrival, Process, Slot, add
from linksim.modem.digital_canceller import DigitalCanceller
from linksim.rf.mixer import Oscillator
from linksim.rf.receive_chain import ReceiveChains
from linksim.scenario.node_plan import NodePlan


class Receiver:
    """Turns each arrival into digital samples, hands them to its link, and signals `done` at the slot's end."""

    def __init__(
        self,
        clock: simpy.Environment,
        node: NodePlan,
        oscillator: Oscillator,
        noise_key: int,
        meter: InputMeter,
        recorder: Recorder,
    ) -> None:
        self._clock, self._node, self._noise_key, self._recorder = clock, node, noise_key, recorder
        self.oscillator, self.meter, self.done = oscillator, meter, simpy.Store(clock)
        self._chains = ReceiveChains(node.receive, node.layout.rx_array.chains, oscillator)

    def forget_training(self, lead_in_samples: int, *, half_duplex: bool) -> None:
        """`lead_in_samples` are left unused at the start of a training slot."""
        node, self._lead_in_samples, self._canceller = self._node, lead_in_samples, None
        self.meter.latest_clipped_fraction = 0.0
        if node.cancels_digitally and not half_duplex:
            self._canceller = DigitalCanceller(
                node.digital_canceller, node.canceller_lags, node.layout.tx_array.chains, node.transmit.oversampling
            )

    def run(self, arrivals: simpy.Store, listener: Callable[[Slot, Samples], Process]) -> Process:
        while True:
            arrival = yield arrivals.get()
            slot, samples = arrival.slot, self._digitise(arrival)
            del arrival
            yield from listener(slot, samples)
            yield self._clock.timeout(slot.first + slot.count - self._clock.now)
            self.done.put(slot)

    def _probe_input(self, arrival: Arrival, from_others: Complex) -> None:
        probe = self._recorder.probe(f"{self._node.name}_rx_", arrival.slot)
        if self._node.layout.steers:
            probe("beams", from_others + (0 if arrival.own_before_taps is None else arrival.own_before_taps))
        probe(
            "taps" if self._node.layout.steers else "antennas",
            from_others + (0 if arrival.own is None else arrival.own),
        )

    def _digitise(self, arrival: Arrival) -> Samples:
        node, slot, canceller = self._node, arrival.slot, self._canceller
        probe = self._recorder.probe(f"{node.name}_rx_", slot)
        # What does not come of the node's own sending is kept apart only so that the meter can subtract it again.
        foreign = arrival.from_others
        if foreign is None:
            foreign = np.zeros((node.layout.rx_array.chains, slot.count), complex)
        if self._recorder.is_recording(slot):
            self._probe_input(arrival, foreign)
        if node.adds_noise:
            add_noise(foreign, node.noise_mw * node.transmit.oversampling, self._noise_key, slot.first)
        heard = add(foreign, arrival.own)
        assert heard is not None
        conversion = self._chains(heard, slot.first, probe, hold_gain=slot.purpose == "train")
        samples = conversion.samples
        if canceller is not None and arrival.own_emission is not None:
            canceller.send(arrival.own_emission.codes)
            if slot.purpose == "train":
                canceller.learn(samples[:, self._lead_in_samples :])
            elif slot.sending[node.name] == "data" and canceller.learns_from_data:
                canceller.learn(samples)
            samples = canceller.cancel(samples)
            probe("digital", samples)
        if slot.purpose == "data":
            self.meter.note_conversion(slot, conversion)
            if arrival.own_before_taps is not None and slot.sending.get(node.name) == "data":
                expected = self._chains.mix_down(foreign, slot.first)
                self.meter.note_si(
                    arrival, conversion.samples - expected, None if canceller is None else samples - expected
                )
        return samples
