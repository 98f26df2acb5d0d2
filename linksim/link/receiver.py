"""A node's receiver from its antennas to clean samples, as a process: noise, RX chains and the digital canceller."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import simpy

from linksim.arrays import Complex, Samples
from linksim.dsp.noise import add_noise
from linksim.link.recorder import Recorder
from linksim.link.slots import Arrival, Process, add
from linksim.modem.digital_canceller import DigitalCanceller
from linksim.rf.converters import Conversion
from linksim.rf.mixer import Oscillator
from linksim.rf.receive_chain import ReceiveChains
from linksim.scenario.node_plan import NodePlan


class Heard(NamedTuple):
    """One slot at a receiver. Its link gets `samples`, and the rest is for the meters."""

    samples: Samples
    arrival: Arrival
    foreign: Samples
    """The input that does not come of the node's own sending: other nodes' signals, and noise."""
    conversion: Conversion
    cancels: bool
    learnt: tuple[int, float] | None
    """The samples that the digital canceller learnt from, and the weight that it kept of all earlier ones."""


class Receiver:
    """Turns each arrival into digital samples, hands them to its link, and signals `done` at the slot's end."""

    def __init__(
        self,
        clock: simpy.Environment,
        node: NodePlan,
        oscillator: Oscillator,
        noise_key: int,
        recorder: Recorder,
    ) -> None:
        self._clock, self._node, self._noise_key, self._recorder = clock, node, noise_key, recorder
        self.oscillator, self.done = oscillator, simpy.Store(clock)
        self._chains = self.twin_chains()

    def twin_chains(self) -> ReceiveChains:
        """New RX chains like its own, on the same oscillator."""
        return ReceiveChains(self._node.receive, self._node.layout.rx_array.chains, self.oscillator)

    def forget_training(self, lead_in_samples: int, *, half_duplex: bool) -> None:
        """`lead_in_samples` are left unused at the start of a training slot."""
        node, self._lead_in_samples, self._canceller = self._node, lead_in_samples, None
        self.latest_clipped_fraction = 0.0
        if node.cancels_digitally and not half_duplex:
            self._canceller = DigitalCanceller(
                node.digital_canceller, node.canceller_lags, node.layout.tx_array.chains, node.transmit.oversampling
            )

    def run(self, arrivals: simpy.Store, listener: Callable[[Heard], Process]) -> Process:
        while True:
            heard = self._digitise((yield arrivals.get()))
            slot = heard.arrival.slot
            yield from listener(heard)
            del heard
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

    def _digitise(self, arrival: Arrival) -> Heard:
        node, slot, canceller = self._node, arrival.slot, self._canceller
        probe = self._recorder.probe(f"{node.name}_rx_", slot)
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
        samples, learnt = conversion.samples, None
        if canceller is not None and arrival.own_emission is not None:
            canceller.send(arrival.own_emission.codes)
            if slot.purpose == "train" or (slot.sending[node.name] == "data" and canceller.learns_from_data):
                lesson = samples[:, self._lead_in_samples if slot.purpose == "train" else 0 :]
                learnt = lesson.shape[1], canceller.learn(lesson)
            samples = canceller.cancel(samples)
            probe("digital", samples)
        # A frame in which the node had nothing to send says nothing about its SI.
        if slot.purpose == "data" and slot.sending.get(node.name) != "silence":
            self.latest_clipped_fraction = float(conversion.clipped.sum()) / samples.size
        return Heard(samples, arrival, foreign, conversion, canceller is not None, learnt)
