"""One link's blocks at their sender: filling frames, link adaptation and HARQ."""

import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.seeds import Draw, Seeds
from linksim.modem.transport_blocks import BlockFormat, adaptive_format
from linksim.plan.link_plan import LinkPlan
from linksim.simulation.mac.link_adaptation import LinkAdaptation
from linksim.simulation.mac.traffic import Packet, PacketQueue

_ADAPTIVE_FILLER = "64qam"


@dataclass(eq=False, slots=True)
class TransportBlock:
    """One block of data, which is kept until it has arrived or is given up."""

    number: int
    format: BlockFormat
    payload: np.ndarray
    packets: list[Packet]
    stream: int
    attempt: int = 0


class BlockAllocation(NamedTuple):
    """What a receiver knows of a block, as a control channel would tell it."""

    number: int
    format: BlockFormat
    stream: int
    start: int
    redundancy: int
    may_repeat: bool

    @property
    def symbols(self) -> slice:
        """The block's place among its stream's data symbols."""
        return slice(self.start, self.start + self.format.symbols)


@dataclass(frozen=True, eq=False)
class FrameFormat:
    """What the frames of one tuning hold, with each stream's link adaptation if there is any."""

    streams: int
    symbols: int
    adaptation: list[LinkAdaptation]


class Frame(NamedTuple):
    """One frame's data symbols, shaped (streams, symbols), and the blocks in them.

    Retransmissions fall into a channel's bad moments, and push first attempts into its good ones. So the meters
    count the places in which a link without HARQ would send, whichever attempt they hold.
    """

    symbols: Complex
    blocks: list[TransportBlock]
    allocations: list[BlockAllocation]
    format: FrameFormat
    first_formats: list[BlockFormat | None]
    """For each block, the format of the new one that would have its place without HARQ, if any would."""
    is_metered: bool = True
    """It would be sent without HARQ too."""


class _Feedback(NamedTuple):
    time: int
    blocks: list[TransportBlock]
    delivered: list[bool]
    sinrs_db: list[float] | None
    adaptation: list[LinkAdaptation]
    """That of the tuning which the report describes."""


