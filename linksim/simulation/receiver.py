"""A node's receiver from its antennas to clean samples, as a process: noise, RX chains and the digital canceller."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import simpy

from linksim.arrays import Complex, Samples
from linksim.cancellation.blockers import blocker_filter, edge_that_stops
from linksim.cancellation.digital_canceller import DigitalCanceller, TrainingBlock, UsersCanceller
from linksim.cancellation.doppler_response import Fit
from linksim.dsp.bussgang import ChainResponse, chain_response
from linksim.dsp.noise import add_noise
from linksim.plan.node_plan import NodePlan
from linksim.rf.converters import Conversion
from linksim.rf.mixer import Oscillator
from linksim.rf.receive_chain import ReceiveChains
from linksim.simulation.recorder import Recorder
from linksim.simulation.running_radar import RunningRadar
from linksim.simulation.slots import Arrival, DecodedFrame, Process, Slot, add

_JITTER_KEY = 0x6A09E667F3BCC908


class ReceivedBlock(NamedTuple):
    """One slot at a receiver. Its link gets `samples`, and the rest is for the meters."""

    samples: Samples
    arrival: Arrival
    external: Samples
    """The input that does not come of the node's own sending: other nodes' signals, and noise."""
    conversion: Conversion
    cancels: bool
    training_block: TrainingBlock | None


class Receiver:
    """A node's receiver, which digitises each arrival, hands it to its link, and signals `done` at its end."""

    def __init__(
        self,
        clock: simpy.Environment,
        node: NodePlan,
        oscillator: Oscillator,
        noise_key: int,
        recorder: Recorder,
    ) -> None:
        self._clock = clock
        self._node = node
        self._noise_key = noise_key
        self._recorder = recorder
        self.oscillator = oscillator
        self.done = simpy.Store(clock)
        self.edge_hz = 0.0
        """How far the band that it receives reaches."""
        self.neighbours_hz: tuple[float, float] | None = None
        """How near to the carrier, and how far from it, other cells send on both sides of that band; if they do."""
        self.late_training_blocks: list[tuple[Slot, TrainingBlock]] = []
        """What it has trained on of decoded frames, for a meter to take."""
        self._chains = self.replica_chains()
        self.radar: RunningRadar | None = None
        self.tells_response = False
        self.latest_response: ChainResponse | None = None
        """For perfect knowledge, if it `tells_response`: what its chains did to the latest frame."""

    @functools.cached_property
    def _si_chains(self) -> ReceiveChains:
        return self.replica_chains()

    @functools.cached_property
    def _linear_chains(self) -> tuple[ReceiveChains, ReceiveChains]:
        """A user's blocks may keep a state, so all of the input and its clean part each have their own."""
        return self.replica_chains(), self.replica_chains()

    def replica_chains(self) -> ReceiveChains:
        """New RX chains like its own, on the same oscillator."""
        return ReceiveChains(
            self._node.receive,
            self._node.layout.rx_array.chains,
            self.oscillator,
            self._noise_key ^ _JITTER_KEY,
            lambda: self.edge_hz,
        )

    def add_own_noise(self, samples: Samples, first: int) -> None:
        """Add the thermal noise from the sample `first` on. It is always the same, so a meter can have it too."""
        add_noise(samples, self._node.noise_mw * self._node.transmit.oversampling, self._noise_key, first)

    def headroom_db(self) -> float:
        """The ADCs' full scale over the strongest chain's mean input, in the latest slot."""
        return self._chains.headroom_db()

    def forget_training(self, lead_in_samples: int, *, half_duplex: bool) -> None:
        """Start with a new digital canceller, or in half duplex with none.

        `lead_in_samples` are left unused at the start of a training slot.
        """
        node = self._node
        self._lead_in_samples = lead_in_samples
        self._trained_samples = 0
        self._sent_until = 0
        self._canceller: DigitalCanceller | UsersCanceller | None = None
        self.latest_clipped_fraction = 0.0
        self._undecoded: dict[int, Samples] = {}
        """The cleaned samples of each slot whose frame is to be rebuilt, by its first sample."""
        self._untrained: dict[int, tuple[Samples, Samples]] = {}
        """What was sent and what was digitised in those that the canceller is to train on."""
        if half_duplex or not node.cancels_digitally:
            return
        if node.users_canceller is not None:
            self._canceller = UsersCanceller(node.users_canceller, node.digital_canceller.model)
        else:
            self._canceller = DigitalCanceller(
                node.digital_canceller,
                node.canceller_lags,
                node.layout.tx_array.chains,
                node.transmit.oversampling,
                node.long_linear_lags,
                self._blocker_filter(),
            )

    def _blocker_filter(self) -> Complex | None:
        node = self._node
        rate_hz = node.receive.sample_rate_hz
        bands_hz = [signal.edges_hz for signal in node.outside_signals]
        # In sub-band FD the SI reaches further than the received band.
        edge = max(self.edge_hz / rate_hz, 0.5 / node.transmit.oversampling)
        if self.neighbours_hz is not None:
            nearest_hz, farthest_hz = self.neighbours_hz
            bands_hz += [(nearest_hz, farthest_hz), (-farthest_hz, -nearest_hz)]
            edge = edge_that_stops(nearest_hz / rate_hz)
        if not bands_hz:
            return None
        return blocker_filter(edge, tuple((low_hz / rate_hz, high_hz / rate_hz) for low_hz, high_hz in bands_hz))

    def run(self, arrivals: simpy.Store, listener: Callable[[ReceivedBlock], Process]) -> Process:
        """The SimPy process, which gives each digitised block to the `listener`."""
        while True:
            block = self._digitise((yield arrivals.get()))
            slot = block.arrival.slot
            yield from listener(block)
            del block
            yield self._clock.timeout(slot.first + slot.count - self._clock.now)
            self.done.put(slot)

    def _probe_input(self, arrival: Arrival, from_others: Complex) -> None:
        probe = self._recorder.probe(f"{self._node.name}_rx_", arrival.slot)
        if self._node.layout.has_analog_beams:
            probe("beams", from_others + (0 if arrival.si_before_taps is None else arrival.si_before_taps))
        probe(
            "taps" if self._node.layout.has_analog_beams else "antennas",
            from_others + (0 if arrival.si_after_taps is None else arrival.si_after_taps),
        )

        if self._recorder.wants(f"{self._node.name}_rx_si"):
            own = 0 * from_others if arrival.si_after_taps is None else arrival.si_after_taps
            probe("si", self._si_chains.without_converter(own, arrival.slot.first))

    def _trains_from(self, slot: Slot) -> int | None:
        """The first sample of a slot that the digital canceller is to train on."""
        settings = self._node.digital_canceller
        if slot.purpose == "train":
            return self._lead_in_samples
        unfinished = self._trained_samples < settings.training_symbols * self._node.transmit.oversampling
        trains = settings.tracking_symbols is not None or (settings.training == "under-uplink" and unfinished)
        return 0 if trains and slot.sending[self._node.name] == "data" else None

    def _has_wanted_frame(self, slot: Slot) -> bool:
        return any(content == "data" and sender != self._node.name for sender, content in slot.sending.items())

    def _cancel(
        self, canceller: DigitalCanceller | UsersCanceller, slot: Slot, codes: Samples, digitised: Samples
    ) -> tuple[Samples, TrainingBlock | None]:
        if slot.first > self._sent_until and isinstance(canceller, DigitalCanceller):
            canceller.pause(slot.first - self._sent_until)
        self._sent_until = slot.first + slot.count
        train_from = self._trains_from(slot)
        if train_from is not None and self._node.subtracts_wanted_signal and isinstance(canceller, DigitalCanceller):
            if self._has_wanted_frame(slot):
                if canceller.model is None:
                    # A long filter would fit so much of the wanted signal that it could not be decoded.
                    canceller.start_afresh(with_echoes=False)
                # Training waits for the frame's decoding. Until there has been one, the frame has to serve as it is.
                samples, training_block = canceller(codes, digitised, None if self._trained_samples else train_from)
                self._untrained[slot.first] = canceller.sent, digitised
                return samples, training_block
            if not self._trained_samples:
                canceller.start_afresh()
        samples, training_block = canceller(codes, digitised, train_from)
        if training_block is not None:
            self._trained_samples += training_block.samples
        return samples, training_block

    def _note_fit(self, slot: Slot, training_block: TrainingBlock, applied_from: int) -> None:
        """A user's own canceller does not say how it forgets."""
        if self.radar is not None and isinstance(self._canceller, DigitalCanceller):
            stop = slot.first + slot.count
            self.radar.note_fit(
                Fit(stop - training_block.samples, stop, training_block.forgetting_factor, applied_from)
            )

    def _train_without(self, slot: Slot, wanted: Samples) -> None:
        """Train the canceller on the end of a slot, without the `wanted` signal in it."""
        assert isinstance(self._canceller, DigitalCanceller)
        sent, digitised = self._untrained.pop(slot.first)
        if not self._trained_samples:
            self._canceller.start_afresh()
        kept = self._canceller.train(digitised[:, -wanted.shape[1] :] - wanted, sent)
        self._trained_samples += wanted.shape[1]
        training_block = TrainingBlock(wanted.shape[1], kept)
        self.late_training_blocks.append((slot, training_block))
        self._note_fit(slot, training_block, self._sent_until)

    def on_decoded(self, frame: DecodedFrame) -> None:
        """Rebuild a frame that has now been decoded, and take it out for the canceller's training and for the radar."""
        slot = frame.slot
        cleaned = self._undecoded.pop(slot.first, None)
        if cleaned is None:
            return
        rebuilt = functools.cache(lambda: frame.rebuild(cleaned))
        if slot.first in self._untrained:
            self._train_without(slot, rebuilt().samples[:, rebuilt().fitted])
        if self.radar is not None and self.radar.plan.subtracts_uplink:
            self.radar.take_out(frame, rebuilt)

    def _response(
        self, arrival: Arrival, external: Samples, at_lna: Samples, conversion: Conversion, cleaned: Samples
    ) -> ChainResponse | None:
        if self._node.receive.amplifier.is_linear and conversion.is_faithful_to(at_lna):
            return None
        unwanted = add(arrival.interference, arrival.outside)
        inputs, clean_inputs = (
            chains.without_converter(samples, arrival.slot.first, linear=True)
            for chains, samples in zip(
                self._linear_chains, (at_lna, external if unwanted is None else external - unwanted)
            )
        )
        return chain_response(inputs, conversion.samples, cleaned, clean_inputs)

    def _digitise(self, arrival: Arrival) -> ReceivedBlock:
        node = self._node
        slot = arrival.slot
        canceller = self._canceller
        probe = self._recorder.probe(f"{node.name}_rx_", slot)
        external = arrival.from_others
        if external is None:
            external = np.zeros((node.layout.rx_array.chains, slot.count), complex)
        if self._recorder.is_recording(slot):
            self._probe_input(arrival, external)
        if node.adds_noise:
            self.add_own_noise(external, slot.first)
        at_lna = add(external, arrival.si_after_taps)
        conversion = self._chains(
            at_lna, slot.first, probe, gain_control="held" if slot.purpose == "train" else "running"
        )
        samples = conversion.samples
        training_block = None
        if canceller is not None and arrival.own_emission is not None:
            samples, training_block = self._cancel(canceller, slot, arrival.own_emission.codes, samples)
            probe("digital", samples)
        is_for_radar = self.radar is not None and self.radar.plan.subtracts_uplink and self._has_wanted_frame(slot)
        if self.radar is not None and arrival.own_emission is not None:
            if training_block is not None:
                self._note_fit(slot, training_block, slot.first)
            self.radar.note_uncancelled(slot, conversion.samples)
            samples = self.radar(slot, arrival.own_emission.codes, samples, awaits_decoding=is_for_radar)
        if self.tells_response and self._has_wanted_frame(slot):
            self.latest_response = self._response(arrival, external, at_lna, conversion, samples)
        if is_for_radar or slot.first in self._untrained:
            self._undecoded[slot.first] = samples
        # A frame in which the node had nothing to send says nothing about its SI.
        if slot.purpose == "data" and slot.sending.get(node.name) != "silence":
            self.latest_clipped_fraction = float(conversion.clipped.sum()) / samples.size
        cancels = canceller is not None or (self.radar is not None and self.radar.plan.subtracts_echoes)
        return ReceivedBlock(samples, arrival, external, conversion, cancels, training_block)
