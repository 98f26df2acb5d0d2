"""A grant: one link's subcarriers, precoder and MCS in the slots of one configuration, with their modem."""

import functools
from collections import deque
from collections.abc import Callable

import numpy as np
import simpy

from linksim.arrays import Complex, Samples
from linksim.cancellation.uplink_reconstruction import Reconstruction, reconstructed_signal
from linksim.dsp.power import RunningMean, mean_power
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import to_db
from linksim.modem.framing import Equalised, Framing, KnownChannel, Modulator
from linksim.plan.link_plan import LinkPlan
from linksim.simulation.frame_receiver import FrameDescriptor, FrameReceiver, ReceivedFrame
from linksim.simulation.mac.harq_sender import Frame, FrameFormat
from linksim.simulation.mac.link import Link, ReceivedCopy
from linksim.simulation.mac.repetition import Copy, combined
from linksim.simulation.meters.sinr_and_errors import FrameMeter
from linksim.simulation.receiver import Receiver
from linksim.simulation.recorder import Recorder
from linksim.simulation.sample_history import SampleHistory
from linksim.simulation.slots import DecodedFrame, Process, Slot

CsiSource = Callable[[int, Complex], KnownChannel]
"""From a sample's number and the precoder to the true channel."""


def _best_guess(frame: Frame, received: ReceivedFrame) -> Complex:
    """Padding is known to both nodes. Every block's symbols are replaced by what the receiver made of them."""
    symbols = frame.symbols.copy()
    for allocation, decoded in zip(frame.allocations, received.decoded):
        place = allocation.stream, allocation.symbols
        symbols[place] = allocation.format.best_guess(received.equalised.symbols[place], decoded, allocation.redundancy)
    return symbols