class HarqSender:
    """The blocks of one link, from their payload to their last retransmission.

    Feedback is free of errors and costs no air time. It is read when the next frame is filled. Several kinds of slot
    can share one sender, each with a `FrameFormat` of its own.
    """

    def __init__(self, plan: LinkPlan, seeds: Seeds) -> None:
        self._blocks = plan.blocks
        self._harq = plan.harq
        self._generator = seeds.generator(Draw.DATA)
        self._numbers = itertools.count()
        self._feedback_delay = plan.timing.ticks(plan.harq.feedback_delay_s)
        self.queue = None
        self._packet_bits = plan.traffic.packet_bits
        if plan.traffic.model != "full-buffer":
            rate_hz = plan.timing.sample_rate_hz
            arrivals = seeds.generator(Draw.ARRIVALS)
            self.queue = PacketQueue(plan.traffic, plan.layout.packets_per_s, rate_hz, arrivals)
        self._feedback: deque[_Feedback] = deque()
        self._retransmissions: deque[TransportBlock] = deque()
        self._formats: list[FrameFormat] = []
        self._delivered_block_bits = 0

    def new_format(
        self, streams: int, frame_symbols: int, expected_sinrs_db: list[float] | None, replaced: FrameFormat | None
    ) -> FrameFormat:
        """Take a new tuning on, in place of any `replaced` one. Link adaptation starts from `expected_sinrs_db`."""
        coding = self._blocks.coding
        adaptation = [
            LinkAdaptation(
                coded=coding.scheme != "none",
                block_symbols=frame_symbols,
                target_bler=coding.target_bler,
                sinr_db=sinr_db,
            )
            for sinr_db in expected_sinrs_db or ()
        ]
        if replaced is not None:
            self._formats.remove(replaced)
        self._formats.append(FrameFormat(streams, frame_symbols, adaptation))
        return self._formats[-1]

    def next_work(self, now: int) -> float:
        """The earliest time at which there may be something to send."""
        while self._feedback and self._feedback[0].time <= now:
            self._apply_feedback(self._feedback.popleft())
        if self.queue is None:
            return now
        self.queue.admit(now)
        if self.queue.waiting or self._retransmissions:
            return now
        return min(self.queue.next_arrival, self._feedback[0].time if self._feedback else math.inf)

    def _apply_feedback(self, feedback: _Feedback) -> None:
        for adaptation, sinr_db in zip(feedback.adaptation, feedback.sinrs_db or ()):
            adaptation.sinr_db = sinr_db
        for block, delivered in zip(feedback.blocks, feedback.delivered):
            if feedback.sinrs_db and not block.attempt:
                feedback.adaptation[block.stream].note_first_attempt(delivered=delivered)
            if not delivered and block.attempt < self._harq.retries:
                block.attempt += 1
                self._retransmissions.append(block)

    def _format(self, frame_format: FrameFormat, stream: int) -> BlockFormat:
        blocks = self._blocks
        symbols = frame_format.symbols
        if not blocks.adaptive:
            return blocks.block_in(symbols)
        modulation, rate, _ = frame_format.adaptation[stream].scheme
        return adaptive_format(modulation, rate, symbols, blocks.coding.block_bits)

    def _next_block(self, stream: int, streams: int, block_format: BlockFormat, room: int) -> TransportBlock | None:
        for block in self._retransmissions:
            if block.stream % streams == stream and block.format.symbols <= room:
                self._retransmissions.remove(block)
                block.stream = stream
                return block
        if block_format.symbols > room or (self.queue is not None and not self.queue.waiting):
            return None
        packets = [] if self.queue is None else self.queue.take(block_format.bits)
        return TransportBlock(
            next(self._numbers), block_format, block_format.random_payload(self._generator), packets, stream
        )

    def _allocate(self, block: TransportBlock, start: int) -> BlockAllocation:
        """Without soft combining, every attempt sends the first redundancy version and stands alone."""
        if not self._harq.soft_combining:
            return BlockAllocation(block.number, block.format, block.stream, start, redundancy=0, may_repeat=False)
        may_repeat = block.attempt < self._harq.retries
        return BlockAllocation(block.number, block.format, block.stream, start, block.attempt, may_repeat)

    def fill_frame(self, now: int, frame_format: FrameFormat) -> Frame:
        """The next frame. Retransmissions go first. The rest is padded, so that the power stays level."""
        longest = max(own.symbols for own in self._formats)
        for unfit in [block for block in self._retransmissions if block.format.symbols > longest]:
            self._retransmissions.remove(unfit)
            self._close(unfit, now, delivered=False)
        streams = frame_format.streams
        frame = Frame(np.empty((streams, frame_format.symbols), complex), [], [], frame_format, [])
        is_metered = self.queue is None or self.queue.bits_without_harq > 0
        for stream, row in enumerate(frame.symbols):
            block_format = self._format(frame_format, stream)
            start = 0
            while (block := self._next_block(stream, streams, block_format, len(row) - start)) is not None:
                allocation = self._allocate(block, start)
                row[allocation.symbols] = block.format.encode(block.payload, allocation.redundancy)
                frame.blocks.append(block)
                frame.allocations.append(allocation)
                has_data = self.queue is None or self.queue.take_without_harq(block_format.bits)
                frame.first_formats.append(block_format if has_data else None)
                start += block.format.symbols
            if start < len(row):
                row[start:] = self._random_symbols(block_format.modulation, len(row) - start)
        return frame._replace(is_metered=is_metered)

    def _random_symbols(self, modulation: str, count: int) -> Complex:
        padding = BlockFormat.filling(modulation, None, count)
        return padding.encode(padding.random_payload(self._generator))

    def filler(self, count: int, frame_format: FrameFormat) -> Complex:
        """Symbols that look like data, for settling and training.

        Adaptive modulation may start on BPSK, on which a canceller could not tell the signal from its mirror image.
        """
        if self._blocks.adaptive:
            return np.array([self._random_symbols(_ADAPTIVE_FILLER, count) for _ in range(frame_format.streams)])
        modulations = (self._format(frame_format, stream).modulation for stream in range(frame_format.streams))
        return np.array([self._random_symbols(modulation, count) for modulation in modulations])

    def _close(self, block: TransportBlock, now: int, *, delivered: bool) -> None:
        if delivered:
            self._delivered_block_bits += block.format.bits
        if self.queue is not None:
            self.queue.close_block(block.packets, now, delivered=delivered)

    def acknowledge(self, frame: Frame, delivered: list[bool], sinrs_db: list[float] | None, now: int) -> None:
        """Take in the ACKs and NACKs of a frame that has just been decoded. They act after the feedback's delay."""
        for block, arrived in zip(frame.blocks, delivered):
            if arrived or block.attempt == self._harq.retries:
                self._close(block, now, delivered=arrived)
        adaptation = frame.format.adaptation
        if self._harq.retries or adaptation:
            self._feedback.append(_Feedback(now + self._feedback_delay, frame.blocks, delivered, sinrs_db, adaptation))

    @property
    def delivered_bits(self) -> int:
        """The bits of all blocks, or of all packets, that have arrived whole."""
        if self.queue is None:
            return self._delivered_block_bits
        return self.queue.delivered * self._packet_bits

    def queued_packets(self, unfinished: Frame | None) -> int:
        """The packets that wait to be sent or repeated once the air is quiet, or whose frame is `unfinished`."""
        assert self.queue is not None
        unanswered = (
            block
            for feedback in self._feedback
            for block, arrived in zip(feedback.blocks, feedback.delivered)
            if not arrived
        )
        half_sent = () if unfinished is None else unfinished.blocks
        in_blocks = (packet for block in (*self._retransmissions, *unanswered, *half_sent) for packet in block.packets)
        return sum(not packet.lost for packet in {*self.queue.waiting, *in_blocks})
