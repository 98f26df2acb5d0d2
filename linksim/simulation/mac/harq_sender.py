"""One link's blocks at their sender: filling frames, link adaptation and HARQ."""

import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.seeds import Seeds
from linksim.modem.transport_blocks import BlockFormat, adaptive_format
from linksim.plan.link_plan import LinkPlan
from linksim.simulation.mac.link_adaptation import LinkAdaptation
from linksim.simulation.mac.traffic import Packet, PacketQueue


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


class Frame(NamedTuple):
    """One frame's data symbols, shaped (streams, symbols), and the blocks in them."""

    symbols: Complex
    blocks: list[TransportBlock]
    allocations: list[BlockAllocation]
    backlogged: bool = True
    """More data was waiting, so each repeat in it kept a new block back."""


class _Feedback(NamedTuple):
    time: int
    blocks: list[TransportBlock]
    delivered: list[bool]
    sinrs_db: list[float] | None


class HarqSender:
    """The blocks of one link, from their payload to their last repeat.

    Feedback is free of errors and costs no air time. It is read when the next frame is filled.
    """

    def __init__(self, plan: LinkPlan, seeds: Seeds) -> None:
        self._blocks = plan.blocks
        self._harq = plan.harq
        self._generator = seeds.generator("data")
        self._numbers = itertools.count()
        self._feedback_delay = plan.timing.ticks(plan.harq.feedback_delay_s)
        self.queue = None
        self._packet_bits = plan.traffic.packet_bits
        if plan.traffic.model != "full-buffer":
            rate_hz = plan.timing.sample_rate_hz
            arrivals = seeds.generator("arrivals")
            self.queue = PacketQueue(plan.traffic, plan.layout.packets_per_s, rate_hz, arrivals)
        self._feedback: deque[_Feedback] = deque()
        self._repeats: deque[TransportBlock] = deque()
        self._adaptation: list[LinkAdaptation] = []
        self._streams = 0
        self._frame_symbols = 0
        self._delivered_block_bits = 0

    def configure(self, streams: int, frame_symbols: int, expected_sinrs_db: list[float] | None) -> None:
        """Take a new design on. Link adaptation starts from `expected_sinrs_db`, if there are any."""
        self._streams = streams
        self._frame_symbols = frame_symbols
        coding = self._blocks.coding
        self._adaptation = [
            LinkAdaptation(
                coded=coding.scheme != "none",
                block_symbols=frame_symbols,
                target_bler=coding.target_bler,
                sinr_db=sinr_db,
            )
            for sinr_db in expected_sinrs_db or ()
        ]
        # Reports that are still on their way describe the old design.
        self._feedback = deque(feedback._replace(sinrs_db=None) for feedback in self._feedback)

    def next_work(self, now: int) -> float:
        """The earliest time at which there may be something to send."""
        while self._feedback and self._feedback[0].time <= now:
            self._apply_feedback(self._feedback.popleft())
        if self.queue is None:
            return now
        self.queue.admit(now)
        if self.queue.waiting or self._repeats:
            return now
        return min(self.queue.next_arrival, self._feedback[0].time if self._feedback else math.inf)

    def _apply_feedback(self, feedback: _Feedback) -> None:
        for adaptation, sinr_db in zip(self._adaptation, feedback.sinrs_db or ()):
            adaptation.sinr_db = sinr_db
        for block, delivered in zip(feedback.blocks, feedback.delivered):
            if feedback.sinrs_db and not block.attempt:
                self._adaptation[block.stream].note_first_attempt(delivered=delivered)
            if not delivered and block.attempt < self._harq.retries:
                block.attempt += 1
                self._repeats.append(block)

    def _format(self, stream: int) -> BlockFormat:
        blocks = self._blocks
        symbols = self._frame_symbols
        if not blocks.adaptive:
            return blocks.fixed or BlockFormat.filling(blocks.modulation, blocks.code_rate, symbols)
        modulation, rate, _ = self._adaptation[stream].scheme
        return adaptive_format(modulation, rate, symbols, blocks.coding.block_bits)

    def _next_block(self, stream: int, block_format: BlockFormat, room: int) -> TransportBlock | None:
        for block in self._repeats:
            if block.stream % self._streams == stream and block.format.symbols <= room:
                self._repeats.remove(block)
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

    def fill_frame(self, now: int) -> Frame:
        """The next frame. Repeats go first. What blocks leave empty is padded, so that the power stays level."""
        for unfit in [block for block in self._repeats if block.format.symbols > self._frame_symbols]:
            self._repeats.remove(unfit)
            self._close(unfit, now, delivered=False)
        frame = Frame(np.empty((self._streams, self._frame_symbols), complex), [], [])
        for stream, row in enumerate(frame.symbols):
            block_format = self._format(stream)
            start = 0
            while (block := self._next_block(stream, block_format, len(row) - start)) is not None:
                allocation = self._allocate(block, start)
                row[allocation.symbols] = block.format.encode(block.payload, allocation.redundancy)
                frame.blocks.append(block)
                frame.allocations.append(allocation)
                start += block.format.symbols
            if start < len(row):
                row[start:] = self._random_symbols(block_format.modulation, len(row) - start)
        return frame._replace(backlogged=self.queue is None or bool(self.queue.waiting))

    def _random_symbols(self, modulation: str, count: int) -> Complex:
        padding = BlockFormat.filling(modulation, None, count)
        return padding.encode(padding.random_payload(self._generator))

    def filler(self, count: int) -> Complex:
        """Symbols that look like data, for settling and training."""
        return np.array(
            [self._random_symbols(self._format(stream).modulation, count) for stream in range(self._streams)]
        )

    def _close(self, block: TransportBlock, now: int, *, delivered: bool) -> None:
        if delivered:
            self._delivered_block_bits += block.format.bits
        if self.queue is not None:
            self.queue.close_block(block.packets, now, delivered=delivered)

    def acknowledge(
        self, blocks: list[TransportBlock], delivered: list[bool], sinrs_db: list[float] | None, now: int
    ) -> None:
        """Take in the verdicts on a frame that has just been decoded. They act after the feedback's delay."""
        for block, arrived in zip(blocks, delivered):
            if arrived or block.attempt == self._harq.retries:
                self._close(block, now, delivered=arrived)
        if self._harq.retries or self._adaptation:
            self._feedback.append(_Feedback(now + self._feedback_delay, blocks, delivered, sinrs_db))

    @property
    def delivered_bits(self) -> int:
        """The bits of all blocks, or of all packets, that have arrived whole."""
        if self.queue is None:
            return self._delivered_block_bits
        return self.queue.delivered * self._packet_bits

    def queued_packets(self) -> int:
        """The number of packets that wait to be sent or repeated, once no frame is on the air."""
        assert self.queue is not None
        unanswered = (
            block
            for feedback in self._feedback
            for block, arrived in zip(feedback.blocks, feedback.delivered)
            if not arrived
        )
        in_blocks = (packet for block in (*self._repeats, *unanswered) for packet in block.packets)
        return sum(not packet.lost for packet in {*self.queue.waiting, *in_blocks})