class Grant:
    """The baseband that makes a `link`'s samples, and decodes each frame once the `front_end` has all of it."""

    def __init__(
        self,
        clock: simpy.Environment,
        plan: LinkPlan,
        front_end: Receiver,
        perfect_csi: CsiSource,
        seeds: Seeds,
        recorder: Recorder,
        link: Link,
    ) -> None:
        self.plan = plan
        self._clock = clock
        self._perfect_csi = perfect_csi
        self._recorder = recorder
        self.frame_observers: list[Callable[[FrameDescriptor, Frame, Equalised], None]] = []
        """Are shown each slot's frame, with its symbols as they were sent and as they were equalised."""
        self._front_end = front_end
        self.rebuilt_errors = RunningMean()
        """For a meter: the share of its power that wrong decisions leave of each frame that is worth subtracting."""
        self.link = link
        self._format: FrameFormat | None = None
        self.meter = FrameMeter(plan.name, plan.streams, plan.blocks.coding, recorder)
        self.receiver = FrameReceiver(plan.blocks, front_end.node.noise_mw, link.harq_combiner)
        self._received_samples = SampleHistory(front_end.node.layout.rx_array.chains)
        has_random_phase = plan.number and plan.frames.estimates
        self._frame_phases = seeds.generator(Draw.FRAME_PHASES) if has_random_phase else None
        self._on_air: deque[Copy] = deque()
        self._expected: deque[FrameDescriptor] = deque()

    def configure(
        self, framing: Framing, precoder: Complex, expected_sinrs_db: list[float] | None, time_share: float
    ) -> None:
        """Take new subcarriers and a new precoder on, for this share of the configuration's slots."""
        self.precoder = precoder
        self.framing = framing
        self.switch_off()
        self._format = self.link.harq_sender.new_format(
            precoder.shape[1], self.framing.data_symbols, expected_sinrs_db, self._format
        )
        self.receiver.configure(self.framing, precoder.shape[1])
        self.meter.configure(self.framing, time_share)

    def forget_training(self, lead_in_samples: int) -> None:
        """Forget the interference that was measured.

        `lead_in_samples` are left unused at the start of a training slot.
        """
        self._lead_in_samples = lead_in_samples
        self.receiver.demodulator.measure_interference(None)
        self.latest_sinr_db: float | None = None
        self.latest_residual_dbm: float | None = None
        """Noise and interference in the latest frame, as the receiver's own estimate of the SINR gives them."""

    def switch_off(self) -> None:
        """Empty the modulator's filters, since the sender is off."""
        self._modulator: Modulator | None = None

    def baseband(self, slot: Slot) -> Samples:
        """What the sender's DACs are to convert."""
        framing = self.framing
        content = slot.contents[self.plan.pair]
        if self._modulator is None:
            self._modulator = framing.modulator(len(self.precoder))
        sender = self.link.harq_sender
        frame_format = self._format
        assert frame_format is not None
        if content == "data":
            self._on_air.append(
                copy := self.link.repeater.next_copy(lambda: sender.fill_frame(slot.first, frame_format))
            )
            symbols = copy.scrambled(copy.frame.symbols)
            self._recorder.probe(f"{self.plan.name}_", slot)("sent", symbols)
            return self._modulator.frame(self.precoder * self._frame_phase(), symbols, slot.tail)
        count = framing.symbols_in(slot.count)
        if content == "filler":
            return self._modulator.unframed(self.precoder @ sender.filler(count, frame_format), slot.count)
        return self._modulator.unframed(np.zeros((len(self.precoder), count), complex), slot.count)

    @property
    def sends_metered_frame(self) -> bool:
        """Whether the latest frame on the air is one that would be sent without HARQ too."""
        return self._on_air[-1].frame.is_metered

    def _frame_phase(self) -> complex:
        """A random quarter turn for each frame of all senders but the first, which their receivers' estimates absorb.

        Two preambles would otherwise correlate alike in every frame, and a tracking canceller would fit that.
        """
        return 1 if self._frame_phases is None else 1j ** int(self._frame_phases.integers(4))

    def measure_interference(self, samples: Samples) -> None:
        """Take in a quiet slot, from which a receiver with perfect CSI knows its noise."""
        if not self.plan.frames.estimates:
            self.receiver.demodulator.measure_interference(samples[:, self._lead_in_samples :])

    def receive(self, slot: Slot, samples: Samples) -> Process:
        """Take in one slot's samples from the receiver."""
        framing = self.framing
        has_perfect_csi = not self.plan.frames.estimates
        end = slot.first + slot.count
        self._received_samples.append(slot.first, samples)
        if slot.purpose == "train":
            self.measure_interference(samples)
        if slot.contents.get(self.plan.pair) == "data":
            known = self._perfect_csi(slot.first + slot.frame_count // 2, self.precoder) if has_perfect_csi else None
            self._expected.append(FrameDescriptor(slot, self._on_air[-1].frame.allocations, known))
        span = framing.frame_samples + framing.tail_samples
        while self._expected and (ready := self._expected[0].slot.first + span) <= end:
            yield self._clock.timeout(max(ready - self._clock.now, 0))
            self._equalise(self._expected.popleft(), self._on_air.popleft())
        self._received_samples.forget_before(self.needed_from(end))

    def needed_from(self, now: int) -> int:
        """The first sample that a frame yet to be decoded may need."""
        return (self._expected[0].slot.first if self._expected else now) - self.framing.lead_samples

    def _rebuilt(self, samples: Samples, symbols: Complex, normalised_cfo: float) -> Reconstruction:
        framing = self.framing
        shaped = framing.modulator(len(symbols)).frame(
            np.eye(len(symbols), dtype=complex), symbols, framing.tail_samples
        )
        spread = float(np.ptp(self.plan.delays_samples))
        oversampling = self.plan.timing.oversampling
        return reconstructed_signal(samples, shaped, normalised_cfo, spread, oversampling)

    def _offer_rebuilt(self, slot: Slot, equalised: Equalised, symbols: Complex, is_worth_subtracting: bool) -> None:
        rebuild = functools.partial(self._rebuilt, symbols=symbols, normalised_cfo=equalised.normalised_cfo)
        sinr = float(np.sum(np.mean(1 / equalised.noise_variance, axis=1)))
        self._front_end.on_decoded(DecodedFrame(slot, rebuild, is_worth_subtracting, sinr))

    def _equalise(self, descriptor: FrameDescriptor, copy: Copy) -> None:
        framing = self.framing
        first = descriptor.slot.first - framing.lead_samples
        window = self._received_samples.window(first, framing.window_samples)
        equalised = self.receiver.demodulator(window, first, descriptor.known)
        on_decoded = None
        if self._front_end.rebuilds_frames:
            on_decoded = functools.partial(self._offer_rebuilt, descriptor.slot, equalised)
        beside_idle = "silence" in descriptor.slot.contents.values()
        self.link.received_copies.append(ReceivedCopy(copy, equalised, on_decoded, beside_idle))
        if copy.is_last:
            self._deliver(descriptor, copy.frame)
        for observer in self.frame_observers:
            observer(descriptor, copy.frame._replace(symbols=copy.scrambled(copy.frame.symbols)), equalised)

    def _deliver(self, descriptor: FrameDescriptor, frame: Frame) -> None:
        now = int(self._clock.now)
        copies = self.link.received_copies
        self.link.received_copies = []
        received = self.receiver.decode(descriptor, combined([(own.copy, own.equalised) for own in copies]))
        # A frame in which the receiver's own node had nothing to send says nothing about its SI.
        if received.sinrs_db is not None and descriptor.slot.sending.get(self.plan.receiver) != "silence":
            self.latest_sinr_db = received.sinrs_db[0]
            self.latest_residual_dbm = float(to_db(received.equalised.signal_mw)) - received.sinrs_db[0]
        if listeners := [(own.copy, own.on_decoded) for own in copies if own.on_decoded is not None]:
            symbols = _best_guess(frame, received)
            is_worth_subtracting = self._front_end.radar.subtracts_uplink and received.is_worth_subtracting(
                frame.allocations
            )
            if is_worth_subtracting:
                self.rebuilt_errors.add(mean_power(symbols - frame.symbols).mean())
            for copy, on_decoded in listeners:
                on_decoded(copy.scrambled(symbols), is_worth_subtracting)
        delivered = self.meter.note(frame, received, now, beside_idle=any(own.beside_idle for own in copies))
        self.link.harq_sender.acknowledge(
            frame, delivered, received.sinrs_db if self.plan.blocks.adaptive else None, now
        )
