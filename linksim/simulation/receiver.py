"""One state of a node's receiver, from its antennas to clean samples: noise, RX chains and digital canceller."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.cancellation.digital_canceller import DigitalCanceller, TrainingBlock, UsersCanceller
from linksim.cancellation.doppler_response import Fit
from linksim.dsp.bussgang import ChainResponse, chain_response
from linksim.dsp.noise import add_noise
from linksim.dsp.seeds import Draw, Seeds
from linksim.plan.node_plan import NodePlan
from linksim.rf.converters import Conversion
from linksim.rf.mixer import Oscillator
from linksim.rf.receive_chain import ReceiveChains
from linksim.simulation.radar_listener import RadarListener
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Arrival, DecodedFrame, Process, Slot, add

_JITTER_KEY = 0x6A09E667F3BCC908


class ReceivedBlock(NamedTuple):
    """One slot at a receiver. Its grants get `samples`, and the rest is for the meters."""

    samples: Samples
    arrival: Arrival
    external: Samples
    """The input that does not come of the node's own sending: other nodes' signals, and noise."""
    conversion: Conversion
    cancels: bool
    training_block: TrainingBlock | None


class Receiver:
    """One front end, which digitises each arrival for all grants and hands the block to its `listener`."""

    listener: Callable[[ReceivedBlock], Process]

    def __init__(self, node: NodePlan, oscillator: Oscillator, seeds: Seeds, recorder: Recorder) -> None:
        self.node = node
        self._noise_key = seeds.key(Draw.RX_NOISE)
        self._recorder = recorder
        self.oscillator = oscillator
        self.edge_hz = 0.0
        """How far the band that it receives reaches."""
        self.blocker_filter: Complex | None = None
        self.late_training_blocks: list[tuple[Slot, TrainingBlock]] = []
        """What it has trained on of decoded frames, for a meter to take."""
        self._chains = self.replica_chains()
        self.radar = RadarListener()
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
            self.node.receive,
            self.node.layout.rx_array.chains,
            self.oscillator,
            self._noise_key ^ _JITTER_KEY,
            lambda: self.edge_hz,
        )

    def add_own_noise(self, samples: Samples, first: int) -> None:
        """Add the thermal noise from the sample `first` on. It is always the same, so a meter can have it too."""
        add_noise(samples, self.node.noise_mw * self.node.transmit.oversampling, self._noise_key, first)

    def headroom_db(self) -> float:
        """The ADCs' full scale over the strongest chain's mean input, in the latest slot."""
        return self._chains.headroom_db()

    def forget_training(self, lead_in_samples: int, *, hears_si: bool) -> None:
        """Start with a new digital canceller, if it has one and `hears_si`.

        `lead_in_samples` are left unused at the start of a training slot.
        """
        node = self.node
        self._lead_in_samples = lead_in_samples
        self._trained_samples = 0
        self._sent_until = 0
        self._canceller: DigitalCanceller | UsersCanceller | None = None
        self.latest_clipped_fraction = 0.0
        self._undecoded: dict[int, tuple[Samples, RadarListener, list[DecodedFrame]]] = {}
        """For each slot whose frames are to be rebuilt: its cleaned samples, who heard them, and the frames so far."""
        self._untrained: dict[int, tuple[Samples, Samples]] = {}
        """What was sent and what was digitised in those that the canceller is to train on."""
        if not (hears_si and node.cancels_digitally):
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
                self.blocker_filter,
            )

    def receive(self, arrival: Arrival) -> Process:
        """Digitise one slot, and let the listener work on it."""
        return self.listener(self._digitise(arrival))

    @property
    def rebuilds_frames(self) -> bool:
        """Whether it takes decoded frames out of its samples, for its canceller's training or for a radar."""
        return self.node.subtracts_wanted_signal or self.radar.subtracts_uplink

    def _probe_input(self, arrival: Arrival, from_others: Complex) -> None:
        probe = self._recorder.probe(f"{self.node.name}_rx_", arrival.slot)
        if self.node.layout.has_analog_beams:
            probe("beams", from_others + (0 if arrival.si_before_taps is None else arrival.si_before_taps))
        probe(
            "taps" if self.node.layout.has_analog_beams else "antennas",
            from_others + (0 if arrival.si_after_taps is None else arrival.si_after_taps),
        )

        if self._recorder.wants(f"{self.node.name}_rx_si"):
            own = 0 * from_others if arrival.si_after_taps is None else arrival.si_after_taps
            probe("si", self._si_chains.without_converter(own, arrival.slot.first))

    def _trains_from(self, slot: Slot) -> int | None:
        """The first sample of a slot that the digital canceller is to train on."""
        settings = self.node.digital_canceller
        if slot.purpose == "train":
            return self._lead_in_samples
        unfinished = self._trained_samples < settings.training_symbols * self.node.transmit.oversampling
        trains = settings.tracking_symbols is not None or (settings.training == "under-uplink" and unfinished)
        return 0 if trains and slot.sending[self.node.name] == "data" else None

    def _cancel(
        self, canceller: DigitalCanceller | UsersCanceller, slot: Slot, codes: Samples, digitised: Samples
    ) -> tuple[Samples, TrainingBlock | None]:
        if slot.first > self._sent_until and isinstance(canceller, DigitalCanceller):
            canceller.pause(slot.first - self._sent_until)
        self._sent_until = slot.first + slot.count
        train_from = self._trains_from(slot)
        if train_from is not None and self.node.subtracts_wanted_signal and isinstance(canceller, DigitalCanceller):
            if slot.frames_into(self.node.name):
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
        if isinstance(self._canceller, DigitalCanceller):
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
        """Once all frames of a slot are decoded, take them out for the canceller's training and for the radar."""
        slot = frame.slot
        if slot.first not in self._undecoded:
            return
        cleaned, radar, frames = self._undecoded[slot.first]
        frames.append(frame)
        if len(frames) < slot.frames_into(self.node.name):
            return
        del self._undecoded[slot.first]
        frame = functools.reduce(DecodedFrame.joined, frames)
        rebuilt = functools.cache(lambda: frame.rebuild(cleaned))
        if slot.first in self._untrained:
            self._train_without(slot, rebuilt().samples[:, rebuilt().fitted])
        if radar.subtracts_uplink:
            radar.take_out(frame, rebuilt)

    def _response(
        self, arrival: Arrival, external: Samples, at_lna: Samples, conversion: Conversion, cleaned: Samples
    ) -> ChainResponse | None:
        if self.node.receive.amplifier.is_linear and conversion.is_faithful_to(at_lna):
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
        node = self.node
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
        if training_block is not None:
            self._note_fit(slot, training_block, slot.first)
        if arrival.own_emission is not None:
            samples = self.radar.hear(slot, arrival.own_emission.codes, conversion.samples, samples)
        has_frames = slot.frames_into(node.name) > 0
        if self.tells_response and has_frames:
            self.latest_response = self._response(arrival, external, at_lna, conversion, samples)
        if (has_frames and self.radar.subtracts_uplink) or slot.first in self._untrained:
            self._undecoded[slot.first] = samples, self.radar, []
        # A frame in which the node had nothing to send says nothing about its SI.
        if slot.purpose == "data" and slot.sending.get(node.name) != "silence":
            self.latest_clipped_fraction = float(conversion.clipped.sum()) / samples.size
        cancels = canceller is not None or self.radar.subtracts_echoes
        return ReceivedBlock(samples, arrival, external, conversion, cancels, training_block)
